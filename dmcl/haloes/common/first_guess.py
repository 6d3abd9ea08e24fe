"""How far each galaxy searches for satellites, and a guess at that from before any round."""

from dataclasses import dataclass

import numpy as np

from dmcl.core.rounds import Preparer
from dmcl.core.tables import Array, Table, length
from dmcl.haloes.common.model import set_search_region
from dmcl.haloes.common.observables import Observed, brightness_role, observe, observed_roles
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.scaling import halo_size
from dmcl.kernels.neighbours import Pairs
from dmcl.sample.space import Space

# These only size the tiles, and change no result.
_TYPICAL_MASS = 12.0
_TYPICAL_LINK_SHARE = 0.1  # of the pairs found


def search_as_hosts(
    galaxies: Table, sky: bool, observed: Observed, across: Array, along: Array, c: Constants
) -> None:
    slack = c.host_errors * observed.distance_error
    set_search_region(galaxies, sky, observed, across, along + slack)
    if sky:
        galaxies.update(own_near=observed.distance - slack, own_far=observed.distance + slack)


@dataclass(frozen=True)
class FirstGuess(Preparer):
    """Before any round: every galaxy is the central of a typical halo."""

    space: Space
    constants: Constants

    def __post_init__(self) -> None:
        brightness_role(self.space)  # which refuses a catalogue without one

    @property
    def columns(self) -> tuple[str, ...]:
        return observed_roles(self.space)

    def prepare(self, galaxies: Table) -> None:
        observed, c = observe(self.space, galaxies, self.constants), self.constants
        radius, sigma = halo_size(
            np.full(length(galaxies), _TYPICAL_MASS), observed.redshift, self.space.cosmology, c
        )
        search_as_hosts(galaxies, self.space.sky, observed, c.host_radii * radius, c.host_sigmas * sigma, c)

    def guess_links(self, galaxies: Table, pairs: Pairs) -> int:
        return int(_TYPICAL_LINK_SHARE * len(pairs.first))
