"""Kernels: each galaxy's odds of being a satellite of a brighter one, and what it tells that host."""

import numpy as np

from dmcl.core.tables import Array, Period
from dmcl.haloes.common.hosts import MOST_ODDS, ODDS_UNIT, HostOdds, gap_variance, scaled_offset
from dmcl.haloes.common.records import SUM_UNIT
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.profile import profile_at
from dmcl.kernels.elementary import LOG2_10, LOG2_E, exp2
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.routing import offset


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
) -> HostOdds:
    """Each of `satellites` may be one of its row of `hosts`. The odds are also added to `total`."""
    kept, odds, count = np.empty((2, len(hosts)), np.uint32), np.empty(len(hosts), np.int64), 0
    lights = np.empty(len(hosts))
    for k in range(len(hosts)):
        j, i = satellites[k], hosts[k]
        galaxy, halo = galaxies[j], haloes[i]
        if galaxies[i].brightness <= galaxy.brightness:
            continue
        x = scaled_offset(galaxy, halo, period)
        value = (_sky_odds(x, galaxy, halo, surface, c) if sky else _box_odds(x, c)) * halo.p_central
        if value >= c.least_odds and x < c.host_radii:
            kept[0, count], kept[1, count], lights[count] = j, i, galaxy.light
            odds[count] = np.rint(min(value, MOST_ODDS) * ODDS_UNIT)
            total[j] += odds[count]
            count += 1
    return HostOdds(
        kept[0, :count].copy(), kept[1, :count].copy(), odds[:count].copy(), lights[:count].copy()
    )


@kernel
def add_light(found: HostOdds, total: Array, galaxies: Array, period: Period, sums: Array) -> None:
    """Share each galaxy's number, light and light-weighted offset out between its hosts."""
    satellites, hosts, odds = found.members, found.hosts, found.odds
    for k in range(len(hosts)):
        satellite, host, into = galaxies[satellites[k]], galaxies[hosts[k]], sums[hosts[k]]
        share = odds[k] / (ODDS_UNIT + total[satellites[k]]) * SUM_UNIT
        light = share * satellite.weight * found.lights[k]
        into.light += np.int64(light)
        into.number += np.int64(share * satellite.weight)
        into.shift_x += np.int64(light * (offset(host.x, satellite.x, period[0]) * host.distance))
        into.shift_y += np.int64(light * (offset(host.y, satellite.y, period[1]) * host.distance))
        into.shift_z += np.int64(light * (offset(host.z, satellite.z, period[2]) * host.distance))


@kernel
def add_velocities(found: HostOdds, total: Array, galaxies: Array, haloes: Array, sums: Array) -> None:
    """Share out its velocity too, weighted by the part of its variance that is not redshift error."""
    satellites, hosts, odds = found.members, found.hosts, found.odds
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
