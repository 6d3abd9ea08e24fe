"""Fitting pair probabilities on mocks, and predicting each pair with a fit that never saw it."""

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmcl.core.tables import Array, Table, concatenate, take
from dmcl.errors import DmclError
from dmcl.haloes.common.model import HaloModel
from dmcl.haloes.versions import constants_of, geometry_name, pair_input_names, pair_network
from dmcl.kernels.neighbours import Pairs
from dmcl.kernels.network import Network
from dmcl.links.base import Linker, LinkModel
from dmcl.links.calibrated import CalibratedLinks, FeatureLinker
from dmcl.links.halo import HaloLinks
from dmcl.links.pair_features import Features
from dmcl.links.pair_model import PairModel
from dmcl.links.registry import bind
from dmcl.runtime.workers import Workers
from dmcl.sample.space import Space
from dmcl.tuning.mocks import Mock
from dmcl.tuning.training import blank_network, ranges_of, train

_SAMPLE = 150_000  # pairs
_FEWEST_PAIRS = 20
_LEAST_PROBABILITY = 1e-9


class Fitter(ABC):
    """How one kind of link model is fitted."""

    @abstractmethod
    def linker(self, space: Space, haloes: HaloModel | None) -> Linker:
        """One that measures what the fit needs, and links every candidate pair."""

    @abstractmethod
    def inputs(self, mock: Mock, galaxies: Table, first: Array, second: Array) -> Array:
        """A row for each input, from described galaxies."""

    @abstractmethod
    def importance(self, mock: Mock, galaxies: Table) -> Array:
        """A pair counts as the product of its galaxies' values: VI cares about galaxies, and clusters have
        most of the pairs."""

    @abstractmethod
    def fit(self, inputs: Array, same: Array, weight: Array) -> Network: ...

    @abstractmethod
    def model(self, network: Network, prepared: Sequence[Table]) -> LinkModel: ...


@dataclass
class CalibratedFitter(Fitter):
    base: CalibratedLinks
    features: Features

    def linker(self, space: Space, haloes: HaloModel | None) -> Linker:
        return FeatureLinker(self.features, space)

    def inputs(self, mock: Mock, galaxies: Table, first: Array, second: Array) -> Array:
        return self.features.evaluate(galaxies, first, second, mock.space.period)

    def importance(self, mock: Mock, galaxies: Table) -> Array:
        return np.exp2(-0.75 * galaxies["features"][:, self.features.of_galaxy.index("large_density")])

    def fit(self, inputs: Array, same: Array, weight: Array) -> Network:
        prior = blank_network(ranges_of(inputs, least_scale=0.7), hidden=16)
        return train(prior, inputs, same, weight, penalty=10.0, direct_share=0.05)

    def model(self, network: Network, prepared: Sequence[Table]) -> LinkModel:
        values = np.concatenate(
            [galaxies["features"][galaxies["search_radius"] >= 0] for galaxies in prepared]
        )
        means = np.round(values.mean(axis=0, dtype=float), 3).tolist()
        fitted = PairModel(self.features, network, dict(zip(self.features.of_galaxy, means, strict=True)))
        return dataclasses.replace(self.base, pair_model=fitted.as_data())


@dataclass
class HaloFitter(Fitter):
    """Adapts the pair network of `base`, which holds it back where the mocks say little."""

    base: HaloLinks
    sky: bool

    def linker(self, space: Space, haloes: HaloModel | None) -> Linker:
        return bind(self.base, space, haloes)

    def inputs(self, mock: Mock, galaxies: Table, first: Array, second: Array) -> Array:
        assert mock.haloes is not None
        return mock.haloes.pair_inputs(galaxies, first, second)

    def importance(self, mock: Mock, galaxies: Table) -> Array:
        candidates = sum(np.bincount(ends, minlength=len(mock.halo)) for ends in mock.pairs[:2])
        return np.maximum(candidates, 1) ** -0.35

    def fit(self, inputs: Array, same: Array, weight: Array) -> Network:
        prior = pair_network(self.base.halo_model, self.sky)
        penalty = 30.0 * (len(prior.output) / 4) ** 2  # Chosen: a wider network is quicker to learn its mock
        return train(prior, inputs, same, weight, penalty=penalty, direct_share=0.3)

    def model(self, network: Network, prepared: Sequence[Table]) -> LinkModel:
        numbers, geometry = self.base.halo_model, geometry_name(self.sky)
        adapted = {
            "fitted_on": f"{numbers.get('fitted_on', 'unknown')}; then adapted to a mock by dmcl tune",
            geometry: {
                **numbers[geometry],
                "pairs": network.as_data(pair_input_names(constants_of(numbers), self.sky)),
            },
        }
        return dataclasses.replace(self.base, halo_model={**numbers, **adapted})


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


