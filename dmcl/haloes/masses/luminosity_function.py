"""A survey's n(z) from its luminosity function, which large-scale structure does not bend.

A fitted n(z) follows a supercluster or a void, and so takes the survey there for deeper or shallower than
it is. The shape of the luminosity function does not, and so shows how dense each shell really is.
"""

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.distances import HUBBLE_DISTANCE
from dmcl.haloes.relations.abundance import Shells, above_lowest

_ITERATIONS = 40


def volume_ratios(shells: Shells, counts: Array, surveyed: Array) -> Array:
    """By shell: the volume that its galaxies stand for, over the volume that the fitted n(z) gives them.

    `counts` has a row for each shell, by rising brightness. `surveyed` are the shells' own volumes.
    """
    c = shells.constants
    is_bright = above_lowest(counts, c.faint_share)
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
    for width, prior in c.volume_smoothing:
        smooth = np.exp(-0.5 * (apart / width) ** 2) * is_used
        ratios *= (smooth @ found + prior) / (smooth @ (expected * ratios) + prior)
    return np.round(np.clip(ratios, 1 / c.largest_volume_ratio, c.largest_volume_ratio), 5)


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
    redshift, c = np.exp2(shells.axis.middles)[is_used], shells.constants
    cosmic = c.shell_scatter**2 * np.sqrt(c.shell_volume / surveyed[is_used])
    variance = cosmic + c.least_shell_scatter**2 + 1 / found[is_used]
    depth = HUBBLE_DISTANCE * redshift * (2**shells.axis.step - 1)
    weights = np.minimum(depth / c.structure_depth, 1) / variance
    apart = abs(np.log1p(redshift)[:, None] - np.log1p(redshift))
    for size, extent in c.drifts:
        covariance = 100 + size**2 * (1 + 3**0.5 * apart / extent) * np.exp(-(3**0.5) * apart / extent)
        contrast = seeming - _robust_mean(seeming, weights, c.outlying_shell**2 * variance, covariance)
        if weights[contrast**2 < c.usual_miss**2 * variance].sum() > weights.sum() / 2:
            break
    strongest = c.strongest_contrast * np.sqrt(cosmic)
    return np.clip(contrast, -strongest, strongest)


def _robust_mean(logs: Array, weights: Array, outlying: Array, covariance: Array) -> Array:
    """ln of the mean of exp(`logs`), as a Gaussian process. A squared miss of `outlying` counts half."""
    values, trust = logs, weights
    for _ in range(_ITERATIONS // 2):
        mean = covariance @ np.linalg.solve(covariance + np.diag(1 / trust), values)
        misses = logs - mean
        trust = weights / (1 + (misses**2 / outlying) ** 2)
        values = mean + np.expm1(np.minimum(misses, 1))
    return mean
