"""What the engine asks of a link model.

A model is a frozen, public `LinkModel`, a `Linker`, and a `Kind` that joins them. A linked pair must lie
within the larger of its two search radii. A round that changes the radii says so, and margins are then
exchanged again. `weigh` must give the same bits for (i, j) and (j, i), and sums must be integers.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from dmcl.core.rounds import Preparer, Round
from dmcl.core.tables import Array, Table
from dmcl.errors import DmclError
from dmcl.kernels.neighbours import Pairs
from dmcl.sample.space import Space


class Scout(Preparer, Protocol):
    def guess_links(self, galaxies: Table, pairs: Pairs) -> int:
        """Roughly how many of a sample's pairs are links, before any round."""


class Linker(Preparer, ABC):
    """A link model bound to one catalogue.

    The engine makes its rounds, then asks for the weight of every pair within a search radius.
    """

    columns: tuple[str, ...] = ()  # read beside x, y and z
    binary = True  # every weight is 0 or 1
    unit_loops = False  # self-loops weigh 1, rather than as much as the heaviest link
    reads_haloes = False  # its galaxies carry what the halo stage left them
    sole_length: float | None = None  # if the links are exactly the pairs that are closer than this

    def rounds(self) -> Sequence[Round]:
        return ()

    @abstractmethod
    def prepare(self, galaxies: Table) -> None:
        """Add `search_radius` (see kernels.neighbours) and other columns that follow from each galaxy alone.

        `galaxies` has the columns that the rounds so far have left it to carry.
        """

    @abstractmethod
    def weigh(self, galaxies: Table, pairs: Pairs) -> Array:
        """Each pair's weight, symmetric in its two galaxies. Zero is no link."""

    def could_link(self, galaxies: Table, pairs: Pairs) -> Array:
        """Which pairs a trial may link, if this linker has the tunable parameters at their widest."""
        return self.weigh(galaxies, pairs) > 0

    def guess_links(self, galaxies: Table, pairs: Pairs) -> int:
        """Roughly how many of a sample's pairs are links, before any round."""
        return int(np.count_nonzero(self.weigh(galaxies, pairs)))

    def tally_galaxies(self, galaxies: Table, owned: int) -> Array | int:
        """Counts over a tile's own galaxies. Their total, plus that of `tally_links`, goes to `warnings`."""
        return 0

    def tally_links(self, links: Pairs) -> Array | int:
        return 0

    def warnings(self, tally: Array, galaxies: int) -> list[str]:
        return []


class Range(NamedTuple):
    """Where tuning looks for a parameter."""

    low: float
    high: float
    logarithmic: bool = True
    widest_at_low: bool = False  # otherwise the search radius is largest at the high end


class LinkModel:
    """Frozen, validated parameters that decide which galaxies are linked, and how strongly."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    name: ClassVar[str]


@dataclass(frozen=True)
class Kind:
    """What dmcl knows of a model. It is kept apart from the model's class, which is public."""

    model: type[LinkModel]
    bind: Callable[..., Linker]  # of a model and a Space; or for halo links, a HaloModel
    ranges: Callable[[Space], dict[str, Range]]  # the tunable parameters, which must not affect the rounds
    sky: bool | None  # the geometry that it needs; None for either
    inflation: float  # the default that suits its default parameters
    roles: tuple[str, ...] = ()  # optional columns that it uses in a box
    memory_factor: int = 1  # its memory per galaxy, over that of the simplest models
    usual_density: float | None = None  # of the boxes that its default parameters suit
    first_guess: Callable[..., Scout] | None = None  # of a model and a Space, if the linker cannot guess

    def make(self, parameters: Mapping[str, object]) -> LinkModel:
        known = [field.name for field in dataclasses.fields(self.model)]
        for name in parameters:
            if name not in known:
                raise DmclError(
                    f"{self.model.name} links have no parameter {name}. They take: {', '.join(known)}."
                )
        return self.model(**parameters)
