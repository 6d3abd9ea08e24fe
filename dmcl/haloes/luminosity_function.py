"""A survey's depth from its luminosity function, which large-scale structure does not bend."""

import numpy as np

from dmcl.haloes.abundance import Shells, above_lowest
from dmcl.tables import Array

# All are chosen.
_FAINT_SHARE = 0.5  # of a shell's galaxies, which are left out since even a soft limit cuts through them
_SMOOTHING = 4.0  # shells, or a third of an octave in redshift: a selection changes no faster
_PRIOR_GALAXIES = 5.0  # a shell's volume is drawn to that of n(z), as by this many more
_ITERATIONS = 100


def volume_ratios(shells: Shells, counts: Array) -> Array:
    """By shell: the volume that its bright galaxies stand for, over the volume that n(z) gives it.

    A fitted n(z) follows a supercluster or a void, and so takes the survey there for deeper or shallower
    than it is. The shape of the luminosity function does not. This finds it and the volumes by turns, which
    gives their maximum likelihood. Only the shape is compared, between shells near enough to share a
    K-correction, so their summed volume stays. `counts` has a row for each shell, by rising brightness.
    """
    is_bright = above_lowest(counts, _FAINT_SHARE)
    bright, window, fitted = counts * is_bright, shells.window(), shells.volumes
    apart = np.arange(len(fitted))[:, None] - np.arange(len(fitted))
    smooth, pooled = np.exp(-0.5 * (apart / _SMOOTHING) ** 2), window @ bright
    ratios = np.ones(len(fitted))
    for _ in range(_ITERATIONS):
        density = pooled / np.maximum(window @ ((fitted * ratios)[:, None] * is_bright), 1e-30)
        expected = fitted * (density * is_bright).sum(axis=1)
        ratios = (smooth @ bright.sum(axis=1) + _PRIOR_GALAXIES) / (smooth @ expected + _PRIOR_GALAXIES)
        ratios *= (window @ fitted) / (window @ (fitted * ratios))
    return np.round(ratios, 5)
