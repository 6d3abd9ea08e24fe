"""A survey's n(z) from its luminosity function, which large-scale structure does not bend.

A fitted n(z) follows a supercluster or a void, and so takes the survey there for deeper or shallower than
it is. The shape of the luminosity function does not, and so shows how dense each shell really is.
"""

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.distances import HUBBLE_DISTANCE
from dmcl.haloes.relations.abundance import Shells, above_lowest

# All are chosen.
_FAINT_SHARE = 0.5  # of a shell's galaxies, which are left out since even a soft limit cuts through them
_SCATTER, _SCATTER_VOLUME = 0.5, 1e4  # of ln density between shells of this many (Mpc/h)^3, as in the mocks
_LEAST_SCATTER = 0.1
_STRUCTURE_DEPTH = 15.0  # Mpc/h: thinner shells share their structures
_OUTLIER, _STRONGEST = 2.0, 6.0  # times the scatter: a shell counts half; and it can differ no more
# How far ln density may seem to drift, and over what range of ln(1 + z). K-corrections and evolution need
# only the first. The others are for a sample whose limit in brightness is not all of its selection.
_DRIFTS = ((0.3, 0.2), (0.6, 0.1), (1.2, 0.05), (2.0, 0.015))
_USUAL_MISS = 1.5  # times the scatter: a drift fits if half of the shells lie within this
# The ratios are smoothed over these widths in shells, each drawn to the last as by this many galaxies.
_SMOOTHING = ((4.0, 5.0), (1.0, 50.0))
_LARGEST_RATIO = 30.0  # a few rows at a tiny redshift have next to no volume
_ITERATIONS = 40


def volume_ratios(shells: Shells, counts: Array, surveyed: Array) -> Array:
    """By shell: the volume that its galaxies stand for, over the volume that the fitted n(z) gives them.

    `counts` has a row for each shell, by rising brightness. `surveyed` are the shells' own volumes.
    """
    is_bright = above_lowest(counts, _FAINT_SHARE)
    bright, fitted = counts * is_bright, shells.volumes
    found = bright.sum(axis=1)
    is_used = (found > 0) & (surveyed > 0)
    ratios = np.ones(len(fitted))
    if np.count_nonzero(is_used) < 2:
        return ratios
    volumes = _relative_volumes(shells, bright, is_bright, surveyed)[is_used]
    contrast = _contrasts(np.log(volumes / surveyed[is_used]), shells, surveyed, found, is_used)
    expected = found.copy()
    expected[is_used] *= fitted[is_used] / (surveyed[is_used] * np.exp(contrast))
    apart = np.arange(len(fitted))[:, None] - np.arange(len(fitted))
    for width, prior in _SMOOTHING:
        smooth = np.exp(-0.5 * (apart / width) ** 2) * is_used
        ratios *= (smooth @ found + prior) / (smooth @ (expected * ratios) + prior)
    return np.round(np.clip(ratios, 1 / _LARGEST_RATIO, _LARGEST_RATIO), 5)


def _relative_volumes(shells: Shells, bright: Array, is_bright: Array, surveyed: Array) -> Array:
    """Finds the luminosity function and the volumes by turns, which gives their maximum likelihood.

    Shells are compared only if they are near enough to share a K-correction. Each is drawn to its own volume
    as by one more galaxy, or a few that overlap no others in brightness would shrink theirs to nothing.
    """
    window, volumes = shells.window(), surveyed
    pooled, found = window @ bright, bright.sum(axis=1)
    for _ in range(_ITERATIONS):
        density = pooled / np.maximum(window @ (volumes[:, None] * is_bright), 1e-30)
        volumes = (found + 1) * surveyed / ((density * is_bright).sum(axis=1) * surveyed + 1)
    return volumes


def _contrasts(seeming: Array, shells: Shells, surveyed: Array, found: Array, is_used: Array) -> Array:
    """ln of each shell's density over the mean: what it seems to be, less the least drift that fits."""
    redshift = np.exp2(shells.axis.middles)[is_used]
    cosmic = _SCATTER**2 * np.sqrt(_SCATTER_VOLUME / surveyed[is_used])
    variance = cosmic + _LEAST_SCATTER**2 + 1 / found[is_used]
    depth = HUBBLE_DISTANCE * redshift * (2**shells.axis.step - 1)
    weights = np.minimum(depth / _STRUCTURE_DEPTH, 1) / variance
    apart = abs(np.log1p(redshift)[:, None] - np.log1p(redshift))
    for size, reach in _DRIFTS:
        covariance = 100 + size**2 * (1 + 3**0.5 * apart / reach) * np.exp(-(3**0.5) * apart / reach)
        contrast = seeming - _robust_mean(seeming, weights, variance, covariance)
        if weights[contrast**2 < _USUAL_MISS**2 * variance].sum() > weights.sum() / 2:
            break
    return np.clip(contrast, -_STRONGEST * np.sqrt(cosmic), _STRONGEST * np.sqrt(cosmic))


def _robust_mean(logs: Array, weights: Array, variance: Array, covariance: Array) -> Array:
    """ln of the smooth mean of exp(`logs`), as a Gaussian process in which outliers count for little."""
    values, trust = logs, weights
    for _ in range(_ITERATIONS // 2):
        mean = covariance @ np.linalg.solve(covariance + np.diag(1 / trust), values)
        misses = logs - mean
        trust = weights / (1 + (misses**2 / (_OUTLIER**2 * variance)) ** 2)
        values = mean + np.expm1(np.minimum(misses, 1))
    return mean
