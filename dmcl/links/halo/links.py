"""Links weighted by the probability of sharing a halo, with no mock and no tuning."""

import functools
from dataclasses import dataclass, field

import numpy as np

from dmcl.checks import check_field
from dmcl.cosmos.space import Space
from dmcl.kernels.neighbours import Pairs
from dmcl.links.base import Kind, LinkModel, Range
from dmcl.links.halo import columns as c
from dmcl.links.halo.model import HaloModel
from dmcl.links.halo.numbers import Numbers, network, shipped_numbers
from dmcl.links.halo.pairs import INPUTS, pair_inputs
from dmcl.tables import Array, Table

_REACH = {False: 2.2, True: 1.7}  # in the radii of a galaxy's halo or its home; in a box, and on the sky
_TYPICAL_LINK_SHARE = 0.1  # of the pairs within reach


@dataclass(frozen=True)
class HaloLinks(LinkModel):
    """Links from a soft halo model, on the sky or in a box. It needs magnitudes or stellar masses.

    Links less likely than `min_probability` are dropped. `halo_model` is the fitted numbers, as the plain
    data of a parameter file: by default those that ship with dmcl.
    """

    min_probability: float = 0.58
    halo_model: Numbers = field(default_factory=shipped_numbers, repr=False, hash=False)

    name = "halo"

    def __post_init__(self) -> None:
        check_field(self, "min_probability", up_to=1)
        for sky, inputs in INPUTS.items():
            network(self.halo_model, sky, "pairs", inputs)


class HaloPairs(HaloModel):
    """Links every pair within reach. Fitting starts from this."""

    binary = False
    unit_loops = True

    def describe(self, galaxies: Table) -> None:
        if "home" not in galaxies:
            super().describe(galaxies)
            return
        galaxies["place"] = place = self.place(galaxies, self.scaling.observe(galaxies))
        radius, sigma = (
            np.maximum(galaxies["halo"][:, k], galaxies["home"][:, k]) for k in (c.RADIUS, c.SIGMA)
        )
        self.set_reach(
            galaxies, _REACH[self.space.sky] * radius + 0.1, 2.2 * sigma + 2 * place[:, c.ERROR] + 0.5
        )

    def inputs(self, galaxies: Table, first: Array, second: Array) -> Array:
        space = self.space
        density = space.density.typical_separation**-3
        return pair_inputs(galaxies, first, second, space.sky, space.period, density)

    def weigh(self, galaxies: Table, pairs: Pairs) -> Array:
        return np.ones(len(pairs.first))

    def guess_links(self, galaxies: Table, pairs: Pairs) -> int:
        return int(_TYPICAL_LINK_SHARE * len(pairs.first))


class HaloLinker(HaloPairs):
    def __init__(self, model: HaloLinks, space: Space) -> None:
        super().__init__(space)
        self.min_probability = model.min_probability
        self.network = network(model.halo_model, space.sky, "pairs", INPUTS[space.sky])

    def probability(self, galaxies: Table, first: Array, second: Array) -> Array:
        return self.network.of_pairs(functools.partial(self.inputs, galaxies), first, second)

    def weigh(self, galaxies: Table, pairs: Pairs) -> Array:
        weights = self.probability(galaxies, pairs.first, pairs.second)
        return weights * (weights >= self.min_probability)


HALO = Kind(
    HaloLinks,
    HaloLinker,
    lambda _: {"min_probability": Range(0.1, 0.9, logarithmic=False)},
    sky=None,
    inflation=2.5,
    roles=("abs_mag", "stellar_mass"),
    heft=4,
)
