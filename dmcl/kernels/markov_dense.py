"""Markov clustering of small components, as dense matrices without pruning.

Each column of the Markov matrix is one contiguous row here. Twins are merged, and nodes that no
longer receive flow are dropped from every column, so the matrix narrows as it converges.
"""

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.components import unite
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.lanes import LANES
from dmcl.kernels.markov_rows import combine_rows, divide_by_largest, scale_row, weighted_sum
from dmcl.kernels.markov_rules import (
    DENSE_LIMIT,
    ITERATION_LIMIT,
    TOLERANCE,
    UNIT,
    inflate,
    survives,
)


@helper
def _padded(count: int) -> int:
    return (count + LANES - 1) & -LANES


@kernel
def _drop_dry_nodes(
    matrix: Array, spare: Array, members: Array, copies: Array, inflow: Array, size: int, live: int
) -> int:
    """Move the nodes that receive flow to the front, narrow the columns to them, and count them."""
    order = np.empty(size, np.int64)
    kept, back = 0, live
    for k in range(size):
        if k >= live:
            order[k] = k
        elif inflow[k] > 0:
            order[kept] = k
            kept += 1
        else:
            back -= 1
            order[back] = k
    wide, narrow = _padded(live), _padded(kept)
    for j in range(size):
        for k in range(narrow):
            spare[j * narrow + k] = matrix[order[j] * wide + order[k]] if k < kept else 0.0
    for k in range(size * narrow):
        matrix[k] = spare[k]
    for j in range(size):
        spare[2 * j], spare[2 * j + 1] = members[order[j]], copies[order[j]]
    for j in range(size):
        members[j], copies[j] = spare[2 * j], spare[2 * j + 1]
    return kept


@kernel
def _iterate(
    matrix: Array, square: Array, members: Array, copies: Array, size: int, inflation: float, parent: Array
) -> int:
    """Iterate from the weights in `square`, unite the groups in `parent` and count the steps."""
    live, width, steps = size, _padded(size), 0
    inflow = np.empty(width)
    while True:
        chaos = 0.0
        for k in range(width):
            inflow[k] = 0.0
        for j in range(size):
            row = j * width
            total = weighted_sum(square, row, copies, 1 / DENSE_LIMIT, width) * DENSE_LIMIT
            largest, squares = scale_row(square, matrix, row, UNIT / total, copies, inflow, width)
            chaos = max(chaos, largest * UNIT - squares)
        if (steps and chaos < TOLERANCE * UNIT * UNIT) or steps > ITERATION_LIMIT:
            break
        wet = 0
        for k in range(live):
            wet += inflow[k] > 0
        if _padded(wet) < width or 2 * wet <= live:
            live = _drop_dry_nodes(matrix, square, members, copies, inflow, size, live)
            width = _padded(live)
        for j in range(size):
            combine_rows(matrix, square, j * width, copies, live, width)
            divide_by_largest(square, j * width, width)
        inflate(square[: size * width], inflation, UNIT * UNIT)
        steps += 1
    for j in range(size):
        largest = 0.0
        for k in range(live):
            largest = max(largest, matrix[j * width + k])
        for k in range(live):
            if survives(matrix[j * width + k], largest):
                unite(parent, members[j], members[k])
    return steps


@kernel
def cluster_small_components(
    start: Array,
    stop: Array,
    index: Array,
    weight: Array,
    node_copies: Array,
    nodes: Array,
    bounds: Array,
    inflation: float,
    parent: Array,
) -> tuple[int, int]:
    """Cluster each component nodes[bounds[c]:bounds[c + 1]] of merged twins, uniting groups in `parent`.

    Returns the most iterations taken, and the number of nodes in components that hit the limit.
    """
    room = DENSE_LIMIT + LANES
    matrix, square = np.empty(room * room), np.empty(room * room)
    members, copies = np.empty(room, np.int64), np.zeros(room)
    position = np.empty(len(start), np.int64)
    most, unconverged = 0, 0
    for component in range(len(bounds) - 1):
        size = bounds[component + 1] - bounds[component]
        if size < 2:  # complete with equal weights: all twins
            continue
        width, multiplicity = _padded(size), 0
        for j in range(size):
            node = nodes[bounds[component] + j]
            members[j], copies[j], position[node] = node, node_copies[node], j
            multiplicity += node_copies[node]
        for k in range(size * width):
            square[k] = 0.0
        for j in range(size):
            node = members[j]
            heaviest = 0.0
            for slot in range(start[node], stop[node]):
                heaviest = max(heaviest, weight[slot])
            for slot in range(start[node], stop[node]):
                if node_copies[index[slot]]:
                    square[j * width + position[index[slot]]] = np.rint(weight[slot] / heaviest * UNIT * UNIT)
        steps = _iterate(matrix, square, members, copies, size, inflation, parent)
        most = max(most, min(steps, ITERATION_LIMIT))
        unconverged += multiplicity * (steps > ITERATION_LIMIT)
    return most, unconverged
