"""What the numbers of a PDF mean. Each layout gives rows of pieces: their weights, means and variances."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array

_ROUNDING = 1e-6  # of a row's highest value: a number less negative than this is 0
_NARROWEST = 1e-5  # in redshift


class Pieces(NamedTuple):
    """One row of means and variances may serve all. A PDF that is not sound has no weight."""

    weights: Array
    means: Array
    variances: Array


def _sound(weights: Array, *others: Array) -> Array:
    """Scaled to a highest value of 1, as some are not normalised and nearly overflow."""
    is_finite = np.all([np.isfinite(each).all(axis=1) for each in (weights, *others)], axis=0)
    weights = np.where(is_finite[:, None], weights, 0.0)
    highest = weights.max(axis=1, keepdims=True)
    is_sound = (highest > 0) & (weights.min(axis=1, keepdims=True) >= -_ROUNDING * highest)
    return np.maximum(weights, 0.0) * is_sound / np.where(is_sound, highest, 1.0)


def _cells(heights: Array, edges: Array) -> Pieces:
    """Of even density between the edges. What lies below a redshift of 0 is left out."""
    edges = np.maximum(edges, 0.0)
    widths = np.diff(edges, axis=1)
    return Pieces(heights * widths, edges[:, :-1] + widths / 2, np.maximum(widths, _NARROWEST) ** 2 / 12)


@dataclass(frozen=True, eq=False)
class Histogram:
    edges: Array

    @classmethod
    def about(cls, grid: Array) -> "Histogram":
        """For densities at the points of a grid. Each counts as in the trapezoid rule."""
        return cls(np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]]))

    def pieces(self, densities: Array) -> Pieces:
        return _cells(_sound(densities), self.edges[None])


@dataclass(frozen=True, eq=False)
class Quantiles:
    shares: Array

    def pieces(self, redshifts: Array) -> Pieces:
        """The density of the outermost cells goes on until all the weight is placed."""
        is_sound = np.asarray(np.isfinite(redshifts).all(axis=1))
        redshifts = np.where(is_sound[:, None], redshifts, 0.0)
        steps, masses = np.diff(redshifts, axis=1), np.diff(self.shares)
        is_sound &= (steps >= 0).all(axis=1) & (steps > 0).any(axis=1) & (redshifts[:, 0] > -1)
        low = redshifts[:, 0] - steps[:, 0] * self.shares[0] / masses[0]
        high = redshifts[:, -1] + steps[:, -1] * (1 - self.shares[-1]) / masses[-1]
        edges = np.column_stack([low, redshifts, high])
        edges += _NARROWEST / edges.shape[1] * np.arange(edges.shape[1])  # so that no cell is a point
        heights = np.diff([0, *self.shares, 1]) / np.maximum(np.diff(edges, axis=1), 1e-12)
        return _cells(heights * is_sound[:, None], edges)


@dataclass(frozen=True)
class Mixture:
    def pieces(self, weights: Array, means: Array, widths: Array) -> Pieces:
        """Each Gaussian is cut off at a redshift of 0, and stands for what is left of it."""
        from scipy.special import ndtr

        weights = _sound(weights, means, widths) * ~(widths < 0).any(axis=1, keepdims=True)
        means, widths = (
            np.where(weights > 0, means, 1.0),
            np.where(weights > 0, np.maximum(widths, _NARROWEST), 1.0),
        )
        sigmas = np.clip(means / widths, -6, 30)
        kept = ndtr(sigmas)
        hazard = np.exp(-0.5 * sigmas**2) / np.sqrt(2 * np.pi) / kept
        pieces = (
            weights * kept * (sigmas > -6),
            means + widths * hazard,
            widths**2 * (1 - hazard * (hazard + sigmas)),
        )
        order = np.argsort(pieces[1], axis=1)
        return Pieces(*(np.take_along_axis(each, order, axis=1) for each in pieces))


Layout = Histogram | Quantiles | Mixture
