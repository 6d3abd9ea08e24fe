"""What `dmcl twin --json` prints, and the judgement of whether the twin matches its survey."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dmcl.core.tables import Array, length
from dmcl.store.record import Record
from dmcl.twins.fitting import Fit
from dmcl.twins.selection import Measure
from dmcl.twins.statistics import CLOSEST_PAIRS, NAMES
from dmcl.twins.survey import Survey

# In the statistics' errors. Both are chosen, and lie beyond what the twins of N-body mocks and of GAMA show.
WORST_MISS, WORST_RMS = 5.0, 2.0


def summarise_twin(
    record: Record, survey: Survey, fit: Fit, measures: list[Measure], seed: int
) -> dict[str, Any]:
    misses = (fit.twin - fit.survey) / fit.error
    rms = math.sqrt(np.nanmean(misses**2))
    matches = bool(rms <= WORST_RMS and np.nanmax(abs(misses)) <= WORST_MISS)
    summary: dict[str, Any] = {
        name + suffix: {
            str(m.min_multiplicity): _defined(getattr(m, field)) for m in measures if m.quantity == name
        }
        for suffix, field in (("", "value"), ("_error", "error"))
        for name in ("purity", "completeness")
    }
    columns = zip(NAMES, 10**fit.survey, 10**fit.twin, misses, strict=True)
    summary["fit"] = {
        "matches": matches,
        "rms_miss": round(rms, 2),
        "statistics": {
            name: {"survey": _defined(real), "twin": _defined(twin), "miss": _defined(round(miss, 2) + 0)}
            for name, real, twin, miss in columns
        },
        "parameters": fit.universe._asdict(),
    }
    summary["used"] = {
        "galaxies": length(survey.galaxies),
        "of_galaxies": record.stats.placed,
        "area": float(f"{survey.sky.area:.5g}"),
        "patches": survey.patches,
        "twins": len(fit.fresh.results),
        "seed": seed,
    }
    return summary | {"warnings": [*[mismatch(misses)] * (not matches), *_caveats(record, survey, fit)]}


def mismatch(misses: Array) -> str:
    worst = int(np.nanargmax(abs(misses)))
    remedy = (
        "The survey lacks close pairs, as if fibres had collided. Keep the targets that got no redshift in "
        "your catalogue."
        if NAMES[worst] == CLOSEST_PAIRS and misses[worst] > 0
        else "Check the run's own warnings, its footprint and its redshift errors."
    )
    return (
        "The twin does not match the survey, so its figures should not be used. It differs most in "
        f"{NAMES[worst]}, by {abs(misses[worst]):.1f} errors. {remedy}"
    )


def _defined(value: float) -> float | None:
    return float(f"{value:.4g}") if math.isfinite(value) else None


def _caveats(record: Record, survey: Survey, fit: Fit) -> Iterator[str]:
    if fit.at_bounds:
        yield (
            f"The fit reached its limit in {' and '.join(fit.at_bounds)}, so this survey is unlike the mocks "
            "that gave the errors."
        )
    if record.stats.counts.pdfs:
        yield (
            "The twin, and the survey beside it, have only each PDF's mean and spread. Your run used more, "
            "so it may do better."
        )
    if "completeness" in survey.galaxies and np.isfinite(survey.galaxies["redshift"]).all():
        yield (
            "The catalogue lists only the observed galaxies, so the twin loses its others evenly. Fibres "
            "lose more in groups, so the chance of finding a halo may be too high."
        )
