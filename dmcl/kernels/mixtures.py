"""A distribution of many pieces as a few Gaussians."""

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.elementary import LOG2_E, exp2, log
from dmcl.kernels.jit import helper, kernel

WEIGHT, MEAN, VARIANCE = range(3)

# All are chosen.
_NEGLIGIBLE = 1e-6  # of the whole: a lighter piece is left out
_PIECES = 24  # neighbours are first joined into pieces with at most 1 / this of the weight, and of the grid
_UNLIKE = 9.0  # times the variance: so wide a piece is a gap between peaks
_WIDE_SHARE = 0.05
_ITERATIONS = 30
_SETTLED = 2e-4  # nats gained in one iteration
_WORTH = 0.002  # nats that one more Gaussian must gain


@helper
def _join(into: Array, weight: float, mean: float, variance: float) -> None:
    """Keeps the weight, the mean and the variance of the two together."""
    total, step = into[WEIGHT] + weight, mean - into[MEAN]
    share = weight / total
    into[VARIANCE] += share * (variance - into[VARIANCE] + (1 - share) * step * step)
    into[WEIGHT], into[MEAN] = total, into[MEAN] + share * step


@helper
def _cost(a: Array, b: Array) -> float:
    """Of joining two pieces: the bound on the divergence of Runnalls 2007."""
    share, step = b[WEIGHT] / (a[WEIGHT] + b[WEIGHT]), b[MEAN] - a[MEAN]
    joined = a[VARIANCE] + share * (b[VARIANCE] - a[VARIANCE] + (1 - share) * step * step)
    return a[WEIGHT] * log(joined / a[VARIANCE]) + b[WEIGHT] * log(joined / b[VARIANCE])


@kernel
def _coarsen(weights: Array, means: Array, variances: Array, pieces: Array) -> int:
    """Fill `pieces`, and return their number. None reaches across a gap."""
    total, count, joined = weights.sum(), 0, 0
    for k in range(len(weights)):
        weight = weights[k] / total
        if weight < _NEGLIGIBLE:
            joined = 0
        elif (
            0 < joined < len(weights) / _PIECES
            and pieces[count - 1, WEIGHT] + weight < 1 / _PIECES
            and 1 / _UNLIKE < variances[k] / variances[k - joined] < _UNLIKE
        ):
            _join(pieces[count - 1], weight, means[k], variances[k])
            joined += 1
        else:
            pieces[count, WEIGHT], pieces[count, MEAN], pieces[count, VARIANCE] = (
                weight,
                means[k],
                variances[k],
            )
            count, joined = count + 1, 1
    return count


@kernel
def _reduce(pieces: Array, count: int, wanted: int, costs: Array) -> int:
    """Join the cheapest neighbours until no more than `wanted` are left."""
    for k in range(count - 1):
        costs[k] = _cost(pieces[k], pieces[k + 1])
    while count > wanted:
        best = int(np.argmin(costs[: count - 1]))
        _join(pieces[best], pieces[best + 1, WEIGHT], pieces[best + 1, MEAN], pieces[best + 1, VARIANCE])
        count -= 1
        for k in range(best + 1, count):
            costs[k] = costs[k + 1]
            for field in range(3):
                pieces[k, field] = pieces[k + 1, field]
        for k in range(max(best - 1, 0), min(best + 1, count - 1)):
            costs[k] = _cost(pieces[k], pieces[k + 1])
    return count


@kernel
def _polish(pieces: Array, fit: Array, parts: Array, sums: Array) -> float:
    """Expectation and maximisation. Returns the mean log likelihood."""
    likelihood = -np.inf
    for _ in range(_ITERATIONS):
        for g in range(len(fit)):
            height, rate = fit[g, WEIGHT] / np.sqrt(fit[g, VARIANCE]), -0.5 * LOG2_E / fit[g, VARIANCE]
            for k in range(len(pieces)):
                squared = (pieces[k, MEAN] - fit[g, MEAN]) ** 2 + pieces[k, VARIANCE]
                parts[g, k] = height * exp2(max(rate * squared, -900.0)) + 1e-290
        before, likelihood = likelihood, 0.0
        sums[:] = 0.0
        for k in range(len(pieces)):
            total = 0.0
            for g in range(len(fit)):
                total += parts[g, k]
            likelihood += pieces[k, WEIGHT] * log(total)
            for g in range(len(fit)):
                weight, step = pieces[k, WEIGHT] * parts[g, k] / total, pieces[k, MEAN] - fit[g, MEAN]
                sums[g, WEIGHT] += weight
                sums[g, MEAN] += weight * step
                sums[g, VARIANCE] += weight * (step * step + pieces[k, VARIANCE])
        for g in range(len(fit)):
            step = sums[g, MEAN] / sums[g, WEIGHT]
            fit[g, WEIGHT], fit[g, MEAN] = sums[g, WEIGHT], fit[g, MEAN] + step
            fit[g, VARIANCE] = sums[g, VARIANCE] / sums[g, WEIGHT] - step * step
        if likelihood - before < _SETTLED:
            break
    return likelihood


@helper
def _add_wide(fit: Array, count: int) -> None:
    """After these, a light Gaussian with the mean and variance of them all."""
    for field in range(3):
        fit[count, field] = fit[0, field]
    for g in range(1, count):
        _join(fit[count], fit[g, WEIGHT], fit[g, MEAN], fit[g, VARIANCE])
    fit[count, WEIGHT] *= _WIDE_SHARE


@kernel
def fit_gaussians(weights: Array, means: Array, variances: Array, most: int) -> Array:
    """By row, Gaussian and field. The fit keeps each row's mean and variance.

    A row's pieces are in order, and a single row of means and variances serves all. Gaussians that are not
    needed, and rows of no weight, are zero.
    """
    size = weights.shape[1]
    result, pieces, seeds = np.zeros((len(weights), most, 3)), np.empty((size, 3)), np.empty((size, 3))
    fit, sums, parts, costs = np.empty((most, 3)), np.empty((most, 3)), np.empty((most, size)), np.empty(size)
    for row in range(len(weights)):
        if not weights[row].sum() > 0:
            continue
        own = min(row, len(means) - 1)
        count = _coarsen(weights[row], means[own], variances[own], pieces)
        if count <= most:
            for k in range(count):
                for field in range(3):
                    result[row, k, field] = pieces[k, field]
            continue
        left, best = count, -np.inf
        for k in range(count):
            for field in range(3):
                seeds[k, field] = pieces[k, field]
        # The second start has a wide Gaussian for whatever lies between and about the peaks.
        for start in range(most + 1):
            used = left = _reduce(seeds, left, most - (start if start < 2 else start - 1), costs)
            for g in range(left):
                for field in range(3):
                    fit[g, field] = seeds[g, field]
            if start == 1:
                _add_wide(fit, left)
                used += 1
            likelihood = _polish(pieces[:count], fit[:used], parts, sums)
            if likelihood < best + (_WORTH if start == 1 else -_WORTH):
                if start > 1:
                    break
                continue
            best = max(best, likelihood)
            for g in range(most):
                for field in range(3):
                    result[row, g, field] = fit[g, field] if g < used else 0.0
    return result
