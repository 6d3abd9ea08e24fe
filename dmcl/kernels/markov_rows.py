"""MCL's operations on short rows, in lanes.

Most components have a few dozen nodes at most, and the compiler's own vector loops only start to pay
on longer rows. Rows are padded with zeros to a multiple of LANES. Each term is rounded to a whole number
before it is added, so sums are exact and their order is free (see markov_rules).
"""

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.jit import helper
from dmcl.kernels.lanes import LANES, largest_across, load, nearest_whole, repeat, store, sum_across


@helper
def weighted_sum(values: Array, row: int, weights: Array, scale: float, width: int) -> float:
    total = repeat(0.0)
    for k in range(0, width, LANES):
        total += nearest_whole(load(values, row + k) * (load(weights, k) * scale))
    return sum_across(total)


@helper
def scale_row(
    source: Array, target: Array, row: int, scale: float, weights: Array, peaks: Array, width: int
) -> tuple[float, float]:
    """Write a scaled row and raise `peaks` to it. Returns its maximum and weighted sum of squares."""
    largest = squares = repeat(0.0)
    for k in range(0, width, LANES):
        entries = load(source, row + k) * scale
        store(target, row + k, entries)
        store(peaks, k, max(load(peaks, k), entries))
        largest = max(largest, entries)
        squares += nearest_whole(entries * load(weights, k) * entries)
    return largest_across(largest), sum_across(squares)


@helper
def divide_by_largest(values: Array, row: int, width: int) -> None:
    largest = repeat(0.0)
    for k in range(0, width, LANES):
        largest = max(largest, load(values, row + k))
    factor = 1.0 / largest_across(largest)
    for k in range(0, width, LANES):
        store(values, row + k, load(values, row + k) * factor)


@helper
def combine_rows(matrix: Array, product: Array, row: int, weights: Array, terms: int, width: int) -> None:
    """One row of matrix @ diag(weights) @ matrix, with its sums held in registers."""
    k = 0
    while k + 4 * LANES <= width:
        a = b = c = d = repeat(0.0)
        for term in range(terms):
            factor, at = matrix[np.uint64(row + term)] * weights[term], term * width + k
            a += nearest_whole(factor * load(matrix, at))
            b += nearest_whole(factor * load(matrix, at + LANES))
            c += nearest_whole(factor * load(matrix, at + 2 * LANES))
            d += nearest_whole(factor * load(matrix, at + 3 * LANES))
        store(product, row + k, a)
        store(product, row + k + LANES, b)
        store(product, row + k + 2 * LANES, c)
        store(product, row + k + 3 * LANES, d)
        k += 4 * LANES
    while k < width:
        a = repeat(0.0)
        for term in range(terms):
            factor = matrix[np.uint64(row + term)] * weights[term]
            a += nearest_whole(factor * load(matrix, term * width + k))
        store(product, row + k, a)
        k += LANES
