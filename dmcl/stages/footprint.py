"""A survey's footprint: keeping a given one, measuring one from the tiles, and checking what is given."""

import functools
import logging
import threading
import weakref
from dataclasses import dataclass, replace

import numpy as np

from dmcl.core.tables import AXES, Array, has_position, length
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Task, TaskResult
from dmcl.sample import outline as outlines
from dmcl.sample.footprint import TO_GALACTIC, Footprint, FootprintSource
from dmcl.sample.outline import Outline, UnmeasurableError, as_directions, sample_directions, trace_outline
from dmcl.sample.plausibility import GROSS, angle_warnings, area_warnings, footprint_warnings
from dmcl.sample.selection import Selection
from dmcl.store.chunked import ChunkedTable
from dmcl.store.store import Store

_GLANCE = 2000  # positions, which are enough to see that a given area is about right

# A fine graded map is hundreds of MB, so a process's tasks share one copy while any has it. By its digest.
_FETCHED: weakref.WeakValueDictionary[tuple[str, int], Footprint] = weakref.WeakValueDictionary()
_FETCHING = threading.Lock()


def keep_footprint(store: Store, footprint: Footprint, digest: str = "") -> FootprintSource:
    """One that was given has a `digest`."""
    counts = np.array([length(piece) for piece in footprint.pieces()])
    narrow = {"completeness": "float32"} if footprint.completeness.dtype == np.float32 else {}
    table = store.new_table(
        "footprint", {"first_cell": "int64", "completeness": "float64"}, counts, narrow=narrow
    )
    for chunk, piece in enumerate(footprint.pieces()):
        table.write(chunk, piece)
    if digest:
        _FETCHED[digest, int(counts.sum())] = footprint
    return functools.partial(_fetch, table, footprint.galactic, digest)


def size_warnings(footprint: Footprint, memory_limit: int | None) -> list[str]:
    size = footprint.first_cell.nbytes + footprint.completeness.nbytes
    if memory_limit is None or 3 * size < memory_limit:
        return []
    return [
        f"The footprint takes {size / 2**20:,.0f} MiB in each process, so the run may go over its memory "
        "limit. Give a map of lower NSIDE, or put each galaxy's completeness in a column and give a plain "
        "mask."
    ]


def kept_footprint(store: Store) -> FootprintSource | None:
    if "footprint" not in store.tables:
        return None
    given = store.record.provenance.footprint or {}
    return functools.partial(
        _fetch, store.tables["footprint"], given.get("frame") == "galactic", given.get("crc32c", "")
    )


def _fetch(table: ChunkedTable, galactic: bool, digest: str) -> Footprint:
    steps = int(table.counts.sum())
    with _FETCHING:
        if (footprint := _FETCHED.get((digest, steps))) and footprint.galactic == galactic:
            return footprint
        whole = {name: np.empty(steps, table.narrow.get(name, kind)) for name, kind in table.dtypes.items()}
        for start, chunk in zip(table.starts, table.stream(), strict=False):
            for name, values in chunk.items():
                whole[name][start : start + len(values)] = values
        footprint = Footprint(whole["first_cell"], whole["completeness"], galactic)
        if digest:
            _FETCHED[digest, steps] = footprint
        return footprint


def survey_positions(job: Job, store: Store, selection: Selection, needs_edges: bool) -> list[str]:
    """Measure whichever of the area and the footprint the run needs and lacks, and return the warnings."""
    stats, provenance = store.record.stats, store.record.provenance
    tiles, placed = store.tables["tiles"], stats.placed
    if not (stats.sky and (placed or selection.needs_area(stats))):
        return []
    if selection.number_density and (provenance.footprint or not needs_edges):
        return []  # nothing to measure, and no area to check
    share = outlines.SAMPLE / max(placed, 1)
    sample = _Sample(job.map(_sample, len(tiles.counts), tiles, share).joined("directions"), min(share, 1))
    if selection.needs_area(stats):
        area = (sample.outline or trace_outline(sample.directions)).area  # which says why it cannot
        store.record = replace(store.record, stats=replace(stats, area=area))
        logging.getLogger("dmcl").info(
            "The positions cover %g square degrees. Give --area if you know it.", area
        )
    if needs_edges and "footprint" not in store.tables and sample.outline:
        keep_footprint(store, Footprint.of_outline(_sharpened(job, tiles, sample.outline, share)))

    as_written = sample.directions @ TO_GALACTIC.T if "glon" in provenance.columns else sample.directions
    if selection.area is not None:
        known = stats.area if provenance.footprint else sample.area_against(selection.area)
        return area_warnings(selection.area, known, as_written) if known else []
    if provenance.footprint and stats.area:
        known = sample.area_against(stats.area)
        return footprint_warnings(stats.area, known) if known else []
    is_sure = provenance.angle_unit or selection.number_density or not sample.outline
    return [] if is_sure else angle_warnings(as_written)


@dataclass
class _Sample:
    directions: Array
    share: float  # of the catalogue

    @functools.cached_property
    def outline(self) -> Outline | None:
        try:
            return trace_outline(self.directions)
        except UnmeasurableError:
            return None

    def area_against(self, given: float) -> float | None:
        """The measured area, which is only rough if it agrees with the given one."""
        if len(self.directions) > _GLANCE:
            share = self.share * _GLANCE / len(self.directions)
            glance = _Sample(sample_directions(self.directions, share), share).outline
            if glance and 1 / GROSS < glance.area / given < GROSS:
                return glance.area
        return self.outline.area if self.outline else None


def _directions(task: Task, tiles: ChunkedTable) -> Array:
    galaxies = tiles.read(task.index, AXES)
    return as_directions(galaxies)[has_position(galaxies)]


def _sample(task: Task, tiles: ChunkedTable, share: float) -> TaskResult:
    return {"directions": sample_directions(_directions(task, tiles), share)}


def _sharpened(job: Job, tiles: ChunkedTable, outline: Outline, share: float) -> Outline:
    """A sample's outline cuts corners. The galaxies that it leaves out show by how much."""
    if share > 0.5:
        return outline
    rough = Footprint.of_outline(outline, core=True)
    denser = min(share * 30, 1.0)
    outliers = job.map(_outliers, len(tiles.counts), tiles, rough, denser).joined("directions")
    return outline.sharpened(outliers, denser / share)


def _outliers(task: Task, tiles: ChunkedTable, footprint: Footprint, share: float) -> TaskResult:
    directions = sample_directions(_directions(task, tiles), share)
    return {"directions": directions[footprint.completeness_at(directions) == 0]}
