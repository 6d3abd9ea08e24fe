"""The columns that the halo model adds to the members and the groups of any link model."""

import numpy as np

from dmcl.core.tables import Array, Table
from dmcl.haloes.common.observables import brightness_role
from dmcl.haloes.masses.audit import AuditCounts, count_for_audit
from dmcl.haloes.masses.calibration import Calibration, total_light
from dmcl.haloes.masses.centrals import central_shares, likeliest
from dmcl.haloes.masses.dynamics import dynamical_masses, redshift_errors
from dmcl.haloes.masses.grouped import GroupedGalaxies
from dmcl.haloes.masses.posterior import Posterior, infer_masses
from dmcl.haloes.masses.probabilities import GroupHaloes, Networks
from dmcl.haloes.relations.scaling import radius_of, virial_spread
from dmcl.kernels.elementary import logarithms
from dmcl.sample.number_density import STELLAR_REDSHIFT
from dmcl.sample.span import LEAST_REDSHIFT

MODEL_REDSHIFT = "model_redshift"  # on the sky. It stands in for those of members that show no velocity


def infer_group_haloes(grouped: GroupedGalaxies, calibration: Calibration) -> tuple[Posterior, GroupHaloes]:
    posterior, cosmology = infer_masses(grouped, calibration), calibration.cosmology
    radius = radius_of(posterior.mass, cosmology)
    virial = virial_spread(radius, grouped.groups.redshift, cosmology)
    moving = virial if grouped.model.space.sky else np.zeros(len(radius))
    shares = central_shares(grouped, posterior.central_by_light, radius, moving)
    central = likeliest(grouped, shares)
    return posterior, GroupHaloes(posterior.mass, radius, virial, central, shares, calibration.clustering)


def mass_columns(
    grouped: GroupedGalaxies, calibration: Calibration, networks: Networks
) -> tuple[Table, Table, AuditCounts]:
    """Of the members, with their `row`, and of the groups, with their `group`."""
    members, groups, cosmology = grouped.members, grouped.groups, calibration.cosmology
    posterior, haloes = infer_group_haloes(grouped, calibration)
    probabilities = networks.probabilities(grouped, haloes)
    richness = grouped.sum(probabilities.member)
    doubt = grouped.model.constants.membership_error * (1 - richness / groups.multiplicity)
    unknown = np.where(_has_mass(grouped), 0.0, np.nan)
    is_inferred = grouped.observed.usable & grouped.is_missed & grouped.model.space.infers_redshifts
    error = redshift_errors(grouped, haloes.radius, probabilities.member, cosmology)
    of_groups = {
        "group": members["group"][groups.first],
        "log_m200": posterior.mass + unknown,
        "log_m200_error": np.sqrt(posterior.error**2 + doubt**2 + _distance_term(grouped, error) ** 2)
        + unknown,
        "r200": haloes.radius + unknown,
        "central_row": members["row"][haloes.central],
        "log_m200_matched": calibration.by_total_light.at(groups.log_redshift, total_light(grouped))
        + unknown,
        "log_m200_dynamical": dynamical_masses(grouped, haloes.radius, cosmology) + unknown,
        "p_real": probabilities.real,
    }
    if grouped.model.space.sky:
        of_groups["redshift_error"] = error + unknown
        of_groups["richness"] = richness
        of_groups[MODEL_REDSHIFT] = groups.redshift
    of_members = {
        "row": members["row"],
        "is_central": (haloes.central[grouped.group] == np.arange(len(grouped.group))).astype(np.int16),
        "p_central": probabilities.central + np.where(is_inferred, 0.0, unknown[grouped.group]),
        "p_member": probabilities.member,
        "log_m200": of_groups["log_m200"][grouped.group],
    }
    return of_members, of_groups, count_for_audit(grouped, calibration, posterior.above, of_groups)


def _has_mass(grouped: GroupedGalaxies) -> Array:
    """Not a single without a redshift, a clump of stars, or a group whose light cannot be ranked."""
    space, groups = grouped.model.space, grouped.groups
    is_placed = (grouped.sum(grouped.is_missed) < groups.multiplicity) | (groups.multiplicity > 1)
    is_stellar = (groups.redshift < STELLAR_REDSHIFT) & (groups.multiplicity >= space.smallest_stellar_clump)
    is_ranked = groups.redshift <= space.span.farthest
    if brightness_role(space) == "apparent_mag":
        is_ranked &= (groups.redshift >= LEAST_REDSHIFT) | (grouped.sum(grouped.has_velocity) == 0)
    return groups.usable & is_placed & is_ranked & ~is_stellar


def _distance_term(grouped: GroupedGalaxies, error: Array) -> Array:
    """s_D of equation 17: dex of error in each mass from a photometric redshift, through the brightness."""
    groups, by_brightness = grouped.groups, grouped.model.by_brightness
    rows, term = np.flatnonzero(grouped.sum(grouped.has_velocity) == 0), np.zeros(len(error))
    octaves = 2 * logarithms(1 + error[rows] / groups.redshift[rows])
    low, high = (
        by_brightness.at(groups.log_redshift[rows], grouped.brightness[groups.first[rows]] + sign * octaves)
        for sign in (-1, 1)
    )
    term[rows] = (high - low) / 2
    return term


def unmeasured(rows: Array) -> Table:
    """The columns of members of groups too large to measure."""
    blank = dict.fromkeys(("p_central", "p_member", "log_m200"), np.full(len(rows), np.nan))
    return {"row": rows, "is_central": np.zeros(len(rows), np.int16)} | blank
