"""Galaxies without a redshift as centrals: each is tried at the distance of a halo whose host it outshines.

It gains a foothold there if the neighbours suit its halo well enough, and is a host from then on.
"""

from dataclasses import dataclass

import numpy as np

from dmcl.core.rounds import Measures, Round, Tile
from dmcl.core.tables import Array, Table, pick
from dmcl.haloes.common.records import SUM_UNIT
from dmcl.haloes.mixture.config import PassConfig
from dmcl.haloes.mixture.distance_pdfs import MISSED, TRIAL_DISTANCE
from dmcl.haloes.mixture.odds import TileArrays, add_support
from dmcl.haloes.mixture.prior import density_at, node_at
from dmcl.haloes.mixture.updates import Batches, finalized_haloes, share_out
from dmcl.kernels.elementary import log2, logarithms, powers_of_two
from dmcl.kernels.jit import kernel


def distances_to_try(arrays: TileArrays, batches: Batches, owned: int) -> Array:
    """From the members, hosts and odds of an update."""
    best, likeliest = np.zeros(owned, np.int64), np.arange(owned)
    for batch in batches:
        _find_outshone(*batch[:3], arrays, best, likeliest)
    halo = arrays.haloes[likeliest]
    return TRIAL_DISTANCE.pack(
        p_there=best > 0, distance=halo["distance"], variance=halo["sigma"] ** 2 + halo["distance_error"] ** 2
    )


@dataclass(frozen=True)
class TryDistances(Round):
    config: PassConfig
    moves_search = True

    def accumulate(self, tile: Tile) -> Measures:
        own, sums, batches = share_out(self.config, tile)
        support = tile.zeros(1)
        for _, haloes, odds, _ in batches:
            add_support(haloes, odds, support[:, 0])
        own["prior_odds"] = _log_prior_odds(self.config.arrays(tile.galaxies), tile.owned)
        return Measures(own, np.hstack([sums, support]))

    def finalize(self, galaxies: Table) -> Measures:
        """The satellites that are expected and absent count against a foothold, as in a mass."""
        c, trial = self.config.model.constants, galaxies["foothold"].copy()
        absent = c.richness_shape * logarithms(1 + galaxies["expected"] / c.richness_shape)
        log_odds = galaxies["prior_odds"] + galaxies["sums"][:, -1] / SUM_UNIT - absent
        p_there = TRIAL_DISTANCE.named(trial)["p_there"]
        p_there *= 1 / (1 + powers_of_two(np.clip(-log_odds, -60, 60)))
        p_there *= p_there > c.least_trial_probability
        halo = finalized_haloes(self.config, galaxies | {"sums": galaxies["sums"][:, :-1]})[0]
        halo = np.where(p_there[:, None] > 0, halo, galaxies["unmatched_halo"])
        return Measures({"foothold": trial, "unmatched_halo": halo} | pick(galaxies, ["second_peak_support"]))


@kernel
def _find_outshone(
    members: Array, hosts: Array, odds: Array, arrays: TileArrays, best: Array, rows: Array
) -> None:
    """Of the fainter hosts of each galaxy without a redshift: the `best` odds, and that host's row."""
    for k in range(len(hosts)):
        j, i = members[k], hosts[k]
        if arrays.pdfs[j].kind != MISSED or arrays.pdfs[j].flux <= arrays.pdfs[i].flux:
            continue
        if odds[k] > best[j] or (
            odds[k] == best[j] and arrays.galaxies[i].key > arrays.galaxies[rows[j]].key
        ):
            best[j], rows[j] = odds[k], i


@kernel
def _log_prior_odds(arrays: TileArrays, owned: int) -> Array:
    """log2, of lying within the foothold's width by brightness alone."""
    odds = np.empty(owned)
    for g in range(owned):
        own = arrays.pdfs[g]
        density = density_at(arrays.prior, int(own.bin), node_at(own.distance, arrays.farthest))
        odds[g] = log2(density * np.sqrt(2 * np.pi * own.variance) + 1e-30)
    return odds
