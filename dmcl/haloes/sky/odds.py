"""Kernels: each galaxy's odds of being a member of each halo near it, and what it tells that halo.

`galaxies`, `sightings`, `haloes`, `views` and the sums are named records.
"""

from typing import NamedTuple

import numpy as np

from dmcl.haloes.constants import Constants
from dmcl.haloes.hosts import LEAST_ODDS, MOST_ODDS, ODDS_UNIT, scaled_offset
from dmcl.haloes.records import SKY_SUMS, SUM_UNIT, Record
from dmcl.haloes.sky.constants import SkyConstants
from dmcl.haloes.sky.expectations import Expectations, by_masses, light_at, rank_mass_at
from dmcl.haloes.sky.prior import density_at, node_at
from dmcl.haloes.sky.satellites import core_at, profile_at
from dmcl.haloes.sky.sightings import (
    AMPLITUDE,
    MEAN,
    MISSED,
    PHOTOMETRIC,
    VARIANCE,
    gaussian,
)
from dmcl.kernels.elementary import LOG2_10, exp2, log2
from dmcl.kernels.jit import helper, kernel
from dmcl.tables import OPEN, Array

# What follows from a halo's distance and mass, and is the same for all its members.
VIEW = Record(
    "shell",  # its place among the shells' middles
    "modulus",
    "infall",  # Mpc/h of the mean density: the other haloes' galaxies that crowd about it, in projection
)

SUMS = Record(*SKY_SUMS.names, "in_core", "missed", kind=np.int64)


class Scene(NamedTuple):
    """A tile, for the kernels."""

    galaxies: Array
    sightings: Array
    peaks: Array
    haloes: Array
    views: Array
    prior: Array  # its densities
    farthest: float  # and the distance at which they end
    core: float  # the factor on the satellites' density there


@helper
def _likelihood(floor: float, peaks: Array, j: int, distance: float, variance: float) -> float:
    """Of a galaxy's being at a distance, averaged over a Gaussian."""
    for k in range(peaks.shape[1]):
        if peaks[j, k, AMPLITUDE] > 0:
            floor += peaks[j, k, AMPLITUDE] * gaussian(
                peaks[j, k, MEAN] - distance, peaks[j, k, VARIANCE] + variance
            )
    return floor


@kernel
def member_odds(
    members: Array,
    hosts: Array,
    scene: Scene,
    expected: Expectations,
    surface: float,
    c: Constants,
    s: SkyConstants,
    total: Array,
) -> tuple[Array, Array, Array, Array]:
    """The pairs whose odds count, those odds as whole numbers, and the member's light in that halo.

    The odds are the halo's satellites of that light and at that place, over the centrals of other haloes
    there: their mean density, and more that crowd about this one. Both are averaged over its distance.
    """
    galaxies, sightings, peaks, haloes, views, prior, farthest, _ = scene
    kept, odds, count = np.empty((2, len(hosts)), np.uint32), np.empty(len(hosts), np.int64), 0
    light = np.empty(len(hosts))
    for k in range(len(hosts)):
        j, i = members[k], hosts[k]
        member, host, sighting, halo, view = galaxies[j], galaxies[i], sightings[j], haloes[i], views[i]
        if member.brightness > host.brightness or (
            member.brightness == host.brightness and member.key >= host.key
        ):
            continue
        x, mass, radius, sigma = scaled_offset(member, halo, OPEN), halo.mass, halo.radius, halo.sigma
        if x >= c.host_reach:
            continue
        rank_mass = rank_mass_at(expected, view.shell, sighting.flux + view.modulus)
        # One without a redshift may outshine the host. It is then the central, and the host its satellite.
        if rank_mass > mass and sighting.flux > sightings[i].flux:
            growth = exp2(LOG2_10 / 3 * (rank_mass - mass))
            x, mass, radius, sigma = x / growth, rank_mass, radius * growth, sigma * growth
        across = surface * profile_at(x, c) * (1 + (scene.core - 1) * core_at(x, s))
        variance = (s.velocity_ratio / c.velocity_bias * sigma) ** 2 + halo.distance_error**2
        inside = _likelihood(sighting.floor, peaks, j, halo.distance, variance)
        around = _likelihood(sighting.floor, peaks, j, halo.distance, variance + s.infall_spread**2)
        if sighting.kind == MISSED or sighting.kind == PHOTOMETRIC:
            density = density_at(prior, int(sighting.bin), node_at(halo.distance, farthest))
            inside, around = inside * density, around * density
        volume = by_masses(expected.volume, min(rank_mass, host.rank_mass), mass)
        value = volume * across / (radius * radius) * inside / (1 + view.infall * around)
        value *= halo.p_central * sightings[i].p_there
        if value >= LEAST_ODDS:
            kept[0, count], kept[1, count], light[count] = j, i, light_at(expected, rank_mass)
            odds[count] = np.rint(min(value, MOST_ODDS) * ODDS_UNIT)
            total[j] += odds[count]
            count += 1
    return kept[0, :count].copy(), kept[1, :count].copy(), odds[:count].copy(), light[:count].copy()


