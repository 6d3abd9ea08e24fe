"""Fitting a twin: a few steps of Gauss and Newton, each of which makes some twins and finds their groups."""

import logging
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array, Table, length
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Each, Stage, Task, TaskResult
from dmcl.twins.counts import count_matches
from dmcl.twins.depth import Depth
from dmcl.twins.observing import Observer
from dmcl.twins.parameters import FARTHEST, Universe
from dmcl.twins.sky import make_sky
from dmcl.twins.statistics import Statistics
from dmcl.twins.survey import Survey

# All are chosen.
_STEPS = 3
_LONGEST_STEP = 2.0  # in the widths of the priors. Slopes are measured over it, to rise above the noise
_FITTED, _MEASURED = 30_000, 150_000  # galaxies in the twins of one trial, and in those that are measured
_MOST_SEEDS = (4, 16)  # of each
_FEWEST_SEEDS = 4  # that are measured


@dataclass(frozen=True)
class _Bench:
    """What every trial needs."""

    observer: Observer
    statistics: Statistics


class Fit(NamedTuple):
    universe: Universe
    at_bounds: list[str]
    survey: Array  # log10 of its statistics
    twin: Array  # the mean of the fresh twins'
    error: Array  # of their difference
    fresh: Stage  # each has the counts of `count_matches`
    mock: Table  # the first of them
    redshifts: Array  # the edges of the counts' ranges


def fit_twin(job: Job, survey: Survey, error_scale: float, seed: int) -> Fit:
    real = job.map(_measure_survey, 1, statistics := Statistics.of(survey))
    depth = Depth.of(survey, 10 ** float(real.stack("overdensity")[0]))
    bench = _Bench(Observer.of(survey, depth, error_scale), statistics)
    wanted, error = real.stack("values")[0], real.stack("errors")[0]
    galaxies, count = length(survey.galaxies), len(Universe._fields)
    repeats = min(math.ceil(_FITTED / galaxies), _MOST_SEEDS[0])

    def run(points: Array, step: int, seeds: int, is_final: bool = False) -> Stage:
        logging.getLogger("dmcl").info(f"Step {step + 1} of {_STEPS + 1}: {len(points) * seeds} twins.")
        trials = [(Universe.at(point), (seed, step, k)) for k in range(seeds) for point in points]
        return job.map(_try, len(trials), bench, Each(trials), is_final)

    # The slopes are measured once, on one set of seeds, and serve for every step.
    offsets, points = np.zeros(count), np.vstack([np.zeros(count), _LONGEST_STEP * np.eye(count)])
    first = _mean(run(points, 0, repeats).stack("values").reshape(repeats, count + 1, -1))
    found, slopes = first[0], np.nan_to_num((first[1:] - first[0]) / _LONGEST_STEP / error)
    for step in range(1, _STEPS + 1):
        offsets = _improved(offsets, np.nan_to_num((wanted - found) / error), slopes)
        if step < _STEPS:
            found = _mean(run(offsets[None], step, 2 * repeats).stack("values"))
    seeds = int(np.clip(math.ceil(_MEASURED / galaxies), _FEWEST_SEEDS, _MOST_SEEDS[1]))
    fresh = run(offsets[None], _STEPS, seeds, is_final=True)
    at_bounds = [
        name for name, offset in zip(Universe._fields, offsets, strict=True) if abs(offset) >= FARTHEST
    ]
    redshifts, mock = survey.cosmology.redshift(depth.ranges), fresh.shuffle("mock").read()
    return Fit(
        Universe.at(offsets),
        at_bounds,
        wanted,
        _mean(fresh.stack("values")),
        error,
        fresh,
        mock,
        redshifts,
    )


def _mean(values: Array) -> Array:
    """Over the first axis, of those that are known."""
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known > 0, known, np.nan)


def _improved(offsets: Array, misses: Array, slopes: Array) -> Array:
    """The most probable offsets if the statistics were linear in them, within the bounds."""
    from scipy.optimize import lsq_linear

    bounds = np.maximum(-FARTHEST - offsets, -_LONGEST_STEP), np.minimum(FARTHEST - offsets, _LONGEST_STEP)
    step = lsq_linear(
        np.vstack([slopes.T, np.eye(len(offsets))]), np.append(misses, -offsets), bounds, "bvls"
    ).x
    return np.round(offsets + step, 2)


def _measure_survey(task: Task, statistics: Statistics) -> TaskResult:
    result = statistics.survey.find_groups(statistics.survey.galaxies)
    values, errors = statistics.measure(statistics.survey.galaxies, result)
    return {
        "values": values,
        "errors": errors,
        "overdensity": result.summary["halo_population"]["overdensity"],
    }


def _try(task: Task, bench: _Bench, trial: tuple[Universe, tuple[int, ...]], is_final: bool) -> TaskResult:
    (universe, seed), survey, depth = trial, bench.observer.survey, bench.observer.depth
    sky = make_sky(universe, survey, depth, seed)
    twin = bench.observer.observe(sky.galaxies, seed)
    result = survey.find_groups(twin)
    values = {"values": bench.statistics.measure(twin, result)[0]}
    if not is_final:
        return values
    if task.index == 0:
        task.keep("mock", twin | {"group_id": result.group_id})
    return values | count_matches(twin, result, survey.cosmology.redshift(depth.ranges), sky.unseen)
