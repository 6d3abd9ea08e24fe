"""What surveys do to redshifts: photometric errors with tails and outliers, and fibres that miss galaxies."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dmcl.core.tables import Array

# Photometric errors. All are chosen to resemble those of COSMOS, S-PLUS and the Legacy Surveys.
_FREEDOM, _T_SCALE = 4, 0.882  # of Student's t, scaled so that 68% lie within the stated error
_GROWTH = 0.15  # dex of error per magnitude
_OUTLIER_SHARE = 0.02
_LEAST_REDSHIFT = 1e-4
_TAIL_SHARE, _CORE_WIDTH, _TAIL_WIDTH = 0.2, 0.8, 1.9  # two Gaussians that resemble that t
_TWO_PEAKED = 1 / 3  # of the PDFs
_MAIN_PEAK = (0.5, 0.8)  # the range of its weight

# One galaxy of a pair closer than this has no fibre, unless two plates overlap there (Blanton et al. 2003).
_COLLISION, _ONE_PLATE, _FAILURES = 55.0, 0.7, 0.01  # arcseconds, and shares
# DESI's first release has these shares of the galaxies with no neighbour in a fibre's patrol, and with eight.
_PATROL, _ALONE, _CROWDED = 90.0, 0.82, 0.30


def stated_errors(redshift: Array, magnitude: Array, scale: float, typical_magnitude: float) -> Array:
    """`scale` times (1 + z) at the typical magnitude, and larger for the faint."""
    return scale * (1 + redshift) * np.clip(10 ** (_GROWTH * (magnitude - typical_magnitude)), 0.4, 2.5)


def with_tails(redshift: Array, error: Array, random: np.random.Generator) -> Array:
    """Photometric redshifts, of which a few are another galaxy's."""
    count = len(redshift)
    about = np.where(random.random(count) < _OUTLIER_SHARE, random.permutation(redshift), redshift)
    return np.maximum(abs(about + error * _T_SCALE * random.standard_t(_FREEDOM, count)), _LEAST_REDSHIFT)


class Pdfs(NamedTuple):
    """Two Gaussians for each galaxy, as qp's layout mixmod has them."""

    weights: Array
    means: Array
    stds: Array

    def mean_and_spread(self) -> tuple[Array, Array]:
        mean = (self.weights * self.means).sum(axis=1)
        return mean, np.sqrt((self.weights * (self.stds**2 + (self.means - mean[:, None]) ** 2)).sum(axis=1))


def pdfs_of(
    redshift: Array, error: Array, random: np.random.Generator, two_peaked: float = _TWO_PEAKED
) -> Pdfs:
    """Some have a second peak at another galaxy's redshift. Each is true as often as its weight says."""
    count, error = len(redshift), error[:, None]
    is_double, main = random.random((count, 1)) < two_peaked, random.uniform(*_MAIN_PEAK, (count, 1))
    peaks = np.column_stack([redshift, random.permutation(redshift)]) + error * random.standard_normal(
        (count, 2)
    )
    peaks = np.where(random.random((count, 1)) < main, peaks, peaks[:, ::-1])
    return Pdfs(
        np.where(is_double, np.hstack([main, 1 - main]), [1 - _TAIL_SHARE, _TAIL_SHARE]),
        np.where(
            is_double,
            np.maximum(abs(peaks), _LEAST_REDSHIFT),
            with_tails(redshift, error[:, 0], random)[:, None],
        ),
        error * np.where(is_double, 1.0, [_CORE_WIDTH, _TAIL_WIDTH]),
    )


def directions_of(ra: Array, dec: Array) -> Array:
    ra, dec = np.radians(ra), np.radians(dec)
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def _close_pairs(directions: Array, arcseconds: float) -> Array:
    return KDTree(directions).query_pairs(np.radians(arcseconds / 3600), output_type="ndarray")


def missed_by_sdss(directions: Array, random: np.random.Generator, zoom: float = 1.0) -> Array:
    """`zoom` widens the angles, for a sample that is nearer than the real survey."""
    pairs = _close_pairs(directions, _COLLISION * zoom)
    pairs = random.permutation(pairs[np.lexsort(pairs.T)])
    is_missed = random.random(len(directions)) < _FAILURES
    for pair, draw in zip(pairs, random.random(len(pairs)), strict=True):
        if draw < _ONE_PLATE and not is_missed[pair].any():
            is_missed[pair[int(draw < _ONE_PLATE / 2)]] = True
    return is_missed


def missed_by_desi(directions: Array, random: np.random.Generator, zoom: float = 1.0) -> Array:
    neighbours = np.bincount(_close_pairs(directions, _PATROL * zoom).ravel(), minlength=len(directions))
    return random.random(len(directions)) > np.interp(neighbours, [0, 8], [_ALONE, _CROWDED])


FIBRES = {"sdss": missed_by_sdss, "desi": missed_by_desi}
