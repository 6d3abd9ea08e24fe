"""A footprint as FITS: a MOC, or a partial HEALPix map if it has grades of completeness."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from dmcl.core.tables import Table
from dmcl.formats.writers.fits import write_fits
from dmcl.formats.writers.stream import Stream
from dmcl.kernels.healpix import CELLS, FINEST
from dmcl.sample.footprint import Footprint

_PIECE = 1 << 20  # pixels


def write_footprint(path: Path, footprint: Footprint, keywords: Mapping[str, object]) -> None:
    lowest_bits = int(np.bitwise_or.reduce(footprint.first_cell)) | 1 << 2 * FINEST
    order = FINEST - ((lowest_bits & -lowest_bits).bit_length() - 1) // 2  # the coarsest that holds its edges
    keywords = {"PIXTYPE": "HEALPIX", "COORDSYS": "G" if footprint.galactic else "C", **keywords}
    if footprint.is_graded:
        layout = {"ORDERING": "NESTED", "NSIDE": 1 << order, "INDXSCHM": "EXPLICIT", "OBJECT": "PARTIAL"}
        write_fits(path, Stream(lambda: _pixels(footprint, order), {}, keywords=keywords | layout))
        return
    from mocpy import MOC

    ranges = np.column_stack([footprint.first_cell, np.append(footprint.first_cell[1:], CELLS)])
    moc = MOC.from_depth29_ranges(order, ranges[footprint.completeness > 0].astype(np.uint64))
    cells = {"UNIQ": np.sort(moc.uniq_hpx).astype(np.int64)}
    write_fits(
        path, Stream(lambda: [cells], {}, keywords=keywords | {"ORDERING": "NUNIQ", "MOCORDER": order})
    )


def _pixels(footprint: Footprint, order: int) -> Iterator[Table]:
    shift = 2 * (FINEST - order)
    widths = (np.diff(footprint.first_cell, append=CELLS) >> shift) * (footprint.completeness > 0)
    ends, values = np.cumsum(widths), footprint.completeness
    values = narrow if np.array_equal(narrow := values.astype(np.float32), values) else values
    for first in range(0, int(ends[-1]), _PIECE):
        number = np.arange(first, min(first + _PIECE, ends[-1]))
        step = np.searchsorted(ends, number, side="right")
        pixels = (footprint.first_cell[step] >> shift) + number - ends[step] + widths[step]
        yield {"PIXEL": pixels, "COMPLETENESS": values[step]}
