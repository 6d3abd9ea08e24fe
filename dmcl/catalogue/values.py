"""Whether a value is real. Each role's valid range and placeholders are in roles.py.

Values are in dmcl's units. What is not real becomes NaN, or the role's stand-in, and is counted in
`RowCounts`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dmcl.catalogue.roles import ROLES, Interval
from dmcl.core.tables import Array
from dmcl.cosmology.distances import SPEED_OF_LIGHT
from dmcl.sample.number_density import BIN_EDGES, BINS_PER_OCTAVE, COUNT_UNIT, histogram_bins
from dmcl.sample.stats import RowCounts

MAX_REDSHIFT = ROLES["redshift"].valid.high
HUGE_ERROR = 2.0  # in redshift. Chosen: a larger one is a mark, or in km/s

_BLUESHIFTS = Interval(-0.005, 0)  # to 1,500 km/s
_LOG_MASS = Interval(0, 50)
_OTHER_SIGN = {"abs_mag": Interval(10, 50), "apparent_mag": Interval(-50, -10)}
_BRIGHT_MAGNITUDE = 12.0
_COUNTED_ERROR = 0.1  # the most that one error adds to the mean which smears n(z)
_NEIGHBOURS = BINS_PER_OCTAVE // 4  # on each side: 19% in redshift
_CONTRAST = 3
_FEWEST_BINS = 20  # a catalogue with fewer distinct redshifts is made by hand, and meant as it is
_TINY = 1.001e-4
_NINES = re.compile(r"(0\.)?9\.?9[9.]*")


@dataclass(frozen=True)
class Placeholders:
    """Those that could be real values, so that only the whole catalogue shows that they are not."""

    redshifts: tuple[float, ...] = ()
    magnitudes: bool = False  # apparent ones, such as 9.99
    brightness: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # by role, in dmcl's units


def _count(chosen: Array) -> int:
    return int(np.count_nonzero(chosen))


def is_valid(role: str, values: Array) -> Array:
    return ROLES[role].valid.holds(values)


def are_telling(distinct: Array) -> bool:
    """Whether a column's distinct values are more than the usual marks of a missing one."""
    marks = (0, *ROLES["apparent_mag"].placeholders)
    return len(distinct) > 3 or bool(np.any((abs(distinct) < 50) & ~np.isin(abs(distinct), marks)))


def lacks_position(
    longitude: Array, latitude: Array, factors: tuple[float, float], counts: RowCounts
) -> Array:
    """`factors` made the file's numbers degrees."""
    lacks, marks = ~np.isfinite(longitude + latitude), ROLES["dec"].placeholders
    if len(odd := np.flatnonzero((abs(latitude) > 90) | (abs(longitude) > 360))):
        around, up = np.round(longitude[odd] / factors[0], 3), np.round(latitude[odd] / factors[1], 3)
        is_marked = np.isin(up, marks) | (np.isin(around, marks) & (abs(around) > 360))
        # RA 99.9 is a real place, so a Dec of 99.9 may be a swapped one, unless both are the same.
        lacks[odd] |= is_marked | ((around == up) & np.isin(up, (99.0, 99.9, 99.99, 99.999)))
    counts.no_position = _count(lacks)
    return lacks


def is_redshift(values: Array, placeholders: Placeholders) -> Array:
    is_real = is_valid("redshift", values)
    return is_real & ~np.isin(values, placeholders.redshifts) if placeholders.redshifts else is_real


def are_blueshifts(redshift: Array, factor: float) -> Array:
    """Measured ones, as stars and nearby galaxies have. `factor` made the file's numbers redshifts."""
    is_blue = _BLUESHIFTS.holds(redshift)
    rows = np.flatnonzero(is_blue)
    is_blue[rows] = ~np.isin(np.round(-redshift[rows] / factor, 4), (1, 9, *ROLES["redshift"].placeholders))
    return is_blue


def error_of_bounds(low: Array, high: Array) -> Array:
    """Half their distance. NaN where either is a placeholder, such as -1 or 99."""
    is_real = (low > -1) & (low <= high) & (high > 0) & (high <= MAX_REDSHIFT)
    return (np.where(is_real, high, np.nan) - low) / 2


