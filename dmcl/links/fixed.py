"""One linking length for all pairs."""

from dataclasses import dataclass

import numpy as np

from dmcl.core.checks import check_field
from dmcl.core.tables import Array, Table, length
from dmcl.kernels.neighbours import Pairs
from dmcl.links.base import Kind, Linker, LinkModel, Range
from dmcl.sample.space import Space


@dataclass(frozen=True)
class FixedLinks(LinkModel):
    """Links galaxies in a box that are closer than `link_length`, in comoving Mpc/h.

    Examples
    --------
    These two are 0.4 apart across a face of the box:

    >>> points = np.array([[0.1, 1, 1], [9.7, 1, 1]])
    >>> dmcl.find_groups(points, dmcl.FixedLinks(0.5), box=10).group_id.tolist()
    [0, 0]
    """

    link_length: float = 0.55

    name = "fixed"

    def __post_init__(self) -> None:
        check_field(self, "link_length")


@dataclass
class FixedLinker(Linker):
    link_length: float

    def __post_init__(self) -> None:
        self.sole_length = self.link_length

    def prepare(self, galaxies: Table) -> None:
        galaxies["search_radius"] = np.full(length(galaxies), self.link_length)

    def weigh(self, galaxies: Table, pairs: Pairs) -> Array:
        return np.sqrt(pairs.squared) < self.link_length


def _ranges(space: Space) -> dict[str, Range]:
    separation = space.density.typical_separation
    return {"link_length": Range(0.02 * separation, 0.5 * separation)}


FIXED = Kind(
    FixedLinks,
    lambda model, _: FixedLinker(model.link_length),
    _ranges,
    sky=False,
    inflation=1.0,
    usual_density=0.01,
)
