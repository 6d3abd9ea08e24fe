"""Fitting a smooth ln n to the counts in shells of distance."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from dmcl.core.tables import Array

_HIGHEST_DEGREE = 7
_SIGNIFICANCE = 0.001
# A fit has plainly failed beyond any of these. They are chosen, well outside what mocks and surveys give.
_DEEPEST_DIP, _MOST_VOLUME, _MOST_GALAXIES = 3.0, 30.0, 10.0
_STEADY_DIP = 1.1
_BODY = 0.95  # of the galaxies: a fit that misses only a far tail, such as quasars make, has not failed
_FAIR_VOLUME = 3e6  # (Mpc/h)^3, chosen: beyond it a dip is no void, but the gap between two samples


class Counts(NamedTuple):
    """Of shells, in order of distance."""

    distances: Array
    galaxies: Array
    volumes: Array


class Fit(NamedTuple):
    log_density: Callable[[Array], Array]  # ln n against distance
    deviance: float
    degree: int


def fit_density(shells: Counts, thin_shells: Counts) -> Callable[[Array], Array]:
    """A polynomial of no higher degree than the scatter between the shells supports.

    One that has followed a supercluster may swing wildly, as the `thin_shells` show. It then gives way to
    a steady one, which like a survey's selection never falls and rises again.
    """
    degrees = range(min(_HIGHEST_DEGREE, len(shells.galaxies) // 3) + 1)
    fits = [_poisson_fit(scale, shells, degree) for degree in degrees for scale in (np.positive, np.log)]
    fit = _simplest(fits, len(shells.galaxies))
    if not _is_sound(fit, thin_shells, _DEEPEST_DIP):
        steady = [each for each in fits if not each.degree or _is_sound(each, thin_shells, _STEADY_DIP)]
        fit = _simplest(steady, len(shells.galaxies))
    return fit.log_density


def _is_sound(fit: Fit, shells: Counts, deepest_dip: float) -> bool:
    body = np.searchsorted(np.cumsum(shells.galaxies), _BODY * shells.galaxies.sum()) + 1
    distances, galaxies, volumes = (each[:body] for each in shells)
    log_density = np.clip(fit.log_density(distances), -200, 200)
    near = log_density[: np.searchsorted(np.cumsum(volumes), _FAIR_VOLUME) + 1]
    dip = np.minimum(np.maximum.accumulate(near), np.maximum.accumulate(near[::-1])[::-1]) - near
    return bool(
        dip.max() < math.log(deepest_dip)
        and np.sum(galaxies * np.exp(-log_density)) < _MOST_VOLUME * volumes.sum()
        and np.sum(volumes * np.exp(log_density)) < _MOST_GALAXIES * galaxies.sum()
    )


def _simplest(fits: list[Fit], shells: int) -> Fit:
    """That of lowest degree which no higher one beats in an F test of their deviances."""
    from scipy.special import fdtrc

    def beats(high: Fit, low: Fit) -> bool:
        freedom, added = shells - high.degree - 1, high.degree - low.degree
        scatter = max(high.deviance / freedom, 1.0)
        return bool(
            fdtrc(added, freedom, max(low.deviance - high.deviance, 0) / added / scatter) < _SIGNIFICANCE
        )

    best = [
        min((fit for fit in fits if fit.degree == degree), key=lambda fit: fit.deviance)
        for degree in sorted({fit.degree for fit in fits})
    ]
    return next(low for k, low in enumerate(best) if not any(beats(high, low) for high in best[k + 1 :]))


def _poisson_fit(scale: Callable[[Array], Array], shells: Counts, degree: int) -> Fit:
    """A polynomial in `scale(distance)`, by reweighted least squares."""
    x, volumes = scale(shells.distances), shells.volumes
    expected = counts = shells.galaxies + 0.1  # which keeps the fit finite across empty shells
    for _ in range(12):
        target = np.log(expected / volumes) + np.minimum(counts / expected - 1, 5)
        polynomial = Polynomial.fit(
            x, target, degree, domain=[x[0], x[-1] + 1e-9], w=np.sqrt(expected), full=True
        )[0]
        expected = volumes * np.exp(np.clip(polynomial(x), -60, 60))
    deviance = 2 * float(np.sum(counts * np.log(counts / expected) - counts + expected))
    return Fit(lambda distance: polynomial(scale(distance)), deviance, degree)
