"""A footprint as users give it: a MOC, a HEALPix map or a table of randoms."""

import logging
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dmcl.catalogue.auxiliary.footprint_maps import KINDS, Map, of_moc, read_map
from dmcl.catalogue.columns import Search
from dmcl.catalogue.detect.interpretation import angle_reader
from dmcl.catalogue.detect.positions import choose_angles
from dmcl.catalogue.names import open_table
from dmcl.core.tables import has_position
from dmcl.errors import DmclError
from dmcl.formats.readers.folders import exists
from dmcl.formats.readers.opening import explained_read_errors, is_path
from dmcl.sample.footprint import Footprint
from dmcl.sample.outline import UnmeasurableError, as_directions, sample_directions, trace_outline

log = logging.getLogger("dmcl")

_MOST_RANDOMS = 300_000
_LOW_COMPLETENESS = 0.2  # chosen


@dataclass(frozen=True)
class GivenFootprint:
    footprint: Footprint
    name: str
    area: float
    warnings: tuple[str, ...] = ()
    is_measured: bool = False  # by the run that exported it, so that it only follows that run's galaxies

    def as_data(self) -> dict[str, Any]:
        frame = "galactic" if self.footprint.galactic else "icrs"
        data = {"name": self.name, "area": self.area, "frame": frame, "crc32c": self.footprint.digest}
        return data | ({"measured": True} if self.is_measured else {})


def locate_footprint(given: Any) -> tuple[Any, str | None]:
    """Of FILE or FILE[COLUMN]."""
    bracketed = (
        is_path(given)
        and not exists(os.fspath(given))
        and re.fullmatch(r"(.+)\[([^\[\]]+)\]", os.fspath(given))
    )
    return (bracketed[1], bracketed[2]) if bracketed else (given, None)


def read_footprint(given: Any, angle_unit: str | None) -> GivenFootprint:
    if isinstance(given, GivenFootprint):
        return given
    name = os.fspath(given) if is_path(given) else "the footprint"
    given, column = locate_footprint(given)
    with explained_read_errors(name):
        read = read_map(Path(given).expanduser(), column) if is_path(given) else None
    if hasattr(given, "to_depth29_ranges"):
        read = Map(of_moc(given))
    if column is not None and not (read and read.column):
        raise DmclError(
            f"{given} is no HEALPix map of values, so it has no column to choose. Leave out [{column}]."
        )
    found = (
        GivenFootprint(read.footprint, name, read.footprint.area)
        if read
        else _of_randoms(given, name, angle_unit)
    )
    if read and read.exported:
        found = replace(found, area=read.exported.area, is_measured=read.exported.is_measured)
    if not found.area:
        raise DmclError(f"{name} covers no sky. {KINDS}.")
    covers = f"Footprint: {name} covers {found.area:g} square degrees."
    if not (read and read.footprint.is_graded):
        log.info("%s", covers)
        return found
    mean = read.footprint.mean_completeness
    taken = (
        f"The column {read.column} of {name}, whose mean is {mean:.2g}, is taken as the share of galaxies "
        "observed."
    )
    log.info("%s %s", covers, taken)
    if mean > _LOW_COMPLETENESS and not read.is_of_something_else:
        return found
    doubt = (
        f"{taken} If it is something else, the groups and masses are wrong: give a map of 0 and 1 instead."
    )
    return replace(found, warnings=(doubt,))


def _of_randoms(given: object, name: str, angle_unit: str | None) -> GivenFootprint:
    source = open_table(given)
    search = Search(source, {}, None)
    roles = choose_angles(search)
    if roles is None:
        raise DmclError(f"{name} is no footprint that dmcl knows. {KINDS}.")
    reader = angle_reader(search, roles, angle_unit)
    # The estimate of a text file's rows depends on their order, so the share is lowered as they come.
    sample, share = np.empty((0, 3)), 1.0
    for part in source.parts:
        for batch in reader.read(part.resolved()):
            directions = as_directions(batch.galaxies)[has_position(batch.galaxies)]
            sample = np.vstack([sample, sample_directions(directions, share)])
            while len(sample) > _MOST_RANDOMS and share > 1e-9:
                share *= 0.8
                sample = sample_directions(sample, share)
    try:
        outline = trace_outline(sample)
    except UnmeasurableError:
        raise DmclError(f"{name} has too few distinct positions to show a footprint. Give more.") from None
    return GivenFootprint(Footprint.of_outline(outline), name, outline.area)
