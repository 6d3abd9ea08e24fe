"""Choosing tiles: boxes of a k-d split that hold about equal numbers of galaxies."""

import math

import numpy as np

from dmcl.core.tables import AXES, Array, Table
from dmcl.runtime.workers import Workers

SAMPLES_PER_TILE = 256

_BYTES_PER_GALAXY = 500
_BYTES_PER_LINK = 100


def choose_tile_size(
    galaxies: int, workers: Workers, links_per_galaxy: float = 2.0, memory_factor: int = 1
) -> int:
    """Small enough for the memory, and so many that every thread has as much to do."""
    growth = 4 if workers.pay_per_request else 1
    roomy = growth * max(1 << 18, 64 * math.isqrt(galaxies))
    affordable = workers.task_bytes / (memory_factor * _BYTES_PER_GALAXY + _BYTES_PER_LINK * links_per_galaxy)
    # Local threads take tiles as they come free, which evens out their loads. A cluster's get theirs at once.
    least = 1 if workers.client or workers.pay_per_request else 4
    each = max(least, math.ceil(galaxies / (workers.threads * min(roomy, affordable))))
    shared_out = math.ceil(galaxies / (workers.threads * each))
    return max(1000, shared_out, int(min(growth << 15, affordable)))


def plan_tiles(sample: Table, tiles: int) -> Table:
    """Cuts at the sample's quantiles, as a complete tree in heap order for `assign_tiles`."""
    leaves = 1 << (tiles - 1).bit_length()
    axis, cut, tile = np.zeros(leaves - 1, np.int64), np.full(leaves - 1, np.inf), np.zeros(leaves, np.int64)

    def split(node: int, points: Array, first: int, count: int) -> None:
        if node >= leaves - 1:
            tile[node - (leaves - 1)] = first
            return
        lower = (count + 1) // 2
        below = np.ones(len(points), bool)
        if count > 1 and len(points):
            axis[node] = np.argmax(np.ptp(points, axis=0))
            values = points[:, axis[node]]
            rank = len(points) * lower // count
            cut[node] = np.partition(values, rank)[rank]
            below = values < cut[node]
        split(2 * node + 1, points[below], first, lower)
        if count > 1:
            split(2 * node + 2, points[~below], first + lower, count - lower)

    split(0, np.column_stack([sample[name] for name in AXES]), 0, tiles)
    return {"axis": axis, "cut": cut, "tile": tile}
