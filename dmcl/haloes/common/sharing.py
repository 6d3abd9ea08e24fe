"""The steps of sharing galaxies out between their hosts that every form of the halo model takes."""

from collections.abc import Callable, Sequence

import numpy as np

from dmcl.core.rounds import Tile
from dmcl.core.tables import AXES, Array, Table
from dmcl.haloes.common import hosts
from dmcl.haloes.common.model import HaloModel
from dmcl.haloes.common.observables import Observed
from dmcl.haloes.common.records import (
    GALAXY,
    HALO,
    HOSTS,
    SUM_UNIT,
    SURROUNDING_SUMS,
    SURROUNDINGS,
    UNMATCHED_HALO,
    Record,
)
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.scaling import light_of, log_total_light
from dmcl.kernels.neighbours import Pairs, find_searched
from dmcl.sample.space import Space

# Of a batch of pairs, and the totals to add to: the satellites, hosts and odds of those that count.
Odds = Callable[[Pairs, Array], Sequence[Array]]


def halo_fields(galaxies: Table, distance: Array, error: Array) -> Table:
    """From the last update. Before the first, each galaxy is a lone central at this distance."""
    if "unmatched_halo" in galaxies:
        unmatched = UNMATCHED_HALO.named(galaxies["unmatched_halo"])
        return {name: unmatched[name] for name in UNMATCHED_HALO.names}
    ones = np.ones(len(distance))
    place = {axis: galaxies[axis] for axis in AXES} | {"distance": distance, "distance_error": error}
    return place | {"richness": 0 * ones, "variance_ratio": ones, "p_central": ones}


def outcome_of_sharing(space: Space, ranked: Array, haloes: Array, total: Array, c: Constants) -> Table:
    """What a tile's own galaxies need to settle, beside their sums. `total` sums each one's odds."""
    ranked, haloes = ranked[: len(total)], haloes[: len(total)]
    own = {"p_central": hosts.p_central(total), "sigma": haloes["sigma"].copy()}
    if space.edges and space.edges.is_given:
        directions = np.column_stack([ranked[axis] for axis in AXES])
        inside = space.edges.satellites_inside(directions, haloes["distance"], haloes["radius"], own["sigma"])
        own["share_inside"] = np.maximum(inside, c.least_inside)
    return own


def summed(record: Record, galaxies: Table) -> Table:
    whole = record.named(galaxies["sums"])
    return {name: whole[name] / SUM_UNIT for name in record.names}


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
    satellites = sums["light"] / galaxies.get("share_inside", 1.0)
    return UNMATCHED_HALO.pack(
        **{axis: galaxies[axis] + sums[f"shift_{axis}"] * per_shift for axis in AXES},
        **along,
        log_total_light=log_total_light(light, satellites, observed.density, model.light_corrections),
        richness=sums["number"],
        p_central=galaxies["p_central"],
    )


def assign_hosts(model: HaloModel, tile: Tile, odds: Odds) -> tuple[Table, Array]:
    """The CARRIED records of each galaxy's hosts and surroundings; and the row whose halo it lives in."""
    c, owned = model.constants, tile.owned
    ranked, haloes = GALAXY.named(tile.galaxies["ranked"]), tile.galaxies["own_halo"]
    total, around = np.zeros(owned, np.int64), SURROUNDING_SUMS.named(SURROUNDING_SUMS.zeros(owned))
    batches = []
    for pairs in find_searched(*tile):
        batches.append(odds(pairs, total)[:3])
        hosts.add_surroundings(*pairs, ranked, model.space.sky, c, around)
    best, likeliest = HOSTS.zeros(owned), np.arange(owned)
    for batch in batches:
        hosts.rank_hosts(*batch, total, ranked, HOSTS.named(best), likeliest)
    own = haloes[:owned].copy()
    HALO.named(own)["p_central"] = hosts.p_central(total)
    is_hosted = model.is_hosted({"hosts": best})
    surroundings = SURROUNDINGS.pack(
        close_light=np.maximum(around["close_light"] / SUM_UNIT, 1), ring_count=around["ring_count"]
    )
    home = np.where(is_hosted, likeliest, np.arange(owned))
    return {"own_halo": own, "host_halo": haloes[home], "hosts": best, "surroundings": surroundings}, home
