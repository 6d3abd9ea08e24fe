"""Links weighted by the halo model's probability of sharing a halo, with no mock and no tuning."""

from dataclasses import dataclass, field

import numpy as np

from dmcl.core.checks import check_field
from dmcl.core.tables import Array, Table
from dmcl.errors import DmclError
from dmcl.haloes.common.first_guess import FirstGuess
from dmcl.haloes.common.model import HaloModel
from dmcl.haloes.common.observables import observed_roles
from dmcl.haloes.versions import (
    NetworkWeights,
    checked_version,
    constants_of,
    pair_network,
    shipped_weights,
    version_of,
)
from dmcl.kernels.neighbours import Pairs
from dmcl.kernels.network import with_odds
from dmcl.links.base import Kind, Linker, LinkModel, Range


class _Shipped(dict[str, object]):
    """Stands for the numbers that ship with whichever version is asked for."""


@dataclass(frozen=True)
class HaloLinks(LinkModel):
    """Links from a soft halo model, on the sky or in a box. It needs magnitudes or stellar masses.

    `version` is the halo model's: by default that of the numbers given, or else the newest. `halo_model` is
    its fitted numbers, as the plain data of a parameter file: by default those that ship with dmcl. Links
    that weigh less than `min_probability` are dropped.

    Examples
    --------
    >>> groups = dmcl.find_groups("survey.fits", dmcl.HaloLinks()).groups
    >>> richest = groups[np.argmax(groups["multiplicity"])]
    >>> bool(richest["log_m200"] > 13.5)
    True
    """

    min_probability: float = 0.58
    halo_model: NetworkWeights = field(default_factory=_Shipped, repr=False, hash=False)
    version: int | None = field(default=None, metadata={"recorded": False})  # the numbers state it

    name = "halo"

    def __post_init__(self) -> None:
        if isinstance(self.halo_model, _Shipped):
            object.__setattr__(self, "halo_model", shipped_weights(self.version))
        fitted_for = version_of(self.halo_model)
        if self.version is not None and checked_version(self.version) != fitted_for:
            raise DmclError(
                f"These fitted numbers are for version {fitted_for} of the halo model, not {self.version}. "
                "Leave out the version, or the numbers."
            )
        object.__setattr__(self, "version", fitted_for)
        check_field(self, "min_probability", up_to=1)
        for sky in (False, True):
            pair_network(self.halo_model, sky)


def reads_distributions(links: LinkModel) -> bool:
    return isinstance(links, HaloLinks) and constants_of(links.halo_model).mixture_on_sky


class HaloLinker(Linker):
    """For galaxies that carry what the halo stage left them."""

    binary = False
    reads_haloes = True

    def __init__(self, links: HaloLinks, haloes: HaloModel) -> None:
        self.haloes, self.columns = haloes, observed_roles(haloes.space)
        self.min_probability, self.unit_loops = links.min_probability, haloes.unit_loops
        self.network = pair_network(links.halo_model, haloes.space.sky)

    def prepare(self, galaxies: Table) -> None:
        self.haloes.prepare_for_pairs(galaxies)

    def weigh(self, galaxies: Table, pairs: Pairs) -> Array:
        weights = self.haloes.pair_probabilities(self.network, galaxies, pairs.first, pairs.second)
        if (factor := self.haloes.link_odds(galaxies, pairs.first, pairs.second)) is not None:
            weights = with_odds(weights, factor)
        return weights * (weights >= self.min_probability)

    def could_link(self, galaxies: Table, pairs: Pairs) -> Array:
        factor = self.haloes.link_odds(galaxies, pairs.first, pairs.second)  # tuning changes the network too
        return np.ones(len(pairs.first), bool) if factor is None else factor > 0


HALO = Kind(
    HaloLinks,
    HaloLinker,
    lambda _: {"min_probability": Range(0.1, 0.9, logarithmic=False)},
    sky=None,
    inflation=2.5,
    roles=("abs_mag", "stellar_mass"),
    memory_factor=4,
    first_guess=lambda links, space: FirstGuess(space, constants_of(links.halo_model)),
)
