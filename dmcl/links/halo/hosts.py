"""Kernels of the soft halo model: each galaxy's odds of being a satellite of each brighter one near it."""

import math

import numpy as np

from dmcl.kernels.elementary import LOG2_10, LOG2_E, exp2, log2
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.routing import offset
from dmcl.links.halo import columns as c
from dmcl.tables import OPEN, Array, Period

HOST_REACH = 2.0  # in radii
VELOCITY_BIAS = 1.25  # SIGMA over the virial spread
CLOSE_RADIUS, CLOSE_DEPTH = 0.35, 2.0  # Mpc/h: where neighbours' light is summed
RING = (0.7, 2.0)  # Mpc/h: where a box's neighbours are counted

_ODDS_UNIT = 2.0**20
_LEAST_ODDS, _MOST_ODDS = 1e-3, 1e8
_CONCENTRATION = 6.0
_SURFACE = 400 / 3 * _CONCENTRATION**2 / (math.log1p(_CONCENTRATION) - _CONCENTRATION / (1 + _CONCENTRATION))
_EVEN_CONTRAST = 6.0  # over the mean density: where a galaxy is as likely a satellite as not
_EDGE, _BOX_EDGE = 1.1, 1.25  # in radii


@helper
def from_centre(place: Array, galaxy: int, halo: Array, host: int, period: Period) -> float:
    """In the halo's radii; on the sky, across the line of sight."""
    dx = offset(halo[host, c.CENTRE], place[galaxy, c.X], period[0])
    dy = offset(halo[host, c.CENTRE + 1], place[galaxy, c.X + 1], period[1])
    dz = offset(halo[host, c.CENTRE + 2], place[galaxy, c.X + 2], period[2])
    return np.sqrt(dx * dx + dy * dy + dz * dz) * halo[host, c.DEPTH] / halo[host, c.RADIUS]


@helper
def _sky_odds(x: float, gap: float, variance: float, radius: float, mass: float) -> float:
    """From the contrast in redshift space: nearly a projected NFW profile, times a Gaussian."""
    y, edge = _CONCENTRATION * x + 0.02, (x / _EDGE) * (x / _EDGE)
    profile = 0.72 * (1 + 0.35 / np.sqrt(y)) / (1 + y * (1.1 + 0.9 * y)) / (1 + (edge * edge) * (edge * edge))
    contrast = _SURFACE * radius * profile / np.sqrt(2 * np.pi * variance) / _EVEN_CONTRAST
    exponent = 0.1 * LOG2_10 * (mass - 12.5) - 0.75 * LOG2_E * gap * gap / variance
    return contrast * np.sqrt(contrast) * exp2(exponent)


@kernel
def host_odds(
    satellites: Array, hosts: Array, place: Array, halo: Array, sky: bool, period: Period, total: Array
) -> tuple[Array, Array, Array]:
    """The pairs whose odds count, with those odds as whole numbers, which are also added to `total`."""
    kept, odds, count = np.empty((2, len(hosts)), np.uint32), np.empty(len(hosts), np.int64), 0
    for k in range(len(hosts)):
        j, i = satellites[k], hosts[k]
        if place[i, c.BRIGHTNESS] <= place[j, c.BRIGHTNESS]:
            continue
        x = from_centre(place, j, halo, i, period)
        if sky:
            variance = halo[i, c.SIGMA] ** 2 + halo[i, c.DEPTH_ERROR] ** 2 + place[j, c.ERROR] ** 2
            gap = place[j, c.DISTANCE] - halo[i, c.DEPTH]
            value = _sky_odds(x, gap, variance, halo[i, c.RADIUS], halo[i, c.MASS])
        else:
            inside = _BOX_EDGE / (x + 0.01)
            value = inside * (inside * inside) * (inside * inside)
        value *= halo[i, c.P_CENTRAL]
        if value >= _LEAST_ODDS and x < HOST_REACH:
            kept[0, count], kept[1, count] = j, i
            odds[count] = np.rint(min(value, _MOST_ODDS) * _ODDS_UNIT)
            total[j] += odds[count]
            count += 1
    return kept[0, :count].copy(), kept[1, :count].copy(), odds[:count].copy()


def p_central(total: Array) -> Array:
    return _ODDS_UNIT / (_ODDS_UNIT + total)


