"""A footprint as users give it: a MOC, a HEALPix map or a table of randoms."""

import logging
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from crc32c import crc32c

from dmcl.catalogue.columns import Search
from dmcl.catalogue.interpretation import angle_reader
from dmcl.catalogue.names import open_table
from dmcl.catalogue.positions import choose_angles
from dmcl.cosmos.footprint import Footprint
from dmcl.cosmos.outline import UnmeasurableError, as_directions, sample_directions, trace_outline
from dmcl.errors import DmclError
from dmcl.formats.readers.files import open_bytes
from dmcl.formats.readers.opening import explained_read_errors, is_path
from dmcl.kernels.healpix import FINEST
from dmcl.tables import Array, has_position

_MOST_RANDOMS = 300_000
_KINDS = "Give a MOC, a HEALPix map in FITS, or a table of randoms with RA and Dec"
_TEXT_MOCS = {"json": rb'\s*\{\s*"(s"\s*:\s*\{\s*")?\d+"\s*:\s*\[', "ascii": rb"(#.*\n)*\s*s?\d+/[\d\s]"}


@dataclass(frozen=True)
class GivenFootprint:
    footprint: Footprint
    name: str
    area: float

    def as_data(self) -> dict[str, Any]:
        digest = crc32c(self.footprint.completeness.tobytes(), crc32c(self.footprint.first_cell.tobytes()))
        frame = "galactic" if self.footprint.galactic else "icrs"
        return {"name": self.name, "area": self.area, "frame": frame, "crc32c": f"{digest:08x}"}


def read_footprint(given: Any, angle_unit: str | None) -> GivenFootprint:
    name = os.fspath(given) if is_path(given) else "the footprint"
    with explained_read_errors(name):
        footprint = _read_map(Path(name).expanduser()) if is_path(given) else None
    if hasattr(given, "to_depth29_ranges"):
        footprint = _of_moc(given)
    found = (
        GivenFootprint(footprint, name, footprint.area) if footprint else _of_randoms(given, name, angle_unit)
    )
    if not found.area:
        raise DmclError(f"{name} covers no sky. {_KINDS}.")
    graded = ", and its values are taken as completeness" if found.footprint.is_graded else ""
    logging.getLogger("dmcl").info("Footprint: %s covers %g square degrees%s.", name, found.area, graded)
    return found


def _of_moc(moc: Any, galactic: bool = False) -> Footprint:
    first, stop = np.array(moc.to_depth29_ranges, np.int64).reshape(-1, 2).T
    return Footprint.of_ranges(first, stop, galactic=galactic)


def _read_map(path: Path) -> Footprint | None:
    """None if the file is neither a MOC nor a HEALPix map."""
    if not path.is_file():
        return None
    with open_bytes(path) as file:
        start = file.read(4096)
    if start.startswith(b"SIMPLE  ="):
        return _read_fits(path)
    for form, pattern in _TEXT_MOCS.items():
        if re.match(pattern, start):
            from mocpy import MOC

            with open_bytes(path) as file:
                return _of_moc(MOC.from_string(re.sub(r"#.*\n", "", file.read().decode()), form))
    return None


def _read_fits(path: Path) -> Footprint | None:
    from astropy.io import fits

    with open_bytes(path) as file, fits.open(file, memmap=False) as hdus:
        if hdus[0].header.get("PIXTYPE") == "HEALSPARSE":
            raise DmclError(f"{path} is a HealSparse map. Write it as a HEALPix map or a MOC.")
        hdu = next((each for each in hdus if isinstance(each, fits.BinTableHDU)), None)
        if hdu is None or not any(key in hdu.header for key in ("ORDERING", "PIXTYPE", "NSIDE")):
            return None
        header, frame = hdu.header, str(hdu.header.get("COORDSYS", "C")).strip().upper()
        if not re.fullmatch(r"[CQ]|CEL.*|EQ.*|ICRS|FK5|G|GAL.*", frame):
            raise DmclError(
                f"{path} has COORDSYS = {frame!r}. Give it in equatorial (C) or Galactic (G) cells."
            )
        ordering = str(header.get("ORDERING", "")).strip().upper()
        columns = [np.ravel(hdu.data.field(k)) for k in range(len(hdu.columns))]
    is_galactic = frame.startswith("G")
    if ordering in ("NUNIQ", "RANGE", "RANGE29"):
        if header.get("MOCDIM", "SPACE") != "SPACE" or len(columns) > 1:
            raise DmclError(f"{path} is not a plain MOC of the sky. {_KINDS}.")
        return _of_moc(_moc_of(columns[0], ordering), is_galactic)
    if ordering not in ("RING", "NESTED", "NEST"):
        raise DmclError(f"{path} does not say how its pixels are ordered. Set ORDERING to RING or NESTED.")
    is_partial = header.get("INDXSCHM") == "EXPLICIT" or header.get("TTYPE1", "").upper() == "PIXEL"
    pixels = columns[0] if is_partial else None
    values = columns[is_partial] if len(columns) > is_partial else np.ones(len(columns[0]))
    nside = int(header.get("NSIDE", 0 if is_partial else math.isqrt(len(values) // 12)))
    return _of_pixels(path, pixels, values, nside, ordering == "RING", is_galactic)


def _moc_of(numbers: Array, ordering: str) -> Any:
    from astropy_healpix import uniq_to_level_ipix
    from mocpy import MOC

    if not len(numbers):
        return MOC.new_empty(0)
    if ordering == "NUNIQ":
        orders, cells = uniq_to_level_ipix(numbers.astype(np.int64))
        return MOC.from_healpix_cells(cells.astype(np.uint64), orders.astype(np.uint8), FINEST)
    # A range in a narrower integer counts the cells of the finest order that such an integer holds.
    shift = np.uint64(64 - 8 * numbers.itemsize)
    return MOC.from_depth29_ranges(FINEST, numbers.astype(np.uint64).reshape(-1, 2) << shift)


def _of_pixels(
    path: Path, pixels: Array | None, values: Array, nside: int, is_ring: bool, is_galactic: bool
) -> Footprint:
    from astropy_healpix import HEALPix

    count = 12 * nside * nside
    fits = len(values) == count if pixels is None else np.all((pixels >= 0) & (pixels < count))
    if nside < 1 or nside & (nside - 1) or not fits:
        raise DmclError(f"The pixels of {path} do not fit its NSIDE, {nside}. It must be a power of 2.")
    seen = np.flatnonzero(values > 0)  # not NaN, nor the negative marks of unseen pixels
    cells, values = (seen if pixels is None else pixels[seen]).astype(np.int64), values[seen].astype(float)
    if values.max(initial=0) > 1 + 1e-6:
        raise DmclError(
            f"{path} has values up to {values.max():g}, so it is no mask or completeness map. "
            "Give values from 0 (outside) to 1."
        )
    cells, first = np.unique(HEALPix(nside).ring_to_nested(cells) if is_ring else cells, return_index=True)
    shift = 2 * (FINEST + 1 - nside.bit_length())
    return Footprint.of_ranges(cells << shift, cells + 1 << shift, np.minimum(values[first], 1), is_galactic)


def _of_randoms(given: object, name: str, angle_unit: str | None) -> GivenFootprint:
    source = open_table(given)
    search = Search(source, {}, None)
    roles = choose_angles(search)
    if roles is None:
        raise DmclError(f"{name} is no footprint that dmcl knows. {_KINDS}.")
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
