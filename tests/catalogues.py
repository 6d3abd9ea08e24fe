"""Small seeded catalogues."""

import numpy as np
from brute_force import unit_vectors


def clumpy_box(seed, galaxies=400, box=20.0):
    """Positions, and the clump of each."""
    random = np.random.default_rng(seed)
    clump = np.minimum(random.pareto(0.8, galaxies) * 8, galaxies).astype(int)
    centres = random.random((galaxies + 1, 3)) * box
    return (centres[clump] + random.normal(0, 0.7, (galaxies, 3))) % box, clump


def box_table(seed=0, galaxies=300):
    positions, clump = clumpy_box(seed, galaxies)
    return {
        "id": np.arange(galaxies) + 100,
        **dict(zip("xyz", positions.round(5).T, strict=True)),
        "halo": clump,
    }


def clumpy_sky(seed, galaxies=400, size=3.0):
    """A patch around RA 180, Dec 0, with mixed redshift errors."""
    random = np.random.default_rng(seed)
    clump = random.integers(0, galaxies // 5, galaxies)
    ra, dec = random.uniform(-size, size, (2, galaxies))[:, clump] + random.normal(0, 0.08, (2, galaxies))
    return {
        "ra": ra + 180,
        "dec": dec,
        "redshift": random.uniform(0.02, 0.06, galaxies)[clump] + random.normal(0, 0.0008, galaxies),
        "redshift_error": random.choice([0, 1e-4, 1e-3, 4e-3], galaxies),
        "abs_mag": random.normal(-20, 1, galaxies),
    }


def rotated(sky, rotation):
    x, y, z = rotation.apply(unit_vectors(sky["ra"], sky["dec"])).T
    return sky | {"ra": np.degrees(np.arctan2(y, x)), "dec": np.degrees(np.arctan2(z, np.hypot(x, y)))}


def weighted_graph(seed, nodes, neighbours=7):
    """A dense symmetric matrix of a random geometric graph in the plane."""
    random = np.random.default_rng(seed)
    points = random.random((nodes, 2))
    near = np.linalg.norm(points[:, None] - points, axis=2) < np.sqrt(neighbours / nodes / np.pi)
    upper = np.triu(near * random.uniform(0.1, 1, near.shape).round(4), 1)
    return upper + upper.T
