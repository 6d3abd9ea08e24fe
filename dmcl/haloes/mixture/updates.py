"""The two halves of an update: sharing a tile's galaxies out between their hosts, and settling each halo."""

from collections.abc import Sequence

import numpy as np

from dmcl.core.rounds import Tile
from dmcl.core.tables import Array, Table
from dmcl.haloes.common import hosts
from dmcl.haloes.common.observables import Observed
from dmcl.haloes.common.sharing import along_the_line_of_sight, outcome_of_sharing, summed, unmatched_halo
from dmcl.haloes.mixture import odds
from dmcl.haloes.mixture.config import PassConfig
from dmcl.kernels.neighbours import find_searched

Batches = Sequence[Sequence[Array]]  # each as `odds.member_odds` gives it


def share_out(
    config: PassConfig, tile: Tile, traces_overdensity: bool = False
) -> tuple[Table, Array, Batches]:
    """What the tile's own galaxies need to settle, every galaxy's SUMS, and the pairs that count."""
    model, arrays, owned = config.model, config.arrays(tile.galaxies), slice(tile.owned)
    packed, total, batches = odds.SUMS.zeros(len(arrays.haloes)), np.zeros(tile.owned, np.int64), []
    sums = odds.SUMS.named(packed)
    for pairs in find_searched(*tile):
        batches.append(config.odds(arrays, pairs, total))
        if traces_overdensity:
            hosts.add_tracers(
                pairs.first, pairs.second, arrays.galaxies, arrays.haloes, model.constants, sums
            )
    for batch in batches:
        odds.add_members(*batch, total, arrays, model.constants, sums)
    own = {name: arrays.pdfs[name][owned].copy() for name in ("kind", "distance", "variance")}
    own |= outcome_of_sharing(model.space, arrays.galaxies, arrays.haloes, total, model.constants)
    return own | {"expected": tile.galaxies["expected"][owned]}, packed, batches


def finalized_haloes(config: PassConfig, galaxies: Table) -> tuple[Array, Observed, Table]:
    """Each one's UNMATCHED_HALO, how it looks at that halo's distance, and its sums."""
    model, sums, error = config.model, summed(odds.SUMS, galaxies), np.sqrt(galaxies["variance"])
    along = along_the_line_of_sight(sums, galaxies["sigma"], galaxies["distance"], error, model.constants)
    observed = config.observe_at(galaxies, galaxies["kind"], along["distance"])
    return (
        unmatched_halo(model, galaxies, sums, observed, along | {"distance": observed.distance}),
        observed,
        sums,
    )