@kernel
def add_satellites(
    satellites: Array,
    hosts: Array,
    odds: Array,
    total: Array,
    place: Array,
    halo: Array,
    sky: bool,
    period: Period,
    sums: Array,
) -> None:
    """Share each galaxy out between its hosts' sums."""
    for k in range(len(hosts)):
        j, i = satellites[k], hosts[k]
        share = odds[k] / (_ODDS_UNIT + total[j]) * c.SUM_UNIT
        light = share * place[j, c.WEIGHT] * place[j, c.LIGHT]
        sums[i, c.SUM_LIGHT] += np.int64(light)
        sums[i, c.SUM_NUMBER] += np.int64(share * place[j, c.WEIGHT])
        for axis in range(3):
            away = offset(place[i, c.X + axis], place[j, c.X + axis], period[axis]) * place[i, c.DISTANCE]
            sums[i, c.SUM_SHIFT + axis] += np.int64(light * away)
        if sky:
            own, noise = halo[i, c.SIGMA] ** 2, place[j, c.ERROR] ** 2
            precision = share * own / (own + noise)
            sums[i, c.SUM_DEPTH] += np.int64(precision * (place[j, c.DISTANCE] - place[i, c.DISTANCE]))
            sums[i, c.SUM_PRECISION] += np.int64(precision)
            variance = own + noise + halo[i, c.DEPTH_ERROR] ** 2
            heat = (place[j, c.DISTANCE] - halo[i, c.DEPTH]) ** 2 / variance
            sums[i, c.SUM_HEAT] += np.int64(share * own / variance * heat)
            sums[i, c.SUM_HEAT_WEIGHT] += np.int64(share * own / variance)


@kernel
def add_widths(satellites: Array, hosts: Array, place: Array, halo: Array, sums: Array) -> None:
    """The log of each velocity gap squared, in virial units, of the inner neighbours of heavy hosts.

    It takes no account of who is a member, since the members' spread only echoes the mass assumed.
    """
    for k in range(len(hosts)):
        j, i = satellites[k], hosts[k]
        if halo[i, c.MASS] <= 12 or place[i, c.BRIGHTNESS] <= place[j, c.BRIGHTNESS]:
            continue
        virial = (halo[i, c.SIGMA] / VELOCITY_BIAS) ** 2
        gap = (place[j, c.DISTANCE] - place[i, c.DISTANCE]) ** 2 / virial
        is_precise = place[i, c.ERROR] ** 2 + place[j, c.ERROR] ** 2 < 0.25 * virial
        if is_precise and gap < 16 and from_centre(place, j, halo, i, OPEN) < 0.5:
            sums[i, c.SUM_WIDTH] += np.int64(log2(gap + 0.1) / LOG2_10 * c.SUM_UNIT)
            sums[i, c.SUM_WIDTH_PAIRS] += np.int64(c.SUM_UNIT)


@kernel
def rank_hosts(
    satellites: Array, hosts: Array, odds: Array, total: Array, place: Array, best: Array, first: Array
) -> None:
    """Keep each galaxy's two likeliest hosts in `best`, and the row of the likelier in `first`."""
    for k in range(len(hosts)):
        j, key = satellites[k], place[hosts[k], c.KEY]
        p = odds[k] / (_ODDS_UNIT + total[j])
        if p > best[j, c.FIRST_P] or (p == best[j, c.FIRST_P] and key > best[j, c.FIRST_KEY]):
            best[j, c.SECOND_KEY], best[j, c.SECOND_P] = best[j, c.FIRST_KEY], best[j, c.FIRST_P]
            best[j, c.FIRST_KEY], best[j, c.FIRST_P], first[j] = key, p, hosts[k]
        elif p > best[j, c.SECOND_P] or (p == best[j, c.SECOND_P] and key > best[j, c.SECOND_KEY]):
            best[j, c.SECOND_KEY], best[j, c.SECOND_P] = key, p


@kernel
def add_surroundings(
    galaxies: Array, neighbours: Array, squared: Array, place: Array, sky: bool, sums: Array
) -> None:
    """The light close to each galaxy, its own included, and in a box the neighbours in a ring."""
    for k in range(len(galaxies)):
        j, i = galaxies[k], neighbours[k]
        across = squared[k] * place[i, c.DISTANCE] ** 2
        if across < CLOSE_RADIUS**2:
            light = (1 - across / CLOSE_RADIUS**2) ** 2 * place[i, c.LIGHT] / place[j, c.LIGHT]
            if sky and i != j:
                variance = CLOSE_DEPTH**2 + place[i, c.ERROR] ** 2 + place[j, c.ERROR] ** 2
                gap = (place[i, c.DISTANCE] - place[j, c.DISTANCE]) ** 2 / variance
                light *= exp2(-0.5 * LOG2_E * gap) * CLOSE_DEPTH / np.sqrt(variance) * place[i, c.WEIGHT]
            sums[j, 0] += np.int64(min(light, 1e5) * c.SUM_UNIT)
        sums[j, 1] += RING[0] ** 2 < across < RING[1] ** 2
