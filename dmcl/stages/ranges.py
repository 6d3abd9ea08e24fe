"""The range of each role's values in the tiles, in dmcl's units."""

import numpy as np

from dmcl.core.tables import AXES
from dmcl.groups.properties import angles
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Task, TaskResult
from dmcl.sample.redshifts import usable_redshifts
from dmcl.store.chunked import ChunkedTable


def measure_ranges(job: Job, tiles: ChunkedTable) -> dict[str, tuple[float | None, float | None, int]]:
    """The lowest and highest value, and how many are missing."""
    with job.phase("ranges"):
        stage = job.map(_measure, len(tiles.counts), tiles)
    ranges = {}
    for name in next(iter(stage.results.values())).keys() & {*tiles.dtypes, "ra", "dec"}:
        low, high, missing = stage.stack(name).T
        least, most = (float(low.min()), float(high.max())) if low.min() <= high.max() else (None, None)
        ranges[name] = (least, most, int(missing.sum()))
    return ranges


def _measure(task: Task, tiles: ChunkedTable) -> TaskResult:
    galaxies = dict(tiles.read(task.index, tiles.dtypes.keys() - {"row"}))
    if "redshift" in galaxies:
        galaxies["ra"], galaxies["dec"] = angles(*(galaxies.pop(axis) for axis in AXES))
        galaxies["redshift"] = usable_redshifts(galaxies["redshift"])
    return {
        name: np.array(
            [np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf), np.isnan(values).sum()]
        )
        for name, values in galaxies.items()
    }
