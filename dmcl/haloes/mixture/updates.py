"""The two halves of an update: sharing galaxies out between their hosts, and finalizing each halo."""

import numpy as np

from dmcl.core.rounds import Tile
from dmcl.core.tables import Array, Table
from dmcl.core.variables import Variable
from dmcl.haloes.common.hosts import HostOdds, add_tracers
from dmcl.haloes.common.observables import Observed
from dmcl.haloes.common.records import SHARING
from dmcl.haloes.common.sharing import along_the_line_of_sight, outcome_of_sharing, unmatched_halo
from dmcl.haloes.mixture.config import PassConfig
from dmcl.haloes.mixture.odds import TileArrays, add_members
from dmcl.haloes.mixture.variables import EXPECTED, OWN_PEAK, SUMS
from dmcl.kernels.neighbours import find_searched

SHARED = (SHARING, OWN_PEAK, EXPECTED)


def share_out(
    config: PassConfig, tile: Tile, arrays: TileArrays, traces_overdensity: bool = False
) -> tuple[dict[Variable, Array], list[HostOdds]]:
    """The SUMS and the SHARED variables, and the pairs that count."""
    c, own = config.model.constants, arrays.pdfs[: tile.owned]
    sums, total, batches = SUMS.record.zeros(len(arrays.haloes)), np.zeros(tile.owned, np.int64), []
    for pairs in find_searched(*tile):
        batches.append(config.odds(arrays, pairs, total))
        if traces_overdensity:
            add_tracers(pairs.first, pairs.second, arrays.galaxies, arrays.haloes, c, sums)
    for batch in batches:
        add_members(batch, total, arrays, c, sums)
    return {
        SUMS: sums,
        SHARING: outcome_of_sharing(config.model, arrays.galaxies, arrays.haloes, total),
        OWN_PEAK: OWN_PEAK.record.pack(kind=own["kind"], distance=own["distance"], variance=own["variance"]),
        EXPECTED: arrays.expected[: tile.owned],
    }, batches


def finalized_haloes(config: PassConfig, galaxies: Table, sums: Table) -> tuple[Array, Observed]:
    """Each one's UNMATCHED_HALO, and how it looks at that halo's distance."""
    model, own, sigma = config.model, OWN_PEAK.of(galaxies), SHARING.of(galaxies)["sigma"]
    along = along_the_line_of_sight(sums, sigma, own["distance"], np.sqrt(own["variance"]), model.constants)
    observed = config.observe_at(galaxies, own["kind"], along["distance"])
    return unmatched_halo(model, galaxies, sums, observed, along | {"distance": observed.distance}), observed
