"""Which member of a group is its central: a bright one, where the others crowd, that moves little."""

import numpy as np

from dmcl.core.tables import Array, Period
from dmcl.haloes.constants import Constants
from dmcl.haloes.masses.grouped import GroupedGalaxies
from dmcl.kernels.elementary import LOG2_E, exp2, log
from dmcl.kernels.jit import kernel
from dmcl.kernels.routing import offset

_LEAST_CHANCE = 1e-9


def central_shares(grouped: GroupedGalaxies, by_light: Array, radius: Array, virial: Array) -> Array:
    """Each member's chance of being the central, if one of them is. `virial` is a distance, or 0 in a box."""
    c, period, distance = grouped.model.constants, grouped.model.space.period, grouped.groups.distance
    sigma = c.member_velocity_ratio * virial
    return _shares(grouped.bounds, grouped.ranked, by_light, distance, radius, sigma, period, c)


@kernel
def _shares(
    bounds: Array,
    galaxies: Array,
    by_light: Array,
    distance: Array,
    radius: Array,
    sigma: Array,
    period: Period,
    c: Constants,
) -> Array:
    """Equation 18. Its root of N is there since a rich group's members lie in clumps."""
    shares = np.zeros(len(galaxies))
    for g in range(len(bounds) - 1):
        first, end = bounds[g], bounds[g + 1]
        if end - first == 1:
            shares[first] = 1.0
            continue
        last, scale = min(end, first + c.candidates), (distance[g] / (c.central_softening * radius[g])) ** 2
        for k in range(first, last):
            candidate, remoteness = galaxies[k], 0.0
            for other in galaxies[first:end]:
                squared = (
                    offset(candidate.x, other.x, period[0]) ** 2
                    + offset(candidate.y, other.y, period[1]) ** 2
                )
                remoteness += log(1 + scale * (squared + offset(candidate.z, other.z, period[2]) ** 2))
            shares[k] = log(by_light[k] + _LEAST_CHANCE) - c.position_weight * remoteness / np.sqrt(
                end - first
            )
            if sigma[g] > 0:
                noise, gap = candidate.distance_error**2, candidate.distance - distance[g]
                slow, fast = (c.central_velocity * sigma[g]) ** 2 + noise, sigma[g] ** 2 + noise
                shares[k] -= 0.5 * (gap * gap * (1 / slow - 1 / fast) + log(slow / fast))
        peak, total = shares[first:last].max(), 0.0
        for k in range(first, last):
            shares[k] = exp2(LOG2_E * (shares[k] - peak))
            total += shares[k]
        for k in range(first, last):
            shares[k] /= total
    return shares


def likeliest(grouped: GroupedGalaxies, shares: Array) -> Array:
    """The row of each group's central; of equally likely members, the brightest."""
    rows = np.where(shares == grouped.largest(shares)[grouped.group], np.arange(len(shares)), len(shares))
    return -grouped.largest(-rows)
