"""The steps of sharing galaxies out between their hosts that every form of the halo model takes."""

from collections.abc import Callable

import numpy as np

from dmcl.core.rounds import Tile
from dmcl.core.tables import AXES, Array, Table
from dmcl.core.variables import Record, Variable
from dmcl.haloes.common import hosts
from dmcl.haloes.common.model import HaloModel
from dmcl.haloes.common.observables import Observed
from dmcl.haloes.common.records import (
    HOST_HALO,
    HOST_ROWS,
    HOST_SHARES,
    HOSTS,
    LISTED_HOSTS,
    OWN_HALO,
    SHARING,
    SUM_UNIT,
    SURROUNDINGS,
    UNMATCHED,
    UNMATCHED_HALO,
)
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.scaling import TOTAL_LIGHT, light_of, log_total_light
from dmcl.kernels.neighbours import Pairs, find_searched

Odds = Callable[[Pairs, Array], hosts.HostOdds]  # which also adds them to each galaxy's total


def halo_fields(galaxies: Table, is_first: bool, distance: Array, error: Array) -> Table:
    """From the last update. Before the first, each galaxy is a lone central at this distance."""
    if not is_first:
        return {name: UNMATCHED_HALO.of(galaxies)[name] for name in UNMATCHED.names}
    ones = np.ones(len(distance))
    place = {axis: galaxies[axis] for axis in AXES} | {"distance": distance, "distance_error": error}
    return place | {"richness": 0 * ones, "variance_ratio": ones, "p_central": ones}


def outcome_of_sharing(model: HaloModel, ranked: Array, haloes: Array, total: Array) -> Array:
    """The SHARING of a tile's own galaxies. `total` sums each one's odds."""
    ranked, haloes, inside = ranked[: len(total)], haloes[: len(total)], np.ones(len(total))
    if (edges := model.space.edges) and edges.is_given:
        directions = np.column_stack([ranked[axis] for axis in AXES])
        inside = edges.satellites_inside(directions, haloes["distance"], haloes["radius"], haloes["sigma"])
        inside = np.maximum(inside, model.constants.least_inside)
    return SHARING.record.pack(p_central=hosts.p_central(total), sigma=haloes["sigma"], share_inside=inside)


def summed(sums: Variable, galaxies: Table) -> Table:
    return {name: sums.of(galaxies)[name] / SUM_UNIT for name in sums.record.names}


def along_the_line_of_sight(sums: Table, sigma: Array, distance: Array, error: Array, c: Constants) -> Table:
    """A halo's distance is the mean of its central's and its satellites', by their precisions."""
    precision = sums["precision"] + 1 / (c.central_variance + (error / sigma) * (error / sigma))
    return {
        "distance": distance + sums["shift_distance"] / precision,
        "distance_error": np.minimum(sigma / np.sqrt(precision), error),
        "variance_ratio": (sums["variance_ratio"] / c.usual_variance_ratio + c.variance_prior)
        / (sums["variance_weight"] + c.variance_prior),
    }


def unmatched_halo(model: HaloModel, galaxies: Table, sums: Table, observed: Observed, along: Table) -> Array:
    """Its centre moves towards its satellites, and its light is theirs and its host's."""
    light = light_of(model.rank_mass(observed), model.constants)
    per_shift = 1 / ((sums["light"] + model.constants.central_weight * light) * observed.distance)
    satellites = sums["light"] / SHARING.of(galaxies)["share_inside"]
    return UNMATCHED.pack(
        **{axis: galaxies[axis] + sums[f"shift_{axis}"] * per_shift for axis in AXES},
        **along,
        log_total_light=log_total_light(light, satellites, observed.density, model.light_corrections),
        richness=sums["number"],
        p_central=SHARING.of(galaxies)["p_central"],
    )


def count_hosts(model: HaloModel, halo: Array, observed: Observed) -> Array:
    """By shell and by the TOTAL_LIGHT of their UNMATCHED haloes, for the second term of equation 9."""
    weight = halo["p_central"] * observed.counted
    return model.ranks.shells.count(observed.log_redshift, TOTAL_LIGHT, halo["log_total_light"], weight)


def assign_hosts(
    model: HaloModel, tile: Tile, ranked: Array, haloes: Array, odds: Odds, threshold: float
) -> tuple[dict[Variable, Array], Array]:
    """The ASSIGNED variables, and the row in whose halo each galaxy lives."""
    c, owned, batches = model.constants, tile.owned, []
    total, around = np.zeros(owned, np.int64), Record(*SURROUNDINGS.record.names, kind=np.int64).zeros(owned)
    for pairs in find_searched(*tile):
        batches.append(odds(pairs, total))
        hosts.add_surroundings(*pairs, ranked, model.space.sky, c, around)
    best, rows = np.zeros((2, owned, LISTED_HOSTS if model.space.lists_hosts else 2), np.int64)
    for batch in batches:
        hosts.rank_hosts(batch, ranked, best, rows)
    p, keys = (best / (hosts.ODDS_UNIT + total)[:, None]).T, np.where(best > 0, ranked["key"][rows], 0.0).T
    likeliest = HOSTS.record.pack(
        first_key=keys[0],
        first_p=p[0],
        first_is_missed=ranked["is_missed"][rows[:, 0]] * (p[0] > 0),
        second_key=keys[1],
        second_p=p[1],
    )
    own, home = haloes[:owned].copy(), np.where(p[0] > threshold, rows[:, 0], np.arange(owned))
    own["p_central"] = hosts.p_central(total)
    surroundings = SURROUNDINGS.record.pack(
        close_light=np.maximum(around["close_light"] / SUM_UNIT, 1), ring_count=around["ring_count"]
    )
    found = {OWN_HALO: own, HOST_HALO: haloes.take(home), HOSTS: likeliest, SURROUNDINGS: surroundings}
    if model.space.lists_hosts:
        found |= {HOST_ROWS: tile.galaxies["row"][rows], HOST_SHARES: p.T}
    return found, home
