"""Footprints that are made of HEALPix cells: MOCs, and maps of completeness."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dmcl.catalogue import names
from dmcl.core.tables import Array
from dmcl.errors import DmclError, Question
from dmcl.formats.column import Column
from dmcl.formats.readers.files import open_bytes
from dmcl.kernels.healpix import FINEST
from dmcl.sample.footprint import Footprint

KINDS = "Give a MOC, a HEALPix map in FITS, or a table of randoms with RA and Dec"

_JSON_MOC = rb'\s*\{\s*"(s"\s*:\s*\{\s*")?\d+"\s*:\s*\['
_ASCII_MOC = rb"(#.*\n)*\s*(s\s*)?\d+/[\d\s]"
_COMPLETENESS = re.compile(r"comp|mask|frac|cover|foot|signal|temperature|stokes|value|^[cti]$")
_SOMETHING_ELSE = re.compile(
    r"ebv|dust|extinc|redden|depth|maglim|seeing|fwhm|psf|airmass|star(s|dens)$|noise"
)
_PIXEL_NUMBERS = re.compile(r"(h(eal)?p?x?|i)?pix(el)?s?(id|index|number)?|hpx")


def of_moc(moc: Any, galactic: bool = False) -> Footprint:
    first, stop = np.array(moc.to_depth29_ranges, np.int64).reshape(-1, 2).T
    return Footprint.of_ranges(first, stop, galactic=galactic)


class Exported(NamedTuple):
    """What a run made of its footprint, which it must make of it again when it is given back."""

    area: float  # square degrees. That of its cells is larger by a rim
    is_measured: bool

    def keywords(self, footprint: Footprint) -> dict[str, object]:
        return {"AREA": self.area, "MEASURED": self.is_measured, "DMCL_CRC": footprint.digest}

    @classmethod
    def of(cls, header: Any, footprint: Footprint) -> "Exported | None":
        """None for another program's map, or for ours if its cells have been edited."""
        area = header.get("AREA")
        if "DMCL_CRC" in header and header["DMCL_CRC"] == footprint.digest and isinstance(area, int | float):
            return cls(float(area), header.get("MEASURED") is True) if area > 0 else None
        return None


class Map(NamedTuple):
    footprint: Footprint
    column: str = ""  # of its values, if it has any
    exported: Exported | None = None

    @property
    def is_of_something_else(self) -> bool:
        return _SOMETHING_ELSE.search(names.plain(self.column)) is not None


def read_map(path: Path, column: str | None) -> Map | None:
    """None if the file is neither a MOC nor a HEALPix map."""
    if not path.is_file():
        return None
    with open_bytes(path) as file:
        start = file.read(4096)
    if start.startswith(b"SIMPLE  ="):
        return _read_fits(path, column)
    if not (re.match(_JSON_MOC, start) or re.match(_ASCII_MOC, start)):
        return None
    from mocpy import MOC

    with open_bytes(path) as file:
        text = file.read().decode()
    if re.match(_JSON_MOC, start):
        orders = json.loads(text)
        return Map(of_moc(MOC.from_json(orders.get("s", orders))))
    return Map(of_moc(MOC.from_string(re.sub(r"#.*\n|,|s", " ", text).strip(), "ascii")))


