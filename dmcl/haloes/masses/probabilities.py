"""The chances that a galaxy is a central, that it belongs to its group, and that a group is real.

They hang on how the group finder errs, which no formula gives, so each is a small network fitted on mocks.
None of them changes a group, a mass or the choice of a central, but doubtful members widen a mass's error.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import AXES, Array, Table, take
from dmcl.haloes.common.records import HOST_HALO, HOSTS, OWN_HALO, SURROUNDINGS
from dmcl.haloes.constants import Constants
from dmcl.haloes.masses.grouped import GroupedGalaxies
from dmcl.haloes.versions import NetworkWeights, network
from dmcl.kernels.elementary import exp10, log10
from dmcl.kernels.network import Network, with_odds

_OF_MEMBER = (
    "soft_p_central",
    "soft_logit",
    "rank_mass",
    "mass_gain",
    "close_light",
    "host_excess",
    "error",
    "is_missed",
)
_IN_GROUP = ("multiplicity", "offset", "gap", "deficit")
_OF_GROUP = ("multiplicity", "is_pair", "is_even", "majority", "members_logit")
INPUTS = {
    "central": (*_OF_MEMBER, *_IN_GROUP, "is_single", "is_central", "share", "share_logit"),
    "member": (*_OF_MEMBER, *_IN_GROUP, "pair_logit", "centrals_logit", "mass"),
    "real": (*_OF_GROUP, "error", "centrals_logit"),
}


class GroupHaloes(NamedTuple):
    """Each group's halo, and the members' shares in being its central."""

    mass: Array
    radius: Array
    virial: Array  # sqrt(GM / 2R), as a distance
    central: Array  # its row
    shares: Array
    clustering: float  # the catalogue's satellites, over those of the usual abundance


class Probabilities(NamedTuple):
    central: Array
    member: Array
    real: Array  # of each group


def logit(p: Array, c: Constants) -> Array:
    return log10((p + c.least_probability) / (1 + c.least_probability - p))


def rows_of(table: Table, name: str) -> Array:
    return np.array([table[each] for each in INPUTS[name]], np.float32)


def _scaled_error(grouped: GroupedGalaxies, haloes: GroupHaloes) -> Array:
    """Each group's mean redshift error, over its virial speed."""
    return grouped.sum(grouped.observed.distance_error) / grouped.groups.multiplicity / haloes.virial


def _odds_factor(grouped: GroupedGalaxies, haloes: GroupHaloes) -> Array:
    """For each group: the catalogue's satellites beyond those of chance, over a sound catalogue's, up to 1.

    The networks know only sound catalogues. The factor fades for a group too rich to be by chance. So it does
    for one whose redshift errors would hide its satellites, unless the model took them as distributions.
    """
    c = grouped.model.constants
    beyond = (haloes.clustering - c.chance_clustering) / (c.sound_clustering - c.chance_clustering)
    power = np.minimum(c.largest_chance_group / grouped.groups.multiplicity, 1)
    if not grouped.model.non_spectroscopic_share:
        power /= 1 + _scaled_error(grouped, haloes) ** 2
    return exp10(power * log10(np.clip([beyond], c.least_odds_factor, 1)))


def _from_central(grouped: GroupedGalaxies, central: Array) -> Array:
    """In Mpc/h; on the sky, across the line of sight."""
    squared = np.zeros(len(central))
    for axis, side in zip(AXES, grouped.model.space.period, strict=True):
        away = grouped.members[axis] - grouped.members[axis][central]
        if side < np.inf:
            away -= side * np.rint(away / side)
        squared += away * away
    return np.sqrt(squared) * grouped.groups.distance[grouped.group]


