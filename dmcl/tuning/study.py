"""Trials of one link model on prepared mocks."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from dmcl.core.tables import Array, Table
from dmcl.errors import DmclError
from dmcl.haloes.common.model import HaloModel
from dmcl.links.base import Linker, LinkModel, Range
from dmcl.links.calibrated import CalibratedLinks
from dmcl.links.halo import HaloLinks
from dmcl.links.registry import KINDS, ModelChoice, bind
from dmcl.runtime.workers import Workers
from dmcl.sample.space import Space
from dmcl.scoring.scores import Scores, pooled
from dmcl.stages.inputs import Input
from dmcl.tuning.fitting import CalibratedFitter, Fitter, HaloFitter, choose_features, fit_model
from dmcl.tuning.mocks import MAX_GALAXIES, REGIONS, Mock, prepare_mock
from dmcl.tuning.search import ELITE, search

FOLDS = 4
INFLATION = Range(1.1, 6.0)

_FOF_SHARE = 0.15  # of the inflation's axis, which stands for exactly 1
_NEARBY = 0.08  # of each parameter's range
_BENEFIT_OF_DOUBT = 0.75
_WAVE = 8  # slow trials made at once

Values = dict[str, float]  # the tuned parameters, and the inflation
Key = tuple[float, ...]


@dataclass
class Trial:
    values: Values
    scores: Scores
    lost: Array  # N times VI, by mock and region
    links: int
    is_waiting: bool = False


@dataclass
class Ground:
    """What a worker needs to make trials."""

    base: LinkModel
    mocks: list[Mock]
    probabilities: list[Array] | None = None  # of fitted links, each from a fit without its fold

    def model(self, values: Values) -> LinkModel:
        return dataclasses.replace(
            self.base, **{name: v for name, v in values.items() if name != "inflation"}
        )

    def trial(self, values: Values, may_wait: bool = False) -> Trial:
        """If it `may_wait` and MCL would be slow, it has the scores of friends-of-friends for now."""
        weighed = [self._weigh(values, number) for number in range(len(self.mocks))]
        waits = (
            may_wait
            and values["inflation"] > 1
            and any(mock.is_costly(weights) for mock, (weights, _) in zip(self.mocks, weighed, strict=True))
        )
        outcomes = [
            mock.try_weights(weights, 1.0 if waits else values["inflation"], unit_loops)
            for mock, (weights, unit_loops) in zip(self.mocks, weighed, strict=True)
        ]
        scores, lost, links = zip(*outcomes, strict=True)
        return Trial(values, pooled(scores), np.array(lost), sum(links), waits)

    def _weigh(self, values: Values, number: int) -> tuple[Array, bool]:
        """One mock's weights, and whether they go with unit loops."""
        if self.probabilities is None:
            linker = bind(self.model(values), self.mocks[number].space, self.mocks[number].haloes)
            return self.mocks[number].weigh(linker), linker.unit_loops
        floor = values.get("min_probability") or self.base.min_probability  # type: ignore[attr-defined]
        haloes, weights = self.mocks[number].haloes, self.probabilities[number]
        return weights * (weights >= floor), haloes.unit_loops if haloes else True


def _make_trials(batch: list[Values], may_wait: bool, ground: Ground) -> list[Trial]:
    return [ground.trial(values, may_wait) for values in batch]


