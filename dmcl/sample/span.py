"""The range of redshift that is a survey's own, without the few rows far nearer or farther than the rest."""

import math
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.distances import HUBBLE_DISTANCE
from dmcl.sample.number_density import BIN_EDGES, COUNT_UNIT, find_strays, too_many_within

# Mpc/h, or 100 km/s. Chosen: under it a velocity is all the galaxy's own motion, and shows no distance.
LEAST_DISTANCE = 1.0
LEAST_REDSHIFT = LEAST_DISTANCE / HUBBLE_DISTANCE

# All are chosen.
_FADING = 1.2  # a survey's own galaxies thin out between its edge and this many times as far
_FEW = 0.05  # of the rows. More are a nearby cluster
_OUTER = (0.99, 0.999)  # shares of the rows
_USUAL_TAIL, _LONGEST_TAIL = 1.15, 1.8  # the ratio of those two redshifts: 1.1 to 1.7 in surveys
_FEWEST_IN_TAIL = 5


class Span(NamedTuple):
    """Rows outside it would rank as the faintest or the brightest of all, so the halo model counts none."""

    nearest: float = 0.0
    edge: float = math.inf  # within which nearly all of its own galaxies lie, if strays lie beyond

    @classmethod
    def of(cls, histogram: Array, area: float) -> "Span":
        within = np.append(0, np.cumsum(histogram)) / COUNT_UNIT
        crowded = np.flatnonzero(too_many_within(BIN_EDGES, within, within[-1], area))
        is_near = len(crowded) and within[crowded[-1]] < _FEW * within[-1]
        return cls(float(BIN_EDGES[crowded[-1]]) if is_near else 0.0, _edge(histogram, within))

    @property
    def farthest(self) -> float:
        return _FADING * self.edge

    def leaves_out(self, redshift: Array) -> Array:
        """False for a galaxy without one."""
        return (redshift > 0) & ((redshift < self.nearest) | (redshift > self.farthest))

    def cut(self, histogram: Array) -> Array:
        return histogram * ~self.leaves_out(BIN_EDGES[:-1])


def _edge(histogram: Array, within: Array) -> float:
    if strays := find_strays(histogram):
        return float(BIN_EDGES[strays.edge])
    outer, last = np.searchsorted(within, np.array(_OUTER) * within[-1])
    far = min(np.searchsorted(BIN_EDGES, _LONGEST_TAIL * BIN_EDGES[outer]), len(within) - 1)
    is_long = last > far and within[-1] - within[far] >= _FEWEST_IN_TAIL
    return _USUAL_TAIL * float(BIN_EDGES[outer]) if is_long else math.inf