def central_inputs(grouped: GroupedGalaxies, haloes: GroupHaloes) -> Table:
    groups, group, observed = grouped.groups, grouped.group, grouped.observed
    own, host = OWN_HALO.of(grouped.members), HOST_HALO.of(grouped.members)
    rank_mass, central, virial = grouped.ranked["rank_mass"], haloes.central[group], haloes.virial[group]
    error, c = observed.distance_error, grouped.model.constants
    return {
        "soft_p_central": own["p_central"],
        "soft_logit": logit(own["p_central"], c),
        "rank_mass": rank_mass,
        "mass_gain": own["mass"] - rank_mass,
        "close_light": log10(SURROUNDINGS.of(grouped.members)["close_light"].copy()),
        "host_excess": (host["mass"] - own["mass"]) * HOSTS.of(grouped.members)["first_p"],
        "error": log10(1 + error / virial),
        "is_missed": grouped.is_missed,
        "multiplicity": log10(groups.multiplicity * 1.0)[group],
        "offset": log10(_from_central(grouped, central) / haloes.radius[group] + c.member_softening),
        "gap": abs(observed.distance - groups.distance[group]) / np.sqrt(virial * virial + error * error),
        "deficit": rank_mass[groups.first][group] - rank_mass,
        "is_single": groups.multiplicity[group] == 1,
        "is_central": central == np.arange(len(group)),
        "share": haloes.shares,
        "share_logit": logit(haloes.shares, c),
    }


def member_inputs(
    grouped: GroupedGalaxies, haloes: GroupHaloes, pairs: Network, of_members: Table, p_central: Array
) -> tuple[Array, Table]:
    """The rows of the satellites, and their inputs."""
    rows = np.flatnonzero(~of_members["is_central"])
    group, c = grouped.group[rows], grouped.model.constants
    ends = haloes.central[group].astype(np.uint32), rows.astype(np.uint32)
    return rows, take(of_members, rows) | {
        "pair_logit": logit(grouped.model.pair_probabilities(pairs, grouped.members, *ends), c),
        "centrals_logit": logit(p_central[haloes.central[group]], c),
        "mass": haloes.mass[group],
    }


def real_inputs(
    grouped: GroupedGalaxies, haloes: GroupHaloes, p_central: Array, p_member: Array
) -> tuple[Array, Table]:
    """The rows of the groups of two or more, and their inputs."""
    rows = np.flatnonzero(grouped.groups.multiplicity > 1)
    count, c = grouped.groups.multiplicity[rows], grouped.model.constants
    mean, variance = grouped.sum(p_member)[rows], grouped.sum(p_member * (1 - p_member))[rows]
    return rows, {
        "multiplicity": log10(count * 1.0),
        "is_pair": count == 2,
        "is_even": (count % 2 == 0) / count,  # a tie is no majority
        # The sigmas by which the members expected in the central's halo exceed half of the group.
        "majority": np.clip((mean - count // 2 - 0.5) / np.sqrt(variance + c.least_probability), -4, 4),
        "error": log10(1 + _scaled_error(grouped, haloes)[rows]),
        "members_logit": logit((mean - 1) / (count - 1), c),
        "centrals_logit": logit(p_central[haloes.central[rows]], c),
    }


def capped(grouped: GroupedGalaxies, haloes: GroupHaloes, p_central: Array) -> Array:
    """No member is likelier to be a central than the one chosen."""
    return np.minimum(p_central, p_central[haloes.central][grouped.group])


@dataclass(frozen=True, eq=False)
class Networks:
    pairs: Network  # that of the links
    by_name: Mapping[str, Network]

    @classmethod
    def of(cls, pairs: Network, sky: bool, weights: NetworkWeights) -> "Networks":
        return cls(pairs, {name: network(weights, sky, name, inputs) for name, inputs in INPUTS.items()})

    def _probability(self, name: str, inputs: Table) -> Array:
        return self.by_name[name].probability(rows_of(inputs, name))

    def probabilities(self, grouped: GroupedGalaxies, haloes: GroupHaloes) -> Probabilities:
        of_members = central_inputs(grouped, haloes)
        central = capped(grouped, haloes, self._probability("central", of_members))
        member, real = np.ones(len(central)), np.ones(len(haloes.mass))
        rows, inputs = member_inputs(grouped, haloes, self.pairs, of_members, central)
        member[rows] = self._probability("member", inputs)
        rows, inputs = real_inputs(grouped, haloes, central, member)
        real[rows] = self._probability("real", inputs)
        factor = _odds_factor(grouped, haloes)
        return Probabilities(central, with_odds(member, factor[grouped.group]), with_odds(real, factor))
