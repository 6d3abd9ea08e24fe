"""Friends-of-friends with one linking length, without listing the links.

A node of the tree that lies wholly within the length of a leaf is counted and joined at once. Other
pairs are counted in a vector loop, and are looked at one by one only if they span several groups.
"""

import numpy as np

from dmcl.kernels.components import find, unite
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.neighbours import list_near, may_wrap, padded_reach, separation
from dmcl.kernels.routing import gap
from dmcl.kernels.tree import LEAF_SIZE, build_tree
from dmcl.tables import AXES, Array, Period, Table

_CANDIDATES = 512  # gathered at once; they stay in the first-level cache
_VECTOR = 8  # candidates tested at once


def join_friends(points: Table, owned: int, length: float, period: Period) -> tuple[Array, int]:
    """A forest that unites the points closer than `length`, and the number of such pairs.

    Only pairs with one of the first `owned` points count.
    """
    x, y, z = (points[axis] for axis in AXES)
    parent, links = np.arange(len(x), dtype=np.uint32), 0
    own = build_tree(x[:owned], y[:owned], z[:owned])
    is_joined = np.zeros(len(own.spans), bool)
    length = min(length, 1e150)  # beyond any separation, and its square is finite
    outer = float(padded_reach(np.array(length), period))
    limits = max(2 * length - outer, 0) ** 2, _largest_square_under(length), outer**2
    for first, tree in ((0, own), (owned, build_tree(x[owned:], y[owned:], z[owned:]))) if owned else ():
        links += _join(x, y, z, period, *limits, *own, is_joined, *tree, first, parent)
    return parent, links


def _largest_square_under(length: float) -> float:
    square = np.float64(length) ** 2
    while np.sqrt(square) < length:
        square = np.nextafter(square, np.inf)
    while np.sqrt(square) >= length:
        square = np.nextafter(square, 0)
    return float(square)


@helper
def _unite_span(parent: Array, first: int, end: int) -> None:
    for row in range(first + 1, end):
        unite(parent, first, row)


@helper
def _farthest(offset: float, width: float, period: float) -> float:
    offset = abs(offset)
    return min(offset, period - offset) + width


@kernel
def _join(
    x: Array,
    y: Array,
    z: Array,
    period: Period,
    inner: float,
    limit: float,
    outer: float,
    spans: Array,
    boxes: Array,
    is_joined: Array,
    query_spans: Array,
    query_boxes: Array,
    query_offset: int,
    parent: Array,
) -> int:
    """Pair each query with the tree's points before it. `inner` and `outer` allow for rounding."""
    size = _CANDIDATES + 2 * LEAF_SIZE + _VECTOR
    gx, gy, gz, groot = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size, np.int64)
    gindex = np.zeros(size, np.uint32)
    links = 0
    for leaf in range(len(query_spans)):
        if query_spans[leaf, 2] != leaf + 1:
            continue
        start, end = query_spans[leaf, 0] + query_offset, query_spans[leaf, 1] + query_offset
        own = query_boxes[leaf]
        box = cx, cy, cz, hx, hy, hz = own[0], own[1], own[2], own[3], own[4], own[5]
        wraps = may_wrap(own, outer, period)
        is_whole, is_last, node = False, False, 0
        while not is_last:
            found = 0
            while node < len(spans) and spans[node, 0] < start and found < _CANDIDATES:
                at = np.uint64(node)
                ox, oy, oz = boxes[at, 0] - cx, boxes[at, 1] - cy, boxes[at, 2] - cz
                wx, wy, wz = boxes[at, 3] + hx, boxes[at, 4] + hy, boxes[at, 5] + hz
                dx, dy, dz = gap(ox, wx, period[0]), gap(oy, wy, period[1]), gap(oz, wz, period[2])
                if dx * dx + dy * dy + dz * dz > outer:
                    node = spans[at, 2]
                    continue
                dx, dy, dz = (
                    _farthest(ox, wx, period[0]),
                    _farthest(oy, wy, period[1]),
                    _farthest(oz, wz, period[2]),
                )
                if dx * dx + dy * dy + dz * dz < inner and spans[at, 1] <= start:
                    links += np.int64(end - start) * (spans[at, 1] - spans[at, 0])
                    if not is_joined[at]:
                        _unite_span(parent, spans[at, 0], spans[at, 1])
                    if not is_whole:
                        _unite_span(parent, start, end)
                    unite(parent, spans[at, 0], start)
                    is_joined[at], is_whole, node = True, True, spans[at, 2]
                    continue
                if spans[at, 2] == node + 1:
                    found = list_near(x, y, z, spans[at, 0], spans[at, 1], box, outer, period, gindex, found)
                node += 1
            is_last = node >= len(spans) or spans[node, 0] >= start
            gathered = found
            for slot in range(gathered):
                row = gindex[slot]
                gx[slot], gy[slot], gz[slot], groot[slot] = x[row], y[row], z[row], find(parent, row)
            gx[gathered : gathered + LEAF_SIZE + _VECTOR] = np.inf
            for query in range(start, end):
                links += _meet(
                    x[query],
                    y[query],
                    z[query],
                    query,
                    gx,
                    gy,
                    gz,
                    groot,
                    gathered,
                    period,
                    wraps,
                    limit,
                    parent,
                )
                if is_last and not query_offset:  # the leaf's later points must meet this one
                    gx[gathered], gy[gathered], gz[gathered] = x[query], y[query], z[query]
                    groot[gathered] = find(parent, np.uint32(query))
                    gathered += 1
    return links


@helper
def _meet(
    px: float,
    py: float,
    pz: float,
    query: int,
    gx: Array,
    gy: Array,
    gz: Array,
    groot: Array,
    gathered: int,
    period: Period,
    wraps: bool,
    limit: float,
    parent: Array,
) -> int:
    """Count and join one point's friends among those gathered. They share a root if no bit of it varies."""
    friends, some, every = 0, 0, -1
    padded = (gathered + _VECTOR - 1) & -_VECTOR
    if wraps:
        for slot in range(padded):
            mask = -int(separation(gx[slot] - px, gy[slot] - py, gz[slot] - pz, period) <= limit)
            friends, some, every = friends - mask, some | (groot[slot] & mask), every & (groot[slot] | ~mask)
    else:
        for slot in range(padded):
            dx, dy, dz = gx[slot] - px, gy[slot] - py, gz[slot] - pz
            mask = -int(dx * dx + dy * dy + dz * dz <= limit)
            friends, some, every = friends - mask, some | (groot[slot] & mask), every & (groot[slot] | ~mask)
    if some == every:
        unite(parent, some, query)
    elif friends:
        root = find(parent, np.uint32(query))
        for slot in range(gathered):
            other = groot[slot]
            if other != root and separation(gx[slot] - px, gy[slot] - py, gz[slot] - pz, period) <= limit:
                unite(parent, other, root)
                before, root = root, find(parent, root)
                for k in range(padded):
                    groot[k] = root if (groot[k] == other) | (groot[k] == before) else groot[k]
    return friends
