"""Taking the redshifts of stars away, so that the halo model never makes a halo of them."""

from dataclasses import replace

import numpy as np

from dmcl.catalogue.values import error_millionths
from dmcl.core.tables import Array
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Task, TaskResult
from dmcl.sample.number_density import BINS_PER_OCTAVE, STELLAR_BINS, count_stars, histogram_bins
from dmcl.sample.redshifts import STAR
from dmcl.sample.selection import Selection
from dmcl.store.chunked import ChunkedTable
from dmcl.store.store import Store

# Of the galaxies. Fewer hardly move the ranks, so they keep their groups, and only get no mass.
_MANY = 0.01


def drop_stars(job: Job, store: Store, selection: Selection) -> None:
    """If there are far too many rows at a stellar redshift to be galaxies."""
    stats, tiles = store.record.stats, store.tables["tiles"]
    if not stats.sky or count_stars(stats.histogram, selection.area_of(stats)) <= _MANY * stats.usable:
        return
    slow, faster, _ = np.split(stats.histogram, [STELLAR_BINS, STELLAR_BINS + BINS_PER_OCTAVE])
    if faster.sum() > slow.sum():
        return  # they go on to higher speeds, as the members of a nearby cluster do
    # Counted first, as a task that is run again would find none in a tile that it has rewritten.
    counted = job.map(_count, len(tiles.counts), tiles)
    job.map(_blank, len(tiles.counts), tiles)
    stars, histogram = int(counted.total("stars")), stats.histogram.copy()
    histogram[:STELLAR_BINS] = 0
    store.tables["redshift_histogram"].write(0, {"weight": histogram})
    if tiles.storage:
        tiles.storage.rewritten()
    counts = replace(
        stats.counts,
        unusable=stats.counts.unusable + stars,
        stars=stars,
        error_millionths=stats.counts.error_millionths - int(counted.total("errors")),
    )
    store.record = replace(store.record, stats=replace(stats, counts=counts, histogram=histogram))


def _are_stars(redshift: Array) -> Array:
    return (redshift > 0) & (histogram_bins(np.where(redshift > 0, redshift, 1.0)) < STELLAR_BINS)


def _count(task: Task, tiles: ChunkedTable) -> TaskResult:
    galaxies = tiles.read(task.index, tiles.dtypes.keys() & {"redshift", "redshift_error"})
    is_star = _are_stars(galaxies["redshift"])
    errors = galaxies["redshift_error"][is_star] if "redshift_error" in galaxies else np.zeros(0)
    return {"stars": np.count_nonzero(is_star), "errors": error_millionths(errors[~np.isnan(errors)])}


def _blank(task: Task, tiles: ChunkedTable) -> None:
    galaxies = tiles.read(task.index)
    redshift = galaxies["redshift"]
    redshift = np.where(_are_stars(redshift) | (redshift < 0), STAR, redshift)
    tiles.write(task.index, galaxies | {"redshift": redshift})
