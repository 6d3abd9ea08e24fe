"""The paper's experiment: tune each model on one mock, and say whether their ranking means anything."""

import itertools
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmcl.catalogue.needs import WITHOUT_MASSES, Needs
from dmcl.core.tables import Array, Table
from dmcl.errors import DmclError, ResumableError, warn
from dmcl.links.calibrated import CALIBRATED
from dmcl.links.cylinder import CYLINDER, PROBABILISTIC
from dmcl.links.density import DENSITY
from dmcl.links.fixed import FIXED
from dmcl.links.halo import HALO
from dmcl.links.registry import ModelChoice
from dmcl.runtime.options import Options
from dmcl.runtime.workers import start_workers
from dmcl.scoring.scores import summarise
from dmcl.stages.inputs import open_input
from dmcl.tuning.mocks import MAX_GALAXIES, REGIONS
from dmcl.tuning.study import Study, Trial
from dmcl.tuning.tuning import Tuning, tune_study

_SCAN_POINTS = 40
_RELIABILITY_BINS = 10
_SIGNIFICANT = 3  # errors. Two are too few, as tuning favours the model with more parameters
_NEGLIGIBLE = 0.01  # of the VI. Chosen: a third of the least gain that the paper's models show


@dataclass
class Entry:
    method: str  # FoF or MCL
    tuning: Tuning
    trial: Trial

    @property
    def name(self) -> str:
        return f"{self.tuning.links.name} {self.method}"


@dataclass
class Comparison:
    entries: list[Entry]
    galaxies_by_region: Array
    scanned: str  # the linking length along `scan`
    scan: list[Trial]
    reliability: Table

    def jackknife(self, lost: Array) -> tuple[float, float]:
        """A VI, or a difference of two, and its error from leaving out each region's galaxies in turn."""
        counts, lost = self.galaxies_by_region, lost.sum(axis=0)
        without = (lost.sum() - lost) / np.maximum(counts.sum() - counts, 1)
        return float(lost.sum() / counts.sum()), float(np.sqrt((REGIONS - 1) * without.var()))

    def warnings(self) -> list[str]:
        """Of neighbours in the ranking whose order may be chance, unless they are known to be as good."""
        ranked = sorted(self.entries, key=lambda entry: entry.trial.scores.vi)
        ties = []
        for better, worse in itertools.pairwise(ranked):
            difference, error = self.jackknife(worse.trial.lost - better.trial.lost)
            if _SIGNIFICANT * error > max(difference, _NEGLIGIBLE * better.trial.scores.vi):
                ties.append(f"{better.name} from {worse.name} ({difference:.4f} +- {error:.4f})")
        galaxies = int(self.galaxies_by_region.sum())
        remedy = (
            f"Give a larger mock: up to {MAX_GALAXIES:,} galaxies are used."
            if galaxies < 0.9 * MAX_GALAXIES
            else "No more can be used at once, so see whether other mocks give the same order."
        )
        message = (
            f"{galaxies:,} galaxies are too few to tell {', or '.join(ties)}. Each such difference in VI is "
            f"under {_SIGNIFICANT} errors, so its sign may be chance. {remedy}"
        )
        return [message] if ties else []

    def summary(self) -> dict[str, Any]:
        models = [
            {
                **entry.tuning.summary,
                **summarise(entry.trial.scores),
                "model": entry.name,
                "vi_error": self.jackknife(entry.trial.lost)[1],
            }
            for entry in self.entries
        ]
        differences = [
            dict(
                zip(
                    ("model", "minus", "vi_difference", "error"),
                    (b.name, a.name, *self.jackknife(b.trial.lost - a.trial.lost)),
                    strict=True,
                )
            )
            for a, b in itertools.combinations(self.entries, 2)
        ]
        galaxies = int(self.galaxies_by_region.sum())
        return {
            "galaxies": galaxies,
            "models": models,
            "differences": differences,
            "warnings": self.warnings(),
        }


def compare(catalogue: object, options: Options) -> Comparison:
    source = open_input(catalogue, options, Needs(run=WITHOUT_MASSES))
    stats = source.first_look()
    kinds = [FIXED, DENSITY]
    if stats.sky:
        kinds = [CYLINDER, PROBABILISTIC] if "redshift_error" in stats.columns else [CYLINDER]
    entries = []
    with start_workers(options.resources) as workers:
        for kind in kinds:
            logging.getLogger("dmcl").info("Tuning %s links.", kind.model.name)
            study = Study.prepare(workers, [source], ModelChoice(kind))
            friends = Entry("FoF", *tune_study(study, 1.0, "vi"))
            # From FoF's optimum, so that MCL is no worse, and at other inflations, so that it can leave it.
            starts = [friends.trial.values | {"inflation": inflation} for inflation in (1, 1.2, 1.3, 1.5, 2)]
            entries += [friends, Entry("MCL", *tune_study(study, None, "vi", starts))]
            if kind is kinds[0]:
                scanned, span = next(iter(study.ranges.items()))
                lengths = np.linspace(span.low, span.high, _SCAN_POINTS).tolist()
                scan = study.run([friends.trial.values | {scanned: length} for length in lengths])
        logging.getLogger("dmcl").info("Fitting calibrated links.")
        study = Study.prepare(workers, [source], ModelChoice(CALIBRATED))
        entries.append(Entry("MCL", *tune_study(study, None, "vi")))
        if source.has_brightness():
            logging.getLogger("dmcl").info("Adapting halo links.")
            try:
                entries.append(
                    Entry("MCL", *tune_study(Study.prepare(workers, [source], ModelChoice(HALO)), None, "vi"))
                )
            except ResumableError:
                raise
            except DmclError as error:  # a mock too small for them still suits the others
                warn(f"Halo links are left out. {error}")
    counts = np.bincount(study.ground.mocks[0].region, minlength=REGIONS)
    comparison = Comparison(entries, counts, scanned, scan, _reliability(study))
    warn(*comparison.warnings())
    return comparison


def _reliability(study: Study) -> Table:
    """In bins of held-out probability: the pairs, their mean probability and the share in one halo."""
    (mock,), (probability,) = study.ground.mocks, study.ground.probabilities or []
    same = mock.halo[mock.pairs.first] == mock.halo[mock.pairs.second]
    bins = np.minimum(probability * _RELIABILITY_BINS, _RELIABILITY_BINS - 1).astype(int)
    pairs = np.bincount(bins)
    filled = pairs > 0
    predicted, true = (np.bincount(bins, values)[filled] / pairs[filled] for values in (probability, same))
    return {"pairs": pairs[filled], "predicted": predicted, "true": true}
