"""Each group's halo mass, as a posterior on a grid."""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import AXES, Array
from dmcl.haloes.common.observables import NO_BRIGHTNESS
from dmcl.haloes.constants import Constants
from dmcl.haloes.masses.calibration import Calibration
from dmcl.haloes.masses.grouped import GroupedGalaxies
from dmcl.haloes.relations.occupation import LIGHT, MASS, MASSES, Occupation
from dmcl.haloes.relations.scaling import radius_of, virial_spread
from dmcl.kernels.elementary import LOG2_E, exp2, log, log10
from dmcl.kernels.jit import helper, kernel

THRESHOLDS = np.arange(11.0, 15.1, 0.5)  # at which haloes are counted. They are edges of MASS

_FIRST_ABOVE = np.searchsorted(MASSES, THRESHOLDS)
_PIVOT = 13.0
_BINS, _STEP = MASS.bins, MASS.step
_LEAST_UNSEEN = 1e-6


class Posterior(NamedTuple):
    mass: Array  # of each group: the mean of log10 M200m
    error: Array  # half the width of its central 68%
    above: Array  # of each group: the chance that it is above each of THRESHOLDS
    central_by_light: Array  # of each member: the chance that it is the central, from the lights alone


class _Evidence(NamedTuple):
    """For the kernel. The first three are of the members, and lights are places on the axis LIGHT."""

    light: Array
    gap: Array  # from the group's distance
    noise: Array  # the variance of that from its redshift error; infinite for one that shows no velocity
    bounds: Array
    shell: Array
    limit: Array
    satellites: Array
    completeness: Array
    central_listed: Array
    inside: Array  # the share of the satellites that lies inside the survey
    virial: Array  # sqrt(GM / 2R) at the pivot mass, as a distance; 0 in a box
    shape: float  # of the richness
    variances: Array  # of the members' velocities at each of MASSES, over the pivot's GM / 2R


def infer_masses(grouped: GroupedGalaxies, calibration: Calibration) -> Posterior:
    space, groups, group = grouped.model.space, grouped.groups, grouped.group
    cosmology, count, c = calibration.cosmology, len(groups.first), grouped.model.constants
    limit = calibration.limit.at(groups.log_redshift, log10(groups.density))
    light = calibration.light.at(groups.log_redshift[group], grouped.brightness)
    virial = virial_spread(radius_of(np.full(count, _PIVOT), cosmology), groups.redshift, cosmology)
    evidence = _Evidence(
        light=LIGHT.place(np.where(grouped.brightness == NO_BRIGHTNESS, limit[group], light)),
        gap=grouped.observed.distance - groups.distance[group],
        noise=np.where(grouped.has_velocity, grouped.observed.distance_error**2, np.inf),
        bounds=grouped.bounds,
        shell=calibration.shells.place(groups.log_redshift).astype(np.int64),
        limit=LIGHT.place(limit),
        satellites=groups.satellites,
        completeness=groups.completeness,
        central_listed=groups.central_listed,
        inside=np.ones(count),
        virial=virial if space.sky else np.zeros(count),
        shape=calibration.richness_shape,
        variances=np.round(c.member_velocity_ratio**2 * 10 ** (2 / 3 * (MASSES - _PIVOT)), 12),
    )
    found = Posterior(
        np.empty(count), np.empty(count), np.empty((count, len(THRESHOLDS))), np.zeros(len(group))
    )
    model = calibration.log_prior, calibration.occupation, c
    _integrate(np.arange(count), evidence, *model, found)
    if space.edges:
        # The share inside hangs on the radius, so a group that an edge cuts is worked out again.
        shared = np.flatnonzero(groups.multiplicity > 1)
        radius = radius_of(found.mass[shared], cosmology)
        spread = c.member_velocity_ratio * virial_spread(radius, groups.redshift[shared], cosmology)
        directions = np.column_stack([grouped.members[axis][groups.first[shared]] for axis in AXES])
        inside = space.edges.satellites_inside(directions, groups.distance[shared], radius, spread)
        # A group outside the footprint shows that the footprint does not bound the survey there.
        evidence.inside[shared] = np.where(
            space.edges.excludes(directions), 1, np.maximum(inside, c.least_inside)
        )
        _integrate(np.flatnonzero(evidence.inside < 1), evidence, *model, found)
    return found._replace(error=np.sqrt(found.error * found.error + c.model_error**2))


@helper
def _exp(x: float) -> float:
    return exp2(LOG2_E * x)


@helper
def _row_at(table: Array, place: float, row: Array) -> None:
    below, part = int(place), place - int(place)
    for m in range(_BINS):
        row[m] = table[below, m] + part * (table[below + 1, m] - table[below, m])


