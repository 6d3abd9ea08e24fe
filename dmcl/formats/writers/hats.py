"""The layout of a HATS catalogue: Parquet files that each hold one HEALPix pixel's rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.version import __version__

INDEX = "_healpix_29"
DATASET, PROPERTIES, PARTITIONS = "dataset", "hats.properties", "partition_info.csv"
SCHEMA = f"{DATASET}/_common_metadata"
UNPLACED = "unplaced"  # our own folder, for the rows that HATS has no place for

_FINEST, _DEEPEST = 29, 16  # orders: of the index, and of a pixel


class Pixels(NamedTuple):
    """They cover the sky, in order."""

    order: Array
    number: Array

    @property
    def first_cells(self) -> Array:
        return self.number << 2 * (_FINEST - self.order)

    def key(self, k: int) -> str:
        order, number = self.order[k], self.number[k]
        return f"{DATASET}/Norder={order}/Dir={number // 10_000 * 10_000}/Npix={number}.parquet"

    def listing(self, filled: Array) -> bytes:
        rows = sorted(zip(self.order[filled].tolist(), self.number[filled].tolist(), strict=True))
        return "".join(f"{order},{number}\n" for order, number in [("Norder", "Npix"), *rows]).encode()


def cells_of(ra: Array, dec: Array) -> Array:
    """The index of each position in degrees, or -1 for none."""
    import astropy.units as u
    from astropy_healpix import lonlat_to_healpix

    cells, is_placed = np.full(len(ra), -1), np.isfinite(ra + dec)
    angles = ra[is_placed] * u.deg, dec[is_placed] * u.deg
    cells[is_placed] = lonlat_to_healpix(*angles, 1 << _FINEST, order="nested")
    return cells


def choose_pixels(cells: Array, most: float) -> Pixels:
    """The coarsest that hold at most this many of the sorted `cells` each."""

    def split(order: int, number: int) -> Iterator[tuple[int, int]]:
        first, end = np.searchsorted(cells, np.array([number, number + 1]) << 2 * (_FINEST - order))
        if end - first <= most or order == _DEEPEST:
            yield order, number
            return
        for child in range(4 * number, 4 * number + 4):
            yield from split(order + 1, child)

    return Pixels(*np.array([pixel for face in range(12) for pixel in split(0, face)]).T)


def properties(name: str, rows: int, order: int) -> bytes:
    values = {
        "obs_collection": name,
        "dataproduct_type": "object",
        "hats_nrows": rows,
        "hats_col_ra": "ra",
        "hats_col_dec": "dec",
        "hats_col_healpix": INDEX,
        "hats_col_healpix_order": _FINEST,
        "hats_order": order,
        "hats_builder": f"dmcl {__version__}",
    }
    return "".join(f"{key}={value}\n" for key, value in values.items()).encode()
