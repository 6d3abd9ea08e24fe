"""A tree of bounding boxes over points that lie in Morton order."""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.jit import helper, kernel

LEAF_SIZE = 32


class Tree(NamedTuple):
    """Nodes in depth-first order, so that a search needs no stack."""

    spans: Array  # first point, end point, and the next node outside this one
    boxes: Array  # centre and half-widths


@helper
def _spread(bits: int) -> int:
    bits = (bits | bits << 32) & 0x1F00000000FFFF
    bits = (bits | bits << 16) & 0x1F0000FF0000FF
    bits = (bits | bits << 8) & 0x100F00F00F00F00F
    bits = (bits | bits << 4) & 0x10C30C30C30C30C3
    return (bits | bits << 2) & 0x1249249249249249


@kernel
def _interleave(x: Array, y: Array, z: Array, low: Array, scale: float, row_bits: int) -> Array:
    keys = np.empty(len(x), np.int64)
    x0, y0, z0 = low[0], low[1], low[2]
    for row in range(len(x)):
        cell = (
            _spread(np.int64((x[row] - x0) * scale)) << 2
            | _spread(np.int64((y[row] - y0) * scale)) << 1
            | _spread(np.int64((z[row] - z0) * scale))
        )
        keys[row] = cell << row_bits | row
    return keys


def _keys(x: Array, y: Array, z: Array) -> tuple[Array, int]:
    """Morton cells with the row number in the low bits: sorting them beats an argsort threefold."""
    row_bits = len(x).bit_length()
    if not len(x):
        return np.empty(0, np.int64), row_bits
    low = np.array([x.min(), y.min(), z.min()])
    width = max(x.max() - low[0], y.max() - low[1], z.max() - low[2], 1e-100)
    cells = 2 ** ((63 - row_bits) // 3)
    return _interleave(x, y, z, low, (cells - 1) / width, row_bits), row_bits


def curve_order(x: Array, y: Array, z: Array) -> Array:
    keys, row_bits = _keys(x, y, z)
    keys.sort()
    keys &= (1 << row_bits) - 1
    return keys


@kernel
def in_shared_cells(x: Array, y: Array, z: Array, width: float) -> Array:
    """Of points in `curve_order` that span `width`: flags on at least all whose cell holds another."""
    cell, is_close = width / 2000, np.zeros(len(x), np.bool_)  # no curve has under 2048 cells a side
    for row in range(1, len(x)):
        is_close[row] = (
            max(abs(x[row] - x[row - 1]), abs(y[row] - y[row - 1]), abs(z[row] - z[row - 1])) <= cell
        )
        is_close[row - 1] |= is_close[row]
    return is_close


@kernel
def _split(keys: Array) -> Array:
    """Halve each range at its highest differing key bit."""
    spans = np.empty((2 * len(keys) + 1, 3), np.int32)
    pending = np.empty((128, 2), np.int64)
    pending[0, 0], pending[0, 1] = 0, len(keys)
    depth, count = 1 if len(keys) else 0, 0
    while depth:
        depth -= 1
        first, end = pending[depth, 0], pending[depth, 1]
        spans[count, 0], spans[count, 1] = first, end
        count += 1
        if end - first <= LEAF_SIZE:
            continue
        differing = keys[first] ^ keys[end - 1]
        low, high = first, end - 1
        while high - low > 1:
            middle = (low + high) >> 1
            if (keys[middle] ^ keys[first]) < (keys[middle] ^ keys[end - 1]):
                low = middle
            else:
                high = middle
        if differing == 0 or depth > 64:
            high = (first + end) >> 1
        pending[depth, 0], pending[depth, 1] = high, end
        pending[depth + 1, 0], pending[depth + 1, 1] = first, high
        depth += 2
    for node in range(count - 1, -1, -1):
        leaf = spans[node, 1] - spans[node, 0] <= LEAF_SIZE
        spans[node, 2] = node + 1 if leaf else spans[spans[node + 1, 2], 2]
    return spans[:count]


@kernel
def _bound(values: Array, spans: Array, boxes: Array, axis: int) -> None:
    low, high = np.empty(len(spans)), np.empty(len(spans))
    for node in range(len(spans) - 1, -1, -1):
        if spans[node, 2] == node + 1:
            least = most = values[spans[node, 0]]
            for row in range(np.uint32(spans[node, 0]), np.uint32(spans[node, 1])):
                least, most = min(least, values[row]), max(most, values[row])
        else:
            right = spans[node + 1, 2]
            least, most = min(low[node + 1], low[right]), max(high[node + 1], high[right])
        low[node], high[node] = least, most
        boxes[node, axis] = 0.5 * (least + most)
        boxes[node, axis + 3] = 0.5 * (most - least) + 1e-14 * (abs(least) + abs(most))


def build_tree(x: Array, y: Array, z: Array) -> Tree:
    """Correct for points in any order, and fast for points in `curve_order`."""
    spans = _split(_keys(x, y, z)[0]).copy()
    boxes = np.empty((len(spans), 6))
    for axis, values in enumerate((x, y, z)):
        _bound(values, spans, boxes, axis)
    return Tree(spans, boxes)


def bounding_box(x: Array, y: Array, z: Array) -> Array:
    """Centre and half-widths, a little generous. No points give a box that nothing reaches."""
    if not len(x):
        return np.array([0, 0, 0, -np.inf, -np.inf, -np.inf])
    low, high = np.array([[values.min(), values.max()] for values in (x, y, z)]).T
    return np.concatenate([(low + high) / 2, (high - low) / 2 + 1e-14 * (abs(low) + abs(high))])
