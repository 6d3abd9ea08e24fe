"""Rounds: passes over the tiles, in which the halo model or a link model measures what it needs.

A round may visit each tile with its margin, then settle each tile's own galaxies, then reduce over the
catalogue. All sums are integers, so that no bit depends on the tiling.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from dmcl.core.tables import Array, Period, Table, length


class Preparer(Protocol):
    """What the engine must know to find a tile's margin and its pairs."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The roles that are read beside x, y and z."""

    def prepare(self, galaxies: Table) -> None:
        """Add `search_radius` and other columns that follow from each galaxy alone."""

    def largest_search_radius(self, galaxies: Table) -> Array | None:
        """A quick bound on each reach, if any. Finding margins then describes only those near an edge."""
        return None


class Tile(NamedTuple):
    """The first `owned` galaxies are the tile's own, and the rest are its margin."""

    galaxies: Table
    owned: int
    period: Period

    def zeros(self, columns: int) -> Array:
        return np.zeros((length(self.galaxies), columns), np.int64)


@dataclass
class Measures:
    """What a tile contributes to a round."""

    columns: Table = field(default_factory=dict)  # final values for its own galaxies
    sums: Array | None = None  # from a visit: a row for each galaxy, added up over the tiles that see it
    totals: Array | int = 0  # added up over the catalogue


class Round:
    accumulates = True  # otherwise it only counts: `finalize` returns totals alone
    finalizes = True
    moves_search = False  # afterwards, margins must be exchanged again

    def accumulate(self, tile: Tile) -> Measures:
        raise NotImplementedError

    def finalize(self, galaxies: Table) -> Measures:
        """The columns that a tile's own galaxies carry from now on, in place of those they carried.

        `galaxies` has the catalogue's columns, the carried ones, the visit's, and its `sums`. A galaxy may
        be settled with part of its sums first, so what it adds to the totals must follow from its row alone.
        """
        raise NotImplementedError

    def reduce(self, totals: Array) -> None:
        """For a linker's round: take in the catalogue's totals. Only this may change the linker."""


# Each makes a round over every tile, and returns the catalogue's totals.
MakeRound = Callable[[Preparer, Round], Array]
CountRound = Callable[[Round], Array]
