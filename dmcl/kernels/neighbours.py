"""Every pair of galaxies within a search radius, once, in batches of bounded size.

Each galaxy has its own radius. A pair is found from the galaxy with the larger one (the higher `rank` on a
tie), among the galaxies that a tile owns. So a galaxy with a large radius enters other tiles' margins and
widens nobody else's. A negative radius takes a galaxy out of the search.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from dmcl.core.tables import AXES, Array, Period, Table, concatenate, distinct, take
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.lanes import LANES, as_bits, list_lanes, load, store
from dmcl.kernels.routing import gap
from dmcl.kernels.tree import LEAF_SIZE, build_tree

_BATCH = 1 << 16
_CANDIDATES = 1024  # gathered at once; they stay in the first-level cache
_WORD = 64  # bits


Box = tuple[float, float, float, float, float, float]  # centre and half-widths


class Pairs(NamedTuple):
    first: Array  # a galaxy that the tile owns
    second: Array  # another, or one from the margin
    squared: Array  # the squared separation, to the nearest periodic image


@helper
def _wrapped(offset: float, period: float) -> float:
    offset = abs(offset)
    return min(offset, period - offset)


@helper
def separation(dx: float, dy: float, dz: float, period: Period) -> float:
    dx, dy, dz = _wrapped(dx, period[0]), _wrapped(dy, period[1]), _wrapped(dz, period[2])
    return dx * dx + dy * dy + dz * dz


@helper
def may_wrap(box: Array, squared_radius: float, period: Period) -> bool:
    """Whether a point in a box (centre and half-widths) can search across a face of the periodic volume."""
    wraps = False
    for axis in range(3):
        inside = min(box[axis], period[axis] - box[axis]) - box[axis + 3]
        wraps |= period[axis] < np.inf and inside * abs(inside) <= squared_radius
    return wraps


@helper
def _to_box(x: float, y: float, z: float, box: Box, period: Period) -> float:
    """The squared distance, of numbers or of lanes."""
    dx, dy = gap(x - box[0], box[3], period[0]), gap(y - box[1], box[4], period[1])
    dz = gap(z - box[2], box[5], period[2])
    return dx * dx + dy * dy + dz * dz


@helper
def list_near(
    x: Array,
    y: Array,
    z: Array,
    first: int,
    end: int,
    box: Box,
    limit: float,
    period: Period,
    rows: Array,
    count: int,
) -> int:
    """Append the rows from `first` to `end` whose squared distance from a box is within the limit."""
    row = np.int64(first)
    while row < end and row + LANES <= len(x):
        is_near = _to_box(load(x, row), load(y, row), load(z, row), box, period) <= limit
        count, row = list_lanes(is_near, row, end, rows, count), row + LANES
    while row < end:
        rows[count] = row
        count, row = count + (_to_box(x[row], y[row], z[row], box, period) <= limit), row + 1
    return count


@kernel
def _search(
    x: Array,
    y: Array,
    z: Array,
    radius: Array,
    rank: Array,
    near: Array,
    far: Array,
    period: Period,
    uniform: bool,
    spans: Array,
    boxes: Array,
    query_spans: Array,
    query_boxes: Array,
    query_offset: int,
    cursor: Array,
    first: Array,
    second: Array,
    squared: Array,
) -> int:
    """Fill the output from `cursor` (query leaf, tree node) on, and return the number of pairs.

    The points near a query leaf are gathered side by side, so that each of its galaxies tests them
    in one long vector loop and then visits only the set bits.
    """
    size = _CANDIDATES + LEAF_SIZE + LANES
    gx, gy, gz, gradius = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    gnear, gfar, grank, gsquared = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    gindex = np.zeros(size, np.uint32)
    slabs = len(near) > 0
    one = np.uint64(1)
    count = np.uint64(0)
    leaf, node = cursor[0], cursor[1]
    while leaf < len(query_spans) and count < _BATCH:
        if query_spans[leaf, 2] != leaf + 1:
            leaf += 1
            continue
        start, end = query_spans[leaf, 0] + query_offset, query_spans[leaf, 1] + query_offset
        longest = -1.0
        for query in range(start, end):
            longest = max(longest, radius[query])
        limit = longest * abs(longest)
        own = query_boxes[leaf]
        box = cx, cy, cz, hx, hy, hz = own[0], own[1], own[2], own[3], own[4], own[5]
        wraps = may_wrap(own, limit, period)

        found = 0
        while node < len(spans) and found < _CANDIDATES:
            at = np.uint64(node)
            if uniform and spans[at, 0] >= end:  # only lower ranks can pair with this leaf
                node = len(spans)
                break
            dx = gap(boxes[at, 0] - cx, boxes[at, 3] + hx, period[0])
            dy = gap(boxes[at, 1] - cy, boxes[at, 4] + hy, period[1])
            dz = gap(boxes[at, 2] - cz, boxes[at, 5] + hz, period[2])
            if dx * dx + dy * dy + dz * dz > limit:
                node = spans[at, 2]
                continue
            if spans[at, 2] == node + 1:
                found = list_near(x, y, z, spans[at, 0], spans[at, 1], box, limit, period, gindex, found)
            node += 1
        for slot in range(found):
            row = gindex[slot]
            gx[slot], gy[slot], gz[slot], grank[slot] = x[row], y[row], z[row], rank[row]
            gradius[slot] = radius[row] if radius[row] >= 0 else np.nan  # which no query exceeds
            if slabs:
                gnear[slot], gfar[slot] = near[row], far[row]
        for slot in range(found, found + LANES):
            gradius[slot] = np.nan

        for query in range(start, end):
            px, py, pz, own_radius, own_rank = x[query], y[query], z[query], radius[query], float(rank[query])
            own_near, own_far = (near[query], far[query]) if slabs else (0.0, 0.0)
            own_limit = own_radius * abs(own_radius)
            for block in range(0, found, _WORD):
                bits = np.uint64(0)
                for slot in range(block, min(block + _WORD, found), LANES):
                    ox, oy, oz = load(gx, slot) - px, load(gy, slot) - py, load(gz, slot) - pz
                    distance = separation(ox, oy, oz, period) if wraps else ox * ox + oy * oy + oz * oz
                    store(gsquared, slot, distance)
                    other = load(gradius, slot)
                    mine = (other < own_radius) | ((other <= own_radius) & (load(grank, slot) < own_rank))
                    overlap = (load(gnear, slot) <= own_far) & (load(gfar, slot) >= own_near)
                    bits |= np.uint64(as_bits((distance <= own_limit) & mine & overlap) << (slot - block))
                while bits:
                    hit = np.uint64(block) + np.uint64(trailing_zeros(bits))
                    bits &= bits - one
                    first[count], second[count], squared[count] = gindex[hit], query, gsquared[hit]
                    count += one
        if node >= len(spans):
            leaf, node = leaf + 1, 0
    cursor[0], cursor[1] = leaf, node
    return int(np.int64(count))


def padded_radius(radius: Array, period: Period) -> Array:
    """A little more than the radius, so that rounding in a search never loses a pair."""
    return np.where(
        radius < 0, -1.0, radius * (1 + 1e-12) + (1e-14 * max(period) if max(period) < np.inf else 0.0)
    )


def find_pairs(galaxies: Table, owned: int, period: Period) -> Iterator[Pairs]:
    """Batches of pairs. The first `owned` rows are the tile's, and the rest are its margin.

    `galaxies` holds x, y, z, search_radius and rank (rising over the owned rows). With `near` and `far`,
    a pair's two intervals must also overlap. A batch is valid until the next one is asked for.
    """
    radius = galaxies["search_radius"]
    if not owned:
        return
    output = _room_for_pairs()
    points = {
        name: galaxies[name] for name in (*AXES, "search_radius", "rank", "near", "far") if name in galaxies
    }
    if radius.min() == radius.max():
        yield from _batches(points, owned, [(0, owned), (owned, len(radius))], period, True, output)
        return
    yield from _by_level(points, points, owned, period, output)


def find_searched(galaxies: Table, owned: int, period: Period) -> Iterator[Pairs]:
    """Batches of every owned galaxy (`first`) with every galaxy whose own radius covers it (`second`).

    A tile thus sees all that can host one of its galaxies. Each galaxy covers itself. On the sky, the
    interval `near` to `far` of the second must overlap `own_near` to `own_far` of the first.
    """
    points = {
        name: galaxies[name] for name in (*AXES, "search_radius", "rank", "near", "far") if name in galaxies
    }
    targets = points | {"search_radius": np.minimum(points["search_radius"], 0.0)}
    if "near" in points:
        targets |= {"near": galaxies["own_near"], "far": galaxies["own_far"]}
    if owned and points["search_radius"].max() > 0:
        yield from _by_level(points, targets, owned, period, _room_for_pairs())


def _room_for_pairs() -> Pairs:
    room = _BATCH + LEAF_SIZE * (_CANDIDATES + LEAF_SIZE)
    return Pairs(np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room))


def _by_level(points: Table, targets: Table, owned: int, period: Period, output: Pairs) -> Iterator[Pairs]:
    """`targets` are the same galaxies as `points`, as they are to be found.

    A leaf searches as far as its longest radius, so galaxies search with others of like radius. Those
    that search far across the sky are nearby, and need only be shown the few others at their depth.
    """
    radius = points["search_radius"]
    is_active = radius >= 0
    level = np.maximum(np.frexp(radius / (2 * np.median(radius[is_active]) + 1e-100))[1] + 1, 0) // 2
    for current in distinct(level[is_active]):
        queries = np.flatnonzero(is_active & (level == current))
        is_target = is_active & (targets["search_radius"] <= radius[queries].max())
        if "near" in points:
            is_target &= targets["near"] <= points["far"][queries].max()
        shown = np.flatnonzero(is_target[:owned])
        rows = np.concatenate([shown, queries]).astype(np.uint32)
        margin = len(shown) + int(np.searchsorted(queries, owned))
        spans = [(len(shown), margin), (margin, len(rows))]
        both = concatenate([take(targets, shown), take(points, queries)])
        for found in _batches(both, len(shown), spans, period, False, output):
            yield Pairs(rows.take(found.first), rows.take(found.second), found.squared)


def _batches(
    points: Table, targets: int, spans: list[tuple[int, int]], period: Period, uniform: bool, output: Pairs
) -> Iterator[Pairs]:
    """Search the first `targets` points from each span of points."""
    trees = {
        span: build_tree(*(points[axis][slice(*span)] for axis in AXES)) for span in {(0, targets), *spans}
    }
    columns = [points.get(name, np.empty(0)) for name in (*AXES, "search_radius", "rank", "near", "far")]
    for span in spans:
        cursor = np.zeros(2, np.int64)
        while cursor[0] < len(trees[span].spans):
            count = _search(
                *columns, period, uniform, *trees[0, targets], *trees[span], span[0], cursor, *output
            )
            yield Pairs(*(column[:count] for column in output))


@kernel
def select_pairs(first: Array, second: Array, squared: Array, keep: Array) -> tuple[Array, Array, Array]:
    """Copies of the pairs to keep, made without a branch to mispredict."""
    total = 0
    for k in range(len(keep)):
        total += keep[k]
    new_first, new_second, new_squared = (
        np.empty(total + 1, np.uint32),
        np.empty(total + 1, np.uint32),
        np.empty(total + 1),
    )
    count = np.uint64(0)
    for k in range(len(keep)):
        new_first[count], new_second[count], new_squared[count] = first[k], second[k], squared[k]
        count += np.uint64(keep[k])
    return new_first[:total], new_second[:total], new_squared[:total]
