"""Fitting the pair model of calibrated links, and predicting each pair with a model that never saw it."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from dmcl.cosmos.space import Space
from dmcl.errors import DmclError
from dmcl.kernels.blas import single_threaded_blas
from dmcl.kernels.neighbours import Pairs
from dmcl.links.calibrated import CalibratedLinker, FeatureLinker
from dmcl.links.pair_features import Features
from dmcl.links.pair_model import HIGH, LOW, MEAN, SCALE, PairModel
from dmcl.runtime.workers import Workers
from dmcl.tables import Array, Table, concatenate, take
from dmcl.tuning.mocks import Mock

_SAMPLE = 150_000  # pairs
_HIDDEN = 16
_PENALTY = 10.0
_ITERATIONS = 250
_LEAST_SCALE = 0.7  # so that a nearly constant input is not magnified into noise
_CROWDING = 1.5  # pairs count as density^-1.5: VI cares about galaxies, and clusters have most of the pairs
_FEWEST_PAIRS = 20


def choose_features(spaces: Sequence[Space], space: Space, galaxies: Table) -> Features:
    """All that every mock has. The truth is not among a mock's columns, so it cannot be chosen."""

    def everywhere(*roles: str) -> bool:
        return all(other.present(*roles) for other in spaces)

    brightness = (
        "luminosity"
        if everywhere("abs_mag", "apparent_mag")
        else "stellar_mass"
        if everywhere("stellar_mass")
        else "none"
    )
    errors = everywhere("redshift_error")
    logs = Features(space.sky, brightness, 0.0, errors).log_brightness(space, galaxies)
    known = logs[np.isfinite(logs)]
    return Features(space.sky, brightness, float(np.rint(np.median(known))) if len(known) else 0.0, errors)


def fit_pair_model(
    workers: Workers, mocks: Sequence[Mock], features: Features, folds: Sequence[Array]
) -> tuple[PairModel, list[Array]]:
    """The model fitted on everything, and each mock's pair probabilities from models fitted without their
    fold."""
    sample = _sample_pairs(mocks, features, folds)
    held_out = sorted({int(fold) for each in folds for fold in np.unique(each)})
    shared = workers.share(sample)
    calls = [functools.partial(_fit, features, fold) for fold in (-1, *held_out)]
    final, *partial = workers.run("tune.fit", calls, [shared] * len(calls))
    probabilities = []
    for mock, fold in zip(mocks, folds, strict=True):
        galaxies, probability = (
            mock.described(FeatureLinker(features, mock.space)),
            np.zeros(len(mock.pairs.first)),
        )
        for number, model in zip(held_out, partial, strict=True):
            inside = fold[mock.pairs.first] == number
            pairs = Pairs(*(column[inside] for column in mock.pairs))
            probability[inside] = CalibratedLinker(model, mock.space, 0.0).weigh(galaxies, pairs)
        probabilities.append(probability)
    return final, probabilities


def _sample_pairs(mocks: Sequence[Mock], features: Features, folds: Sequence[Array]) -> Table:
    """Priority sampling by a weight that depends only on inputs, which leaves the probabilities
    calibrated."""
    random, column = np.random.default_rng(0), features.of_galaxy.index("large_density")
    described = [mock.described(FeatureLinker(features, mock.space)) for mock in mocks]
    crowding = [np.exp2(-0.5 * _CROWDING * galaxies["features"][:, column]) for galaxies in described]
    weights = [
        each[mock.pairs.first] * each[mock.pairs.second] for each, mock in zip(crowding, mocks, strict=True)
    ]
    priorities = [weight / (1 - random.random(len(weight))) for weight in weights]
    pooled = np.concatenate(priorities)
    bar = np.partition(pooled, -_SAMPLE - 1)[-_SAMPLE - 1] if len(pooled) > _SAMPLE else 0.0
    parts = []
    for mock, galaxies, weight, priority, fold in zip(
        mocks, described, weights, priorities, folds, strict=True
    ):
        first, second = mock.pairs.first[priority > bar], mock.pairs.second[priority > bar]
        parts.append(
            {
                "inputs": features.evaluate(galaxies, first, second, mock.space.period).T,
                "same": mock.halo[first] == mock.halo[second],
                "weight": np.maximum(weight[priority > bar], bar),
                "folds": np.column_stack([fold[first], fold[second]]),
            }
        )
    return concatenate(parts)


def _fit(features: Features, without: int, sample: Table) -> PairModel:
    """Penalised maximum likelihood on the pairs that touch no galaxy of the fold `without`."""
    sample = take(sample, (sample["folds"] != without).all(axis=1))
    inputs, same = sample["inputs"], sample["same"].astype(np.float32)
    if min(same.sum(), (1 - same).sum()) < _FEWEST_PAIRS:
        raise DmclError(
            f"The mock has too few close pairs to fit on: {int(same.sum())} share a halo and "
            f"{int((1 - same).sum())} do not. Give a larger mock, and check --truth."
        )
    ranges = np.empty((inputs.shape[1], 4))
    ranges[:, LOW], ranges[:, HIGH] = inputs.min(axis=0), inputs.max(axis=0)
    ranges[:, MEAN], ranges[:, SCALE] = (
        inputs.mean(axis=0, dtype=float),
        np.maximum(inputs.std(axis=0, dtype=float), _LEAST_SCALE),
    )
    ranges = np.round(ranges, 3)
    x = np.vstack([((inputs - ranges[:, MEAN]) / ranges[:, SCALE]).T, np.ones(len(same))]).astype(np.float32)
    weight = (sample["weight"] / sample["weight"].mean()).astype(np.float32)

    shape = (len(x), _HIDDEN + 1)
    penalties = np.ones(shape)
    penalties[:, 0], penalties[-1] = 0.05, 0.0  # direct weights are nearly free, and biases wholly
    penalty = _PENALTY * np.append(penalties, np.ones(_HIDDEN))

    def loss(parameters: Array) -> tuple[float, Array]:
        weights, output = (
            parameters[:-_HIDDEN].reshape(shape).astype(np.float32),
            parameters[-_HIDDEN:].astype(np.float32),
        )
        total, gradient = 0.5 * (penalty * parameters**2).sum(), penalty * parameters
        for start in range(0, len(same), 4096):  # in pieces that stay in the cache
            rows = slice(start, start + 4096)
            activation = weights.T @ x[:, rows]
            root = np.sqrt(activation[1:] ** 2 + 1)
            hidden = 0.5 * (activation[1:] + root)
            logit = activation[0] + output @ hidden
            softplus = np.maximum(logit, 0) + np.log1p(np.exp(-abs(logit)))
            total += (weight[rows] * (softplus - same[rows] * logit)).sum(dtype=float)
            activation[0] = error = weight[rows] * (expit(logit) - same[rows])
            activation[1:] = hidden / root * error * output[:, None]
            gradient += np.append(x[:, rows] @ activation.T, hidden @ error)
        return total / len(same), gradient / len(same)

    start = np.random.default_rng(0).normal(0, 0.3, len(penalty)) * (penalty == _PENALTY)
    with single_threaded_blas():
        best = minimize(
            loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS, "maxcor": 30}
        ).x
    best = np.round(best, 4) + 0.0
    return PairModel(features, ranges, best[:-_HIDDEN].reshape(shape), best[-_HIDDEN:])
