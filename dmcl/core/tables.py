"""The table that stages pass to each other: named NumPy arrays."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Table = dict[str, Array]

AXES = ("x", "y", "z")
NULL = -(2**63)  # for a missing whole number in a copied column
EXCLUDED = "excluded"  # the column that is 1 for the rows outside the sample, if one was selected

Box = float | list[float]  # the side of a periodic cube, or three sides
Period = tuple[float, float, float]  # along each axis
OPEN: Period = (np.inf, np.inf, np.inf)


def period_of(box: Box | None) -> Period:
    if box is None:
        return OPEN
    x, y, z = np.full(3, box, float).tolist()
    return x, y, z


def describe_box(box: Box) -> str:
    return ",".join(f"{side:g}" for side in np.atleast_1d(box))


def has_position(galaxies: Table) -> Array:
    """On the sky, where a galaxy without one has zeros in place of a unit vector."""
    return (galaxies["x"] != 0) | (galaxies["y"] != 0) | (galaxies["z"] != 0)


def length(table: Table) -> int:
    return len(next(iter(table.values()))) if table else 0


def take(table: Table, rows: Array | slice) -> Table:
    if isinstance(rows, slice):
        return {name: column[rows] for name, column in table.items()}
    if rows.dtype == bool:
        rows = np.flatnonzero(rows)
    return {name: column.take(rows, axis=0) for name, column in table.items()}


def pick(table: Table, names: Iterable[str]) -> Table:
    return {name: table[name] for name in names if name in table}


def concatenate(tables: Sequence[Table]) -> Table:
    filled = [table for table in tables if length(table)] or tables[:1]
    if len(filled) == 1:
        return dict(filled[0])
    return {name: np.concatenate([table[name] for table in filled]) for name in filled[0]}


def offsets(counts: Sequence[int] | Array) -> Array:
    """Where each of a run of pieces starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)]).astype(np.int64)


def owner(starts: Array, index: Array) -> Array:
    """The piece that holds each index, given the pieces' `offsets`."""
    return np.searchsorted(starts, index, side="right") - 1


def overlaps(starts: Array, first: int, stop: int) -> list[tuple[int, slice]]:
    """The pieces that hold indices first..stop, each with its share of them."""
    if stop <= first:
        return []
    low, high = owner(starts, np.array([first, stop - 1]))
    return [
        (piece, slice(int(max(first - starts[piece], 0)), int(stop - starts[piece])))
        for piece in range(low, high + 1)
    ]


def distinct(values: Array) -> Array:
    """The sorted distinct values; several times faster than np.unique on integers."""
    ordered = np.sort(values)
    first = np.ones(len(ordered), bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return ordered[first]


def translate(values: Array, old: Array, new: Array) -> Array:
    """Replace each value found in the sorted array `old` by its counterpart in `new`."""
    if not len(old):
        return values
    slot = np.minimum(np.searchsorted(old, values), len(old) - 1)
    return np.where(old[slot] == values, new[slot], values)
