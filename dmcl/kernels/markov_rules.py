"""The arithmetic that all Markov kernels share.

Every sum is of whole numbers under 2^53, so it never rounds. No result therefore depends on the order
of the nodes, on vector width or on how columns are split between workers, and a node that two
attractors share evenly stays shared.

Entries are held in units of 2^-26. The dense kernel rounds each product (to 2^-52), and so is as precise
as float64. The sparse kernel, whose pruning is far coarser, rounds the entries instead.
"""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.elementary import power
from dmcl.kernels.jit import helper, kernel

UNIT = 2.0**26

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
def survives(entry: float, largest: float) -> bool:
    """Whether an entry of the final matrix joins two nodes."""
    return entry >= min(CUTOFF * UNIT, largest) and entry > 0


@kernel
def inflate(ratios: Array, inflation: float, unit: float) -> None:
    """Raise entries, given relative to their column's largest, to the inflation, in whole 1/units."""
    if inflation == 2.0:
        for k in range(len(ratios)):
            ratios[k] = np.rint(ratios[k] * ratios[k] * unit)
    else:
        for k in range(len(ratios)):
            ratios[k] = np.rint(power(ratios[k], inflation) * unit)
