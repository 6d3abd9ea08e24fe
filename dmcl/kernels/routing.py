"""Sending rows to buckets, tiles and margins."""

import numpy as np

from dmcl.core.tables import Array, Period
from dmcl.kernels.jit import helper, kernel


@kernel
def bucket_order(bucket: Array, buckets: int) -> tuple[Array, Array]:
    """A counting sort: the stable order of the rows by bucket, and each bucket's offset in it."""
    starts = np.zeros(buckets + 2, np.int64)
    for b in bucket:
        starts[b + 2] += 1
    for b in range(2, buckets + 2):
        starts[b] += starts[b - 1]
    order = np.empty(len(bucket), np.int64)
    for row in range(len(bucket)):
        slot = bucket[row] + 1
        order[starts[slot]] = row
        starts[slot] += 1
    return order, starts[: buckets + 1]


@kernel
def assign_tiles(x: Array, y: Array, z: Array, axis: Array, cut: Array, tile: Array) -> Array:
    """Walk each point down a complete k-d tree in heap order, without branches, to its leaf's `tile`."""
    result = np.empty(len(x), np.int64)
    inner = len(cut)
    for row in range(len(x)):
        px, py, pz = x[row], y[row], z[row]
        node = 0
        while node < inner:
            along = axis[node]
            value = px if along == 0 else (py if along == 1 else pz)
            node = 2 * node + 1 + (value >= cut[node])
        result[row] = tile[node - inner]
    return result


@helper
def gap(offset: float, width: float, period: float) -> float:
    """The distance along one axis between intervals whose centres differ by `offset`."""
    offset = abs(offset)
    return max(min(offset, period - offset) - width, 0.0)


@helper
def offset(a: float, b: float, period: float) -> float:
    """From a to the nearest image of b. Exactly odd in (a, b)."""
    if abs(b - a) > 0.5 * period:
        return b - a - period if b > a else b - a + period
    return b - a


@kernel
def near_box(x: Array, y: Array, z: Array, radius: Array, box: Array, period: Period) -> Array:
    """Which points reach a box given as centre and half-widths."""
    near = np.empty(len(x), np.bool_)
    cx, cy, cz, hx, hy, hz = box[0], box[1], box[2], box[3], box[4], box[5]
    for row in range(len(x)):
        dx, dy, dz = (
            gap(x[row] - cx, hx, period[0]),
            gap(y[row] - cy, hy, period[1]),
            gap(z[row] - cz, hz, period[2]),
        )
        near[row] = dx * dx + dy * dy + dz * dz <= radius[row] * abs(radius[row])
    return near


def position_digests(x: Array, y: Array, z: Array) -> Array:
    """64 well-mixed bits of each position."""
    digests = x.view(np.uint64)
    for other in (y, z, x):
        digests = ((digests >> np.uint64(29)) ^ digests ^ other.view(np.uint64)) * np.uint64(
            0xD6E8FEB86659FD93
        )
    return digests
