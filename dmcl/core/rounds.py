"""Rounds: passes over the tiles, in which the halo model or a link model measures what it needs.

A round may accumulate over each tile's pairs, then finalize each of its galaxies, then reduce over the
catalogue. All sums are integers, so that no bit depends on the tiling.
"""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

from dmcl.core.tables import Array, Period, Table
from dmcl.core.variables import Variable

Values = Mapping[Variable, Array]


class Preparer(Protocol):
    """What the engine must know to find a tile's margin and its pairs."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The roles that are read beside x, y and z."""

    def prepare(self, galaxies: Table) -> Any:
        """Add the columns that kernels.neighbours searches by. What it returns goes to `Round.accumulate`."""

    def largest_search_radius(self, galaxies: Table) -> Array | None:
        """A quick bound on each one's, if any. Finding margins then prepares only those near an edge."""
        return None


class Tile(NamedTuple):
    """The first `owned` galaxies are the tile's own, and the rest are its margin."""

    galaxies: Table
    owned: int
    period: Period


class Contribution(NamedTuple):
    values: Values = MappingProxyType({})
    totals: Any = None  # of the round's own type


class Round:
    """The engine shows a round only the variables that it declares, and takes no others from it."""

    reads: Sequence[Variable] = ()  # left by earlier rounds. One that none has written is absent
    sums: Sequence[Variable] = ()  # from `accumulate`, for every galaxy: added up over the tiles that see it
    interim: Sequence[Variable] = ()  # from `accumulate`, for the tile's own galaxies
    writes: Sequence[Variable] = ()  # from `finalize`: what the galaxies carry from now on
    keeps: Sequence[Variable] = ()  # and which of `reads` they go on carrying, unless written anew
    totals: type[Any] | None = None  # a NamedTuple of integer arrays, each added up over the catalogue

    accumulates = True  # otherwise it only counts: `finalize` returns totals alone
    moves_search = False  # it changes the search radii, so margins must be exchanged again

    def accumulate(self, tile: Tile, prepared: Any) -> Contribution:
        """The `sums` and `interim`; or the `totals`, for a round that writes nothing."""
        raise NotImplementedError

    def finalize(self, galaxies: Table) -> Contribution:
        """From the catalogue's columns, `reads`, `sums` and `interim`. By default it passes on `writes`.

        A galaxy may come with part of its sums first, so its share of the totals must follow from its row.
        """
        return Contribution({each: each.of(galaxies) for each in self.writes if each.is_in(galaxies)})

    def reduce(self, totals: Any) -> None:
        """For a linker's round: take in the catalogue's totals. Only this may change the linker."""


# Each makes a round over every tile, and returns the catalogue's totals.
MakeRound = Callable[[Preparer, Round], Any]
CountRound = Callable[[Round], Any]