@kernel
def add_members(
    members: Array,
    hosts: Array,
    odds: Array,
    lights: Array,
    total: Array,
    scene: Scene,
    s: SkyConstants,
    sums: Array,
) -> None:
    """Share each galaxy's number, light, offset and distance out between its hosts."""
    galaxies, sightings, peaks, haloes = scene[:4]
    for k in range(len(hosts)):
        j, i = members[k], hosts[k]
        member, host, halo, into = galaxies[j], galaxies[i], haloes[i], sums[i]
        share = odds[k] / (ODDS_UNIT + total[j])
        light = share * SUM_UNIT * member.weight * lights[k]
        into.light += np.int64(light)
        into.number += np.int64(share * SUM_UNIT * member.weight)
        core = core_at(scaled_offset(member, halo, OPEN), s)
        into.in_core += np.int64(
            share * SUM_UNIT * member.weight * scene.core * core / (1 + (scene.core - 1) * core)
        )
        into.shift_x += np.int64(light * (member.x - host.x) * halo.distance)
        into.shift_y += np.int64(light * (member.y - host.y) * halo.distance)
        into.shift_z += np.int64(light * (member.z - host.z) * halo.distance)
        if sightings[j].kind == MISSED:
            into.missed += np.int64(share * SUM_UNIT)
            continue
        own, unsure = halo.sigma**2, halo.distance_error**2
        # A doubtful member narrows a wide distribution only a little. A host of vague distance learns it
        # also from those that a fainter host claims, as that host may be its own satellite.
        vague = sightings[i].variance / (sightings[i].variance + own)
        sure = share + vague * (odds[k] / (ODDS_UNIT + odds[k]) - share)
        whole = _likelihood(sightings[j].floor, peaks, j, halo.distance, own + unsure) + 1e-300
        for n in range(peaks.shape[1]):
            if peaks[j, n, AMPLITUDE] > 0:
                gap, noise = peaks[j, n, MEAN] - halo.distance, peaks[j, n, VARIANCE]
                part = peaks[j, n, AMPLITUDE] * gaussian(gap, own + unsure + noise) / whole * SUM_UNIT
                precision = sure * part * own / (own + noise + (1 - sure) * unsure)
                into.shift_distance += np.int64(precision * (peaks[j, n, MEAN] - sightings[i].distance))
                into.precision += np.int64(precision)
                moving = share * part * own / (own + noise + unsure)
                into.variance_ratio += np.int64(moving * gap * gap / (own + noise + unsure))
                into.variance_weight += np.int64(moving)


@kernel
def add_support(hosts: Array, odds: Array, sums: Array) -> None:
    """log2 of how much likelier each neighbour is to lie there, for the halo."""
    for k in range(len(hosts)):
        sums[hosts[k]] += np.int64(log2(1 + odds[k] / ODDS_UNIT) * SUM_UNIT)
