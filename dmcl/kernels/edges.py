"""Edges from a matrix with compressed rows."""

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.jit import kernel


@kernel
def edges_of_rows(bounds: Array, column: Array, weight: Array, first_row: int) -> tuple[Array, Array, Array]:
    """The non-zero entries off the diagonal, without most of those that repeat their mirror image.

    In a symmetric matrix with sorted rows, mirrors turn up in order, so one cursor per row finds them.
    """
    first, second, kept = (
        np.empty(len(column), np.int64),
        np.empty(len(column), np.int64),
        np.empty(len(column)),
    )
    cursor = bounds.copy()
    count = 0
    for local in range(len(bounds) - 1):
        row = first_row + local
        for slot in range(bounds[local], bounds[local + 1]):
            other = column[slot] - first_row
            if column[slot] == row or weight[slot] == 0:
                continue
            if 0 <= other < local:
                at, end = cursor[other], bounds[other + 1]
                while at < end and column[at] < row:
                    at += 1
                cursor[other] = at
                if at < end and column[at] == row and weight[at] >= weight[slot]:
                    continue
            first[count], second[count], kept[count] = row, column[slot], weight[slot]
            count += 1
    return first[:count], second[:count], kept[:count]
