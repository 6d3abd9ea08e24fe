"""What the fit of a twin may change."""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array

FARTHEST = 3.0  # that any may move from its usual value, in the widths of its prior
LARGEST_SCATTER = 0.35  # dex: more than that allows


class Universe(NamedTuple):
    """The defaults are the usual values. They and the priors are chosen, to span what simulations show."""

    abundance: float = 0.09  # of subhaloes
    slope: float = 0.92  # of their mass function
    abundance_growth: float = 1.0  # the factor on their abundance for each dex of their host's mass
    cluster_growth: float = 1.0  # the factor on each dex of a halo's mass above 10^13 Msun/h
    extent: float = 1.0  # of the satellites. This and the next three multiply the usual ones
    concentration: float = 1.0
    clustering: float = 1.0
    velocities: float = 1.0
    infall_odds: float = 0.25  # that a halo lies in the outskirts of a heavier one
    scatter: float = 0.18  # dex, in light at a given mass

    @classmethod
    def at(cls, offsets: Array) -> "Universe":
        """Offsets are in the widths of the priors."""
        return cls(*np.round(np.array(cls()) * 10 ** (offsets * np.array(_PRIORS)), 4).tolist())


_PRIORS = Universe(0.25, 0.04, 0.12, 0.08, 0.08, 0.2, 0.12, 0.05, 0.2, 0.09)  # dex
