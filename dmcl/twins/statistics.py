"""What a twin must share with its survey. None of it needs a truth."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dmcl.core.tables import Array, Table, length
from dmcl.haloes.relations.scaling import virial_speed
from dmcl.pipeline.result import Result
from dmcl.sample.outline import as_directions
from dmcl.twins.observing import brightness
from dmcl.twins.survey import Survey

MULTIPLICITIES = (2, 3, 5, 10, 20)  # each starts a bin
SCALES = (0.03, 0.08, 0.2, 0.5, 1.2, 3.0)  # Mpc/h at the median distance: the edges of the bins of w(theta)
NAMES = (
    *(f"share_of_{name}" for name in ("2", "3_to_4", "5_to_9", "10_to_19", "20_or_more")),
    *(f"w_{low:g}_to_{high:g}" for low, high in itertools.pairwise(SCALES)),
    "dispersion",
    "dispersion_over_virial",
    "inner_radius",
    "outer_radius",
    "magnitude_gap",
)
CLOSEST_PAIRS = NAMES[len(MULTIPLICITIES)]

# All are chosen. The errors are dex: how closely a twin must match, beyond the noise of counting.
_ERRORS = np.array(
    [0.02, 0.02, 0.03, 0.05, 0.08, 0.06, 0.06, 0.07, 0.09, 0.12, 0.02, 0.02, 0.02, 0.012, 0.04]
)
_LEAST_W = 0.02
_NEAREST = 0.25  # of the galaxies are left out of w(theta), as a few nearby structures would rule it
_RANDOMS = 20_000
_RICH, _FEWEST = 5, 10  # members, and such groups for a median


@dataclass(frozen=True)
class Statistics:
    """Measures NAMES in one way, of the survey or of a twin."""

    survey: Survey
    nearest: float  # redshift
    chords: Array
    by_chance: Array  # the share of random pairs between each two

    @classmethod
    def of(cls, survey: Survey) -> "Statistics":
        nearest, median = np.nanquantile(survey.galaxies["redshift"], [_NEAREST, 0.5])
        chords = np.array(SCALES) / survey.cosmology.distance(np.array([median]))
        # The narrowest bins have few random pairs, and edges hardly matter to them.
        measured = _pair_shares(survey.sky.footprint.draw(np.random.default_rng(0), _RANDOMS), chords)
        unbounded = np.diff(chords**2) * math.pi / math.radians(math.sqrt(survey.sky.footprint.area)) ** 2
        return cls(
            survey, float(nearest), chords, np.where(measured * _RANDOMS**2 > 1e5, measured, unbounded)
        )

    def measure(self, galaxies: Table, result: Result) -> tuple[Array, Array]:
        """log10 of each, or NaN; and their errors."""
        members, groups = ({n: np.asarray(t[n]) for n in t.colnames} for t in (result.members, result.groups))
        sizes, bins = groups["multiplicity"], np.digitize(groups["multiplicity"], MULTIPLICITIES)
        # One more group of each bin's least size keeps an empty bin finite.
        held, squares = (
            np.bincount(bins, sizes**k, len(MULTIPLICITIES) + 1)[1:] + np.array(MULTIPLICITIES) ** k
            for k in (1, 2)
        )
        far = as_directions(galaxies)[~(galaxies["redshift"] < self.nearest)]
        shares = _pair_shares(far, self.chords)
        w = np.maximum(shares / self.by_chance - 1, 0) + _LEAST_W
        of_w = (1 + w) / w / np.sqrt(shares * len(far) ** 2 / 2 + 1)

        is_rich, own = sizes >= _RICH, np.searchsorted(groups["group_id"], members["group_id"])
        virial = virial_speed(groups["r200"], groups["redshift"], self.survey.cosmology)
        satellites = is_rich[own] & (members["is_central"] == 0)
        medians = [
            _median(groups["velocity_dispersion"][groups["spectra"] >= _RICH]),
            _median((groups["velocity_dispersion"] / virial)[groups["spectra"] >= _RICH]),
            *map(
                _median, np.array_split(np.sort((members["separation"] / groups["r200"][own])[satellites]), 2)
            ),
            _median(_gaps(brightness(galaxies, self.survey.role)[is_rich[own]], own[is_rich[own]])),
        ]
        values = np.concatenate([held / length(galaxies), w, [median for median, _ in medians]])
        noise = np.concatenate([np.sqrt(squares) / held, of_w, [error for _, error in medians]]) / math.log(
            10
        )
        return np.log10(values), np.hypot(_ERRORS, noise)


def _pair_shares(directions: Array, chords: Array) -> Array:
    tree = KDTree(directions)
    return np.diff(tree.count_neighbors(tree, chords)) / (len(directions) * (len(directions) - 1))


def _gaps(light: Array, group: Array) -> Array:
    """Between each group's two brightest, in magnitudes."""
    order = np.lexsort((-light, group))
    first = np.flatnonzero(np.diff(group[order], prepend=-1))
    return light[order[first]] - light[order[first + 1]]


def _median(values: Array) -> tuple[float, float]:
    """With its relative error."""
    values = values[np.isfinite(values)]
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75]) if len(values) >= _FEWEST else np.zeros(3)
    return (middle, (high - low) / middle / math.sqrt(len(values))) if middle > 0 else (math.nan, math.nan)
