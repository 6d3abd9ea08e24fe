"""Brightnesses that only the whole catalogue shows to be unreal: placeholders, and those too luminous.

Each role is judged as a magnitude, and against the other rows, so that no unit or zero point matters.
"""

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array, Table
from dmcl.cosmology.distances import Cosmology
from dmcl.haloes.relations.abundance import Axis
from dmcl.kernels.elementary import log10
from dmcl.sample.redshifts import is_photometric

MAGNITUDES = Axis(-70, 0.02, 6500)

# All are chosen.
_FEWEST_BINS, _NEIGHBOURS = 20, 10  # that are occupied: in all, and on each side
_CONTRAST = 3  # of a placeholder's rows, over those of a bin nearby
_APART = 1.0  # magnitudes: a bin so far from all others is not compared with them
_END, _COMMON = 0.01, 0.05  # shares of the rows
_MARK = re.compile(r"(\d)\1+0*|32767|65535")  # of the digits: 99.9, 7.77
_ROUND = re.compile(r"\d\d?0*")
_FEWEST_ROWS = 100
_BEYOND = 4.5  # magnitudes above the brightest 1%. The most luminous galaxies of GAMA reach 3.5
_DECADES = 3  # or this many times the step from the brightest 10% to that 1%, for a sample of dwarfs
_WRONG_PHOTO_Z = (
    5e-4  # the share that outlying photometric redshifts may put there. The model allows for those
)


def as_magnitude(role: str, values: Array) -> Array:
    if role != "stellar_mass":
        return values
    return np.where(values > 0, -2.5 * log10(np.where(values > 0, values, 1.0)), np.nan)


def count_magnitudes(magnitudes: Array) -> Array:
    return np.bincount(magnitude_bins(magnitudes[~np.isnan(magnitudes)]), minlength=MAGNITUDES.bins)


def magnitude_bins(magnitudes: Array) -> Array:
    """Half a bin off, so that no round number lies on an edge."""
    return MAGNITUDES.place(magnitudes + 0.47 * MAGNITUDES.step).astype(np.int64)


def crowded_bins(histogram: Array) -> dict[int, int]:
    """Those that stand out, each with the count of the fourth fullest of the occupied bins around it."""
    occupied = np.flatnonzero(histogram)
    if len(occupied) < _FEWEST_BINS:
        return {}
    counts = histogram[occupied]
    around = np.lib.stride_tricks.sliding_window_view(np.pad(counts, _NEIGHBOURS), 2 * _NEIGHBOURS + 1)
    usual = np.partition(around, -4, axis=1)[:, -4]
    gaps = np.diff(occupied, prepend=-MAGNITUDES.bins, append=2 * MAGNITUDES.bins) * MAGNITUDES.step
    usual[np.minimum(gaps[:-1], gaps[1:]) > _APART] = 1
    is_crowded = counts > _CONTRAST * usual
    return dict(zip(occupied[is_crowded].tolist(), usual[is_crowded].tolist(), strict=True))


def placeholder_values(
    role: str, histogram: Array, repeats: Mapping[float, int], as_written: Callable[[float], float]
) -> dict[float, int]:
    """Those of `repeats`, the counts of the values in the crowded bins, that stand for no measurement.

    Such a value fills its bin, and is very common, or a row of like digits, or round and beyond the rest.
    """
    usual, found, rows = crowded_bins(histogram), {}, histogram.sum()
    for value, count in sorted(repeats.items()):
        place = int(magnitude_bins(as_magnitude(role, np.array([value])))[0])
        digits = re.sub(r"\D", "", f"{as_written(value):.5e}".partition("e")[0])
        is_at_an_end = min(histogram[:place].sum(), histogram[place + 1 :].sum()) < _END * rows
        is_odd = (
            count > _COMMON * rows
            or _MARK.fullmatch(digits.rstrip("0"))
            or (is_at_an_end and _ROUND.fullmatch(digits))
        )
        if is_odd and count > _CONTRAST * usual[place]:
            found[value] = count
    return found


def absolute_magnitudes(role: str, galaxies: Table, cosmology: Cosmology, farthest: float) -> Array:
    """NaN for an apparent one without a redshift up to `farthest`."""
    if role != "apparent_mag":
        return as_magnitude(role, galaxies[role])
    has_redshift = (galaxies["redshift"] > 0) & (galaxies["redshift"] <= farthest)
    redshift = np.where(has_redshift, galaxies["redshift"], 1.0)
    modulus = 5 * log10(1e5 * (1 + redshift) * cosmology.distance(redshift))
    return np.where(has_redshift, galaxies[role] - modulus, np.nan)


def is_doubtful(role: str, galaxies: Table) -> Array:
    """Whether each one's luminosity hangs on a photometric redshift."""
    return (
        is_photometric(galaxies)
        if role != "stellar_mass" and "redshift" in galaxies
        else np.zeros(len(galaxies[role]), bool)
    )


class Limits(NamedTuple):
    """Absolute magnitudes that no galaxy outshines."""

    sure: float
    doubtful: float  # for one whose luminosity `is_doubtful`

    @classmethod
    def of(cls, sure: Array, doubtful: Array) -> "Limits | None":
        """From the histograms of those two kinds. None if no row is beyond them."""
        brighter = np.cumsum(sure + doubtful)
        if (rows := brighter[-1]) < _FEWEST_ROWS:
            return None
        few = max(math.ceil(_END * rows), 3)
        top, below = np.searchsorted(brighter, [few, 10 * few], side="right").tolist()
        room = max(round(_BEYOND / MAGNITUDES.step), _DECADES * (below - top))
        limit = max(top - room, 0)
        lenient = limit if doubtful[:limit].sum() > max(_WRONG_PHOTO_Z * rows, 5) else max(limit - room, 0)
        if not (sure[:limit].any() or doubtful[:lenient].any()):
            return None
        return cls(*MAGNITUDES.edges[[limit, lenient]].tolist())

    def are_passed(self, magnitudes: Array, is_doubtful: Array) -> Array:
        return np.asarray(magnitudes < np.where(is_doubtful, self.doubtful, self.sure))
