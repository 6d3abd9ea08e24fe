"""Groups as the masses see them: each one's members side by side, brightest first."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array, Table, take
from dmcl.haloes.common.model import HaloModel
from dmcl.haloes.common.observables import NO_BRIGHTNESS, Observed, brightness_role
from dmcl.haloes.common.records import OWN_HALO
from dmcl.haloes.constants import Constants
from dmcl.haloes.mixture.variables import MISSED_PER_MEMBER
from dmcl.kernels.elementary import logarithms
from dmcl.kernels.routing import bucket_order

_WEIGHT_UNIT, _REDSHIFT_UNIT = 2**12, 2**28  # so that their products add up exactly


class Groups(NamedTuple):
    """What is known of each group before its mass."""

    first: Array  # the row of its brightest member
    multiplicity: Array
    usable: Array  # it has a redshift
    redshift: Array
    log_redshift: Array  # log2
    distance: Array
    density: Array  # the catalogue's mean there
    completeness: Array
    # Its other members and the missed ones about them, or one member's satellites in the soft model if more.
    satellites: Array
    central_listed: Array  # the chance that its central was not left single for want of a redshift


@dataclass(frozen=True, eq=False)
class GroupedGalaxies:
    """No sum over a group depends on the order of the catalogue's rows, since the members have their own."""

    model: HaloModel
    members: Table  # the catalogue's columns, the carried records, and `ranked`
    observed: Observed
    brightness: Array  # at the distance of the member's group
    group: Array  # of each member, as a row of `groups`
    groups: Groups

    @classmethod
    def of(cls, model: HaloModel, galaxies: Table) -> "GroupedGalaxies":
        """`galaxies` has what the halo stage left them, and each one's `row` and `group`."""
        space, observed = model.space, model.observe(galaxies)
        ranked = model.ranked(galaxies, observed)
        is_used = np.bincount(galaxies["group"]) > 0
        group = (np.cumsum(is_used) - 1)[galaxies["group"]]
        order, bounds = bucket_order(group, int(is_used.sum()))
        first, multiplicity = bounds[:-1], np.diff(bounds)

        redshift, distance = observed.redshift[order[first]], observed.distance[order[first]]
        log_redshift, brightness = observed.log_redshift[order[first]], observed.brightness
        if space.sky:
            mean = _mean_redshift(observed, group, len(first), model.constants)
            redshift = np.where(multiplicity > 1, mean, redshift)
            distance, log_redshift = space.cosmology.distance(redshift), logarithms(redshift)
        if brightness_role(space) == "apparent_mag":
            # A member's own redshift holds its motion in the halo, which nearby is no small part of it.
            stretch = (distance * (1 + redshift))[group] / (observed.distance * (1 + observed.redshift))
            brightness = np.where(
                brightness == NO_BRIGHTNESS, brightness, brightness + 2 * logarithms(stretch)
            )

        shared = np.flatnonzero(multiplicity[group[order]] > 1)
        rows = order[shared]
        ties = galaxies["row"][rows], ranked["key"][rows], -ranked["is_missed"][rows]
        order[shared] = rows[np.lexsort((*ties, -brightness[rows], group[rows]))]
        members, group = take(galaxies | {"ranked": ranked}, order), group[order]
        observed = Observed(*(column[order] for column in observed))

        completeness = multiplicity / np.bincount(group, np.maximum(observed.weight, 1), len(first))
        richness = _largest(OWN_HALO.of(members)["richness"], first) * completeness
        missed = np.bincount(group, members.get(MISSED_PER_MEMBER.name, 0.0 * group), len(first))
        groups = Groups(
            first=first,
            multiplicity=multiplicity,
            usable=observed.usable[first],
            redshift=redshift,
            log_redshift=log_redshift,
            distance=distance,
            density=space.density.at(distance),
            completeness=completeness,
            satellites=np.maximum(multiplicity - 1 + missed, richness),
            central_listed=1 - model.p_host_left_out(members)[first],
        )
        return cls(model, members, observed, brightness[order], group, groups)

    @property
    def bounds(self) -> Array:
        return np.append(self.groups.first, len(self.group))

    @property
    def ranked(self) -> Array:
        return self.members["ranked"]

    @property
    def is_missed(self) -> Array:
        """Of each member: it has no redshift of its own, whether or not the model gave it one."""
        return ~(self.members["redshift"] > 0) if self.model.space.sky else np.zeros(len(self.group), bool)

    @property
    def has_velocity(self) -> Array:
        return self.model.has_velocity(self.members)

    def sum(self, values: Array) -> Array:
        """Over each group's members."""
        return np.bincount(self.group, values, len(self.groups.first))

    def largest(self, values: Array) -> Array:
        return _largest(values, self.groups.first)


def _largest(values: Array, first: Array) -> Array:
    return np.maximum.reduceat(values, first) if len(first) else np.empty(0, values.dtype)


def _mean_redshift(observed: Observed, group: Array, groups: int, c: Constants) -> Array:
    noise = observed.distance_error / c.typical_spread
    weight = np.ceil(_WEIGHT_UNIT / (1 + noise * noise)).astype(np.int64)
    sums = np.zeros(groups, np.int64)
    np.add.at(sums, group, weight * np.ceil(observed.redshift * _REDSHIFT_UNIT).astype(np.int64))
    return sums / np.bincount(group, weight, groups) / _REDSHIFT_UNIT