def _read_fits(path: Path, wanted: str | None) -> Map | None:
    from astropy.io import fits

    from dmcl.formats.readers.fits import stream_columns

    with open_bytes(path) as file, fits.open(file, memmap=False) as hdus:
        if hdus[0].header.get("PIXTYPE") == "HEALSPARSE":
            raise DmclError(f"{path} is a HealSparse map. Write it as a HEALPix map or a MOC.")
        number = next((k for k, each in enumerate(hdus) if isinstance(each, fits.BinTableHDU)), None)
        header = hdus[number or 0].header
    if number is None or not any(key in header for key in ("ORDERING", "PIXTYPE", "NSIDE")):
        return None
    columns = [Column(str(header.get(f"TTYPE{k + 1}", ""))) for k in range(header["TFIELDS"])]
    if "PIXTYPE" not in header and names.has_positions(columns):
        return None  # randoms, with the cards of the map that they were drawn from
    frame = str(header.get("COORDSYS", "C")).strip().upper()
    if not re.fullmatch(r"[CQ]|CEL.*|EQ.*|ICRS|FK5|G|GAL.*", frame):
        raise DmclError(f"{path} has COORDSYS = {frame!r}. Give it in equatorial (C) or Galactic (G) cells.")
    ordering, is_galactic = str(header.get("ORDERING", "")).strip().upper(), frame.startswith("G")
    if ordering in ("NUNIQ", "RANGE", "RANGE29"):
        if header.get("MOCDIM", "SPACE") != "SPACE" or len(columns) > 1:
            raise DmclError(f"{path} is not a plain MOC of the sky. {KINDS}.")
        numbers = np.concatenate([np.ma.getdata(piece) for (piece,) in stream_columns(path, number, [0])])
        footprint = of_moc(_moc_of(numbers, ordering), is_galactic)
        return Map(footprint, exported=Exported.of(header, footprint))
    if ordering not in ("RING", "NESTED", "NEST"):
        raise DmclError(f"{path} does not say how its pixels are ordered. Set ORDERING to RING or NESTED.")

    numbered = [k for k, column in enumerate(columns) if _PIXEL_NUMBERS.fullmatch(names.plain(column))]
    whole = [k for k in range(len(columns)) if header[f"TFORM{k + 1}"].strip()[-1] in "IJK"]
    pixel = (numbered or (whole or [0] if header.get("INDXSCHM") == "EXPLICIT" else []))[:1]
    value = _value_column(path, {k: c.name for k, c in enumerate(columns) if k not in pixel}, wanted)
    size = header["NAXIS2"] * int(re.sub(r"\D.*", "", header["TFORM1"].strip()) or 1)
    nside = int(header.get("NSIDE", 0 if pixel else math.isqrt(size // 12)))
    first = int(header.get("FIRSTPIX", 0)) if size != 12 * nside**2 else 0
    stop = int(header.get("LASTPIX", first + size - 1)) + 1 if "FIRSTPIX" in header else 12 * nside**2
    if nside < 1 or nside & (nside - 1) or not (pixel or size in (12 * nside**2, stop - first)):
        raise _misfit(path, nside)

    def pieces() -> Iterator[tuple[Array, Array]]:
        done = first
        for read in stream_columns(path, number, [*pixel, *value]):
            values = np.ma.filled(read[-1], 0) if value else np.ones(len(read[0]), np.float32)
            yield np.ma.filled(read[0], -1) if pixel else np.arange(done, done := done + len(values)), values

    footprint = _of_pixels(path, pieces(), nside, ordering == "RING", is_galactic, size)
    return Map(footprint, columns[value[0]].name if value else "", Exported.of(header, footprint))


def _value_column(path: Path, columns: dict[int, str], wanted: str | None) -> list[int]:
    """The one that is named, or else the first, unless another looks more like a completeness."""
    if wanted is not None:
        if found := [k for k, name in columns.items() if name.lower() == wanted.lower()]:
            return found[:1]
        raise DmclError(
            f"{path} has no column {wanted!r} of values. Choose from: {', '.join(columns.values())}."
        )

    def doubt(name: str) -> tuple[bool, bool]:
        return bool(_SOMETHING_ELSE.search(names.plain(name))), not _COMPLETENESS.search(names.plain(name))

    first, likeliest = next(iter(columns.values()), ""), min(columns.values(), key=doubt, default="")
    if likeliest != first:
        raise Question(
            f"{path} has the columns {', '.join(columns.values())}, and its first, {first}, does not look "
            "like a mask or a completeness. Choose with --footprint 'FILE[COLUMN]'.",
            ["--footprint", f"{path}[{likeliest}]"],
        )
    return list(columns)[:1]


def _misfit(path: Path, nside: int) -> DmclError:
    return DmclError(f"The pixels of {path} do not fit its NSIDE, {nside}. It must be a power of 2.")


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


def _seen_cells(path: Path, pixels: Array, values: Array, nside: int, is_ring: bool) -> tuple[Array, Array]:
    """Nested, with their completeness."""
    from astropy_healpix import HEALPix

    if np.any((pixels < 0) | (pixels >= 12 * nside**2)):
        raise _misfit(path, nside)
    seen = np.flatnonzero(values > 0)  # not NaN, nor the negative marks of unseen pixels
    cells, values = pixels[seen].astype(np.int64), values[seen].astype(np.result_type(values, np.float32))
    if values.max(initial=0) > 1 + 1e-6:
        raise DmclError(
            f"{path} has values up to {values.max():g}, so it is no mask or completeness map. "
            "Give values from 0 (outside) to 1."
        )
    return HEALPix(nside).ring_to_nested(cells) if is_ring and len(cells) else cells, np.minimum(values, 1)


def _of_pixels(
    path: Path, pieces: Iterator[tuple[Array, Array]], nside: int, is_ring: bool, is_galactic: bool, size: int
) -> Footprint:
    """A map of much of the sky is laid out whole, which takes less memory than to sort its pixels."""
    seen = (_seen_cells(path, *piece, nside, is_ring) for piece in pieces)
    shift = 2 * (FINEST + 1 - nside.bit_length())
    if 20 * size < 12 * nside**2:
        cells, values = map(np.concatenate, zip(*seen, strict=True))
        cells, first = np.unique(cells, return_index=True)
        return Footprint.of_ranges(cells << shift, cells + 1 << shift, values[first], is_galactic)
    sky = np.zeros(0)
    for cells, values in seen:
        sky = sky if len(sky) else np.zeros(12 * nside**2, values.dtype)
        sky[cells] = values
    return Footprint.of_map(sky, shift, is_galactic)
