"""Groups as the halo model sees them: the inputs from which centrals, masses and memberships are judged.

These inputs are part of the parameter format: changing one needs a new version of the fitted numbers.
"""

import numpy as np

from dmcl.haloes.abundance import Matching
from dmcl.haloes.model import HaloModel, carried
from dmcl.haloes.observables import observe
from dmcl.haloes.records import GALAXY
from dmcl.haloes.scaling import TOTAL_LIGHT, log_total_light, radius_of, virial_spread
from dmcl.kernels.elementary import log10
from dmcl.tables import AXES, Array, Table, take

_OF_MEMBER = ("p_central", "central_logit", "rank_mass", "mass_gain", "close_light", "host_excess", "error")
_IN_GROUP = ("multiplicity", "offset", "depth", "deficit")
_OF_GROUP = ("matched_mass", "soft_excess", "rank_excess", "multiplicity", "is_single", "heat", "size")
INPUTS = {
    "central": (*_OF_MEMBER, *_IN_GROUP, "is_single", "is_brightest", "lead", "brightest_of"),
    "member": (*_OF_MEMBER, *_IN_GROUP, "pair_logit", "centrals_logit", "matched_mass"),
    # The mass never sees the survey's density, from which it would learn a drift with redshift.
    "mass": (*_OF_GROUP, "centrals_logit", "host_excess"),
    "mass_error": (*_OF_GROUP, "centrals_logit", "host_excess", "error", "density"),
}

_PRIOR_MEMBERS = 3  # a group's spread and size are drawn to the expected ones, as by this many more members


def logit(p: Array) -> Array:
    return log10((p + 0.003) / (1.003 - p))


def rows_of(table: Table, network: str) -> Array:
    return np.array([table[name] for name in INPUTS[network]], np.float32)


class Lineup:
    """Each group's members side by side, brightest first, so that no sum depends on the order of the rows."""

    def __init__(self, model: HaloModel, galaxies: Table) -> None:
        """`galaxies` has what the model's rounds left them, and each one's `group`."""
        observed = observe(model.space, galaxies)
        ranked = model.ranked(galaxies, observed)
        place = GALAXY.named(ranked)
        order = np.lexsort((galaxies["row"], place["key"], -place["brightness"], galaxies["group"]))
        self.model, self.members = model, take(galaxies | observed._asdict() | {"ranked": ranked}, order)
        is_first = np.diff(self.members["group"], prepend=-1) != 0
        self.brightest, self.group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        self.multiplicity = np.bincount(self.group)
        light = GALAXY.named(self.members["ranked"])["light"]
        self._satellites_light = self.sum(light * self.members["weight"] * ~is_first)
        self.total_light = self._total_light(seen_share=1.0)

    def _total_light(self, seen_share: Array | float) -> Array:
        own, density = (
            GALAXY.named(self.members["ranked"])["light"][self.brightest],
            self.members["density"][self.brightest],
        )
        return log_total_light(
            own, self._satellites_light / seen_share, density, self.model.light_corrections
        )

    def mass_beyond_edges(self, by_light: Matching, mass: Array) -> Array:
        """What a group of this mass gains, in dex, from the satellites that lie outside the survey."""
        cosmology, first, edges = self.model.space.cosmology, self.brightest, self.model.space.edges
        if edges is None:
            return np.zeros(len(first))
        halo, radius = carried(self.members, "own_halo")[first], radius_of(mass, cosmology)
        spread = virial_spread(radius, self.members["redshift"][first], cosmology)
        radius[self.multiplicity == 1] = 0  # no share of no satellites need be measured
        directions = np.column_stack([self.members[axis][first] for axis in AXES])
        seen = edges.satellites_inside(directions, halo["distance"], radius, spread)
        log_redshift = self.members["log_redshift"][first]
        return by_light.at(log_redshift, self._total_light(seen)) - by_light.at(
            log_redshift, self.total_light
        )

    def sum(self, values: Array) -> Array:
        return np.bincount(self.group, values, len(self.brightest))

    def count_light(self) -> Array:
        """This part of the catalogue's histogram of total light."""
        log_redshift, weight = (self.members[name][self.brightest] for name in ("log_redshift", "weight"))
        return self.model.ranks.shells.count(log_redshift, TOTAL_LIGHT, self.total_light, weight)

    def likeliest(self, p_central: Array) -> Array:
        """Each group's central; of equally likely ones, the brightest."""
        return np.lexsort((-p_central, self.group))[self.brightest]

    def describe(self, by_light: Matching) -> tuple[Table, Table]:
        """What is known of each member, and of each group, before its central is chosen."""
        members, group, first, count = self.members, self.group, self.brightest, self.multiplicity
        place, halo = GALAXY.named(members["ranked"]), carried(members, "own_halo")
        cosmology = self.model.space.cosmology
        matched = by_light.at(members["log_redshift"][first], self.total_light)
        radius, rank_mass = radius_of(matched, cosmology), place["rank_mass"]
        sigma = virial_spread(radius, members["redshift"][first], cosmology)[group]
        offset = self._from_centre_of_light() / radius[group]
        precision = 1 / (sigma * sigma + members["distance_error"] * members["distance_error"])
        gap = members["distance"] - (self.sum(precision * members["distance"]) / self.sum(precision))[group]
        depth, informs = gap * gap * precision, sigma * sigma * precision * self.model.space.sky
        heat = (self.sum(depth * informs) + _PRIOR_MEMBERS) / (
            self.sum(informs) * (1 - 1 / count) + _PRIOR_MEMBERS
        )

        is_brightest = np.arange(len(group)) == first[group]
        lead = rank_mass[first] - rank_mass[first + (count > 1)]
        of_groups = {
            "matched_mass": matched,
            "soft_excess": halo["mass"][first] - matched,
            "rank_excess": rank_mass[first] - matched,
            "multiplicity": log10(count * 1.0),
            "is_single": count == 1,
            "heat": log10(heat),
            "size": log10((4 * self.sum(offset * offset) + _PRIOR_MEMBERS) / (count - 1 + _PRIOR_MEMBERS)),
            "density": log10(members["density"][first]),
        }
        of_members = {
            "p_central": halo["p_central"],
            "central_logit": logit(halo["p_central"]),
            "rank_mass": rank_mass,
            "mass_gain": halo["mass"] - rank_mass,
            "close_light": log10(carried(members, "surroundings")["close_light"].copy()),
            "host_excess": (carried(members, "host_halo")["mass"] - halo["mass"])
            * carried(members, "hosts")["first_p"],
            "error": log10(1 + members["distance_error"] / sigma),
            "offset": log10(offset + 0.1),
            "depth": np.sqrt(depth),
            "deficit": rank_mass[first][group] - rank_mass,
            "is_brightest": is_brightest,
            "lead": lead[group] * is_brightest,
            "brightest_of": of_groups["multiplicity"][group] * is_brightest,
        }
        shared = {name: of_groups[name][group] for name in ("multiplicity", "is_single", "matched_mass")}
        return of_members | shared, of_groups

    def _from_centre_of_light(self) -> Array:
        place, period = GALAXY.named(self.members["ranked"]), self.model.space.period
        light, squared = place["light"], np.zeros(len(place))
        for axis, side in zip(AXES, period, strict=True):
            away = place[axis] - place[axis][self.brightest][self.group]
            if side < np.inf:
                away -= side * np.rint(away / side)
            away -= (self.sum(light * away) / self.sum(light))[self.group]
            squared += away * away
        return np.sqrt(squared) * place["distance"][self.brightest][self.group]
