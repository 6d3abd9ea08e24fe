"""How many galaxies a survey's selection admits at each true distance."""

import math
from dataclasses import dataclass

import numpy as np

from dmcl.core.tables import Array, Table, length
from dmcl.sample.number_density import BIN_EDGES, FULL_SKY, redshift_histogram
from dmcl.sample.radial import smooth_counts
from dmcl.sample.redshifts import is_photometric
from dmcl.sample.selection import Selection
from dmcl.sample.stats import CatalogueStats, RowCounts
from dmcl.twins.survey import Survey

# All are chosen.
_ENDS = (2e-4, 1 - 1e-3)  # the quantiles of the galaxies between which a twin lies
_DENSEST = 2.0  # galaxies per (Mpc/h)^3
_SHELLS = (10.0, 0.25, 60.0)  # their least depth in Mpc/h, their depth over their distance, and their most
_NODES, _BINS, _ITERATIONS = 120, 200, 12
_RANGES = 4  # of redshift, in the selection function


@dataclass(frozen=True)
class Depth:
    galaxies: int  # that the twin has before any are left off its list
    listed: float  # the share of them that the survey lists
    solid_angle: float
    nodes: Array  # comoving Mpc/h
    density: Array  # at those
    shells: Array  # their edges
    ranges: Array  # some of those edges, with like numbers of galaxies between them
    overdensity: float  # of its haloes over the cosmic mean, as the survey's velocities show it

    @classmethod
    def of(cls, survey: Survey, overdensity: float) -> "Depth":
        galaxies, area, cosmology = survey.galaxies, survey.sky.footprint.area, survey.cosmology
        has_redshift = galaxies["redshift"] > 0
        whole = (
            1 / np.maximum(galaxies.get("completeness", np.ones(len(has_redshift)))[has_redshift], 0.1)
        ).sum()
        total = max(length(galaxies), round(whole))

        histogram = redshift_histogram(_without_errors(galaxies), None)
        stats = CatalogueStats(total, True, None, [], RowCounts(), 0.0, histogram)
        counts = smooth_counts(Selection(area, omega_m=cosmology.omega_m).space(stats), histogram, area)
        below, distances = np.append(0, np.cumsum(counts)) / counts.sum(), cosmology.distance(BIN_EDGES)
        near, far = distances[np.searchsorted(below, _ENDS) - np.array([1, 0])]
        edges, solid_angle = np.linspace(near, far, _NODES + 1), 4 * math.pi * area / FULL_SKY
        density = total * np.diff(np.interp(edges, distances, below)) / (solid_angle * np.diff(edges**3) / 3)

        shells = [near]
        while (depth := np.clip(_SHELLS[1] * shells[-1], _SHELLS[0], _SHELLS[2])) * 1.5 < far - shells[-1]:
            shells.append(shells[-1] + depth)
        bounds = np.array([*shells, far])
        nearest = abs(np.interp(bounds, distances, below)[:, None] - np.arange(1, _RANGES) / _RANGES).argmin(
            axis=0
        )
        ranges = bounds[np.unique([0, *nearest, len(shells)])]
        nodes = (edges[1:] + edges[:-1]) / 2
        return cls(
            total,
            length(galaxies) / total,
            solid_angle,
            nodes,
            np.clip(density, 1e-9, _DENSEST),
            bounds,
            ranges,
            overdensity,
        )

    def at(self, distance: Array) -> Array:
        return np.interp(distance, self.nodes, self.density)


def _without_errors(galaxies: Table) -> Array:
    """Redshifts that are spread as the true ones are. The photometric ones are unfolded as by Lucy 1974."""
    redshift, is_wide = galaxies["redshift"], is_photometric(galaxies)
    if not is_wide.any():
        return redshift
    seen, errors = redshift[is_wide], galaxies["redshift_error"][is_wide] / (1 + redshift[is_wide])
    counts, edges = np.histogram(seen, _BINS, (0, np.quantile(seen, _ENDS[1])))
    z = (edges[1:] + edges[:-1]) / 2
    widths = np.maximum(np.quantile(errors, [0.1, 0.3, 0.5, 0.7, 0.9])[:, None, None] * (1 + z), edges[1] / 2)
    # By seen and true redshift. One that would fall below 0 is reflected.
    blur = (np.exp(-0.5 * (np.array([z[:, None] - z, z[:, None] + z])[:, None] / widths) ** 2) / widths).sum(
        axis=(0, 1)
    )
    blur /= blur.sum(axis=0)
    true = (
        (counts + 0.1) * z * z / (z * z + widths[2, 0] ** 2)
    )  # the volume vanishes at z = 0, and errors fill it
    for _ in range(_ITERATIONS):
        true = true * (blur * (counts / ((blur * true).sum(axis=1) + 1e-30))[:, None]).sum(axis=0)
    shares = (np.arange(len(seen)) + 0.5) / len(seen)
    return np.append(redshift[~is_wide], np.interp(shares, np.append(0, np.cumsum(true)) / true.sum(), edges))
