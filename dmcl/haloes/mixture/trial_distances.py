"""Galaxies without a redshift as centrals: each is tried at the distance of a halo whose host it outshines.

It keeps that distance if the neighbours suit its halo well enough, and is a host from then on.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmcl.core.rounds import Contribution, Round, Tile
from dmcl.core.tables import Array, Table
from dmcl.core.variables import Variable
from dmcl.haloes.common.hosts import HostOdds, wins_tie
from dmcl.haloes.common.records import SUM_UNIT, UNMATCHED_HALO
from dmcl.haloes.common.sharing import summed
from dmcl.haloes.mixture.config import PassConfig
from dmcl.haloes.mixture.distance_pdfs import MISSED
from dmcl.haloes.mixture.odds import TileArrays, add_support
from dmcl.haloes.mixture.prior import density_at, node_at
from dmcl.haloes.mixture.updates import SHARED, finalized_haloes, share_out
from dmcl.haloes.mixture.variables import EXPECTED, SECOND_PEAK_SUPPORT, SUMS, SUPPORT, TRIAL_DISTANCE
from dmcl.kernels.elementary import log2, logarithms, powers_of_two
from dmcl.kernels.jit import kernel

_PRIOR_ODDS = Variable("prior_odds")


def distances_to_try(arrays: TileArrays, batches: Sequence[HostOdds], owned: int) -> Array:
    """Each one's TRIAL_DISTANCE, from the pairs of an update."""
    best, likeliest = np.zeros(owned, np.int64), np.arange(owned)
    for batch in batches:
        _find_outshone(batch, arrays.galaxies, arrays.pdfs, best, likeliest)
    halo = arrays.haloes.take(likeliest)
    return TRIAL_DISTANCE.record.pack(
        p_there=best > 0, distance=halo["distance"], variance=halo["sigma"] ** 2 + halo["distance_error"] ** 2
    )


@dataclass(frozen=True)
class TryDistances(Round):
    config: PassConfig
    reads, keeps = (UNMATCHED_HALO, TRIAL_DISTANCE, SECOND_PEAK_SUPPORT), (SECOND_PEAK_SUPPORT,)
    sums, interim = (SUMS, SUPPORT), (*SHARED, _PRIOR_ODDS)
    writes, moves_search = (UNMATCHED_HALO, TRIAL_DISTANCE), True

    def accumulate(self, tile: Tile, prepared: TileArrays) -> Contribution:
        shared, batches = share_out(self.config, tile, prepared)
        support = np.zeros(len(prepared.haloes), np.int64)
        for batch in batches:
            add_support(batch, support)
        return Contribution(shared | {SUPPORT: support, _PRIOR_ODDS: _log_prior_odds(prepared, tile.owned)})

    def finalize(self, galaxies: Table) -> Contribution:
        """The satellites that are expected and absent count against a distance, as in equation 14."""
        c, trial = self.config.model.constants, TRIAL_DISTANCE.of(galaxies).copy()
        absent = c.richness_shape * logarithms(1 + EXPECTED.of(galaxies) / c.richness_shape)
        log_odds = _PRIOR_ODDS.of(galaxies) + SUPPORT.of(galaxies) / SUM_UNIT - absent
        trial["p_there"] *= 1 / (1 + powers_of_two(np.clip(-log_odds, -60, 60)))
        trial["p_there"] *= trial["p_there"] > c.least_trial_probability
        halo = finalized_haloes(self.config, galaxies, summed(SUMS, galaxies))[0]
        halo = np.where(trial["p_there"] > 0, halo, UNMATCHED_HALO.of(galaxies))
        return Contribution({TRIAL_DISTANCE: trial, UNMATCHED_HALO: halo})


@kernel
def _find_outshone(found: HostOdds, galaxies: Array, pdfs: Array, best: Array, rows: Array) -> None:
    """Of the fainter hosts of each galaxy without a redshift: the `best` odds, and that host's row."""
    for k in range(len(found.hosts)):
        j, i, odds = found.members[k], found.hosts[k], found.odds[k]
        if pdfs[j].kind != MISSED or pdfs[j].flux <= pdfs[i].flux:
            continue
        if odds > best[j] or (odds == best[j] and wins_tie(galaxies[i], galaxies[rows[j]])):
            best[j], rows[j] = odds, i


@kernel
def _log_prior_odds(arrays: TileArrays, owned: int) -> Array:
    """log2, of lying within the trial distance's width by brightness alone."""
    odds = np.empty(owned)
    for g in range(owned):
        own = arrays.pdfs[g]
        density = density_at(arrays.prior, int(own.bin), node_at(own.distance, arrays.farthest))
        odds[g] = log2(density * np.sqrt(2 * np.pi * own.variance) + 1e-30)
    return odds
