"""Kernels of the soft halo model: each galaxy's odds of being a satellite of each brighter one near it.

`galaxies`, `haloes` and the sums are the named records of records.py. A pair is a row of `satellites` and
one of `hosts`.
"""

import numpy as np

from dmcl.core.tables import OPEN, Array, Period
from dmcl.haloes.common.records import SUM_UNIT
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.profile import profile_at
from dmcl.kernels.elementary import LOG2_10, LOG2_E, exp2, log2
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.routing import offset

ODDS_UNIT = 2.0**20
MOST_ODDS = 1e8  # with the next, it keeps the sums inside 64 bits
_MOST_CLOSE_LIGHT = 1e5


@helper
def scaled_offset(galaxy: np.record, halo: np.record, period: Period) -> float:
    """From the halo's centre, in its radii; on the sky, across the line of sight."""
    dx = offset(halo.x, galaxy.x, period[0])
    dy = offset(halo.y, galaxy.y, period[1])
    dz = offset(halo.z, galaxy.z, period[2])
    return np.sqrt(dx * dx + dy * dy + dz * dz) * halo.distance / halo.radius


@helper
def gap_variance(galaxy: np.record, halo: np.record) -> float:
    """Of a satellite's distance less its halo's, in redshift space."""
    return halo.sigma**2 + halo.distance_error**2 + galaxy.distance_error**2


@helper
def _sky_odds(x: float, galaxy: np.record, halo: np.record, surface: float, c: Constants) -> float:
    """Equation 20: (contrast / even contrast)^1.5 (M / pivot mass)^slope.

    The contrast is the halo's density in redshift space over the mean: its surface density, times
    1 / (1 + (x / edge)^8), times a Gaussian along the line of sight. The powers 1.5 and 8 are chosen.
    """
    variance, gap = gap_variance(galaxy, halo), galaxy.distance - halo.distance
    peak = surface * halo.radius * profile_at(x, c) / np.sqrt(2 * np.pi * variance) / c.even_contrast
    exponent = c.odds_mass_slope * LOG2_10 * (halo.mass - c.pivot_mass) - 0.75 * LOG2_E * gap * gap / variance
    return peak * np.sqrt(peak) * exp2(exponent)


@helper
def _box_odds(x: float, c: Constants) -> float:
    """Equation 19: (even radius / x)^5. The power is chosen."""
    inside = c.box_even_radius / (x + c.box_softening)
    return inside * (inside * inside) * (inside * inside)


@kernel
def host_odds(
    satellites: Array,
    hosts: Array,
    galaxies: Array,
    haloes: Array,
    sky: bool,
    period: Period,
    surface: float,
    c: Constants,
    total: Array,
) -> tuple[Array, Array, Array]:
    """The pairs whose odds count, with those odds as whole numbers, which are also added to `total`."""
    kept, odds, count = np.empty((2, len(hosts)), np.uint32), np.empty(len(hosts), np.int64), 0
    for k in range(len(hosts)):
        j, i = satellites[k], hosts[k]
        galaxy, halo = galaxies[j], haloes[i]
        if galaxies[i].brightness <= galaxy.brightness:
            continue
        x = scaled_offset(galaxy, halo, period)
        value = (_sky_odds(x, galaxy, halo, surface, c) if sky else _box_odds(x, c)) * halo.p_central
        if value >= c.least_odds and x < c.host_radii:
            kept[0, count], kept[1, count] = j, i
            odds[count] = np.rint(min(value, MOST_ODDS) * ODDS_UNIT)
            total[j] += odds[count]
            count += 1
    return kept[0, :count].copy(), kept[1, :count].copy(), odds[:count].copy()


def p_central(total: Array) -> Array:
    """Equation 8: 1 / (1 + the sum of a galaxy's odds)."""
    return ODDS_UNIT / (ODDS_UNIT + total)


@kernel
def add_light(
    satellites: Array, hosts: Array, odds: Array, total: Array, galaxies: Array, period: Period, sums: Array
) -> None:
    """Share each galaxy's number, light and light-weighted offset out between its hosts."""
    for k in range(len(hosts)):
        satellite, host, into = galaxies[satellites[k]], galaxies[hosts[k]], sums[hosts[k]]
        share = odds[k] / (ODDS_UNIT + total[satellites[k]]) * SUM_UNIT
        light = share * satellite.weight * satellite.light
        into.light += np.int64(light)
        into.number += np.int64(share * satellite.weight)
        into.shift_x += np.int64(light * (offset(host.x, satellite.x, period[0]) * host.distance))
        into.shift_y += np.int64(light * (offset(host.y, satellite.y, period[1]) * host.distance))
        into.shift_z += np.int64(light * (offset(host.z, satellite.z, period[2]) * host.distance))


