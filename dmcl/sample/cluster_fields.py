"""Fields that were pointed at clusters, whose own n(z) traces the cluster and not the field."""

import math
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.distances import SPEED_OF_LIGHT, Cosmology
from dmcl.sample.number_density import BIN_EDGES, COUNT_UNIT, redshift_histogram
from dmcl.sample.outline import Outline

# All are chosen.
CLUSTER_SPEED = 2500.0  # km/s on either side
_SHARE, _CONTRAST, _FEWEST = 0.25, 5.0, 15  # of the galaxies within that
_WIDEST = 25.0  # Mpc/h
_MOST_PATCHES = 50  # that are judged

# The Schechter function of SDSS in the r band (Blanton et al. 2003): (h/Mpc)^3, M - 5 log h, and its slope.
_PHI_STAR, _M_STAR, _ALPHA = 0.0149, -20.44, -1.05


class Spike(NamedTuple):
    redshift: float
    share: float  # of the galaxies, that lie in it

    @classmethod
    def of(cls, histogram: Array) -> "Spike | None":
        """One that holds much of the histogram, and stands far above its sides."""
        below, speed = np.append(0, np.cumsum(histogram)) / COUNT_UNIT, SPEED_OF_LIGHT * np.log1p(BIN_EDGES)

        def within(widths: float) -> Array:
            far, near = (np.interp(speed + sign * widths * CLUSTER_SPEED, speed, below) for sign in (1, -1))
            return far - near

        inner = within(1)
        peak = int(np.argmax(inner + within(0.5)))
        count, beside = inner[peak], (within(3)[peak] - inner[peak]) / 2
        if count < max(_SHARE * below[-1], _CONTRAST * beside, _FEWEST):
            return None
        near = histogram * (abs(speed[:-1] - speed[peak]) < CLUSTER_SPEED)
        return cls(
            float(BIN_EDGES[np.searchsorted(np.cumsum(near), near.sum() / 2)]), float(count / below[-1])
        )

    def width(self, area: float, cosmology: Cosmology) -> float:
        """In Mpc/h, of a field of that many square degrees."""
        return math.radians(math.sqrt(area)) * float(cosmology.distance(np.array([self.redshift]))[0])

    def fills(self, area: float, cosmology: Cosmology) -> bool:
        return self.width(area, cosmology) <= _WIDEST


def count_cluster_fields(outline: Outline, directions: Array, redshifts: Array, cosmology: Cosmology) -> int:
    """The separate patches of sky that each hold a cluster, if most of three or more do. Otherwise 0."""
    patches, areas = outline.patches(directions)
    sizes = np.bincount(patches)
    judged = [k for k in np.argsort(-sizes, kind="stable")[:_MOST_PATCHES] if sizes[k] >= _FEWEST]
    if len(judged) < 3:
        return 0
    spikes = {k: Spike.of(redshift_histogram(redshifts[patches == k], None)) for k in judged}
    fields = [k for k, spike in spikes.items() if spike and spike.fills(areas[k], cosmology)]
    is_usual = 2 * sizes[fields].sum() > sizes[judged].sum() and len(fields) >= 3
    return round(len(fields) / len(judged) * np.count_nonzero(sizes >= _FEWEST)) if is_usual else 0


def field_density(faintest: float) -> float:
    """Of the galaxies above this absolute magnitude in the r band, in (h/Mpc)^3."""
    magnitudes = np.linspace(min(faintest, _M_STAR) - 4, faintest, 400)
    luminosity = 10 ** (0.4 * (_M_STAR - magnitudes))
    per_magnitude = 0.4 * math.log(10) * _PHI_STAR * luminosity ** (_ALPHA + 1) * np.exp(-luminosity)
    return float(np.trapezoid(per_magnitude, magnitudes))
