"""Which member of a group is its central: a bright one, where the others crowd, that moves little."""

import numpy as np

from dmcl.core.tables import Array, Period
from dmcl.haloes.masses.grouped import GroupedGalaxies
from dmcl.haloes.masses.posterior import CANDIDATES, VELOCITY_RATIO
from dmcl.kernels.elementary import LOG2_E, exp2, log
from dmcl.kernels.jit import kernel
from dmcl.kernels.routing import offset

# These two are fitted to box 5002 of the ECO mocks, whose light scatters as real galaxies' does.
POSITION_WEIGHT = 0.75
CENTRAL_VELOCITY = 0.5  # its dispersion about the group's mean, over the other members'
CORE = 0.03  # in R200m. Chosen, so that one close companion does not decide

_LEAST_CHANCE = 1e-9


def central_shares(grouped: GroupedGalaxies, by_light: Array, radius: Array, virial: Array) -> Array:
    """Each member's chance of being the central, if one of them is. `virial` is a distance, or 0 in a box."""
    groups = grouped.groups
    period = grouped.model.space.period
    return _shares(
        grouped.bounds, grouped.ranked, by_light, groups.distance, radius, VELOCITY_RATIO * virial, period
    )


@kernel
def _shares(
    bounds: Array,
    galaxies: Array,
    by_light: Array,
    distance: Array,
    radius: Array,
    sigma: Array,
    period: Period,
) -> Array:
    """The position counts as prod 1 / (1 + (r / core)^2) over the members, to the power weight / sqrt(N).

    The root is there since the members of a rich group lie in clumps, and so are not independent.
    """
    shares = np.zeros(len(galaxies))
    for g in range(len(bounds) - 1):
        first, end = bounds[g], bounds[g + 1]
        if end - first == 1:
            shares[first] = 1.0
            continue
        last, scale = min(end, first + CANDIDATES), (distance[g] / (CORE * radius[g])) ** 2
        for c in range(first, last):
            candidate, remoteness = galaxies[c], 0.0
            for other in galaxies[first:end]:
                squared = (
                    offset(candidate.x, other.x, period[0]) ** 2
                    + offset(candidate.y, other.y, period[1]) ** 2
                )
                remoteness += log(1 + scale * (squared + offset(candidate.z, other.z, period[2]) ** 2))
            shares[c] = log(by_light[c] + _LEAST_CHANCE) - POSITION_WEIGHT * remoteness / np.sqrt(end - first)
            if sigma[g] > 0:
                noise, gap = candidate.distance_error**2, candidate.distance - distance[g]
                slow, fast = (CENTRAL_VELOCITY * sigma[g]) ** 2 + noise, sigma[g] ** 2 + noise
                shares[c] -= 0.5 * (gap * gap * (1 / slow - 1 / fast) + log(slow / fast))
        peak, total = shares[first:last].max(), 0.0
        for c in range(first, last):
            shares[c] = exp2(LOG2_E * (shares[c] - peak))
            total += shares[c]
        for c in range(first, last):
            shares[c] /= total
    return shares


def likeliest(grouped: GroupedGalaxies, shares: Array) -> Array:
    """The row of each group's central; of equally likely members, the brightest."""
    rows = np.where(shares == grouped.largest(shares)[grouped.group], np.arange(len(shares)), len(shares))
    return -grouped.largest(-rows)
