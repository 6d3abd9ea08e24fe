"""An order of a graph's nodes in which neighbours lie close together."""

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.jit import kernel

_SMALL_ENOUGH = 512


@kernel
def _sweep(start: Array, stop: Array, index: Array, nodes: Array, waiting: Array, queue: Array) -> int:
    """Put `nodes` in breadth-first order from the last of them, and return the largest connected piece."""
    for node in nodes:
        waiting[node] = True
    head = tail = largest = 0
    for seed in nodes[::-1]:
        if not waiting[seed]:
            continue
        first, queue[tail], waiting[seed] = tail, seed, False
        tail += 1
        while head < tail:
            node = queue[head]
            head += 1
            for slot in range(start[node], stop[node]):
                if waiting[index[slot]]:
                    queue[tail], waiting[index[slot]] = index[slot], False
                    tail += 1
        largest = max(largest, tail - first)
    for k in range(len(nodes)):
        nodes[k] = queue[k]
    return largest


def local_order(start: Array, stop: Array, index: Array) -> Array:
    """Halve the graph again and again by distance from a far corner, as tiles halve space."""
    order = np.arange(len(start))
    waiting, queue = np.zeros(len(order), bool), np.empty(len(order), np.int64)
    pending = [order]
    while pending:
        nodes = pending.pop()
        if _sweep(start, stop, index, nodes, waiting, queue) > _SMALL_ENOUGH:
            _sweep(start, stop, index, nodes, waiting, queue)
            pending += np.split(nodes, [len(nodes) // 2])
    return order