@helper
def _add_velocities(evidence: _Evidence, g: int, freedom: float, log_p: Array, sums: Array) -> None:
    """Equation 16: Gaussian about an unknown mean, with a variance that is itself uncertain."""
    gap, noise, virial, variances = evidence.gap, evidence.noise, evidence.virial[g], evidence.variances
    sums[:] = 0.0
    precision, first_moment, second_moment, log_precisions = sums[0], sums[1], sums[2], sums[3]
    count = 0
    for i in range(evidence.bounds[g], evidence.bounds[g + 1]):
        if noise[i] == np.inf:
            continue
        count += 1
        for m in range(_BINS):
            weight = 1 / (virial * virial * variances[m] + noise[i])
            precision[m] += weight
            first_moment[m] += weight * gap[i]
            second_moment[m] += weight * gap[i] * gap[i]
            log_precisions[m] += log(weight)
    for m in range(_BINS if count > 1 else 0):
        chi_squared = second_moment[m] - first_moment[m] * first_moment[m] / precision[m]
        log_p[m] += 0.5 * (log_precisions[m] - log(precision[m]))
        log_p[m] -= 0.5 * (freedom + count - 1) * log(1 + chi_squared / freedom)


@helper
def _mass_exceeded(heavier: Array, share: float) -> float:
    """The mass above which this share lies, from the sums over each bin and those above it."""
    wanted, m = share * heavier[0], 0
    while m + 1 < _BINS and heavier[m + 1] > wanted:
        m += 1
    beyond = heavier[m + 1] if m + 1 < _BINS else 0.0
    return MASSES[m] + _STEP * ((heavier[m] - wanted) / (heavier[m] - beyond) - 0.5)


@kernel
def _integrate(
    chosen: Array, evidence: _Evidence, log_prior: Array, model: Occupation, c: Constants, found: Posterior
) -> None:
    """Equation 13. Every inner loop runs over the masses, so it vectorises."""
    log_p, row, outshone, ways = np.empty(_BINS), np.empty(_BINS), np.empty(_BINS), np.empty(_BINS)
    heavier, log_above = np.empty(_BINS), np.empty(_BINS)
    odds, sums = np.empty((c.candidates, _BINS)), np.empty((4, _BINS))
    for g in chosen:
        first, end, satellites = evidence.bounds[g], evidence.bounds[g + 1], evidence.satellites[g]
        candidates, completeness = min(end - first, c.candidates), evidence.completeness[g]
        listed, inside = evidence.central_listed[g], evidence.inside[g]

        # Equation 15, with each candidate in turn as the central. Only a true satellite may outshine it.
        _row_at(model.satellite_share, evidence.light[first], outshone)
        for m in range(_BINS):
            log_p[m], ways[m] = log_prior[evidence.shell[g], m], 0.0
        for i in range(candidates):
            _row_at(model.log_members, evidence.light[first + i], row)
            _row_at(model.log_central_odds, evidence.light[first + i], odds[i])
            for m in range(_BINS):
                log_p[m] += row[m]
                odds[i, m] = listed * _exp(odds[i, m]) / inside * (outshone[m] if i else 1.0)
                ways[m] += odds[i, m]

        # Equation 14, and the central unseen. Satellites that are absent count against a heavy halo.
        _row_at(model.log_members_above, evidence.limit[g], log_above)
        _row_at(model.central_above, evidence.limit[g], row)
        for m in range(_BINS):
            spread = evidence.shape + completeness * inside * _exp(log_above[m])
            unseen = max(1 - listed * completeness * row[m], _LEAST_UNSEEN)
            ways[m] += (outshone[m] + _LEAST_UNSEEN**2) * unseen * (evidence.shape + satellites) / spread
            log_p[m] += log(ways[m]) + (satellites + 1 - candidates) * log_above[m]
            log_p[m] -= (evidence.shape + satellites) * log(spread)

        if end - first > 1 and evidence.virial[g] > 0:
            _add_velocities(evidence, g, c.velocity_freedom, log_p, sums)

        peak = log_p[0]
        for m in range(_BINS):
            peak = max(peak, log_p[m])
        for m in range(_BINS):
            row[m] = _exp(log_p[m] - peak)
        total = mean = 0.0
        for m in range(_BINS - 1, -1, -1):
            heavier[m] = total = total + row[m]
            mean += row[m] * MASSES[m]
        for k in range(len(THRESHOLDS)):
            found.above[g, k] = heavier[_FIRST_ABOVE[k]] / total
        found.mass[g] = mean / total
        found.error[g] = (_mass_exceeded(heavier, 0.1587) - _mass_exceeded(heavier, 0.8413)) / 2
        for i in range(candidates):
            share = 0.0
            for m in range(_BINS):
                share += row[m] * odds[i, m] / ways[m]
            found.central_by_light[first + i] = share / total
