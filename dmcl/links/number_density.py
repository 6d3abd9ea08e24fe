"""The mean number density of a catalogue against distance."""

import math
from dataclasses import dataclass

import numpy as np

from dmcl.errors import DmclError
from dmcl.kernels.elementary import logarithms, powers_of_two
from dmcl.kernels.jit import kernel
from dmcl.links.cosmology import Cosmology
from dmcl.tables import Array

FULL_SKY = 129_600 / math.pi  # square degrees

# The redshift histogram, which stores keep: bins of equal width in log2(z), counts in 1/1024ths.
BINS_PER_OCTAVE = 512
LOWEST_OCTAVE = -20
BINS = 25 * BINS_PER_OCTAVE
COUNT_UNIT = 1024

_NODES = 256
_TAIL = 0.001  # share of galaxies left out at each end, so that strays do not move the survey's edges
_BANDWIDTH = 0.2  # of the distance range that holds the central 90% of galaxies


def redshift_histogram(redshift: Array, completeness: Array | None) -> Array:
    """Exact counts, which add up across a catalogue's parts. Each galaxy counts 1/completeness, at most 10."""
    usable = redshift > 0
    bins = np.clip((logarithms(redshift[usable]) - LOWEST_OCTAVE) * BINS_PER_OCTAVE, 0, BINS - 1).astype(int)
    if completeness is None:
        return np.bincount(bins, minlength=BINS) * COUNT_UNIT
    return np.bincount(bins, np.rint(COUNT_UNIT / np.maximum(completeness[usable], 0.1)), BINS).astype(
        np.int64
    )


@kernel
def _interpolate(distance: Array, nodes: Array, values: Array) -> Array:
    """Linear interpolation that guesses the interval, which is exact at once for even nodes."""
    result = np.empty(len(distance))
    last = len(nodes) - 1
    for row in range(len(distance)):
        d = min(max(distance[row], nodes[0]), nodes[last])
        k = min(int((d - nodes[0]) / (nodes[last] - nodes[0]) * last), last - 1)
        while d < nodes[k]:
            k -= 1
        while d > nodes[k + 1]:
            k += 1
        result[row] = values[k] + (values[k + 1] - values[k]) * (d - nodes[k]) / (nodes[k + 1] - nodes[k])
    return result


@dataclass(frozen=True, eq=False)
class NumberDensity:
    """log2 n, in (h/Mpc)^3, linear between the distances given and constant beyond them."""

    distances: Array
    log_density: Array

    def separation(self, distance: Array) -> Array:
        """The mean separation n^(-1/3)."""
        return powers_of_two(_interpolate(distance, self.distances, self.log_density) * (-1 / 3))

    @property
    def typical_separation(self) -> float:
        return 2 ** (-float(np.median(self.log_density)) / 3)

    @classmethod
    def constant(cls, density: float) -> "NumberDensity":
        return cls(np.array([0.0, 1.0]), np.full(2, math.log2(density)))

    @classmethod
    def from_table(cls, redshift: Array, density: Array, cosmology: Cosmology) -> "NumberDensity":
        rising = len(redshift) > 1 and redshift[0] >= 0 and np.all(np.diff(redshift) > 0)
        if not (rising and np.all(density > 0) and np.isfinite([redshift, density]).all()):
            raise DmclError(
                "A number density table needs two or more rows of rising redshifts from 0 up, "
                "each with a density above 0 in (h/Mpc)^3. Correct the table."
            )
        return cls(cosmology.distance(redshift), np.log2(density))

    @classmethod
    def from_histogram(cls, histogram: Array, area: float, cosmology: Cosmology) -> "NumberDensity":
        """A local log-linear likelihood fit of counts to volumes.

        It uses only volume inside the survey and follows a slope, so unlike a smoothed histogram
        it is not biased at either end.
        """
        counts = histogram / COUNT_UNIT
        if not counts.any():
            return cls.constant(1.0)  # no usable redshift: nothing will be linked
        edges = cosmology.distance(2.0 ** (np.arange(BINS + 1) / BINS_PER_OCTAVE + LOWEST_OCTAVE))
        enclosed = edges**3 * (4 * math.pi / 3 * area / FULL_SKY)
        share = np.cumsum(counts) / counts.sum()
        first, inner_first, inner_last, last = np.searchsorted(share, [_TAIL, 0.05, 0.95, 1 - _TAIL])
        inside = slice(first + 1, last)  # the outermost bins are only partly filled
        if counts[inside].sum() < 30 or inner_last - inner_first < 10:
            return cls.constant(counts.sum() / enclosed[last + 1])
        centres, volumes = (edges[1:] + edges[:-1])[inside] / 2, np.diff(enclosed)[inside]
        bandwidth = _BANDWIDTH * (edges[inner_last] - edges[inner_first])
        nodes = np.linspace(centres[0], centres[-1], _NODES)
        offset = (centres - nodes[:, None]) / bandwidth
        return cls(nodes, np.log2(_local_fit(offset, counts[inside], volumes)))


def _local_fit(offset: Array, counts: Array, volumes: Array) -> Array:
    """For each row of offsets, the level of the best density `level * exp(slope * offset)`."""
    offset = np.clip(offset, -8, 8)
    weight = np.exp(-0.5 * offset**2)
    seen = (weight * counts).sum(axis=1)
    mean_offset = (weight * counts * offset).sum(axis=1) / seen
    slope = np.zeros(len(offset))
    for _ in range(12):  # Newton's method, with steps and slopes bounded where galaxies are few
        expected = weight * volumes * np.exp(slope[:, None] * offset)
        total = expected.sum(axis=1)
        mean = (expected * offset).sum(axis=1) / total
        variance = (expected * offset**2).sum(axis=1) / total - mean**2
        slope = np.clip(slope + np.clip((mean_offset - mean) / (variance + 1e-9), -1, 1), -4, 4)
    return seen / total