@kernel
def add_velocities(
    satellites: Array, hosts: Array, odds: Array, total: Array, galaxies: Array, haloes: Array, sums: Array
) -> None:
    """Share out its velocity too, weighted by the part of its variance that is not redshift error."""
    for k in range(len(hosts)):
        satellite, halo, into = galaxies[satellites[k]], haloes[hosts[k]], sums[hosts[k]]
        share = odds[k] / (ODDS_UNIT + total[satellites[k]]) * SUM_UNIT
        own, noise = halo.sigma**2, satellite.distance_error**2
        precision = share * own / (own + noise)
        into.shift_distance += np.int64(precision * (satellite.distance - galaxies[hosts[k]].distance))
        into.precision += np.int64(precision)
        variance = own + noise + halo.distance_error**2
        ratio = (satellite.distance - halo.distance) ** 2 / variance
        into.variance_ratio += np.int64(share * own / variance * ratio)
        into.variance_weight += np.int64(share * own / variance)


@kernel
def add_tracers(
    satellites: Array, hosts: Array, galaxies: Array, haloes: Array, c: Constants, sums: Array
) -> None:
    """For equation 21: log10 of each squared velocity, in GM / 2R, of heavy hosts' inner neighbours.

    It takes no account of who is a member, since the members' spread only echoes the mass assumed.
    """
    for k in range(len(hosts)):
        neighbour, host, halo = galaxies[satellites[k]], galaxies[hosts[k]], haloes[hosts[k]]
        if halo.mass <= c.tracer_mass or host.brightness <= neighbour.brightness:
            continue
        virial = (halo.sigma / c.velocity_bias) ** 2
        squared = (neighbour.distance - host.distance) ** 2 / virial
        is_precise = host.distance_error**2 + neighbour.distance_error**2 < c.tracer_noise * virial
        is_inner = scaled_offset(neighbour, halo, OPEN) < c.tracer_radius
        if is_precise and is_inner and squared < c.tracer_sigmas**2:
            sums[hosts[k]].log_velocity += np.int64(log2(squared + c.tracer_floor) / LOG2_10 * SUM_UNIT)
            sums[hosts[k]].tracers += np.int64(SUM_UNIT)


@kernel
def rank_hosts(
    satellites: Array, hosts: Array, odds: Array, total: Array, galaxies: Array, best: Array, first: Array
) -> None:
    """Keep each galaxy's two likeliest hosts in `best`, and the row of the likelier in `first`."""
    for k in range(len(hosts)):
        j, key = satellites[k], galaxies[hosts[k]].key
        p, own = odds[k] / (ODDS_UNIT + total[j]), best[j]
        if p > own.first_p or (p == own.first_p and key > own.first_key):
            own.second_key, own.second_p = own.first_key, own.first_p
            own.first_key, own.first_p, first[j] = key, p, hosts[k]
        elif p > own.second_p or (p == own.second_p and key > own.second_key):
            own.second_key, own.second_p = key, p


@kernel
def add_surroundings(
    rows: Array, neighbours: Array, squared: Array, galaxies: Array, sky: bool, c: Constants, sums: Array
) -> None:
    """The light close to each galaxy, its own included, and in a box the neighbours in a ring.

    Light is weighted by (1 - (r / close radius)^2)^2, and on the sky by a Gaussian along the line of sight.
    """
    for k in range(len(rows)):
        galaxy, neighbour, into = galaxies[rows[k]], galaxies[neighbours[k]], sums[rows[k]]
        across = squared[k] * neighbour.distance**2
        if across < c.close_radius**2:
            light = (1 - across / c.close_radius**2) ** 2 * neighbour.light / galaxy.light
            if sky and rows[k] != neighbours[k]:
                variance = c.close_sigma**2 + neighbour.distance_error**2 + galaxy.distance_error**2
                gap = (neighbour.distance - galaxy.distance) ** 2 / variance
                light *= exp2(-0.5 * LOG2_E * gap) * c.close_sigma / np.sqrt(variance) * neighbour.weight
            into.close_light += np.int64(min(light, _MOST_CLOSE_LIGHT) * SUM_UNIT)
        into.ring_count += c.ring_inner**2 < across < c.ring_outer**2
