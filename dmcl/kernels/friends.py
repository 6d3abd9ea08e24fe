"""Friends-of-friends with one linking length, without listing the links.

A node of the tree that lies wholly within the length of a leaf is counted and joined at once. Other
points near the leaf each get a word, with a bit for every friend in it. Bits are counted, and are looked at
one by one only as far as they may be in different groups.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dmcl.core.tables import AXES, Array, Period, Table
from dmcl.kernels.components import unite
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.lanes import LANES, as_bits, load
from dmcl.kernels.neighbours import list_near, may_wrap, padded_radius, separation
from dmcl.kernels.routing import gap
from dmcl.kernels.tree import LEAF_SIZE, build_tree

_CANDIDATES = 512  # listed at once; they stay in the first-level cache


def join_friends(points: Table, owned: int, length: float, period: Period) -> tuple[Array, int]:
    """A forest that unites the points closer than `length`, and the number of such pairs.

    Only pairs with one of the first `owned` points count.
    """
    x, y, z = (points[axis] for axis in AXES)
    parent, links = np.arange(len(x), dtype=np.uint32), 0
    own = build_tree(x[:owned], y[:owned], z[:owned])
    is_joined = np.zeros(len(own.spans), bool)
    length = min(length, 1e150)  # beyond any separation, and its square is finite
    outer = float(padded_radius(np.array(length), period))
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
    size = _CANDIDATES + 2 * LEAF_SIZE + LANES
    rows, words = np.empty(size, np.uint32), np.empty(size, np.int64)
    points, united = np.zeros(3 * LEAF_SIZE), np.empty(LEAF_SIZE, np.int64)
    links = 0
    for leaf in range(len(query_spans)):
        if query_spans[leaf, 2] != leaf + 1:
            continue
        start, end = query_spans[leaf, 0] + query_offset, query_spans[leaf, 1] + query_offset
        own = query_boxes[leaf]
        box = cx, cy, cz, hx, hy, hz = own[0], own[1], own[2], own[3], own[4], own[5]
        wraps = may_wrap(own, outer, period)
        found = 0 if query_offset else end - start  # a leaf of the tree meets its own points first
        for k in range(end - start):
            row = rows[k] = np.uint32(start + k)
            points[k], points[LEAF_SIZE + k], points[2 * LEAF_SIZE + k] = x[row], y[row], z[row]
            united[k] = 1 << k
        is_whole, is_last, node = False, False, 0
        while not is_last:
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
                    found = list_near(x, y, z, spans[at, 0], spans[at, 1], box, outer, period, rows, found)
                node += 1
            is_last = node >= len(spans) or spans[node, 0] >= start
            found = _find_friends(x, y, z, points, start, end, period, wraps, limit, rows, words, found)
            links += _unite_friends(rows, words, found, start, united, parent)
            found = 0
    return links


@helper
def _find_friends(
    x: Array,
    y: Array,
    z: Array,
    points: Array,
    start: int,
    end: int,
    period: Period,
    wraps: bool,
    limit: float,
    rows: Array,
    words: Array,
    listed: int,
) -> int:
    """Keep the listed rows that have later friends in the leaf, with their words, and count them."""
    kept, everyone = 0, (1 << (end - start)) - 1
    for slot in range(listed):
        row, word = rows[slot], 0
        for k in range(0, end - start, LANES):
            dx, dy = load(points, k) - x[row], load(points, LEAF_SIZE + k) - y[row]
            dz = load(points, 2 * LEAF_SIZE + k) - z[row]
            squared = separation(dx, dy, dz, period) if wraps else dx * dx + dy * dy + dz * dz
            word |= as_bits(squared <= limit) << k
        word &= everyone & (-1 << max(int(np.int64(row)) + 1 - start, 0))
        rows[np.uint64(kept)], words[np.uint64(kept)] = row, word
        kept += word != 0
    return kept


@helper
def _bits_set(word: int) -> int:
    """The compiler makes one instruction of it."""
    count = 0
    while word:
        word, count = word & (word - 1), count + 1
    return count


@helper
def _unite_friends(rows: Array, words: Array, listed: int, start: int, united: Array, parent: Array) -> int:
    """Returns the links. For each point of the leaf, `united` has some that are known to share its group."""
    links = 0
    for slot in range(listed):
        row, word = rows[slot], words[slot]
        links += _bits_set(word)
        first, group = np.uint64(trailing_zeros(word)), 0
        while word:
            friend = trailing_zeros(word)
            unite(parent, row, start + friend)
            group |= united[np.uint64(friend)]
            word &= ~group
        united[first] = group
    return links
