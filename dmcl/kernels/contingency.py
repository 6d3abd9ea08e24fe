"""Sparse contingency tables of two labellings."""

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.jit import kernel


@kernel
def _hash_codes(labels: Array, bits: int) -> tuple[Array, int]:
    slots = np.zeros(1 << bits, np.int64)  # one past the code
    seen, codes = np.empty(len(labels), np.int64), np.empty(len(labels), np.int64)
    count = 0
    for row in range(len(labels)):
        slot = np.int64(np.uint64(labels[row]) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - bits))
        while slots[slot] and seen[slots[slot] - 1] != labels[row]:
            slot = (slot + 1) & (len(slots) - 1)
        if not slots[slot]:
            seen[count] = labels[row]
            count += 1
            slots[slot] = count
        codes[row] = slots[slot] - 1
    return codes, count


def encode(labels: Array) -> tuple[Array, int]:
    """Small whole numbers for int64 or text labels, and a bound on them. Some may go unused."""
    if labels.dtype.kind == "S" or not len(labels):
        names, codes = np.unique(labels, return_inverse=True)
        return codes, len(names)
    low, high = int(labels.min()), int(labels.max())
    if high - low < 2 * len(labels):
        return labels - low, high - low + 1
    return _hash_codes(np.require(labels, np.int64, ["C", "W"]), (2 * len(labels)).bit_length())


@kernel
def drop_lone_matches(a: Array, b: Array, a_size: Array, b_size: Array) -> tuple[int, int, int]:
    """Drop, in place, the rows that are alone in both labellings (most are), and renumber the rest densely.

    Returns the rows and the codes of each side that are left. The sizes are overwritten.
    """
    rows = a_codes = b_codes = 0
    for row in range(len(a)):
        i, j = a[row], b[row]
        if a_size[i] == 1 and b_size[j] == 1:
            continue
        if a_size[i] > 0:
            a_size[i], a_codes = -a_codes, a_codes + 1
        if b_size[j] > 0:
            b_size[j], b_codes = -b_codes, b_codes + 1
        a[rows], b[rows] = -a_size[i], -b_size[j]
        rows += 1
    return rows, a_codes, b_codes


@kernel
def merge_cells(a: Array, a_codes: int, b: Array, count: Array) -> tuple[Array, Array]:
    """A row of each distinct (a, b), and its total count (1 per row if `count` is empty).

    Most rows fall in their group's first cell, which needs no hashing. The others wait at the far end
    of the output, and then go through a hash table.
    """
    rows = len(a)
    head = np.zeros(a_codes, np.int64)  # one past the group's first cell
    first, total = np.empty(rows, np.int64), np.empty(rows, np.int64)
    cells, waiting = 0, 0
    for row in range(rows):
        cell = head[a[row]] - 1
        weight = count[row] if len(count) else 1
        if cell < 0:
            first[cells], total[cells] = row, weight
            cells += 1
            head[a[row]] = cells
        elif b[first[cell]] == b[row]:
            total[cell] += weight
        else:
            waiting += 1
            first[rows - waiting] = row
    bits = 1
    while 1 << bits < 2 * waiting:
        bits += 1
    slots = np.zeros(1 << bits, np.int64)
    for at in range(rows - waiting, rows):
        row = first[at]
        weight = count[row] if len(count) else 1
        mixed = (np.uint64(a[row]) * np.uint64(0xD6E8FEB86659FD93) + np.uint64(b[row])) * np.uint64(
            0x9E3779B97F4A7C15
        )
        slot = np.int64(mixed >> np.uint64(64 - bits))
        while slots[slot] and (a[first[slots[slot] - 1]] != a[row] or b[first[slots[slot] - 1]] != b[row]):
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot]:
            total[slots[slot] - 1] += weight
        else:
            first[cells], total[cells] = row, weight
            cells += 1
            slots[slot] = cells
    return first[:cells], total[:cells]


@kernel
def sizes_by_cell(code: Array, codes: int, count: Array) -> Array:
    """For each cell, the total count of all cells with its code."""
    size = np.zeros(codes, np.int64)
    for cell in range(len(code)):
        size[code[cell]] += count[cell]
    result = np.empty(len(code), np.int64)
    for cell in range(len(code)):
        result[cell] = size[code[cell]]
    return result


@kernel
def tally_side(code: Array, codes: int, count: Array, size: Array, other_size: Array) -> Array:
    """Per multiplicity of one side's groups: their number, summed largest overlaps, summed overlaps with
    their best matches, and how many of those matches are bijective. Returned as rows, multiplicity first.

    The best match has the largest n^2 / (N_a N_b), then the largest n, so labels never break a tie.
    """
    largest_size, singles = 1, 0
    for cell in range(len(code)):
        largest_size = max(largest_size, size[cell])
    best = np.zeros((codes, 3), np.int64)  # largest overlap; the match's overlap and size
    for cell in range(len(code)):
        if size[cell] == 1:
            continue
        g, n = code[cell], count[cell]
        best[g, 0] = max(best[g, 0], n)
        ours, theirs = float(n) * n * best[g, 2], float(best[g, 1]) * best[g, 1] * other_size[cell]
        if ours > theirs or (ours == theirs and n > best[g, 1]):
            best[g, 1], best[g, 2] = n, other_size[cell]
    # Few groups are large, so those get a row each and memory does not follow the largest.
    table = min(largest_size, 4095) + 1
    extra = 0
    for cell in range(len(code)):
        extra += size[cell] >= table
    tally = np.zeros((table + extra, 5), np.int64)
    extra = table
    for cell in range(len(code)):
        g, members = code[cell], size[cell]
        if members == 1:
            singles += 1
            tally[1, 4] += other_size[cell] == 1
        elif best[g, 0]:
            row = members if members < table else extra
            extra += members >= table
            tally[row, 0] = members
            tally[row, 1] += 1
            tally[row, 2] += best[g, 0]
            tally[row, 3] += best[g, 1]
            tally[row, 4] += (2 * best[g, 1] > members) & (2 * best[g, 1] > best[g, 2])
            best[g, 0] = 0
    tally[1, 0], tally[1, 1], tally[1, 2], tally[1, 3] = 1, singles, singles, singles
    return tally[:extra]


def information_lost(group: Array, halo: Array) -> Array:
    """Each galaxy's ln(N_group / n) + ln(N_halo / n), where n galaxies share both. The mean is VI."""
    cell = encode(group * (int(halo.max(initial=0)) + 1) + halo)[0]
    size, halo_size, shared = (np.bincount(labels)[labels] for labels in (group, halo, cell))
    return np.log(size * halo_size / shared**2)
