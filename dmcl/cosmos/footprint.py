"""A survey's area, from the positions of its galaxies.

The positions are triangulated on the sphere. A triangle is inside the survey unless its circle, which holds
no galaxy, is too wide to be a void; how wide voids get follows from the spread of the other circles.
"""

import numpy as np

from dmcl.cosmos.number_density import FULL_SKY
from dmcl.errors import DmclError
from dmcl.tables import AXES, Array, Table

_SAMPLE = 60_000
_FEWEST = 30
_POISSON_SPREAD = 1.32  # of the circles' radii, by area: the median over the 20th percentile
_WIDEST = (2.1, 2.2, 5.0)  # in median radii: the least, that for unclustered galaxies, and the most
_RIM = 0.8  # the area beyond each outer edge, in median radii squared


def sample_directions(galaxies: Table, population: int) -> Array:
    """Those of a part of the population that a digest of their own position picks."""
    x, y, z = (np.ascontiguousarray(galaxies[axis]).view(np.uint64) for axis in AXES)
    digest = x
    for other in (y, z, x):
        digest = ((digest >> np.uint64(29)) ^ digest ^ other) * np.uint64(0xD6E8FEB86659FD93)
    chosen = (digest >> np.uint64(11)) < 2.0**53 * _SAMPLE / max(population, 1)
    return np.column_stack([galaxies[axis][chosen] for axis in AXES])


def measure_area(directions: Array) -> float:
    """In square degrees, from unit vectors in any order."""
    from scipy.spatial import ConvexHull, QhullError

    points = np.unique(directions, axis=0)
    if len(points) < _FEWEST:
        raise _cannot_measure(f"{len(points)} positions are too few")
    try:
        # With the origin among the points, the hull's other faces are the sphere's Delaunay triangles.
        hull = ConvexHull(np.vstack([points, np.zeros(3)]))
    except QhullError:
        raise _cannot_measure("the positions lie on a line") from None
    a, b, c = hull.points[hull.simplices.T]
    area = 2 * np.arctan2(abs((a * np.cross(b, c)).sum(axis=1)), 1 + (a * b + b * c + c * a).sum(axis=1))
    radius = np.arccos(np.clip(-hull.equations[:, 3], -1, 1))
    radius[(hull.simplices == len(points)).any(axis=1)] = np.inf

    order = np.argsort(radius)
    radii, enclosed = radius[order], np.cumsum(area[order])
    median = radii[len(radii) // 2]
    if not 0 < median < np.inf:
        raise _cannot_measure("the positions lie on a line")
    widest = 3 * median
    for _ in range(30):
        inside = enclosed[np.searchsorted(radii, widest) - 1]
        narrow, median = radii[np.searchsorted(enclosed, [0.2 * inside, 0.5 * inside])]
        widest = median * np.clip(
            _WIDEST[1] * (median / narrow / _POISSON_SPREAD) ** 4, _WIDEST[0], _WIDEST[2]
        )
    is_inside = radius < widest
    rim = _RIM * median**2 * np.count_nonzero(~is_inside[hull.neighbors[is_inside]])
    return float(f"{min((area[is_inside].sum() + rim) / (4 * np.pi), 1) * FULL_SKY:.4g}")


def _cannot_measure(cause: str) -> DmclError:
    return DmclError(
        f"The survey's area, which n(z) needs, cannot be measured: {cause}. "
        "Give --area in square degrees, or --number-density in (h/Mpc)^3."
    )
