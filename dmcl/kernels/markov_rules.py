"""The arithmetic that all Markov kernels share.

Entries of the matrix are whole multiples of 2^-26, so a product of two is a multiple of 2^-52 and a
column's sums never round in float64. Inflated entries are multiples of 2^-32, for the same reason.
No result therefore depends on the order of the nodes, on vector width or on how columns are split
between workers, and a node that two attractors share evenly stays shared.
"""

from typing import NamedTuple

import numpy as np

from dmcl.kernels.elementary import power
from dmcl.kernels.jit import helper, kernel
from dmcl.tables import Array

UNIT = 2.0**26
FINE_UNIT = 2.0**32

DENSE_LIMIT = 512  # components up to this many nodes are iterated without pruning
TOLERANCE = 1e-6
CUTOFF = 1e-4
COLUMN_CAP = 1100
ITERATION_LIMIT = 2000


class Convergence(NamedTuple):
    iterations: int = 0
    unconverged: int = 0  # nodes still moving at the iteration limit
    pruned: float = 0.0  # the largest share of a column that one step pruned

    def merge(self, other: "Convergence") -> "Convergence":
        return Convergence(
            max(self.iterations, other.iterations),
            self.unconverged + other.unconverged,
            max(self.pruned, other.pruned),
        )


@helper
def to_fine(ratio: float) -> float:
    return np.rint(ratio * FINE_UNIT)


@helper
def survives(entry: float, largest: float) -> bool:
    """Whether an entry of the final matrix joins two nodes."""
    return entry >= min(CUTOFF * UNIT, largest) and entry > 0


@kernel
def inflate(ratios: Array, inflation: float) -> None:
    """Raise entries, given relative to their column's largest, to the inflation, in fine units."""
    if inflation == 2.0:
        for k in range(len(ratios)):
            ratios[k] = to_fine(ratios[k] * ratios[k])
    else:
        for k in range(len(ratios)):
            ratios[k] = to_fine(power(ratios[k], inflation))
