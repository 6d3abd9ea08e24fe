"""How a survey's galaxies would be spread in redshift if they did not cluster."""

import numpy as np

from dmcl.core.tables import Array
from dmcl.sample.number_density import (
    BIN_EDGES,
    STELLAR_BINS,
    Cone,
    count_stars,
    find_strays,
)
from dmcl.sample.space import Space


def smooth_counts(space: Space, histogram: Array, area: float) -> Array:
    """By bin of the histogram: n(z) times the volume, scaled to the galaxies.

    A fitted n(z) stops short of the survey's two ends, where the galaxies' own counts go on from it.
    """
    counts, cone = histogram.astype(float), Cone.of(histogram, area)
    if strays := find_strays(histogram):
        counts[strays.fence :] = 0
    if count_stars(histogram, area):
        counts[:STELLAR_BINS] = 0
    edges, nodes = space.cosmology.distance(BIN_EDGES), space.density.distances
    is_smooth = (BIN_EDGES[:-1] >= cone.nearest) & (BIN_EDGES[1:] <= cone.farthest)
    if space.cone and len(nodes) > 2:
        is_smooth &= (edges[:-1] >= nodes[0]) & (edges[1:] <= nodes[-1])
    expected = (space.density.at((edges[1:] + edges[:-1]) / 2) * np.diff(edges**3))[is_smooth]
    if len(expected):
        counts[is_smooth] = expected * (counts[is_smooth].sum() / expected.sum())
    return counts


def draw_redshifts(random: np.random.Generator, counts: Array, size: int) -> Array:
    """From counts by bin of the histogram."""
    below = np.cumsum(counts)
    bins = np.searchsorted(below, random.random(size) * below[-1], side="right")
    return random.uniform(BIN_EDGES[bins], BIN_EDGES[bins + 1])
