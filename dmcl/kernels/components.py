"""Connected components."""

import numpy as np

from dmcl.core.tables import Array, distinct
from dmcl.kernels.jit import helper, kernel


@helper
def find(parent: Array, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@helper
def unite(parent: Array, a: int, b: int) -> None:
    a, b = find(parent, np.uint32(a)), find(parent, np.uint32(b))
    parent[max(a, b)] = min(a, b)


@kernel
def flatten(parent: Array) -> Array:
    """Point every node at its root. One pass does it, since parents are lower than their children."""
    for node in range(len(parent)):
        parent[node] = parent[parent[node]]
    return parent


@kernel
def unite_all(parent: Array, first: Array, second: Array) -> None:
    for edge in range(len(first)):
        unite(parent, first[edge], second[edge])


def components(nodes: int, first: Array, second: Array) -> Array:
    """The lowest node of each node's component."""
    parent = np.arange(nodes, dtype=np.uint32)
    unite_all(parent, first, second)
    return flatten(parent)


def renumber(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The sorted nodes that edges touch, and the edges' ends as positions among them."""
    nodes = distinct(np.concatenate([first, second]))
    return nodes, *(np.searchsorted(nodes, ends).astype(np.uint32) for ends in (first, second))  # type: ignore[return-value]


@kernel
def lowest_and_count(group: Array, value: Array, groups: int) -> tuple[Array, Array]:
    """Each group's lowest value and its number of members."""
    lowest = np.empty(groups, np.int64)
    count = np.zeros(groups, np.int64)
    for row in range(len(group)):
        g = group[row]
        lowest[g] = min(lowest[g], value[row]) if count[g] else value[row]
        count[g] += 1
    return lowest, count
