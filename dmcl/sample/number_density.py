"""The mean number density of a catalogue against distance."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.distances import HUBBLE_DISTANCE, Cosmology
from dmcl.errors import DmclError
from dmcl.kernels.elementary import logarithms, powers_of_two
from dmcl.kernels.jit import kernel
from dmcl.sample.density_fit import Counts, fit_density

FULL_SKY = 129_600 / math.pi  # square degrees

# The redshift histogram, which stores keep: bins of equal width in log2(z), counts in 1/1024ths.
BINS_PER_OCTAVE = 512
LOWEST_OCTAVE = -20
BINS = 25 * BINS_PER_OCTAVE
COUNT_UNIT = 1024

BIN_EDGES = 2.0 ** (np.arange(BINS + 1) / BINS_PER_OCTAVE + LOWEST_OCTAVE)  # in redshift
_BODY, _FENCE = 0.95, 3.0  # no flux limit leaves a tail three times as far as 95% of the galaxies
_GAP, _MOVED = 1.5, 1.2
STELLAR_REDSHIFT = 0.002
STELLAR_BINS = int(np.searchsorted(BIN_EDGES, STELLAR_REDSHIFT))
_DENSEST = 10.0  # galaxies per (Mpc/h)^3, in the deepest survey
_CLUMP = 5  # members, chosen
_FEWEST_FOR_LIMITS = 300
_SHARP = 0.3  # the span of the outer 1% over that of the next 9%: 0.1 at a cut, 0.5 to 1 at a flux limit
_NODES = 256
_TAIL = 0.001  # share of galaxies left out at each end, so that strays do not move the survey's edges
_SMEARED_TAIL = 0.15  # the most that redshift errors may add to that
_SMEARED_ERRORS = 3.5
_THINNEST_SHELL = 8.0  # Mpc/h: thinner ones share their structures, and would hide the scatter
_SHELLS = (5, 48)


def histogram_bins(redshift: Array) -> Array:
    return np.clip((logarithms(redshift) - LOWEST_OCTAVE) * BINS_PER_OCTAVE, 0, BINS - 1).astype(int)


def redshift_histogram(redshift: Array, completeness: Array | None) -> Array:
    """Exact counts, which add up across a catalogue's parts. Each galaxy counts 1/completeness, at most
    10."""
    usable = redshift > 0
    bins = histogram_bins(redshift[usable])
    if completeness is None:
        return np.bincount(bins, minlength=BINS) * COUNT_UNIT
    return np.bincount(bins, np.rint(COUNT_UNIT / np.maximum(completeness[usable], 0.1)), BINS).astype(
        np.int64
    )


class Strays(NamedTuple):
    fence: int  # the first bin that holds only strays
    edge: int  # the bin at which the survey itself ends
    galaxies: int  # beyond the fence, each counted 1/completeness

    @property
    def warning(self) -> str:
        return (
            f"About {self.galaxies:,} galaxies lie beyond z = {BIN_EDGES[self.fence]:.3g}, far outside "
            f"the rest of the survey, which ends at {BIN_EDGES[self.edge]:.3g}. They are left out of n(z), "
            "and their own groups mean little. If they are placeholders or quasars, remove them or their "
            "redshifts."
        )


def find_strays(histogram: Array) -> Strays | None:
    """Far redshifts, if there are enough to move the far edge of the survey."""
    below = np.append(0, np.cumsum(histogram))
    if not below[-1]:
        return None
    body, last, end = np.searchsorted(below / below[-1], [_BODY, 1 - _TAIL, 1])
    fence = int(np.searchsorted(BIN_EDGES, _FENCE * BIN_EDGES[body]))
    # So are a few beyond a wide gap, which in a small catalogue would set the far edge by themselves.
    farthest = BIN_EDGES[body - 1 + np.flatnonzero(histogram[body - 1 :]) + 1]
    if len(gaps := np.flatnonzero(farthest[1:] > _GAP * farthest[:-1])):
        fence = min(fence, int(np.searchsorted(BIN_EDGES, _GAP * farthest[gaps[0]])) - 1)
    if end <= fence:
        return None
    # Strays beyond the fence mean that there are as many per unit redshift before it.
    beyond = below[-1] - below[fence]
    rate = beyond / max(BIN_EDGES[end] - BIN_EDGES[fence], BIN_EDGES[fence])
    own = below[: fence + 1] - rate * BIN_EDGES[: fence + 1]
    edge = int(np.argmax(own >= (1 - _TAIL) * own[-1]))
    is_moved = BIN_EDGES[last] > _MOVED * BIN_EDGES[edge]
    return Strays(fence, edge, round(beyond / COUNT_UNIT)) if is_moved else None


class Cone(NamedTuple):
    """The volume that a survey covers, without its few nearest and farthest rows."""

    area: float  # square degrees
    nearest: float  # redshifts
    farthest: float

    @classmethod
    def of(cls, histogram: Array, area: float) -> "Cone":
        below, strays = np.append(0, np.cumsum(histogram)), find_strays(histogram)
        first, last = np.searchsorted(below, [_TAIL * below[-1], (1 - _TAIL) * below[-1]])
        return cls(
            area, float(BIN_EDGES[max(first - 1, 0)]), float(BIN_EDGES[strays.edge if strays else last])
        )

    def volumes(self, cuts: Array, cosmology: Cosmology) -> Array:
        """Of the shells that these redshifts cut it into."""
        edges = np.clip(np.concatenate([[0], cuts, [np.inf]]), self.nearest, self.farthest)
        return np.diff(cosmology.distance(edges) ** 3) * (4 * math.pi / 3 * self.area / FULL_SKY)


def too_many_within(redshift: Array | float, rows: Array | float, total: float, area: float) -> Array:
    """Whether the rows within a redshift would move the near edge, and are too dense to be galaxies."""
    volume = 4 / 3 * math.pi * (redshift * HUBBLE_DISTANCE) ** 3 * area / FULL_SKY
    return np.asarray(rows > np.maximum(_DENSEST * volume, max(_TAIL * total, _CLUMP)))


def count_stars(histogram: Array, area: float) -> int:
    """The rows below STELLAR_REDSHIFT, if they are too many."""
    rows, total = histogram[:STELLAR_BINS].sum() / COUNT_UNIT, histogram.sum() / COUNT_UNIT
    is_odd = rows < total / 2 or _is_deep(histogram)  # and not a survey of the Local Volume
    return round(rows) if is_odd and too_many_within(STELLAR_REDSHIFT, rows, total, area) else 0


def smallest_stellar_clump(histogram: Array, area: float) -> float:
    """The members from which a group at a stellar redshift is taken for stars."""
    return 2 if count_stars(histogram, area) else _CLUMP if _is_deep(histogram) else math.inf


def _is_deep(histogram: Array) -> bool:
    """Whether most rows that cannot be stars are ten times as far as any that can."""
    far = histogram[np.searchsorted(BIN_EDGES, 10 * STELLAR_REDSHIFT) :]
    return bool(2 * far.sum() > histogram[STELLAR_BINS:].sum())


def sharp_limits(histogram: Array) -> tuple[float | None, float | None]:
    """The redshifts at which the catalogue is cut off, near and far. A flux limit's fading out is no cut."""
    counts, strays = histogram.copy(), find_strays(histogram)
    counts[strays.edge if strays else BINS :] = 0
    below = np.append(0, np.cumsum(counts))
    if below[-1] < _FEWEST_FOR_LIMITS * COUNT_UNIT:
        return None, None

    def limit(shares: Array) -> float | None:
        end, near_end, inside = BIN_EDGES[np.searchsorted(below / below[-1], shares)]
        return float(end) if abs(end - near_end) < _SHARP * abs(near_end - inside) else None

    shares = np.array([1, 10, 100]) * _TAIL
    return limit(shares), limit(1 - shares)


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

    def at(self, distance: Array) -> Array:
        return powers_of_two(_interpolate(distance, self.distances, self.log_density))

    def separation(self, distance: Array) -> Array:
        """The mean separation n^(-1/3)."""
        return powers_of_two(_interpolate(distance, self.distances, self.log_density) * (-1 / 3))

    @functools.cached_property
    def typical_separation(self) -> float:
        return 2 ** (-float(np.median(self.log_density)) / 3)

    def continued_inwards(self, histogram: Array, area: float, cosmology: Cosmology) -> "NumberDensity":
        """Before its first node, at least the mean density of the galaxies that are nearer still.

        Large errors cut the fit short. Held constant, it would make nearby galaxies rare, and so their haloes
        heavy and wide enough to swallow the survey.
        """
        step = self.distances[1] - self.distances[0]
        nodes = np.arange(self.distances[0] - step, step / 2, -step)
        nearer = np.interp(nodes, cosmology.distance(BIN_EDGES[1:]), np.cumsum(histogram)) / COUNT_UNIT
        mean = np.maximum(nearer - _CLUMP, 1e-30) / (nodes**3 * (4 * math.pi / 3 * area / FULL_SKY))
        inner = np.maximum.accumulate(np.maximum(logarithms(mean), self.log_density[0]))
        return NumberDensity(np.append(nodes[::-1], self.distances), np.append(inner[::-1], self.log_density))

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
    def from_histogram(
        cls, histogram: Array, area: float, cosmology: Cosmology, error: float = 0.0
    ) -> "NumberDensity":
        """Fit ln n, a polynomial in distance or its log, to shells; `error` is the mean in redshift.

        Only volume inside the survey is used, so neither end is biased.
        """
        counts = histogram / COUNT_UNIT
        if not counts.any():
            return cls.constant(1.0)  # no usable redshift: nothing will be linked
        redshifts, strays = BIN_EDGES, find_strays(histogram)
        if strays:
            counts[strays.fence :] = 0
        if count_stars(histogram, area):
            counts[:STELLAR_BINS] = 0
        edges, below = cosmology.distance(redshifts), np.append(0, np.cumsum(counts))
        enclosed = edges**3 * (4 * math.pi / 3 * area / FULL_SKY)
        first, inner_first, inner_last, last = np.searchsorted(
            below / below[-1], [_TAIL, _SMEARED_TAIL, 1 - _SMEARED_TAIL, 1 - _TAIL]
        )
        last = strays.edge if strays else last
        whole = cls.constant(below[-1] / enclosed[last])
        # Errors carry galaxies across the survey's edges, and thin the counts just inside them.
        smear = _SMEARED_ERRORS * error
        first = min(np.searchsorted(redshifts, redshifts[first] + smear), inner_first)
        last = max(np.searchsorted(redshifts, redshifts[last] - smear), inner_last) - 1
        if last - first < 20 or below[last] - below[first] < 50:
            return whole
        shells = int(np.clip(min((edges[last] - edges[first]) / _THINNEST_SHELL, below[-1] / 20), *_SHELLS))
        nodes = np.linspace(edges[first], edges[last], _NODES)
        bounds = np.unique(np.searchsorted(edges, np.linspace(edges[first], edges[last], shells + 1)))
        centres = 0.75 * np.diff(edges[bounds] ** 4) / np.diff(edges[bounds] ** 3)
        fitted = fit_density(
            Counts(centres, np.diff(below[bounds]), np.diff(enclosed[bounds])),
            Counts(nodes, *(_about(nodes, edges, total) for total in (below, enclosed))),
        )
        return cls(nodes, fitted(nodes) / math.log(2))


def _about(nodes: Array, edges: Array, total: Array) -> Array:
    """Each node's share of a `total` that is cumulative over `edges`. The first has all that is nearer."""
    return np.diff(np.interp(np.append((nodes[1:] + nodes[:-1]) / 2, nodes[-1]), edges, total), prepend=0)