def real_redshifts(
    redshift: Array, is_unplaced: Array, placeholders: Placeholders, counts: RowCounts
) -> Array:
    is_real = is_redshift(redshift, placeholders) & ~is_unplaced
    counts.unusable = _count(~is_real)
    speeds = redshift[(redshift > MAX_REDSHIFT) & (redshift < MAX_REDSHIFT * SPEED_OF_LIGHT)]
    counts.too_far = _count(~np.isin(speeds, ROLES["redshift"].placeholders))
    counts.too_near = _count(is_real & (redshift < MAX_REDSHIFT / SPEED_OF_LIGHT))
    return np.where(is_real, redshift, np.nan)


def error_millionths(errors: Array) -> int:
    return int(np.rint(np.minimum(errors, _COUNTED_ERROR) * 1e6).sum())


def real_errors(error: Array, has_redshift: Array, was_named: bool, counts: RowCounts) -> Array:
    is_real = is_valid("redshift_error", error)
    missing, used = _count(has_redshift & ~is_real), error[has_redshift & is_real]
    counts.bad_errors, counts.missing_errors = (missing, 0) if was_named else (0, missing)
    counts.error_millionths = error_millionths(used)
    counts.excess_millionths = int(np.rint((used[used > _COUNTED_ERROR] - _COUNTED_ERROR) * 1e6).sum())
    return np.where(is_real, error, np.nan)


def real_properties(role: str, values: Array, has_redshift: Array, counts: RowCounts) -> Array:
    is_real = is_valid(role, values)
    counts.missing[role] = _count(has_redshift & ~is_real)
    return np.where(has_redshift & is_real, values, ROLES[role].stand_in)


def real_masses(masses: Array, are_logarithms: bool, counts: RowCounts) -> Array:
    is_real = _LOG_MASS.holds(masses) if are_logarithms else is_valid("stellar_mass", masses)
    counts.missing["stellar_mass"] = _count(~is_real)
    masses = np.where(is_real, masses, np.nan)
    return 10**masses if are_logarithms else masses


def real_magnitudes(role: str, magnitudes: Array, placeholders: Placeholders, counts: RowCounts) -> Array:
    is_real = is_valid(role, magnitudes)
    if marks := ROLES[role].placeholders:
        bright = np.flatnonzero(is_real & (magnitudes < _BRIGHT_MAGNITUDE))
        is_round = np.isin(np.round(magnitudes[bright], 4), marks)
        counts.round_magnitudes, counts.bright_magnitudes = _count(is_round), _count(~is_round)
        is_real[bright[is_round]] = not placeholders.magnitudes
    counts.suspect[role], counts.missing[role] = _count(_OTHER_SIGN[role].holds(magnitudes)), _count(~is_real)
    return np.where(is_real, magnitudes, np.nan)


def has_placeholder_magnitudes(whole: RowCounts) -> bool:
    return whole.round_magnitudes > max(1, whole.bright_magnitudes)


def suspect_bins(histogram: Array, factor: float) -> Array:
    """The bins of redshift that stand out and could hold a placeholder. `factor` makes a value a redshift."""
    occupied = np.flatnonzero(histogram)
    if len(occupied) <= _FEWEST_BINS:
        return occupied[:0]
    is_odd = np.isin(occupied, histogram_bins(np.array(ROLES["redshift"].placeholders) * factor))
    is_odd |= (BIN_EDGES[occupied + 1] > 1) | (BIN_EDGES[occupied] < _TINY)
    bins = occupied[is_odd & (histogram[occupied] >= 2 * COUNT_UNIT)]
    return bins[histogram[bins] > _CONTRAST * _usual_count(histogram, bins)]


def _usual_count(histogram: Array, bins: Array) -> Array:
    """The fourth fullest of the bins around, so that placeholders do not hide each other."""
    padded = np.pad(histogram, _NEIGHBOURS)
    return np.partition(padded[bins[:, None] + np.arange(2 * _NEIGHBOURS + 1)], -4, axis=1)[:, -4]


def placeholder_redshifts(histogram: Array, repeats: Mapping[float, int], factor: float) -> dict[float, int]:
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
