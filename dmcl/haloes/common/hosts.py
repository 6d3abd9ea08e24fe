"""Kernels of the soft halo model that do not depend on the form of its odds.

`galaxies`, `haloes` and the sums are the records of records.py.
"""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import OPEN, Array, Period
from dmcl.haloes.common.records import SUM_UNIT
from dmcl.haloes.constants import Constants
from dmcl.kernels.elementary import LOG2_10, LOG2_E, exp2, log2
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.lanes import Lanes
from dmcl.kernels.routing import offset

ODDS_UNIT = 2.0**20
MOST_ODDS = 1e8  # with the next, it keeps the sums inside 64 bits
_MOST_CLOSE_LIGHT = 1e5


class HostOdds(NamedTuple):
    """The pairs of a batch whose odds count."""

    members: Array
    hosts: Array
    odds: Array  # in whole ODDS_UNITs
    lights: Array  # the member's, if it is in that halo


@helper
def wins_tie(galaxy: Lanes, other: Lanes) -> Lanes:
    """Of two that are otherwise equal: one with a redshift, or else the one of higher key."""
    is_alike = galaxy.is_missed <= other.is_missed
    return (galaxy.is_missed < other.is_missed) | (is_alike & (galaxy.key > other.key))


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


def p_central(total: Array) -> Array:
    """Equation 8: 1 / (1 + the sum of a galaxy's odds)."""
    return ODDS_UNIT / (ODDS_UNIT + total)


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
def rank_hosts(found: HostOdds, galaxies: Array, odds: Array, rows: Array) -> None:
    """Keep the `odds` and the `rows` of each galaxy's likeliest hosts, as many as they have columns."""
    for k in range(len(found.hosts)):
        j, host, value = found.members[k], np.int64(found.hosts[k]), found.odds[k]
        for place in range(odds.shape[1]):
            if value > odds[j, place] or (
                value == odds[j, place] and wins_tie(galaxies[host], galaxies[rows[j, place]])
            ):
                odds[j, place], rows[j, place], value, host = value, host, odds[j, place], rows[j, place]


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
