"""A survey's area and outline, from the positions of its galaxies.

The positions are triangulated on the sphere. A triangle is inside the survey unless its circle, which holds
no galaxy, is too wide to be a void; how wide voids get follows from the spread of the other circles.
"""

from dataclasses import dataclass

import numpy as np

from dmcl.core.tables import AXES, Array, Table, distinct
from dmcl.errors import DmclError
from dmcl.kernels.components import unite_all
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.routing import position_digests
from dmcl.sample.number_density import FULL_SKY

SAMPLE = 60_000

_FEWEST, _FEWEST_FOR_HOLES = 30, 1000
_POISSON_SPREAD = 1.32  # of the circles' radii, by area: the median over the 20th percentile
_WIDEST = (2.1, 2.2, 5.0)  # in median radii: the least, that for unclustered galaxies, and the most
_STRICT = 0.25  # how much of the allowance for clustering is left once holes are suspected
_MOST_IN_VOIDS = 0.055  # the share of a survey that the strict rule may take from one without holes
_MOST_SPREAD = 1.66  # that clustering alone gives
_MOST_LOST = 0.005  # of the galaxies, to the strict rule
_RIM = 0.8  # the area beyond each outer edge, in median radii squared


def as_directions(galaxies: Table) -> Array:
    return np.column_stack([galaxies[axis] for axis in AXES])


def sample_directions(directions: Array, share: float) -> Array:
    """That share of them, picked by a digest of their own position. A smaller share is a subset.

    More columns may follow the three of the direction.
    """
    digests = position_digests(*np.ascontiguousarray(directions[:, :3].T))
    return directions[(digests >> np.uint64(11)) < 2.0**53 * share]


class UnmeasurableError(DmclError):
    def __init__(self, cause: str) -> None:
        super().__init__(
            f"The survey's area, which n(z) needs, cannot be measured: {cause}. "
            "Give --area in square degrees, or --number-density in (h/Mpc)^3."
        )


class _Mesh:
    """The Delaunay triangles of unit vectors given in any order. Angles are in radians."""

    def __init__(self, directions: Array) -> None:
        from scipy.spatial import ConvexHull, QhullError

        points = np.unique(directions, axis=0)
        if len(points) < _FEWEST:
            raise UnmeasurableError(f"{len(points)} positions are too few")
        try:
            # With the origin among the points, the hull's other faces are the sphere's Delaunay triangles.
            # Q5 skips a last pass that only measures the hull's rounding.
            hull = ConvexHull(np.vstack([points, np.zeros(3)]), qhull_options="Qt Q5")
        except QhullError:
            raise UnmeasurableError("the positions lie on a line") from None
        self.points, self.corners, self.neighbours = hull.points, hull.simplices, hull.neighbors
        a, b, c = self.points[self.corners.T]
        volume = (a * np.cross(b, c)).sum(axis=1)
        self.area = 2 * np.arctan2(abs(volume), 1 + (a * b + b * c + c * a).sum(axis=1))
        self.radius = np.arccos(np.clip(-hull.equations[:, 3], -1, 1))
        self.radius[(self.corners == len(points)).any(axis=1)] = np.inf


@kernel
def _radii_at(
    directions: Array, starts: Array, points: Array, corners: Array, neighbours: Array, radius: Array
) -> Array:
    """Of the triangle that holds each direction, found by walking to it from a triangle of `starts`."""
    found = np.full(len(starts), np.inf)
    for k in range(len(starts)):
        triangle, passed = starts[k], -1
        for step in range(len(radius)):
            # Beyond a straight edge, a flat triangle sends the walk back. Brent's method sees the cycle.
            if radius[triangle] == np.inf or triangle == passed:
                break
            passed = passed if step & (step - 1) else triangle
            i, j, m = corners[triangle]
            a, b, c, d = points[i], points[j], points[m], directions[k]
            turn = np.sign(_volume(a, b, c))
            sides = (turn * _volume(d, b, c), turn * _volume(a, d, c), turn * _volume(a, b, d))
            if min(sides) >= 0:
                found[k] = radius[triangle]
                break
            triangle = neighbours[triangle, 0 if sides[0] < 0 else 1 if sides[1] < 0 else 2]
    return found


@helper
def _volume(a: Array, b: Array, c: Array) -> float:
    """From differences, which keep their digits in the smallest triangles."""
    u0, u1, u2, v0, v1, v2 = b[0] - a[0], b[1] - a[1], b[2] - a[2], c[0] - a[0], c[1] - a[1], c[2] - a[2]
    return a[0] * (u1 * v2 - u2 * v1) + a[1] * (u2 * v0 - u0 * v2) + a[2] * (u0 * v1 - u1 * v0)


