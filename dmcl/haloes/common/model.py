"""The halo model of one catalogue, which links and masses both read.

Beside it, the halo stage leaves each galaxy the variables of `records.ASSIGNED`.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dmcl.core.tables import AXES, Array, Table
from dmcl.cosmology.mass_function import LOG_MASSES
from dmcl.haloes.common.observables import NO_BRIGHTNESS, Observed, observe
from dmcl.haloes.common.ranking import Ranks
from dmcl.haloes.common.records import GALAXY
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.abundance import Matching
from dmcl.haloes.relations.scaling import light_of, radius_of
from dmcl.kernels.elementary import log10
from dmcl.kernels.network import Network
from dmcl.sample.space import Space
from dmcl.sample.span import LEAST_DISTANCE

_WIDEST_CHORD = 2.5  # more than the whole sky
_NEAREST_RADII = 4.0  # in R200m. Chosen: half of the Virgo cluster's distance


@dataclass(frozen=True, eq=False)
class HaloModel(ABC):
    space: Space
    constants: Constants
    ranks: Ranks
    overdensity: float  # log10 of the volume's haloes over the cosmic mean, by their velocities
    by_brightness: Matching
    light_corrections: tuple[Array, Array]

    unit_loops: ClassVar[bool] = True  # in MCL. Otherwise a galaxy's loop weighs as much as its heaviest link

    @property
    def non_spectroscopic_share(self) -> float:
        """Of the galaxies, those whose redshift the rounds took as a wide distribution."""
        return 0.0

    def observe(self, galaxies: Table) -> Observed:
        """Of galaxies that carry what the halo stage left them, as the next methods are too."""
        return observe(self.space, galaxies, self.constants)

    def has_velocity(self, galaxies: Table) -> Array:
        """Whether each one's redshift counts in its group's dispersion."""
        return np.ones(len(galaxies["x"]), bool)

    def p_host_left_out(self, galaxies: Table) -> Array:
        """The chance that each one's host is a galaxy that no group may hold, for want of a redshift."""
        return np.zeros(len(galaxies["x"]))

    @abstractmethod
    def prepare_for_pairs(self, galaxies: Table) -> None:
        """Add `ranked`, a GALAXY record, and the region within which a pair may share a halo."""

    @abstractmethod
    def pair_inputs(self, galaxies: Table, first: Array, second: Array) -> Array:
        """One row for each input of the pair network, from galaxies that have their `ranked` records."""

    def pair_probabilities(self, network: Network, galaxies: Table, first: Array, second: Array) -> Array:
        return network.of_pairs(functools.partial(self.pair_inputs, galaxies), first, second)

    def link_odds(self, galaxies: Table, first: Array, second: Array) -> Array | None:
        """A factor on each pair's odds of sharing a halo, if its link weighs more or less than those."""
        return None

    def warnings(self) -> Iterable[str]:
        return ()

    def rank_mass(self, observed: Observed) -> Array:
        """Of the haloes that are as common as galaxies this bright. One with no brightness ranks last."""
        mass = self.by_brightness.at(observed.log_redshift, observed.brightness)
        if len(unknown := np.flatnonzero(observed.brightness == NO_BRIGHTNESS)):
            mass[unknown] = self.ranks.shells.log_mass_at(self.overdensity - log10(observed.density[unknown]))
        return mass

    def stop_slow_searches(self, galaxies: Table, distance: Array, ranked: Array) -> None:
        """A galaxy so near that its halo would cover much of the sky is likelier to be moving our way.

        Its distance is then unknown, so it searches for no members or partners. Others may still find it.
        """
        if not self.space.sky:
            return
        cosmology, radii = self.space.cosmology, galaxies["search_radius"]
        rows = np.flatnonzero(distance < _NEAREST_RADII * radius_of(LOG_MASSES[-1:], cosmology)[0])
        least = np.maximum(LEAST_DISTANCE, _NEAREST_RADII * radius_of(ranked["rank_mass"][rows], cosmology))
        rows = rows[(distance[rows] < least) & (galaxies["redshift"][rows] > 0)]
        radii[rows] = np.minimum(radii[rows], 0.0)

    def ranked(self, galaxies: Table, observed: Observed) -> Array:
        """Each one's GALAXY record."""
        x, y, z = (galaxies[axis] for axis in AXES)
        mass = self.rank_mass(observed)
        return GALAXY.pack(
            x=x,
            y=y,
            z=z,
            distance=observed.distance,
            distance_error=observed.distance_error,
            weight=observed.weight,
            brightness=observed.brightness,
            rank_mass=mass,
            light=light_of(mass, self.constants),
            key=galaxy_keys(galaxies, observed.distance, observed.brightness),
            **dict.fromkeys(("is_missed", "is_guest"), np.zeros(len(mass))),
        )


def galaxy_keys(galaxies: Table, depth: Array, brightness: Array) -> Array:
    """As GALAXY has them."""
    x, y, z = (galaxies[axis] for axis in AXES)
    return x + y * np.pi + z * np.e + depth * np.sqrt(2) + brightness * np.sqrt(3)


def set_search_region(galaxies: Table, sky: bool, observed: Observed, across: Array, along: Array) -> None:
    """From lengths across and along the line of sight, as kernels.neighbours takes them."""
    galaxies["search_radius"] = across
    if sky:
        distance = observed.distance
        chord = np.where(observed.is_too_far, 0.0, np.minimum(across / distance, _WIDEST_CHORD))
        galaxies["search_radius"] = np.where(observed.usable, chord, -1.0)
        galaxies.update(near=distance - along, far=distance + along)
