"""Choosing a link model's parameters and the inflation on mocks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dmcl.core.checks import checked_inflation
from dmcl.core.tables import Table
from dmcl.errors import DmclError, warn
from dmcl.formats.writers.stream import Stream
from dmcl.formats.writers.tables import Location, write_table
from dmcl.links.base import LinkModel
from dmcl.links.registry import ModelChoice, describe_model
from dmcl.pipeline.parameters import format_parameters
from dmcl.runtime.options import OPTION_NAMES, Options
from dmcl.runtime.workers import start_workers
from dmcl.scoring.scores import Scores, summarise
from dmcl.stages.inputs import needs_of, open_input
from dmcl.store.ownership import check_new_file, new_file
from dmcl.tuning.study import INFLATION, Ground, Study, Trial, Values, to_unit

if TYPE_CHECKING:
    from astropy.table import Table as AstropyTable

_NEAR_A_BOUND = 0.01  # of a parameter's range


@dataclass(frozen=True, eq=False)
class Tuning:
    """The best `links` and `inflation`, and their `scores` on the mocks.

    `held_out_vi` is what tuning on VI gives on mocks or spatial folds left out of the choice and the fit.
    `on_bounds` names the parameters whose optimum lies at an end of the range searched.

    Examples
    --------
    >>> tuning = dmcl.tune("mock.fits", "fixed", truth="halo_id", box=125, inflation=1)
    >>> tuning.on_bounds
    ()
    >>> tuning.save("fof.toml")
    """

    links: LinkModel
    inflation: float
    scores: Scores
    held_out_vi: float
    on_bounds: tuple[str, ...]
    _objective: str = field(repr=False)
    _trials: Table = field(repr=False)

    @property
    def trials(self) -> "AstropyTable":
        """Every trial, the best first."""
        from astropy.table import Table as AstropyTable

        return AstropyTable(self._trials)

    @property
    def summary(self) -> dict[str, Any]:
        """What `dmcl tune --json` prints."""
        links = {
            name: value for name, value in describe_model(self.links).items() if not isinstance(value, dict)
        }
        return {
            "parameters": {"links": links, "inflation": self.inflation},
            **summarise(self.scores),
            **self._notes(),
        }

    def save(self, path: Location, *, overwrite: bool = False) -> None:
        """Write a parameter file, and beside it every trial as NAME.trials.csv."""
        check_outputs(path, overwrite)
        with new_file(path) as parameters, new_file(trials_path(path)) as trials:
            text = format_parameters(self.links, self.inflation, {"vi": self.scores.vi, **self._notes()})
            parameters.write_text(text, encoding="utf-8")
            write_table(trials, Stream(lambda: [self._trials], {}))

    def _notes(self) -> dict[str, object]:
        return {
            "held_out_vi": self.held_out_vi,
            "objective": self._objective,
            "galaxies": self.scores.galaxies,
            "trials": len(self._trials["vi"]),
            "on_bounds": list(self.on_bounds),
        }


def trials_path(path: Location) -> Path:
    return Path(path).with_suffix(".trials.csv")


def check_outputs(path: Location, overwrite: bool) -> None:
    check_new_file(path, overwrite)
    check_new_file(trials_path(path), overwrite)


def tune(
    mocks: object, links: str | None = None, *, truth: object, objective: str = "vi", **options: Any
) -> Tuning:
    """Find the parameters that minimise VI, or with `objective="bijective"` maximise S, on mocks.

    `mocks` is a catalogue as `find_groups` takes it, or a list of them. `links` names the model:
    "fixed", "density", "cylinder", "probabilistic", "calibrated" (which is fitted first) or "halo" (whose
    shipped numbers are adapted first). `options` are those of `find_groups` from `box` to `memory_limit`,
    and any parameter to hold fixed, such as `inflation=1` for friends-of-friends or `beta=0.6`.

    Examples
    --------
    The best linking length for friends-of-friends:

    >>> tuning = dmcl.tune("mock.fits", "fixed", truth="halo_id", box=125, inflation=1)
    >>> 0.3 < tuning.links.link_length < 1
    True
    """
    if isinstance(links, type) and issubclass(links, LinkModel):
        links = links.name
    if not isinstance(links, str | None):
        raise DmclError(
            "Give tune a model by name, and beside it any parameter to hold fixed: "
            "tune(mock, 'density', truth='halo_id', beta=0.6)."
        )
    if objective not in ("vi", "bijective"):
        raise DmclError(f"The objective is {objective!r}. Choose vi or bijective.")
    inflation = options.pop("inflation", None)
    inflation = None if inflation is None else checked_inflation(inflation)
    fixed = {name: options.pop(name) for name in list(options) if name not in OPTION_NAMES}
    choice, shared = ModelChoice(ModelChoice.of(links).kind, fixed), Options.of(truth=truth, **options)
    mocks = list(mocks) if isinstance(mocks, list | tuple) else [mocks]
    if not mocks or (len(mocks) > 1 and not isinstance(truth, str | int)):
        raise DmclError("Give one mock or more, and with several, the truth as the name of a column.")
    sources = [open_input(mock, shared, needs_of(choice)) for mock in mocks]
    with start_workers(shared.resources) as workers:
        tuning = tune_study(Study.prepare(workers, sources, choice), inflation, objective)[0]
    for name in tuning.on_bounds:
        value = tuning.inflation if name == "inflation" else getattr(tuning.links, name)
        meaning = (
            "MCL does no better than friends-of-friends here"
            if (name, value) == ("inflation", 1)
            else ("A better value may lie beyond it; hold it fixed there to see")
        )
        warn(f"The best {name}, {value:g}, lies on a bound of the range searched. {meaning}.")
    return tuning


def tune_study(
    study: Study, inflation: float | None, objective: str, starts: Sequence[Values] = ()
) -> tuple[Tuning, Trial]:
    """Also returns the best trial, which for calibrated links rests on probabilities from held-out fits."""
    trials = study.optimise(inflation, objective, starts)
    best, ground = trials[0], study.ground
    if objective == "bijective" and np.isnan(best.scores.bijective()):
        raise DmclError(
            "S is undefined: no trial has groups and haloes of 5 or more. Tune on VI, or on a larger mock."
        )
    ends = {name: to_unit(span, best.values[name]) for name, span in study.ranges.items()}
    if inflation is None:
        ends["inflation"] = to_unit(INFLATION, best.values["inflation"])
    table = {name: np.array([trial.values[name] for trial in trials]) for name in best.values}
    table["links"] = np.array([trial.links for trial in trials])
    table |= {
        name: np.array([getattr(t.scores, name) for t in trials]) for name in ("vi", "purity", "completeness")
    }
    table["bijective"] = np.array([trial.scores.bijective() for trial in trials])
    tuning = Tuning(
        ground.model(best.values),
        best.values["inflation"],
        Ground(ground.base, ground.mocks).trial(best.values).scores,
        study.held_out_vi(trials),
        tuple(name for name, end in ends.items() if not _NEAR_A_BOUND < end < 1 - _NEAR_A_BOUND),
        objective,
        table,
    )
    return tuning, best