@dataclass(frozen=True, eq=False)
class Outline:
    """The triangles inside a survey, and a rim around them."""

    mesh: _Mesh
    widest: float  # of their circles
    rim: float  # its width
    area: float  # in square degrees

    def holds(self, directions: Array, near: Array) -> Array:
        """Not counting the rim. `near` has, for each, a triangle to look from."""
        mesh = self.mesh
        return (
            _radii_at(directions, near, mesh.points, mesh.corners, mesh.neighbours, mesh.radius) < self.widest
        )

    def edges(self) -> tuple[Array, Array, Array]:
        """The two ends of each outer edge, and its triangle."""
        return _outer_edges(self.mesh, self.widest)

    def patches(self, directions: Array) -> tuple[Array, Array]:
        """Of its separate pieces: the nearest to each direction, and each one's area in square degrees."""
        mesh, inside = self.mesh, np.flatnonzero(self.mesh.radius < self.widest)
        corners, parent = mesh.corners[inside].astype(np.uint32), np.arange(len(mesh.points), dtype=np.uint32)
        for other in (1, 2):
            unite_all(parent, corners[:, 0].copy(), corners[:, other].copy())
        while (parent != parent[parent]).any():
            parent = parent[parent]
        roots, of_triangle = np.unique(parent[corners[:, 0]], return_inverse=True)
        areas = np.bincount(of_triangle, mesh.area[inside]) * (FULL_SKY / (4 * np.pi))
        if len(roots) < 2:
            return np.zeros(len(directions), np.int64), areas
        from scipy.spatial import KDTree

        used = distinct(corners.ravel())
        return np.searchsorted(roots, parent[used[KDTree(mesh.points[used]).query(directions)[1]]]), areas

    def sharpened(self, outliers: Array, gain: float) -> "Outline":
        """With positions that lie beyond it, from a sample `gain` times as dense."""
        mesh = _Mesh(np.vstack([self.mesh.points[:-1], outliers]))
        return Outline(mesh, self.widest, self.rim / gain ** (2 / 3), self.area)


def _outer_edges(mesh: _Mesh, widest: float) -> tuple[Array, Array, Array]:
    is_inside = mesh.radius < widest
    triangle, corner = np.nonzero(is_inside[:, None] & ~is_inside[mesh.neighbours])
    first, second = (mesh.points[mesh.corners[triangle, (corner + step) % 3]] for step in (1, 2))
    return first, second, triangle


def trace_outline(directions: Array) -> Outline:
    mesh = _Mesh(directions)
    sizes = _Sizes(mesh)
    lenient = sizes.outline(*sizes.finalize(1.0))
    if len(mesh.points) < _FEWEST_FOR_HOLES:
        return lenient
    # Holes that are little wider than voids widen the allowance for voids, and so hide themselves.
    widest, median = sizes.finalize(_STRICT)
    while sizes.spread(widest) > _MOST_SPREAD:
        widest *= 0.97
        median = sizes.typical(widest)[1]
    strict = sizes.outline(widest, median)
    # Cutting out holes leaves every galaxy on a triangle. Cutting out a sparser part of the survey does not.
    placed = [len(distinct(mesh.corners[mesh.radius < each.widest].ravel())) for each in (strict, lenient)]
    has_holes = strict.area < (1 - _MOST_IN_VOIDS) * lenient.area and placed[0] > (1 - _MOST_LOST) * placed[1]
    return strict if has_holes else lenient


class _Sizes:
    """The circles' radii, weighted by the areas of their triangles."""

    def __init__(self, mesh: _Mesh) -> None:
        order = np.argsort(mesh.radius)
        self.mesh, self.radii, self.enclosed = mesh, mesh.radius[order], np.cumsum(mesh.area[order])
        if not 0 < self.radii[len(order) // 2] < np.inf:
            raise UnmeasurableError("the positions lie on a line")

    def typical(self, widest: float) -> Array:
        """The 20th percentile and the median of those below `widest`."""
        inside = self.enclosed[max(int(np.searchsorted(self.radii, widest)) - 1, 0)]
        return self.radii[np.searchsorted(self.enclosed, [0.2 * inside, 0.5 * inside])]

    def spread(self, widest: float) -> float:
        narrow, median = self.typical(widest)
        return median / narrow

    def finalize(self, allowance: float) -> tuple[float, float]:
        """The widest circle of a void and the median circle, each of which follows from the other."""
        least, usual, most = _WIDEST
        widest = 3 * self.radii[len(self.radii) // 2]
        for _ in range(30):
            narrow, median = self.typical(widest)
            in_medians = np.clip(usual * (median / narrow / _POISSON_SPREAD) ** 4, least, most)
            widest = median * (in_medians - (1 - allowance) * (in_medians - least))
        return widest, median

    def outline(self, widest: float, median: float) -> Outline:
        first, second, _ = _outer_edges(self.mesh, widest)
        rim, perimeter = _RIM * median**2 * len(first), np.linalg.norm(first - second, axis=1).sum()
        area = min((self.mesh.area[self.mesh.radius < widest].sum() + rim) / (4 * np.pi), 1) * FULL_SKY
        return Outline(self.mesh, widest, rim / perimeter if perimeter else median, float(f"{area:.4g}"))
