"""From an edge list to the columns that Markov clustering starts with."""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.jit import kernel


class Adjacency(NamedTuple):
    """Column j is entries start[j]..stop[j], its self-loop last. An unlinked node has none."""

    start: Array
    stop: Array
    row: Array
    weight: Array


@kernel
def _adjacency(
    nodes: int, first: Array, second: Array, weights: Array, unit_loops: bool
) -> tuple[Array, Array, Array, Array]:
    start = np.zeros(nodes, np.int64)
    for edge in range(len(first)):
        start[first[edge]] += 1
        start[second[edge]] += 1
    stop = np.empty(nodes, np.int64)
    total = 0
    for node in range(nodes):
        degree = start[node]
        start[node] = stop[node] = total
        total += degree + (degree > 0)
    index, weight = np.empty(total, np.uint32), np.empty(total)
    for edge in range(len(first)):
        a, b = first[edge], second[edge]
        w = weights[edge] if len(weights) else 1.0
        index[stop[a]], weight[stop[a]] = b, w
        stop[a] += 1
        index[stop[b]], weight[stop[b]] = a, w
        stop[b] += 1
    slot_of = np.zeros(nodes, np.int64)  # one past the latest slot that holds each node
    for node in range(nodes):
        if stop[node] == start[node]:
            continue
        end, heaviest = start[node], 0.0
        for slot in range(start[node], stop[node]):
            other, w = index[slot], weight[slot]
            heaviest = max(heaviest, w)
            if slot_of[other] > start[node]:
                weight[slot_of[other] - 1] = max(weight[slot_of[other] - 1], w)
            else:
                index[end], weight[end] = other, w
                end += 1
                slot_of[other] = end
        index[end], weight[end] = node, 1.0 if unit_loops else heaviest
        stop[node] = end + 1
    return start, stop, index, weight


def adjacency(nodes: int, first: Array, second: Array, weights: Array | None, unit_loops: bool) -> Adjacency:
    """Edges join distinct nodes. One listed twice, in either direction, keeps its larger weight."""
    return Adjacency(
        *_adjacency(nodes, first, second, np.empty(0) if weights is None else weights, unit_loops)
    )


@kernel
def find_twins(start: Array, stop: Array, index: Array, weight: Array) -> tuple[Array, Array]:
    """The lowest node whose column equals each node's, and how many nodes each of those stands for.

    Twins keep equal rows and columns through every Markov step, so one can stand for them all. They
    are always neighbours, and a hash of the column rules out most others.
    """
    nodes = len(start)
    bits = weight.view(np.uint64)
    digest = np.zeros(nodes, np.uint64)
    for node in range(nodes):
        for slot in range(start[node], stop[node]):
            mixed = (index[slot] ^ bits[slot]) * np.uint64(0x9E3779B97F4A7C15)
            digest[node] += mixed ^ (mixed >> np.uint64(29))
    twin, copies = np.empty(nodes, np.uint32), np.zeros(nodes, np.int64)
    column = np.zeros(nodes)
    for node in range(nodes):
        twin[node] = node
        for slot in range(start[node], stop[node]):
            other = index[slot]
            if digest[other] != digest[node] or other >= node or twin[other] != other:
                continue
            for theirs in range(start[other], stop[other]):
                column[index[theirs]] = weight[theirs]
            same = stop[other] - start[other] == stop[node] - start[node]
            for mine in range(start[node], stop[node]):
                same &= column[index[mine]] == weight[mine]
            for theirs in range(start[other], stop[other]):
                column[index[theirs]] = 0.0
            if same:
                twin[node] = other
                break
        copies[twin[node]] += 1
    return twin, copies
