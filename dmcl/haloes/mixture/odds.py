"""Kernels: each galaxy's odds of being a member of each halo near it, and what it tells that halo.

`galaxies`, `pdfs`, `peaks`, `haloes`, `views` and the sums are records. Pairs go eight at a time.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from dmcl.core.tables import Array
from dmcl.core.variables import Record
from dmcl.haloes.common.hosts import MOST_ODDS, ODDS_UNIT, HostOdds, wins_tie
from dmcl.haloes.common.records import SUM_UNIT
from dmcl.haloes.constants import Constants
from dmcl.haloes.mixture.distance_pdfs import MISSED, PHOTOMETRIC, gaussian
from dmcl.haloes.mixture.expectations import Expectations, by_masses, light_at, rank_mass_at
from dmcl.haloes.mixture.prior import density_at, node_at
from dmcl.haloes.relations.profile import core_at, profile_at
from dmcl.kernels.elementary import LOG2_10, exp2, log2
from dmcl.kernels.gathers import gather
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.lanes import (
    LANES,
    Lanes,
    any_lane,
    in_lane,
    list_lanes,
    nearest_whole,
    repeat,
    store,
    where,
    whole_part,
)

# What follows from a halo's distance and mass, and is the same for all its members.
VIEW = Record(
    "shell",  # its place among the shells' middles
    "modulus",
    "infall",  # Mpc/h of the mean density: the other haloes' galaxies that crowd about it, in projection
)


class TileArrays(NamedTuple):
    """A tile, for the kernels."""

    galaxies: Array  # GALAXY
    pdfs: Array  # DISTANCE_PDF
    peaks: Array  # PEAK
    haloes: Array  # HALO
    views: Array  # VIEW
    expected: Array  # each halo's satellites, going by its total light alone
    prior: Array  # its densities
    farthest: float  # and the distance at which they end
    core: float  # the factor on the satellites' density there


@helper
def _scaled_offset(member: Lanes, halo: Lanes) -> Lanes:
    """Across the line of sight, in the halo's radii."""
    dx, dy, dz = member.x - halo.x, member.y - halo.y, member.z - halo.z
    return np.sqrt(dx * dx + dy * dy + dz * dz) * halo.distance / halo.radius


@helper
def _in_order(members: Array, hosts: Array, galaxies: Array, rows: Array) -> int:
    """List the pairs whose member comes after its host, and return their number."""
    count = 0
    for k in range(0, len(hosts), LANES):
        member, host = gather(galaxies, members, k), gather(galaxies, hosts, k)
        lead = host.brightness - member.brightness
        is_after = (lead > 0) | (member.is_guest > 0)
        if any_lane((lead >= 0) & (lead <= 0)):
            is_after = is_after | ((lead >= 0) & wins_tie(host, member))
        count = list_lanes(is_after, k, len(hosts), rows, count)
    return count


@helper
def _pairs_at(members: Array, hosts: Array, rows: Array) -> tuple[Array, Array]:
    kept = np.empty((2, len(rows)), np.uint32)
    for k in range(len(rows)):
        kept[0, k], kept[1, k] = members[rows[k]], hosts[rows[k]]
    return kept[0], kept[1]


@kernel
def member_odds(
    members: Array,
    hosts: Array,
    arrays: TileArrays,
    expected: Expectations,
    surface: float,
    c: Constants,
    total: Array,
) -> HostOdds:
    """Each of `members` may belong to its row of `hosts`. The odds are also added to `total`.

    Equation 6: the halo's satellites of that light and at that place, over the centrals of other haloes
    there. Those have their mean density, and more crowd about this one. Both are averaged over its distance.
    """
    galaxies, pdfs, peaks, haloes = arrays.galaxies, arrays.pdfs, arrays.peaks, arrays.haloes
    views, prior, farthest, core = arrays.views, arrays.prior, arrays.farthest, arrays.core
    rows, count = np.empty(len(hosts) + LANES, np.uint32), 0
    members, hosts = _pairs_at(members, hosts, rows[: _in_order(members, hosts, galaxies, rows)])
    values, rank_masses = np.empty(len(hosts) + LANES), np.empty(len(hosts) + LANES)
    for k in range(0, len(hosts), LANES):
        own, theirs = gather(pdfs, members, k), gather(pdfs, hosts, k)
        halo, view = gather(haloes, hosts, k), gather(views, hosts, k)
        offset = _scaled_offset(gather(galaxies, members, k), halo)
        x, mass, radius, sigma, distance = offset, halo.mass, halo.radius, halo.sigma, halo.distance
        rank_mass = rank_mass_at(expected, view.shell, own.flux + view.modulus)
        # One without a redshift may outshine the host. It is then the central, and the host its satellite.
        outshines = (rank_mass > mass) & (own.flux > theirs.flux)
        if any_lane(outshines):
            growth = where(outshines, exp2(LOG2_10 / 3 * (rank_mass - mass)), 1.0)
            x, radius, sigma = x / growth, radius * growth, sigma * growth
            mass = where(outshines, rank_mass, mass)
        across = surface * profile_at(x, c) * (1 + (core - 1) * core_at(x, c))

        moving, unsure = c.velocity_ratio / c.velocity_bias * sigma, halo.distance_error
        variance, inside, around = moving * moving + unsure * unsure, own.floor, own.floor
        for n in range(peaks.shape[1]):
            peak = gather(peaks[:, n], members, k)
            is_there = peak.amplitude > 0
            if any_lane(is_there):
                gap, wider = peak.mean - distance, variance + c.infall_spread**2
                inside += where(is_there, peak.amplitude * gaussian(gap, peak.variance + variance), 0.0)
                around += where(is_there, peak.amplitude * gaussian(gap, peak.variance + wider), 0.0)
        has_prior = (own.kind >= MISSED) & (own.kind <= PHOTOMETRIC)
        if any_lane(has_prior):
            density = where(has_prior, density_at(prior, own.bin, node_at(distance, farthest)), 1.0)
            inside, around = inside * density, around * density

        volume = by_masses(expected.volume, min(rank_mass, gather(galaxies, hosts, k).rank_mass), mass)
        value = volume * across / (radius * radius) * inside / (1 + view.infall * around)
        value *= halo.p_central * theirs.p_there
        count = list_lanes((value >= c.least_odds) & (offset < c.host_radii), k, len(hosts), rows, count)
        store(values, k, nearest_whole(min(value, MOST_ODDS) * ODDS_UNIT))
        store(rank_masses, k, rank_mass)

    members, hosts = _pairs_at(members, hosts, rows[:count])
    odds, lights = np.empty(count, np.int64), np.empty(count + LANES)
    for k in range(0, count, LANES):
        store(lights, k, light_at(expected, gather(rank_masses, rows[:count], k)))
    for k in range(count):
        odds[k] = values[rows[k]]
    for k in range(count):
        total[members[k]] += odds[k]
    return HostOdds(members, hosts, odds, lights[:count])


