"""Numbers that a catalogue puts in place of a missing redshift, such as 9.999."""

import re
from collections.abc import Mapping

import numpy as np

from dmcl.cosmos.number_density import BIN_EDGES, BINS_PER_OCTAVE, COUNT_UNIT, histogram_bins
from dmcl.tables import Array

_NEIGHBOURS = BINS_PER_OCTAVE // 4  # on each side: 19% in redshift
_CONTRAST = 3
_FEWEST_BINS = 20  # a catalogue with fewer distinct redshifts is made by hand, and meant as it is
_TINY = 1.001e-4
_NINES = re.compile(r"(0\.)?9\.?9[9.]*")


def suspect_bins(histogram: Array, factor: float) -> Array:
    """The bins that stand out and could hold a placeholder. `factor` makes a value a redshift."""
    occupied = np.flatnonzero(histogram)
    if len(occupied) <= _FEWEST_BINS:
        return occupied[:0]
    nines = np.array(
        [(10.0**digits - 1) / 10**point for digits in range(2, 8) for point in range(digits + 1)]
    )
    is_odd = np.isin(occupied, histogram_bins(nines * factor))
    is_odd |= (BIN_EDGES[occupied + 1] > 1) | (BIN_EDGES[occupied] < _TINY)
    bins = occupied[is_odd & (histogram[occupied] >= 2 * COUNT_UNIT)]
    return bins[histogram[bins] > _CONTRAST * _usual_count(histogram, bins)]


def _usual_count(histogram: Array, bins: Array) -> Array:
    """The fourth fullest of the bins around, so that placeholders do not hide each other."""
    padded = np.pad(histogram, _NEIGHBOURS)
    return np.partition(padded[bins[:, None] + np.arange(2 * _NEIGHBOURS + 1)], -4, axis=1)[:, -4]


def find_placeholders(histogram: Array, repeats: Mapping[float, int], factor: float) -> dict[float, int]:
    """Those of `repeats`, the counts of the redshifts in the suspect bins, that are placeholders."""
    values = np.array(sorted(repeats))
    bins = histogram_bins(values)
    others = histogram.copy()
    others[bins] = 0
    most = BIN_EDGES[np.searchsorted(np.cumsum(others), 0.95 * others.sum()) + 1]
    found = {}
    for value, usual in zip(values.tolist(), _usual_count(histogram, bins) / COUNT_UNIT, strict=True):
        is_tiny = value < _TINY and f"{value / factor:.4e}".startswith("1.0000") and repeats[value] >= 5
        is_odd = _NINES.fullmatch(f"{value / factor:.7g}") or is_tiny or value >= max(1.0, 2 * most)
        if is_odd and repeats[value] >= 2 and repeats[value] > _CONTRAST * usual:
            found[value] = repeats[value]
    return found
