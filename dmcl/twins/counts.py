"""How the groups of a mock match its haloes, as the top and the bottom of each share that a twin measures."""

import numpy as np

from dmcl.core.tables import Array, Table
from dmcl.pipeline.result import Result
from dmcl.scoring.scores import score_labels
from dmcl.twins.haloes import MASS_EDGES

LEAST_MULTIPLICITIES = (2, 5, 10)  # for purity and completeness
FOUND_WITH = (2, 5)  # the least members of a group that finds a halo
GROUP_EDGES = np.array([2, 3, 5, 10, np.inf])  # of the multiplicity, for false groups


def count_matches(mock: Table, result: Result, redshifts: Array, unseen: Array) -> Table:
    """Each has the top first and then the bottom. `redshifts` are the edges of some ranges.

    `found` is by FOUND_WITH, range and bin of MASS_EDGES; and `false` by range and bin of GROUP_EDGES.
    """
    halo, group = (np.unique(labels, return_inverse=True)[1] for labels in (mock["halo_id"], result.group_id))
    scores, in_halo, in_group = score_labels(group, halo), np.bincount(halo), np.bincount(group)
    counts = {}
    for name, share, sizes in (
        ("purity", scores.purity_at_least, in_group),
        ("completeness", scores.completeness_at_least, in_halo),
    ):
        galaxies = np.array([sizes[sizes >= least].sum() for least in LEAST_MULTIPLICITIES])
        counts[name] = np.array(
            [np.nan_to_num([share(least) for least in LEAST_MULTIPLICITIES]) * galaxies, galaxies]
        )

    cells, shared = np.unique(group * len(in_halo) + halo, return_counts=True)
    real, its_halo = np.divmod(cells[2 * shared > in_group[cells // len(in_halo)]], len(in_halo))
    edges = np.concatenate([[-np.inf], redshifts[1:-1], [np.inf]])

    def count(redshift: Array, values: Array, bins: Array, rows: Array | slice) -> Array:
        return np.histogram2d(redshift[rows], values[rows], (edges, bins))[0]

    where, mass = (np.bincount(halo, mock[name]) / in_halo for name in ("true_redshift", "log_halo_mass"))
    found = [
        count(where, mass, MASS_EDGES, np.unique(its_halo[in_group[real] >= least])) for least in FOUND_WITH
    ]
    counts["found"] = np.array([found, [count(where, mass, MASS_EDGES, slice(None)) + unseen] * len(found)])
    every, true = (
        count(np.asarray(result.groups["redshift"]), in_group, GROUP_EDGES, rows)
        for rows in (slice(None), real)
    )
    return counts | {"false": np.array([every - true, every])}