@kernel
def add_members(found: HostOdds, total: Array, arrays: TileArrays, c: Constants, sums: Array) -> None:
    """Share each galaxy's number, light, offset and distance out between its hosts, by equation 8."""
    galaxies, pdfs, peaks, haloes = arrays.galaxies, arrays.pdfs, arrays.peaks, arrays.haloes
    members, hosts, odds, lights, core = found.members, found.hosts, found.odds, found.lights, arrays.core
    pairs, zero = np.arange(len(hosts)), repeat(0.0)
    for k in range(0, len(hosts), LANES):
        member, host = gather(galaxies, members, k), gather(galaxies, hosts, k)
        own, theirs = gather(pdfs, members, k), gather(pdfs, hosts, k)
        halo, its_odds = gather(haloes, hosts, k), gather(odds, pairs, k)
        share, distance = its_odds / (ODDS_UNIT + gather(total, members, k)), halo.distance
        number = share * SUM_UNIT * member.weight
        light, inner = number * gather(lights, pairs, k), core_at(_scaled_offset(member, halo), c)
        in_core = number * core * inner / (1 + (core - 1) * inner)
        x, y, z = light * (member.x - host.x), light * (member.y - host.y), light * (member.z - host.z)
        x, y, z = x * distance, y * distance, z * distance

        spread, unsure = halo.sigma * halo.sigma, halo.distance_error * halo.distance_error
        # A doubtful member narrows a wide distribution only a little. A host without a spectrum learns it
        # also from those that a fainter host claims, as that host may be its own satellite.
        wide = theirs.variance / (theirs.variance + spread)
        sure = share + wide * (its_odds / (ODDS_UNIT + its_odds) - share)
        whole, parts = own.floor, (zero, zero, zero)
        for n in range(peaks.shape[1]):
            peak = gather(peaks[:, n], members, k)
            is_there = peak.amplitude > 0
            if any_lane(is_there):
                part = peak.amplitude * gaussian(peak.mean - distance, spread + unsure + peak.variance)
                parts = tuple_setitem(parts, n, where(is_there, part, 0.0))
                whole += parts[n]
        shift = precision = ratio = weight = zero
        for n in range(peaks.shape[1]):
            peak = gather(peaks[:, n], members, k)
            if any_lane(peak.amplitude > 0):
                part, gap, noise = parts[n] / (whole + 1e-300) * SUM_UNIT, peak.mean - distance, peak.variance
                narrowing = sure * part * spread / (spread + noise + (1 - sure) * unsure)
                moving = share * part * spread / (spread + noise + unsure)
                shift += whole_part(narrowing * (peak.mean - theirs.distance))
                ratio += whole_part(moving * gap * gap / (spread + noise + unsure))
                precision, weight = precision + whole_part(narrowing), weight + whole_part(moving)

        for n in range(min(LANES, len(hosts) - k)):
            into = sums[hosts[k + n]]
            into.light += np.int64(in_lane(light, n))
            into.number += np.int64(in_lane(number, n))
            into.in_core += np.int64(in_lane(in_core, n))
            into.shift_x += np.int64(in_lane(x, n))
            into.shift_y += np.int64(in_lane(y, n))
            into.shift_z += np.int64(in_lane(z, n))
            into.shift_distance += np.int64(in_lane(shift, n))
            into.precision += np.int64(in_lane(precision, n))
            into.variance_ratio += np.int64(in_lane(ratio, n))
            into.variance_weight += np.int64(in_lane(weight, n))
            into.missed += np.int64(in_lane(share, n) * SUM_UNIT) * (pdfs[members[k + n]].kind == MISSED)


@kernel
def add_support(found: HostOdds, sums: Array) -> None:
    """log2 of how much likelier each neighbour is to lie there, for the halo."""
    for k in range(len(found.hosts)):
        sums[found.hosts[k]] += np.int64(log2(1 + found.odds[k] / ODDS_UNIT) * SUM_UNIT)
