"""Markov steps on sparse columns with pruning, in integers (units of 2^-26)."""

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.components import unite
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.markov_rules import COLUMN_CAP, CUTOFF, UNIT, inflate, survives

_FINE_UNIT = 2.0**32  # of entries that wait to be normalised
_CUTOFF = int(CUTOFF * UNIT * UNIT)
_FLAT_COLUMN = 100  # an entry within this factor of its column's largest is never cut off


@kernel
def normalise(start: Array, stop: Array, weight: Array) -> Array:
    """The entries of the first Markov matrix, from link weights."""
    value = np.zeros(len(weight), np.uint32)
    for column in range(len(start)):
        heaviest, total = 0.0, 0.0
        for slot in range(start[column], stop[column]):
            heaviest = max(heaviest, weight[slot])
        for slot in range(start[column], stop[column]):
            total += np.rint(weight[slot] / heaviest * _FINE_UNIT)
        for slot in range(start[column], stop[column]):
            value[slot] = np.rint(np.rint(weight[slot] / heaviest * _FINE_UNIT) * (UNIT / total))
    return value


@helper
def _floor_under_cap(sums: Array, counts: Array, found: int, low: int, high: int) -> int:
    """The lowest floor that keeps at most COLUMN_CAP entries. Ties stay or go together; the largest stay."""
    while low < high:
        middle = (low + high) >> 1
        above = 0
        for k in range(found):
            above += counts[k] * (sums[k] >= middle)
        if above <= COLUMN_CAP:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def step_columns(
    start: Array,
    stop: Array,
    index: Array,
    value: Array,
    copies: Array,
    columns: Array,
    squared: Array,
    inflation: float,
    new_start: Array,
    new_stop: Array,
    new_index: Array,
    new_value: Array,
) -> tuple[int, int, float]:
    """Square, prune, inflate and normalise `columns`, as many as fit in the output.

    `squared` is empty, or holds those columns already squared. Returns how many were done, how many
    nodes' columns changed and the largest share pruned from one. A dense accumulator and a branch-free
    list of touched rows keep the inner loop to a few instructions.
    """
    nodes = len(start)
    accumulator = np.zeros(nodes, np.int64)
    touched = np.empty(nodes + 1, np.uint32)
    sums, counts, ratios = np.empty(nodes, np.int64), np.empty(nodes, np.int64), np.empty(nodes)
    end, changed, pruned = 0, 0, 0.0
    for done in range(len(columns)):
        column = columns[done]
        reached = np.uint64(0)
        if len(squared):
            for node in range(nodes):
                touched[reached], accumulator[node] = node, squared[done, node]
                reached += np.uint64(accumulator[node] > 0)
        for slot in range(start[column], start[column] if len(squared) else stop[column]):
            via = index[slot]
            flow = np.int64(value[slot]) * copies[via]
            for onward in range(np.uint64(start[via]), np.uint64(stop[via])):
                row = index[onward]
                before = accumulator[row]
                touched[reached] = row
                reached += np.uint64(before == 0)
                accumulator[row] = before + flow * np.int64(value[onward])

        largest, mass = 0, 0
        for k in range(np.int64(reached)):
            row = touched[k]
            sums[k], accumulator[row] = accumulator[row], 0
            largest = max(largest, sums[k])
            mass += sums[k] * copies[row]
        floor = min(_CUTOFF, largest // _FLAT_COLUMN + 1)
        found = int(np.int64(reached))
        while True:
            kept, entries = 0, 0
            for k in range(found):
                row, keep = touched[k], sums[k] >= floor
                touched[kept], sums[kept], counts[kept] = row, sums[k], copies[row]
                entries += copies[row] * keep
                kept += keep
            found = kept
            if entries <= COLUMN_CAP or floor == largest:
                break
            floor = _floor_under_cap(sums, counts, found, floor, largest)
        if end + found > len(new_index):
            return done, changed, pruned

        kept_mass, total = 0, 0.0
        for k in range(found):
            kept_mass += sums[k] * counts[k]
            ratios[k] = sums[k] * (1.0 / largest)
        pruned = max(pruned, 1.0 - kept_mass / mass)
        inflate(ratios[:found], inflation, _FINE_UNIT)
        for k in range(found):
            total += ratios[k] * counts[k]
        new_start[column] = end
        for k in range(found):
            entry = np.uint32(np.rint(ratios[k] * (UNIT / total)))
            new_index[end], new_value[end] = touched[k], entry
            end += 1 if entry else 0
        new_stop[column] = end

        same = end - new_start[column] == stop[column] - start[column]
        if same:
            for slot in range(start[column], stop[column]):
                accumulator[index[slot]] = value[slot]
            for slot in range(new_start[column], end):
                same &= accumulator[new_index[slot]] == new_value[slot]
            for slot in range(start[column], stop[column]):
                accumulator[index[slot]] = 0
        changed += 0 if same else copies[column]
    return len(columns), changed, pruned


@kernel
def count_products(start: Array, stop: Array, index: Array, columns: Array, is_needed: Array) -> int:
    """How many products squaring `columns` takes. Marks the columns that it reads."""
    products = 0
    for column in columns:
        for slot in range(start[column], stop[column]):
            is_needed[index[slot]] = True
            products += stop[index[slot]] - start[index[slot]]
    return products


@kernel
def fill_dense(
    start: Array, stop: Array, index: Array, value: Array, columns: Array, place: Array, dense: Array
) -> None:
    for k in range(len(columns)):
        for slot in range(start[columns[k]], stop[columns[k]]):
            dense[k, place[index[slot]]] = value[slot]


@kernel
def unite_columns(start: Array, stop: Array, index: Array, value: Array, final: bool, parent: Array) -> None:
    """Unite each column's node with its rows; if `final`, only with those above the cutoff."""
    for column in range(len(start)):
        largest = 0.0
        for slot in range(start[column], stop[column]):
            largest = max(largest, value[slot])
        for slot in range(start[column], stop[column]):
            if parent[index[slot]] != parent[column] and (not final or survives(value[slot], largest)):
                unite(parent, column, index[slot])


@kernel
def copy_columns(
    start: Array, stop: Array, index: Array, value: Array, columns: Array, allowed: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Copy the non-zero entries of `columns` in `allowed` rows, renumbered over the nodes that they use."""
    position = np.zeros(len(start), np.uint32)
    total = 0
    for column in columns:
        position[column] = 1
        total += stop[column] - start[column]
        for slot in range(np.uint64(start[column]), np.uint64(stop[column])):
            position[index[slot]] = allowed[index[slot]]
    used = np.empty(len(start), np.int64)
    count = 0
    for node in range(len(start)):
        if position[node]:
            used[count], position[node] = node, count
            count += 1
    new_start, new_stop = np.zeros(count, np.int64), np.zeros(count, np.int64)
    new_index, new_value = np.empty(total + 1, np.uint32), np.empty(total + 1, np.uint32)
    end = np.uint64(0)
    for column in columns:
        new_start[position[column]] = end
        for slot in range(np.uint64(start[column]), np.uint64(stop[column])):
            new_index[end], new_value[end] = position[index[slot]], value[slot]
            end += np.uint64(allowed[index[slot]] & (value[slot] > 0))
        new_stop[position[column]] = end
    return used[:count], new_start, new_stop, new_index[:end], new_value[:end]
