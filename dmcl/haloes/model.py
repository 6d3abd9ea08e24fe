"""The halo model of one catalogue, which links and masses both read.

Beside it, the halo stage leaves each galaxy the records named in `CARRIED`.
"""

from dataclasses import dataclass

import numpy as np

from dmcl.cosmos.space import Space
from dmcl.haloes.abundance import Axis, Matching, Shells
from dmcl.haloes.constants import Constants
from dmcl.haloes.observables import NO_BRIGHTNESS, Observed
from dmcl.haloes.records import GALAXY, HALO, HOSTS, SURROUNDINGS
from dmcl.haloes.scaling import light_of
from dmcl.kernels.elementary import log10
from dmcl.tables import AXES, Array, Table

CARRIED = {
    "own_halo": HALO,  # if it is a central
    "host_halo": HALO,  # its likeliest host's, if that is likely enough, and otherwise its own
    "hosts": HOSTS,
    "surroundings": SURROUNDINGS,
}

_WIDEST_CHORD = 2.5  # more than the whole sky


@dataclass(frozen=True, eq=False)
class Ranks:
    """The catalogue's galaxies, counted by shell of redshift and by brightness."""

    shells: Shells
    brightness: Axis
    counts: Array


@dataclass(frozen=True, eq=False)
class HaloModel:
    space: Space
    constants: Constants
    ranks: Ranks
    overdensity: float  # log10 of the volume's haloes over the cosmic mean, by their velocities
    by_brightness: Matching
    light_corrections: tuple[Array, Array]

    def rank_mass(self, observed: Observed) -> Array:
        """Of the haloes that are as common as galaxies this bright. One with no brightness ranks last."""
        mass = self.by_brightness.at(observed.log_redshift, observed.brightness)
        if len(unknown := np.flatnonzero(observed.brightness == NO_BRIGHTNESS)):
            mass[unknown] = self.ranks.shells.log_mass_at(self.overdensity - log10(observed.density[unknown]))
        return mass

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
            key=x + y * np.pi + z * np.e + observed.distance * np.sqrt(2) + observed.brightness * np.sqrt(3),
        )


def carried(galaxies: Table, name: str) -> Array:
    """One of the CARRIED records, by its fields."""
    return CARRIED[name].named(galaxies[name])


def set_reach(galaxies: Table, sky: bool, observed: Observed, across: Array, along: Array) -> None:
    """From lengths across and along the line of sight, as kernels.neighbours takes them."""
    galaxies["reach"] = across
    if sky:
        distance = observed.distance
        galaxies["reach"] = np.where(observed.usable, np.minimum(across / distance, _WIDEST_CHORD), -1.0)
        galaxies.update(near=distance - along, far=distance + along)