def fit_model(
    workers: Workers, mocks: Sequence[Mock], fitter: Fitter, folds: Sequence[Array]
) -> tuple[LinkModel, list[Array]]:
    """The model fitted on everything, and each mock's pair probabilities from models fitted without their
    fold."""
    prepared = [mock.prepared(fitter.linker(mock.space, mock.haloes)) for mock in mocks]
    held_out = sorted({int(fold) for each in folds for fold in np.unique(each)})
    shared = workers.share(sample_pairs(mocks, prepared, fitter, folds))
    calls = [functools.partial(_fit, fitter, fold) for fold in (-1, *held_out)]
    final, *partial = (
        fitter.model(n, prepared) for n in workers.run("tune.fit", calls, [shared] * len(calls))
    )
    probabilities = []
    for mock, galaxies, fold in zip(mocks, prepared, folds, strict=True):
        probability = np.zeros(len(mock.pairs.first))
        for number, model in zip(held_out, partial, strict=True):
            inside = fold[mock.pairs.first] == number
            linker = bind(
                dataclasses.replace(model, min_probability=_LEAST_PROBABILITY), mock.space, mock.haloes
            )
            probability[inside] = linker.weigh(galaxies, Pairs(*(column[inside] for column in mock.pairs)))
        probabilities.append(probability)
    return final, probabilities


def sample_pairs(
    mocks: Sequence[Mock],
    prepared: Sequence[Table],
    fitter: Fitter,
    folds: Sequence[Array],
    size: int = _SAMPLE,
) -> Table:
    """Priority sampling by a weight that depends only on inputs, which leaves the probabilities
    calibrated."""
    random, weights = np.random.default_rng(0), []
    for mock, galaxies in zip(mocks, prepared, strict=True):
        importance = fitter.importance(mock, galaxies)
        weights.append(importance[mock.pairs.first] * importance[mock.pairs.second])
    priorities = [weight / (1 - random.random(len(weight))) for weight in weights]
    pooled = np.concatenate(priorities)
    bar = np.partition(pooled, -size - 1)[-size - 1] if len(pooled) > size else 0.0
    parts = []
    for mock, galaxies, weight, priority, fold in zip(
        mocks, prepared, weights, priorities, folds, strict=True
    ):
        first, second = mock.pairs.first[priority > bar], mock.pairs.second[priority > bar]
        parts.append(
            {
                "inputs": fitter.inputs(mock, galaxies, first, second).T,
                "same": mock.halo[first] == mock.halo[second],
                "weight": np.maximum(weight[priority > bar], bar),
                "folds": np.column_stack([fold[first], fold[second]]),
            }
        )
    return concatenate(parts)


def _fit(fitter: Fitter, without: int, sample: Table) -> Network:
    """On the pairs that touch no galaxy of the fold `without`."""
    sample = take(sample, (sample["folds"] != without).all(axis=1))
    same = sample["same"]
    if min(same.sum(), (~same).sum()) < _FEWEST_PAIRS:
        raise DmclError(
            f"The mock has too few close pairs to fit on: {same.sum()} share a halo and "
            f"{(~same).sum()} do not. Give a larger mock, and check --truth."
        )
    return fitter.fit(sample["inputs"], same, sample["weight"])
