"""A footprint as users give it: a MOC, a HEALPix map or a table of randoms."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from crc32c import crc32c

from dmcl.catalogue.auxiliary.footprint_maps import KINDS, of_moc, read_map
from dmcl.catalogue.columns import Search
from dmcl.catalogue.detect.interpretation import angle_reader
from dmcl.catalogue.detect.positions import choose_angles
from dmcl.catalogue.names import open_table
from dmcl.core.tables import has_position
from dmcl.errors import DmclError
from dmcl.formats.readers.opening import explained_read_errors, is_path
from dmcl.sample.footprint import Footprint
from dmcl.sample.outline import UnmeasurableError, as_directions, sample_directions, trace_outline

_MOST_RANDOMS = 300_000


@dataclass(frozen=True)
class GivenFootprint:
    footprint: Footprint
    name: str
    area: float

    def as_data(self) -> dict[str, Any]:
        digest = 0
        for name, kind in (("first_cell", np.int64), ("completeness", np.float64)):
            for piece in self.footprint.pieces():
                digest = crc32c(piece[name].astype(kind).tobytes(), digest)
        frame = "galactic" if self.footprint.galactic else "icrs"
        return {"name": self.name, "area": self.area, "frame": frame, "crc32c": f"{digest:08x}"}


def read_footprint(given: Any, angle_unit: str | None) -> GivenFootprint:
    name = os.fspath(given) if is_path(given) else "the footprint"
    with explained_read_errors(name):
        footprint = read_map(Path(name).expanduser()) if is_path(given) else None
    if hasattr(given, "to_depth29_ranges"):
        footprint = of_moc(given)
    found = (
        GivenFootprint(footprint, name, footprint.area) if footprint else _of_randoms(given, name, angle_unit)
    )
    if not found.area:
        raise DmclError(f"{name} covers no sky. {KINDS}.")
    graded = ", and its values are taken as completeness" if found.footprint.is_graded else ""
    logging.getLogger("dmcl").info("Footprint: %s covers %g square degrees%s.", name, found.area, graded)
    return found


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
