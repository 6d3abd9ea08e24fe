"""A survey's footprint: keeping a given one, measuring one from the tiles, and checking what is given."""

import functools
import logging
import threading
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmcl.core.tables import AXES, Array, has_position, length
from dmcl.cosmology.distances import Cosmology
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Task, TaskResult
from dmcl.sample import outline as outlines
from dmcl.sample.cluster_fields import count_cluster_fields
from dmcl.sample.footprint import TO_GALACTIC, Footprint, FootprintSource
from dmcl.sample.outline import Outline, UnmeasurableError, as_directions, sample_directions, trace_outline
from dmcl.sample.plausibility import GROSS, angle_warnings, area_warnings, footprint_warnings
from dmcl.sample.selection import Selection
from dmcl.stages.cluster_fields import cluster_fields_warning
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
    drawn = job.map(_sample, len(tiles.counts), tiles, share).joined("galaxies")
    sample = _Sample(drawn[:, :3], min(share, 1))
    if selection.needs_area(stats):
        area = (sample.outline or trace_outline(sample.directions)).area  # which says why it cannot
        store.record = replace(store.record, stats=replace(stats, area=area))
        logging.getLogger("dmcl").info(
            "The positions cover %g square degrees. Give --area if you know it.", area
        )
    if needs_edges and "footprint" not in store.tables and sample.outline:
        keep_footprint(
            store,
            Footprint.of_outline(_sharpened(job, tiles, range(len(tiles.counts)), sample.outline, share)),
        )

    as_written = sample.directions @ TO_GALACTIC.T if "glon" in provenance.columns else sample.directions
    used = selection.area or store.record.stats.area
    if selection.number_density or not used or not (outline := sample.outline_against(used)):
        return []
    if fields := count_cluster_fields(outline, drawn[:, :3], drawn[:, 3], Cosmology(selection.omega_m)):
        # A far larger area is that of the survey which they were picked from.
        return [] if used > GROSS * outline.area else [cluster_fields_warning(store, selection, fields)]
    if selection.area is not None:
        known = stats.area if provenance.has_given_footprint else outline.area
        return area_warnings(selection.area, known or outline.area, as_written)
    if provenance.has_given_footprint:
        return footprint_warnings(used, outline.area)
    return [] if provenance.angle_unit else angle_warnings(as_written)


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

    def outline_against(self, given: float) -> Outline | None:
        """It is only rough if none is traced yet, and its area agrees with the given one."""
        if len(self.directions) > _GLANCE and "outline" not in vars(self):
            share = self.share * _GLANCE / len(self.directions)
            glance = _Sample(sample_directions(self.directions, share), share).outline
            if glance and 1 / GROSS < glance.area / given < GROSS:
                return glance
        return self.outline


def _directions(task: Task, tiles: ChunkedTable) -> Array:
    galaxies = tiles.read(task.index, AXES)
    return as_directions(galaxies)[has_position(galaxies)]


def _sample(task: Task, tiles: ChunkedTable, share: float) -> TaskResult:
    galaxies = tiles.read(task.index, (*AXES, "redshift"))
    rows = np.column_stack([*(galaxies[axis] for axis in AXES), galaxies["redshift"]])
    return {"galaxies": sample_directions(rows[has_position(galaxies)], share)}


def footprint_of(job: Job, store: Store, among: Sequence[int] | None = None) -> Footprint | None:
    """The run's, or else one measured now, from all tiles or those `among` them, if they show one."""
    if source := kept_footprint(store):
        return source()
    tiles = store.tables["tiles"]
    among = range(len(tiles.counts)) if among is None else among
    share = outlines.SAMPLE / max(int(tiles.counts[list(among)].sum()), 1)
    try:
        outline = trace_outline(job.map(_sample, among, tiles, share).joined("galaxies")[:, :3])
    except UnmeasurableError:
        return None
    return Footprint.of_outline(_sharpened(job, tiles, among, outline, share))


def _sharpened(
    job: Job, tiles: ChunkedTable, among: Sequence[int], outline: Outline, share: float
) -> Outline:
    """A sample's outline cuts corners. The galaxies that it leaves out show by how much."""
    if share > 0.5:
        return outline
    rough = Footprint.of_outline(outline, core=True)
    denser = min(share * 30, 1.0)
    outliers = job.map(_outliers, among, tiles, rough, denser).joined("directions")
    return outline.sharpened(outliers, denser / share)


def _outliers(task: Task, tiles: ChunkedTable, footprint: Footprint, share: float) -> TaskResult:
    directions = sample_directions(_directions(task, tiles), share)
    return {"directions": directions[footprint.completeness_at(directions) == 0]}
