"""Galaxies without a redshift as centrals: each is tried at the distance of a halo whose host it outshines.

It gains a foothold there if the neighbours suit its halo well enough, and is a host from then on.
"""

from dataclasses import dataclass

import numpy as np

from dmcl.core.rounds import Measures, Round, Tile
from dmcl.core.tables import Array, Table, pick
from dmcl.haloes.common.records import SUM_UNIT
from dmcl.haloes.mixture.config import Setting
from dmcl.haloes.mixture.distance_pdfs import FOOTHOLD, MISSED
from dmcl.haloes.mixture.odds import Scene, add_support
from dmcl.haloes.mixture.prior import density_at, node_at
from dmcl.haloes.mixture.updates import Batches, settled_haloes, share_out
from dmcl.haloes.relations.occupation import RICHNESS_SHAPE
from dmcl.kernels.elementary import log2, logarithms, powers_of_two
from dmcl.kernels.jit import kernel


def footholds_to_try(scene: Scene, batches: Batches, owned: int) -> Array:
    """From the members, hosts and odds of an update."""
    best, likeliest = np.zeros(owned, np.int64), np.arange(owned)
    for batch in batches:
        _find_outshone(*batch[:3], scene, best, likeliest)
    halo = scene.haloes[likeliest]
    return FOOTHOLD.pack(
        p_there=best > 0, distance=halo["distance"], variance=halo["sigma"] ** 2 + halo["distance_error"] ** 2
    )


@dataclass(frozen=True)
class TryFootholds(Round):
    setting: Setting
    moves_reach = True

    def visit(self, tile: Tile) -> Measures:
        own, sums, batches = share_out(self.setting, tile)
        support = tile.zeros(1)
        for _, haloes, odds, _ in batches:
            add_support(haloes, odds, support[:, 0])
        own["prior_odds"] = _log_prior_odds(self.setting.scene(tile.galaxies), tile.owned)
        return Measures(own, np.hstack([sums, support]))

    def settle(self, galaxies: Table) -> Measures:
        """The satellites that are expected and absent count against a foothold, as in a mass."""
        s, foothold = self.setting.model.population.constants, galaxies["foothold"].copy()
        absent = RICHNESS_SHAPE * logarithms(1 + galaxies["expected"] / RICHNESS_SHAPE)
        log_odds = galaxies["prior_odds"] + galaxies["sums"][:, -1] / SUM_UNIT - absent
        p_there = FOOTHOLD.named(foothold)["p_there"]
        p_there *= 1 / (1 + powers_of_two(np.clip(-log_odds, -60, 60)))
        p_there *= p_there > s.least_foothold
        halo = settled_haloes(self.setting, galaxies | {"sums": galaxies["sums"][:, :-1]})[0]
        halo = np.where(p_there[:, None] > 0, halo, galaxies["unmatched_halo"])
        return Measures({"foothold": foothold, "unmatched_halo": halo} | pick(galaxies, ["rival_support"]))


@kernel
def _find_outshone(members: Array, hosts: Array, odds: Array, scene: Scene, best: Array, rows: Array) -> None:
    """Of the fainter hosts of each galaxy without a redshift: the `best` odds, and that host's row."""
    for k in range(len(hosts)):
        j, i = members[k], hosts[k]
        if scene.sightings[j].kind != MISSED or scene.sightings[j].flux <= scene.sightings[i].flux:
            continue
        if odds[k] > best[j] or (odds[k] == best[j] and scene.galaxies[i].key > scene.galaxies[rows[j]].key):
            best[j], rows[j] = odds[k], i


@kernel
def _log_prior_odds(scene: Scene, owned: int) -> Array:
    """log2, of lying within the foothold's width by brightness alone."""
    odds = np.empty(owned)
    for g in range(owned):
        own = scene.sightings[g]
        density = density_at(scene.prior, int(own.bin), node_at(own.distance, scene.farthest))
        odds[g] = log2(density * np.sqrt(2 * np.pi * own.variance) + 1e-30)
    return odds
