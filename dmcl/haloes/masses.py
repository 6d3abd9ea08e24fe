"""The columns that the halo model adds to the members and the groups of any link model."""

from typing import NamedTuple

import numpy as np

from dmcl.haloes.audit import count_for_audit
from dmcl.haloes.calibration import Calibration, total_light
from dmcl.haloes.centrals import central_shares, likeliest
from dmcl.haloes.chances import Networks, Placed
from dmcl.haloes.dynamics import dynamical_masses, redshift_errors
from dmcl.haloes.lineup import Lineup
from dmcl.haloes.posterior import Posterior, infer_masses
from dmcl.haloes.scaling import radius_of, virial_spread
from dmcl.tables import Array, Table

# dex of error for a group none of whose members is sure to belong. Chosen on the mocks, which give 0.75 to 1.
MEMBERSHIP_ERROR = 0.85

# The order of the group table's columns is promised, so those added later come later.
GROUP_COLUMNS = (
    *("log_m200", "log_m200_error", "r200", "central_row", "coverage"),
    *("log_m200_matched", "log_m200_dynamical", "p_real", "redshift_error"),
)


class Estimates(NamedTuple):
    members: Table  # with their `row`
    groups: Table  # with their `group`
    totals: Table  # for the audit


def place_haloes(lineup: Lineup, calibration: Calibration) -> tuple[Posterior, Placed]:
    posterior, cosmology = infer_masses(lineup, calibration), calibration.cosmology
    radius = radius_of(posterior.mass, cosmology)
    virial = virial_spread(radius, lineup.groups.redshift, cosmology)
    moving = virial if lineup.model.space.sky else np.zeros(len(radius))
    shares = central_shares(lineup, posterior.central_by_light, radius, moving)
    central = likeliest(lineup, shares)
    return posterior, Placed(posterior.mass, radius, virial, central, shares, calibration.clustering)


def mass_columns(lineup: Lineup, calibration: Calibration, networks: Networks) -> Estimates:
    members, groups, cosmology = lineup.members, lineup.groups, calibration.cosmology
    posterior, placed = place_haloes(lineup, calibration)
    chances = networks.chances(lineup, placed)
    doubt = MEMBERSHIP_ERROR * (1 - lineup.sum(chances.member) / groups.multiplicity)
    unknown = np.where(groups.usable, 0.0, np.nan)  # a galaxy without a redshift is a single of unknown mass
    of_groups = {
        "group": members["group"][groups.first],
        "log_m200": posterior.mass + unknown,
        "log_m200_error": np.sqrt(posterior.error**2 + doubt**2) + unknown,
        "r200": placed.radius + unknown,
        "central_row": members["row"][placed.central],
        "log_m200_matched": calibration.by_total_light.at(groups.log_redshift, total_light(lineup)) + unknown,
        "log_m200_dynamical": dynamical_masses(lineup, placed.radius, cosmology),
        "p_real": chances.real,
    }
    if lineup.model.space.sky:
        of_groups["redshift_error"] = redshift_errors(lineup, placed.radius, cosmology) + unknown
    of_members = {
        "row": members["row"],
        "is_central": (placed.central[lineup.group] == np.arange(len(lineup.group))).astype(np.int16),
        "p_central": chances.central + unknown[lineup.group],
        "p_member": chances.member,
        "log_m200": of_groups["log_m200"][lineup.group],
    }
    return Estimates(of_members, of_groups, count_for_audit(lineup, calibration, posterior.above, of_groups))


def unmeasured(rows: Array) -> Table:
    """The columns of members of groups too large to measure."""
    blank = dict.fromkeys(("p_central", "p_member", "log_m200"), np.full(len(rows), np.nan))
    return {"row": rows, "is_central": np.zeros(len(rows), np.int16)} | blank
