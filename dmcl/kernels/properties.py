"""Centres, radii and dispersions of groups.

Members are first sorted by their own values, so that no sum or tie depends on the order of the rows.
"""

import math

import numpy as np

from dmcl.core.tables import Array, Period
from dmcl.core.variables import Record
from dmcl.kernels.jit import helper, kernel

LARGEST_MEASURED_GROUP = 100_000  # larger ones have percolated, and would not fit in one task

LIKE_ERRORS = 1.1  # or errors that scale with 1 + z would always pull a pair to its nearer member

# A member on the sky. The fields are in the order that sorts them, and kernels see them as a row's columns.
SKY_MEMBER = Record("redshift", "x", "y", "z", "flux", "luminosity", "error", "row")
REDSHIFT, X, Y, Z, FLUX, LUMINOSITY, ERROR, ROW = range(len(SKY_MEMBER.names))
RADII = ("r50", "r68", "r100")
BOX_GROUP = Record("x", "y", "z", *RADII)
# Directions are unit vectors, radii are chords, and the dispersion is over c.
_ITERATIVE = ("iterative_x", "iterative_y", "iterative_z", "iterative_row")
SKY_GROUP = Record(*BOX_GROUP.names, *_ITERATIVE, "brightest_row", "redshift", "dispersion", "luminosity")


@helper
def _is_before(rows: Array, a: int, b: int) -> bool:
    for column in range(rows.shape[1]):
        if rows[a, column] != rows[b, column]:
            return rows[a, column] < rows[b, column]
    return False


@kernel
def _sort_rows(rows: Array) -> None:
    """Shell sort in lexical order: quick on the few members that most groups have, and quick to compile."""
    step = 1
    while 3 * step + 1 < len(rows):
        step = 3 * step + 1
    while step:
        for k in range(step, len(rows)):
            while k >= step and _is_before(rows, k, k - step):
                for column in range(rows.shape[1]):
                    rows[k, column], rows[k - step, column] = rows[k - step, column], rows[k, column]
                k -= step
        step //= 3


@helper
def _quantile(ordered: Array, share: float) -> float:
    position = share * (len(ordered) - 1)
    below = min(int(position), len(ordered) - 2)
    return ordered[below, 0] + (ordered[below + 1, 0] - ordered[below, 0]) * (position - below)


@helper
def _write_radii(distances: Array, group: np.record) -> None:
    _sort_rows(distances)
    group.r50, group.r68 = _quantile(distances, 0.5), _quantile(distances, 0.68)
    group.r100 = _quantile(distances, 1.0)


@kernel
def box_properties(members: Array, bounds: Array, period: Period, result: Array) -> None:
    """Fill in a BOX_GROUP for each group of two or more rows of x, y, z.

    In a periodic box each axis is cut at the group's widest gap, which is right at any size.
    """
    scratch, centre = np.empty((len(members), 1)), np.empty(3)
    for group in range(len(bounds) - 1):
        rows = members[bounds[group] : bounds[group + 1]]
        size = len(rows)
        values = scratch[:size]
        _sort_rows(rows)
        for axis in range(3):
            low = high = rows[0, axis]
            for k in range(size):
                low, high = min(low, rows[k, axis]), max(high, rows[k, axis])
            if high - low > period[axis] / 2:
                for k in range(size):
                    values[k, 0] = rows[k, axis]
                _sort_rows(values)
                widest = period[axis] - (high - low)
                for k in range(1, size):
                    if values[k, 0] - values[k - 1, 0] > widest:
                        widest, low = values[k, 0] - values[k - 1, 0], values[k, 0]
                for k in range(size):
                    rows[k, axis] -= period[axis] * (rows[k, axis] >= low)
            total = 0.0
            for k in range(size):
                total += rows[k, axis]
            centre[axis] = total / size
        for k in range(size):
            dx, dy, dz = rows[k, 0] - centre[0], rows[k, 1] - centre[1], rows[k, 2] - centre[2]
            values[k, 0] = math.sqrt(dx * dx + dy * dy + dz * dz)
        result[group].x, result[group].y, result[group].z = centre[0], centre[1], centre[2]
        _write_radii(values, result[group])


