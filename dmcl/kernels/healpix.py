"""Nested HEALPix cells (Gorski et al. 2005). A region is a set of ranges of cells of the finest order."""

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.jit import helper, kernel

FINEST = 29
CELLS = 12 << 2 * FINEST

_SIDE = 1 << FINEST
_STEEPEST = 1.6  # neither coordinate in a face changes faster than this per radian


@helper
def _in_face(x: float, y: float, z: float) -> tuple[int, float, float]:
    """A unit vector's face, and its two coordinates there, from 0 to 1."""
    around = np.arctan2(y, x) * (2 / np.pi) % 4
    if abs(z) <= 2 / 3:
        rising, falling = 0.5 + around - 0.75 * z, 0.5 + around + 0.75 * z
        up, down = int(rising), int(falling)
        face = 4 + up % 4 if up == down else up % 4 if up < down else 8 + down % 4
        return face, falling - down, 1 - (rising - up)
    quarter = min(int(around), 3)
    from_pole = np.sqrt(3 * (x * x + y * y) / (1 + abs(z)))
    east, west = (around - quarter) * from_pole, (1 - around + quarter) * from_pole
    return (quarter, 1 - west, 1 - east) if z > 0 else (8 + quarter, east, west)


@helper
def _spread(coordinate: float) -> int:
    """Its bits at the finest order, with a zero between each two."""
    bits = min(max(int(coordinate * _SIDE), 0), _SIDE - 1)
    bits = (bits | bits << 16) & 0x0000FFFF0000FFFF
    bits = (bits | bits << 8) & 0x00FF00FF00FF00FF
    bits = (bits | bits << 4) & 0x0F0F0F0F0F0F0F0F
    bits = (bits | bits << 2) & 0x3333333333333333
    return (bits | bits << 1) & 0x5555555555555555


@helper
def _cell(face: int, u: float, v: float) -> int:
    return face << 2 * FINEST | _spread(u) | _spread(v) << 1


@kernel
def cells_of(directions: Array) -> Array:
    cells = np.empty(len(directions), np.int64)
    for k in range(len(directions)):
        face, u, v = _in_face(directions[k, 0], directions[k, 1], directions[k, 2])
        cells[k] = _cell(face, u, v)
    return cells


def centres_of(cells: Array, order: int) -> Array:
    face, side = cells >> 2 * order, 1 << order
    u, v = (
        (sum(((cells >> 2 * bit + odd & 1) << bit for bit in range(order)), 0 * cells) + 0.5) / side
        for odd in (0, 1)
    )
    down = 2 + face // 4 - u - v  # from 0 at the north pole to 4 at the south
    ring = np.minimum(np.minimum(down, 4 - down), 1)
    z = np.where(ring < 1, np.sign(2 - down) * (1 - ring * ring / 3), (2 - down) * (2 / 3))
    around = np.pi / 4 * (2 * (face % 4) + (face // 4 != 1) + (u - v) / ring)
    across = np.sqrt((1 - z) * (1 + z))
    return np.column_stack([across * np.cos(around), across * np.sin(around), z])


@helper
def _bounds_up_to(bounds: Array, cell: int) -> int:
    """Numba's searchsorted takes a second to compile."""
    low, high = 0, len(bounds)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if bounds[middle] <= cell else (low, middle)
    return low


@helper
def _is_far_inside(bounds: Array, x: float, y: float, z: float, radius: float) -> bool:
    """Whether the four or fewer coarse cells that hold the disc are wholly inside."""
    face, u, v = _in_face(x, y, z)
    reach = _STEEPEST * radius
    if min(u, v, 1 - u, 1 - v) <= reach:
        return False
    side = 1
    while side < 2 * reach * _SIDE:
        side *= 2
    for corner in range(4):
        cell = _cell(face, u + reach * (2 * (corner & 1) - 1), v + reach * ((corner & 2) - 1))
        first = cell - cell % (side * side)
        after = _bounds_up_to(bounds, first)
        if after % 2 == 0 or bounds[after] < first + side * side:
            return False
    return True


@kernel
def disc_shares(bounds: Array, centres: Array, radii: Array, pattern: Array) -> Array:
    """The share of `pattern`, points of the unit disc, that falls inside about each centre.

    `bounds` alternates the first cell of a range with the one after its last. `radii` are tangents.
    """
    shares = np.ones(len(radii))
    for k in range(len(radii)):
        x, y, z = centres[k]
        if not radii[k] >= 0:
            shares[k] = np.nan
        elif not _is_far_inside(bounds, x, y, z, radii[k]):
            across = np.sqrt(x * x + y * y)
            cos, sin = (x / across, y / across) if across else (1.0, 0.0)
            inside = 0
            for point in range(len(pattern)):
                east, north = radii[k] * pattern[point, 0], radii[k] * pattern[point, 1]
                scale = 1 / np.sqrt(1 + east * east + north * north)
                face, u, v = _in_face(
                    (x - east * sin - north * z * cos) * scale,
                    (y + east * cos - north * z * sin) * scale,
                    (z + north * across) * scale,
                )
                inside += _bounds_up_to(bounds, _cell(face, u, v)) % 2
            shares[k] = inside / len(pattern)
    return shares