@dataclass
class Study:
    workers: Workers
    ground: Ground
    ranges: dict[str, Range]  # of the link model's free parameters
    _shared: object = field(default=None, repr=False)

    @classmethod
    def prepare(cls, workers: Workers, sources: Sequence[Input], choice: ModelChoice) -> "Study":
        spaces = [source.options.selection.space(source.first_look()) for source in sources]
        if len({space.sky for space in spaces}) > 1:
            raise DmclError("Some mocks are boxes and some are on the sky. Give mocks of one kind.")
        base = choice.model_for(spaces[0].sky, spaces[0].columns)
        # The first mock settles these two for them all.
        ranges: dict[str, Range] = {}
        fitters: list[Fitter | None] = []

        def widest(space: Space, haloes: HaloModel | None, galaxies: Table) -> Linker:
            if not fitters:
                tunable = KINDS[base.name].ranges(space)
                ranges.update({name: r for name, r in tunable.items() if name not in choice.parameters})
                fitters.append(_fitter(base, spaces, space, galaxies))
            if fitters[0]:
                return fitters[0].linker(space, haloes)
            ends = {name: r.low if r.widest_at_low else r.high for name, r in ranges.items()}
            return bind(dataclasses.replace(base, **ends), space)

        mocks = [prepare_mock(source, base, widest, MAX_GALAXIES // len(sources)) for source in sources]
        study = cls(workers, Ground(base, mocks), ranges)
        if fitters[0]:
            folds = [fold[mock.region] for fold, mock in zip(study.folds, mocks, strict=True)]
            model, probabilities = fit_model(workers, mocks, fitters[0], folds)
            study.ground = Ground(model, mocks, probabilities)
        return study

    @property
    def folds(self) -> Array:
        """The fold of each mock's regions: whole mocks if there are several, or else quarters of one."""
        mocks = len(self.ground.mocks)
        if mocks == 1:
            return np.arange(REGIONS)[None] * FOLDS // REGIONS
        return np.repeat(np.arange(mocks)[:, None] % FOLDS, REGIONS, axis=1)

    def run(self, batch: list[Values], may_wait: bool = False) -> list[Trial]:
        if self._shared is None:
            self._shared = self.workers.share(self.ground)
        tasks = min(len(batch), 4 * self.workers.threads)
        calls = [functools.partial(_make_trials, batch[task::tasks], may_wait) for task in range(tasks)]
        done = self.workers.run("tune.trials", calls, [self._shared] * tasks)
        return [done[number % tasks][number // tasks] for number in range(len(batch))]

    def optimise(self, inflation: float | None, objective: str, starts: Sequence[Values] = ()) -> list[Trial]:
        """Every trial made, the best first. An inflation of None is tuned."""
        trials: dict[Key, Trial] = {}
        unsplit: dict[Key, float] = {}

        def cost(trial: Trial) -> float:
            return trial.scores.vi if objective == "vi" else -np.nan_to_num(trial.scores.bijective())

        def evaluate(points: Array) -> Array:
            wanted = [self._values(point, inflation) for point in points]
            keys = [tuple(values.values()) for values in wanted]
            fresh = {key: values for key, values in zip(keys, wanted, strict=True) if key not in trials}
            trials.update(zip(fresh, self.run(list(fresh.values()), may_wait=True), strict=True))
            unsplit.update({key: trials[key].scores.vi for key in fresh if trials[key].is_waiting})
            while hopeful := _hopeful(trials, unsplit, cost):
                trials.update(zip(hopeful, self.run([trials[key].values for key in hopeful]), strict=True))
            return np.array([np.inf if trials[key].is_waiting else cost(trials[key]) for key in keys])

        search(evaluate, len(self.ranges) + (inflation is None), [self._point(values) for values in starts])
        made = [trial for trial in trials.values() if not trial.is_waiting]
        made.sort(key=lambda trial: trial.values["inflation"])  # ties go to the simpler
        return [
            made[k] for k in np.argsort(self._steadied(made, np.array(list(map(cost, made)))), kind="stable")
        ]

    def _steadied(self, trials: list[Trial], costs: Array) -> Array:
        """For fitted links, each cost averaged with those of nearby trials.

        Their optimum is a flat valley, whose deepest dips are luck and do not carry over to other data.
        """
        if self.ground.probabilities is None:
            return costs
        points = np.array([self._point(trial.values) for trial in trials])
        weights = np.exp(-0.5 * ((points[:, None] - points) ** 2).sum(axis=2) / _NEARBY**2)
        return weights / weights.sum(axis=1, keepdims=True) @ costs

    def _values(self, point: Array, inflation: float | None) -> Values:
        values = {
            name: _from_unit(span, u) for (name, span), u in zip(self.ranges.items(), point, strict=False)
        }
        if inflation is None:
            above = (point[-1] - _FOF_SHARE) / (1 - _FOF_SHARE)
            inflation = 1.0 if above < 0 else _from_unit(INFLATION, above)
        return values | {"inflation": inflation}

    def _point(self, values: Values) -> Array:
        above = max(to_unit(INFLATION, values["inflation"]) * (1 - _FOF_SHARE) + _FOF_SHARE, _FOF_SHARE / 2)
        return np.array([*(to_unit(span, values[name]) for name, span in self.ranges.items()), above])

    def held_out_vi(self, trials: list[Trial]) -> float:
        """Each fold's VI at the trial that is best on the other folds."""
        folds = self.folds
        lost = np.array([np.bincount(folds.ravel(), trial.lost.ravel()) for trial in trials])
        chosen = self._steadied(trials, lost.sum(axis=1, keepdims=True) - lost).argmin(axis=0)
        return float(lost[chosen, np.arange(lost.shape[1])].sum() / trials[0].scores.galaxies)


def _hopeful(
    trials: dict[Key, Trial], unsplit: dict[Key, float], cost: Callable[[Trial], float]
) -> list[Key]:
    """The next few waiting trials to make. `unsplit` has the VI of friends-of-friends for all that waited.

    A trial is hopeless if it would not be among the best even if MCL mended it well beyond any other so far.
    """
    made = {key: trial for key, trial in trials.items() if not trial.is_waiting}
    needed = max((trial.scores.vi for trial in sorted(made.values(), key=cost)[:ELITE]), default=np.inf)
    left = min((made[key].scores.vi / vi for key, vi in unsplit.items() if vi and key in made), default=0)
    waiting = [
        key for key, vi in unsplit.items() if key not in made and _BENEFIT_OF_DOUBT * left * vi <= needed
    ]
    return sorted(waiting, key=unsplit.__getitem__)[:_WAVE]


def _fitter(base: LinkModel, spaces: Sequence[Space], space: Space, galaxies: Table) -> Fitter | None:
    if isinstance(base, CalibratedLinks) and base.pair_model is None:
        return CalibratedFitter(base, choose_features(spaces, space, galaxies))
    return HaloFitter(base, space.sky) if isinstance(base, HaloLinks) else None


def _from_unit(span: Range, u: float) -> float:
    value = (
        span.low * (span.high / span.low) ** u if span.logarithmic else span.low + u * (span.high - span.low)
    )
    return min(max(float(f"{value:.4g}"), span.low), span.high)  # what is tried is what is written


def to_unit(span: Range, value: float) -> float:
    if span.logarithmic:
        return math.log(value / span.low) / math.log(span.high / span.low)
    return (value - span.low) / (span.high - span.low)
