"""What a group's velocities say by themselves: a dynamical mass, and the error of its redshift."""

import numpy as np

from dmcl.core.tables import Array, offsets
from dmcl.cosmology.distances import SPEED_OF_LIGHT, Cosmology
from dmcl.haloes.masses.grouped import GroupedGalaxies
from dmcl.haloes.relations.scaling import radius_of, virial_speed
from dmcl.kernels.elementary import log10
from dmcl.kernels.properties import LIKE_ERRORS

_NO_WEIGHT = 1e6  # an error in redshift
_LEAST_VARIANCE = 1e-6  # (Mpc/h)^2


def _errors(grouped: GroupedGalaxies) -> Array:
    return np.nan_to_num(grouped.members.get("redshift_error", np.zeros(len(grouped.group))))


def _motion(grouped: GroupedGalaxies, radius: Array, cosmology: Cosmology) -> Array:
    """The dispersion in redshift that each halo gives its members."""
    redshift, ratio = grouped.groups.redshift, grouped.model.constants.member_velocity_ratio
    return ratio * virial_speed(radius, redshift, cosmology) * (1 + redshift) / SPEED_OF_LIGHT


def dynamical_masses(grouped: GroupedGalaxies, radius: Array, cosmology: Cosmology) -> Array:
    """log10 of the M200m whose virial speed, by equation 1, gives the group's gapper dispersion.

    It is NaN in a box, for too few members, and where the redshift errors exceed either the dispersion
    or that of a halo of this `radius`. The second matters since noise alone often passes the first.
    """
    groups, masses = grouped.groups, np.full(len(grouped.groups.first), np.nan)
    if not grouped.model.space.sky:
        return masses
    has_velocity, c = grouped.has_velocity, grouped.model.constants
    count = grouped.sum(has_velocity).astype(np.int64)
    count *= count >= c.fewest_velocities
    rows = np.flatnonzero(has_velocity & (count[grouped.group] > 0))
    group, redshift = grouped.group[rows], grouped.observed.redshift[rows]
    rank = np.arange(len(rows)) - offsets(count)[group]
    redshift, count = redshift[np.lexsort((redshift, group))], np.maximum(count, 2)
    gaps = np.bincount(group, rank * (count[group] - rank) * np.diff(redshift, prepend=0.0), len(count))
    gapper = np.sqrt(np.pi) * gaps / (count * (count - 1))
    noise = grouped.sum(has_velocity * _errors(grouped) ** 2) / count
    variance = count / (count - 1) * gapper * gapper - noise
    known = np.flatnonzero(
        (np.minimum(variance, _motion(grouped, radius, cosmology) ** 2) > noise) & (gaps > 0)
    )
    dispersion = np.sqrt(variance[known]) / (1 + groups.redshift[known]) * SPEED_OF_LIGHT
    of_unit_mass = virial_speed(radius_of(np.zeros(len(known)), cosmology), groups.redshift[known], cosmology)
    masses[known] = 3 * log10(dispersion / (c.member_velocity_ratio * of_unit_mass))
    return masses


def redshift_errors(grouped: GroupedGalaxies, radius: Array, p_member: Array, cosmology: Cosmology) -> Array:
    """Of the group table's redshift. A lone galaxy keeps its own error."""
    groups, counts = grouped.groups, grouped.has_velocity | (grouped.groups.multiplicity == 1)[grouped.group]
    of_median = _error_of_median(grouped, np.where(counts, _errors(grouped), _NO_WEIGHT), radius, cosmology)
    # A group without velocities has the mean of its members' redshifts, which only true members improve.
    variance = grouped.observed.distance_error**2 + _LEAST_VARIANCE
    of_mean = (
        1 / np.sqrt(grouped.sum(p_member**2 / variance)) / cosmology.distance_per_redshift(groups.redshift)
    )
    return np.where(
        grouped.sum(counts) > 0,
        of_median,
        np.hypot(of_mean, _motion(grouped, radius, cosmology) / np.sqrt(groups.multiplicity)),
    )


def _error_of_median(grouped: GroupedGalaxies, error: Array, radius: Array, cosmology: Cosmology) -> Array:
    """Of a weighted one, from the members' errors and motions. A lone galaxy is at rest in its halo."""
    groups, group = grouped.groups, grouped.group
    motion = (_motion(grouped, radius, cosmology) * (groups.multiplicity > 1))[group]
    least = -grouped.largest(-error)[group]
    weight = np.where(error <= LIKE_ERRORS * least, 1.0, (least / np.maximum(error, 1e-30)) ** 2)
    total, squares = grouped.sum(weight), grouped.sum(weight * weight)
    of_mean = grouped.sum(weight * weight * (error * error + motion * motion)) / (total * total)
    # A median of many has pi / 2 times the variance of their mean, and one of two has the same.
    beyond_two = np.maximum(1 - 2 * squares / (total * total), 0)
    return np.sqrt(of_mean * (1 + (np.pi / 2 - 1) * np.sqrt(beyond_two)))
