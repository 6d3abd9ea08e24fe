"""Fitting a network by penalised L-BFGS."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from dmcl.core.tables import Array
from dmcl.kernels.blas import single_threaded_blas
from dmcl.kernels.network import HIGH, LOW, MEAN, SCALE, Network

_ITERATIONS = 250


def _log_loss(logit: Array, outcome: Array) -> tuple[Array, Array]:
    """Each case's, and its slope."""
    softplus = np.maximum(logit, 0) + np.log1p(np.exp(-abs(logit)))
    return softplus - outcome * logit, expit(logit) - outcome


def ranges_of(inputs: Array, least_scale: float) -> Array:
    """`least_scale` keeps a nearly constant input from being magnified into noise."""
    ranges = np.empty((inputs.shape[1], 4))
    ranges[:, LOW], ranges[:, HIGH] = inputs.min(axis=0), inputs.max(axis=0)
    ranges[:, MEAN] = inputs.mean(axis=0, dtype=float)
    ranges[:, SCALE] = np.maximum(inputs.std(axis=0, dtype=float), least_scale)
    return np.round(ranges, 3)


def blank_network(ranges: Array, hidden: int) -> Network:
    return Network(ranges, np.zeros((len(ranges) + 1, hidden + 1)), np.zeros(hidden))


def train(
    prior: Network, inputs: Array, target: Array, weight: Array, penalty: float, direct_share: float
) -> Network:
    """Minimise the summed loss, with weights of mean 1, plus `penalty` / 2 times the squared distance from
    `prior`. Direct weights bear `direct_share` of that penalty, and biases none. `inputs` has a row for
    each case."""
    ranges, hidden, shape = prior.ranges, len(prior.output), prior.weights.shape
    x = np.vstack([((inputs - ranges[:, MEAN]) / ranges[:, SCALE]).T, np.ones(len(target))]).astype(
        np.float32
    )
    target, weight = target.astype(np.float32), (weight / weight.mean()).astype(np.float32)
    shares = np.ones(shape)
    shares[:, 0], shares[-1] = direct_share, 0.0
    penalties, centre = penalty * np.append(shares, np.ones(hidden)), np.append(prior.weights, prior.output)

    def objective(parameters: Array) -> tuple[float, Array]:
        weights = parameters[:-hidden].reshape(shape).astype(np.float32)
        output, offset = parameters[-hidden:].astype(np.float32), parameters - centre
        total, gradient = 0.5 * (penalties * offset**2).sum(), penalties * offset
        for start in range(0, len(target), 4096):  # in pieces that stay in the cache
            rows = slice(start, start + 4096)
            activation = weights.T @ x[:, rows]
            root = np.sqrt(activation[1:] ** 2 + 1)
            units = 0.5 * (activation[1:] + root)
            losses, slopes = _log_loss(activation[0] + output @ units, target[rows])
            total += (weight[rows] * losses).sum(dtype=float)
            activation[0] = error = weight[rows] * slopes
            activation[1:] = units / root * error * output[:, None]
            gradient += np.append(x[:, rows] @ activation.T, units @ error)
        return total / len(target), gradient / len(target)

    random_start = np.random.default_rng(0).normal(0, 0.3, len(penalties)) * (penalties == penalty)
    start = centre if centre.any() else random_start
    with single_threaded_blas():
        options = {"maxiter": _ITERATIONS, "maxcor": 30}
        best = minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x
    best = np.round(best, 4) + 0.0
    return Network(ranges, best[:-hidden].reshape(shape), best[-hidden:])
