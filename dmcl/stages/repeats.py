"""Counting the exact values of a column that has just been read, to tell which are placeholders."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from dmcl.catalogue.converter import Converter
from dmcl.catalogue.outliers import as_magnitude, crowded_bins, magnitude_bins, placeholder_values
from dmcl.catalogue.values import placeholder_redshifts, suspect_bins
from dmcl.core.tables import Array
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Each, Shuffle, Task, TaskResult
from dmcl.sample.number_density import histogram_bins


def redshift_placeholders(
    job: Job, inboxes: Sequence[Shuffle], histogram: Array, converter: Converter
) -> dict[float, int]:
    factor = converter.factors.get("cz") or converter.factors.get("redshift")
    if factor is None or not len(bins := suspect_bins(histogram, factor)):
        return {}
    return placeholder_redshifts(histogram, _repeats(job, inboxes, "redshift", bins), factor)


def brightness_placeholders(
    job: Job, inboxes: Sequence[Shuffle], role: str, histogram: Array, as_written: Callable[[float], float]
) -> dict[float, int]:
    if not (bins := list(crowded_bins(histogram))):
        return {}
    return placeholder_values(role, histogram, _repeats(job, inboxes, role, np.array(bins)), as_written)


def _repeats(job: Job, inboxes: Sequence[Shuffle], role: str, bins: Array) -> dict[float, int]:
    counted, repeats = job.map(_count_repeats, len(inboxes), Each(inboxes), role, bins), Counter[float]()
    for value, count in zip(*(counted.joined(name).tolist() for name in ("values", "counts")), strict=True):
        repeats[value] += count
    return repeats


def _count_repeats(task: Task, inbox: Shuffle, role: str, bins: Array) -> TaskResult:
    values = inbox.read()[role]
    values = values[values > 0 if role == "redshift" else ~np.isnan(values)]
    places = histogram_bins(values) if role == "redshift" else magnitude_bins(as_magnitude(role, values))
    values, counts = np.unique(values[np.isin(places, bins)], return_counts=True)
    return {"values": values, "counts": counts}