@helper
def _chord_squared(rows: Array, k: int, x: float, y: float, z: float) -> float:
    return (rows[k, X] - x) ** 2 + (rows[k, Y] - y) ** 2 + (rows[k, Z] - z) ** 2


@kernel
def _mean_direction(rows: Array, alive: Array, count: int) -> tuple[float, float, float]:
    x = y = z = 0.0
    for k in alive[:count]:
        x, y, z = (
            x + rows[k, FLUX] * rows[k, X],
            y + rows[k, FLUX] * rows[k, Y],
            z + rows[k, FLUX] * rows[k, Z],
        )
    norm = max(math.sqrt(x * x + y * y + z * z), 1e-300)
    return x / norm, y / norm, z / norm


@kernel
def _iterative_centre(rows: Array, alive: Array) -> int:
    for count in range(len(rows), 2, -1):
        x, y, z = _mean_direction(rows, alive, count)
        farthest, largest = 0, -1.0
        for slot in range(count):
            chord = _chord_squared(rows, alive[slot], x, y, z)
            if chord > largest:
                farthest, largest = slot, chord
        for slot in range(farthest, count - 1):
            alive[slot] = alive[slot + 1]
    return alive[1] if rows[alive[1], FLUX] > rows[alive[0], FLUX] else alive[0]


@kernel
def _median_redshift(rows: Array) -> float:
    """Weighted by 1/error^2. With like errors it is the plain median; exact redshifts outweigh all others."""
    least = rows[0, ERROR]
    for k in range(len(rows)):
        least = min(least, rows[k, ERROR])
    weights, total = np.empty(len(rows)), 0.0
    for k in range(len(rows)):
        weights[k] = 1.0 if rows[k, ERROR] <= LIKE_ERRORS * least else (least / rows[k, ERROR]) ** 2
        total += weights[k]
    low, below = 0, weights[0]
    while below < 0.5 * total * (1 - 1e-12):
        low += 1
        below += weights[low]
    high = low
    while below <= 0.5 * total * (1 + 1e-12):
        high += 1
        below += weights[high]
    return 0.5 * (rows[low, REDSHIFT] + rows[high, REDSHIFT])


@helper
def _dispersion(rows: Array) -> float:
    """The gapper's, less the errors, of the members whose error is finite. NaN for fewer than two."""
    size = 0
    for k in range(len(rows)):
        size += rows[k, ERROR] < np.inf
    rank, gaps, noise, last = 0, 0.0, 0.0, 0.0
    for k in range(len(rows)):
        if rows[k, ERROR] < np.inf:
            noise += rows[k, ERROR] ** 2
            gaps += rank * (size - rank) * (rows[k, REDSHIFT] - last)
            rank, last = rank + 1, rows[k, REDSHIFT]
    if size < 2:
        return np.nan
    gapper = math.sqrt(math.pi) * gaps / (size * (size - 1))
    return math.sqrt(max(0.0, size / (size - 1) * gapper**2 - noise / size))


@kernel
def sky_properties(members: Array, bounds: Array, result: Array) -> None:
    """Fill in a zeroed SKY_GROUP for each group of two or more rows of SKY_MEMBER."""
    scratch, alive = np.empty((len(members), 1)), np.empty(len(members), np.int64)
    for group in range(len(bounds) - 1):
        rows = members[bounds[group] : bounds[group + 1]]
        size, found, brightest = len(rows), result[group], 0
        _sort_rows(rows)
        for k in range(size):
            alive[k] = k
            brightest = k if rows[k, FLUX] > rows[brightest, FLUX] else brightest
            found.luminosity += rows[k, LUMINOSITY]
        found.x, found.y, found.z = _mean_direction(rows, alive, size)
        centre = _iterative_centre(rows, alive)
        x, y, z = rows[centre, X], rows[centre, Y], rows[centre, Z]
        found.iterative_x, found.iterative_y, found.iterative_z = x, y, z
        found.iterative_row, found.brightest_row = rows[centre, ROW], rows[brightest, ROW]
        found.redshift = _median_redshift(rows)
        found.dispersion = _dispersion(rows) / (1 + found.redshift)
        for k in range(size):
            scratch[k, 0] = math.sqrt(_chord_squared(rows, k, x, y, z))
        _write_radii(scratch[:size], found)
