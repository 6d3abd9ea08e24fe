"""How much of a halo a survey's edges, holes and limits in redshift let it see."""

import math
from dataclasses import dataclass

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.distances import Cosmology
from dmcl.kernels.elementary import LOG2_E, powers_of_two
from dmcl.sample.footprint import FootprintSource
from dmcl.sample.number_density import sharp_limits

_POINTS = 256


def _sunflower(power: float) -> Array:
    """Points of the unit disc, of which the share s lies within the radius s^`power`."""
    number = np.arange(_POINTS) + 0.5
    radius, angle = (number / _POINTS) ** power, number * math.pi * (3 - math.sqrt(5))
    return np.round(radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]), 6)


_EVEN = _sunflower(0.5)
_SATELLITES = _sunflower(1.2)  # near to a projected NFW profile


@dataclass(frozen=True)
class Edges:
    footprint: FootprintSource | None  # None if there are too few positions to show one
    near: float  # distances at which the catalogue is cut off
    far: float
    is_given: bool  # the footprint is the user's

    @classmethod
    def of(
        cls, footprint: FootprintSource | None, is_given: bool, histogram: Array, cosmology: Cosmology
    ) -> "Edges":
        near, far = (
            absent if limit is None else round(float(cosmology.distance(np.array([limit]))[0]), 6)
            for limit, absent in zip(sharp_limits(histogram), (-math.inf, math.inf), strict=True)
        )
        return cls(footprint, near, far, is_given)

    def excludes(self, directions: Array) -> Array:
        """Whether each lies outside a footprint that was given."""
        if self.footprint is None or not self.is_given:
            return np.zeros(len(directions), bool)
        return self.footprint().completeness_at(directions) == 0

    def coverage(self, directions: Array, distance: Array, radius: Array) -> Array:
        """The share of each disc that is inside the footprint."""
        if self.footprint is None:
            return np.full(len(radius), np.nan)
        return self.footprint().disc_shares(directions, radius / distance, _EVEN)

    def satellites_inside(self, directions: Array, distance: Array, radius: Array, spread: Array) -> Array:
        """The share of each halo's satellites that is inside the survey. `spread` is theirs in depth."""
        inside = 1 - _beyond((distance - self.near) / spread) - _beyond((self.far - distance) / spread)
        if self.footprint is not None:
            inside *= self.footprint().disc_shares(directions, radius / distance, _SATELLITES)
        return inside


def _beyond(sigmas: Array) -> Array:
    """A Gaussian's tail to within 0.01, and none past 3 sigma, or for a halo that is itself well beyond."""
    tail = 1 / (1 + powers_of_two(1.702 * LOG2_E * np.clip(sigmas, 0, 3)))
    return np.where(abs(sigmas) < 3, tail, 0.0)
