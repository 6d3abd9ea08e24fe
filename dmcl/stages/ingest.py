"""Streaming a catalogue into tiles (a distributed sort), and its ids and truth into input order."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from dmcl.catalogue.catalogue import Catalogue
from dmcl.catalogue.converter import Batch, Converter
from dmcl.catalogue.copies import Form, in_form
from dmcl.catalogue.labels import tidy_array
from dmcl.catalogue.roles import converted
from dmcl.catalogue.sanity import check_catalogue
from dmcl.catalogue.values import (
    Placeholders,
    has_placeholder_magnitudes,
    placeholder_redshifts,
    suspect_bins,
)
from dmcl.core.tables import (
    AXES,
    EXCLUDED,
    Array,
    Box,
    Table,
    concatenate,
    distinct,
    length,
    offsets,
    overlaps,
    take,
)
from dmcl.errors import DmclError
from dmcl.formats.readers.source import Part
from dmcl.kernels.routing import assign_tiles, position_digests
from dmcl.kernels.tree import bounding_box, curve_order, in_shared_cells
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Each, Shuffle, Stage, Task, TaskResult, as_totals, discard
from dmcl.sample.number_density import BINS, histogram_bins
from dmcl.sample.stats import CatalogueStats, RowCounts
from dmcl.stages.tiling import SAMPLES_PER_TILE, choose_tile_size, plan_tiles
from dmcl.store.chunked import ChunkedTable, dtypes_of, even_chunks
from dmcl.store.compression import narrowed
from dmcl.store.record import Record
from dmcl.store.store import Store

_SMALLEST_ROW_CHUNK = 1 << 17
_LARGEST_TILE = 1 << 26  # a compressed chunk must be under 2 GiB


def guess_stats(catalogue: Catalogue, batch: Batch) -> CatalogueStats:
    converter, galaxies = catalogue.converter, catalogue.source.rows
    histogram = (batch.histogram() * (galaxies / max(1, batch.rows))).astype(np.int64)
    volume, area = (
        _volume(converter.box, batch.extent),
        catalogue.footprint.area if catalogue.footprint else None,
    )
    return CatalogueStats(
        galaxies, converter.sky, converter.box, list(batch.galaxies), batch.counts, volume, histogram, area
    )


@dataclass
class Reading:
    """A catalogue that has been read into the workspace, batch by batch in input order."""

    stats: CatalogueStats
    sample: Table
    stage: Stage
    batches: list[tuple[int, int]]  # part, and number within it
    starts: Array
    forms: dict[str, Form]
    warnings: list[str]

    def shuffle(self, topic: str, batch: int) -> Shuffle:
        part, number = self.batches[batch]
        return self.stage.shuffle(f"{topic}-{number}", part)

    def discard(self, topic: str) -> None:
        self.stage.discard(*{f"{topic}-{number}" for _, number in self.batches})


def read_catalogue(job: Job, catalogue: Catalogue, tile_size: int | None) -> Reading:
    """If it turns out to have placeholders, it is read again without them."""
    reading, converter = _read_parts(job, catalogue, tile_size), catalogue.converter
    found = _find_placeholders(job, reading, converter)
    placeholders = Placeholders(tuple(found), has_placeholder_magnitudes(reading.stats.counts))
    if placeholders == Placeholders():
        return reading
    reading.discard("galaxies")
    reading.discard("labels")
    converter = replace(converter, placeholders=placeholders)
    reading = _read_parts(job, replace(catalogue, converter=converter), tile_size)
    role = "cz" if "cz" in converter.numbers else "redshift"
    reading.warnings += [
        f"{count:,} rows of {str(converter.numbers[role])!r} hold exactly "
        f"{value / converter.factors[role]:.7g}, which looks like a placeholder. They are taken to have no "
        "redshift."
        for value, count in found.items()
    ]
    return reading


def _find_placeholders(job: Job, reading: Reading, converter: Converter) -> dict[float, int]:
    histogram, factor = (
        reading.stats.histogram,
        converter.factors.get("cz") or converter.factors.get("redshift"),
    )
    if factor is None or not len(bins := suspect_bins(histogram, factor)):
        return {}
    inboxes = [reading.shuffle("galaxies", batch) for batch in range(len(reading.batches))]
    counted, repeats = job.map(_count_repeats, len(inboxes), Each(inboxes), bins), Counter[float]()
    for value, count in zip(*(counted.joined(name).tolist() for name in ("values", "counts")), strict=True):
        repeats[value] += count
    return placeholder_redshifts(histogram, repeats, factor)


def _read_parts(job: Job, catalogue: Catalogue, tile_size: int | None) -> Reading:
    source, converter = catalogue.source, catalogue.converter
    expected = max(1, source.rows)
    rate = SAMPLES_PER_TILE / (tile_size or choose_tile_size(expected, job.workers))
    rate = max(rate, max(2048, math.isqrt(expected)) / expected)
    dependencies = [part.dependency for part in source.parts]
    parts = [part.given(None) for part in source.parts]
    stage = job.map(_read, len(parts), Each(parts), converter, rate, dependencies=dependencies)

    blank = converter.empty()
    results = stage.results.values()
    starts = offsets(stage.joined("rows") if results else [])
    row_counts = RowCounts.from_data(
        {name: int(stage.total(f"count {name}")) for name in blank.counts.as_data()}
    )
    extents = np.stack([blank.extent, *(result["extent"] for result in results)])
    extent = np.array([extents[:, 0].min(axis=0), extents[:, 1].max(axis=0)])
    histogram = np.zeros(BINS if converter.sky else 0, np.int64)
    for result in results:
        histogram[result["bins"]] += result["histogram"]
    stats = CatalogueStats(
        int(starts[-1]) - row_counts.excluded,
        converter.sky,
        converter.box,
        list(blank.galaxies),
        row_counts,
        _volume(converter.box, extent),
        histogram,
        catalogue.footprint.area if catalogue.footprint else None,
    )
    sample = concatenate([blank.galaxies, *({n: r[f"sample {n}"] for n in blank.galaxies} for r in results)])
    batches = [
        (part, number) for part, result in stage.results.items() for number in range(len(result["rows"]))
    ]
    forms = blank.forms
    for result in results:
        forms = {role: form | int(result[f"form {role}"]) for role, form in forms.items()}
    return Reading(
        stats,
        sample,
        stage,
        batches,
        starts,
        forms,
        check_catalogue(converter, stats.galaxies, row_counts, extent),
    )


def _count_repeats(task: Task, inbox: Shuffle, bins: Array) -> TaskResult:
    redshift = inbox.read()["redshift"]
    redshift = redshift[redshift > 0]
    values, counts = np.unique(redshift[np.isin(histogram_bins(redshift), bins)], return_counts=True)
    return {"values": values, "counts": counts}


def _volume(box: Box | None, extent: Array) -> float:
    sides = np.full(3, box) if box else np.maximum(extent[1] - extent[0], 0)
    return float(np.prod(np.maximum(sides, max(1e-3 * sides.max(), 1e-3))))


def _read(task: Task, part: Part, converter: Converter, rate: float, value: object = None) -> TaskResult:
    random, blank = np.random.default_rng(task.index), converter.empty()
    rows: list[int] = []
    samples, extent, histogram = [blank.galaxies], blank.extent, blank.histogram()
    counts, forms = Counter(blank.counts.as_data()), blank.forms
    for batch in converter.read(part.given(value)):
        size = length(batch.galaxies)
        places = {"row": np.flatnonzero(batch.labels[EXCLUDED] == 0)} if converter.where else {}
        task.keep(f"galaxies-{len(rows)}", batch.galaxies | places)
        if batch.labels:
            task.keep(f"labels-{len(rows)}", batch.labels)
        rows.append(batch.rows)
        drawn = min(size, math.ceil(size * rate))
        samples.append(take(batch.galaxies, random.choice(size, drawn, replace=False)))
        extent = np.array([np.minimum(extent[0], batch.extent[0]), np.maximum(extent[1], batch.extent[1])])
        histogram = histogram + batch.histogram()
        counts.update(batch.counts.as_data())
        forms = {role: form | batch.forms[role] for role, form in forms.items()}
    bins = np.flatnonzero(histogram)
    return {
        "rows": np.array(rows, np.int64),
        "extent": extent,
        "bins": bins,
        "histogram": histogram[bins],
        **{f"count {name}": count for name, count in counts.items()},
        **{f"form {role}": int(form) for role, form in forms.items()},
        **{f"sample {name}": column for name, column in concatenate(samples).items()},
    }


def write_tiles(job: Job, store: Store, catalogue: Catalogue, reading: Reading, tile_size: int) -> None:
    galaxies, rows = reading.stats.galaxies, reading.stats.rows
    tile_size = int(job.decide({"tile_size": np.array(min(tile_size, _LARGEST_TILE))})["tile_size"])
    tiles = max(1, math.ceil(galaxies / tile_size))
    plan = plan_tiles(reading.sample, tiles)

    # Batches are sent in loads of about a tile, so that the messages are few.
    load_of = reading.starts[:-1] // max(tile_size, _SMALLEST_ROW_CHUNK)
    loads = np.split(np.arange(len(load_of)), np.flatnonzero(np.diff(load_of)) + 1)
    inboxes = [[reading.shuffle("galaxies", batch) for batch in load] for load in loads]
    first_rows = [reading.starts[load].tolist() for load in loads]
    blank = take(reading.sample, slice(0))
    scattered = job.map(_scatter, len(loads), Each(inboxes), Each(first_rows), blank, plan, tiles)
    reading.discard("galaxies")

    narrow = {name: "float32" for name in blank if not scattered.total(f"wide {name}")}
    narrow |= {"row": "uint32"} if rows <= 1 << 32 else {}
    dtypes = dtypes_of(blank) | {"row": "int64"}
    table = store.new_table("tiles", dtypes, scattered.total("counts"), ragged=True, narrow=narrow)
    (inbox,) = job.deliver(scattered.far_shuffle("galaxies"))
    written = job.map(_write_tile, tiles, inbox, table)
    boxes, row_counts = written.stack("box"), reading.stats.counts
    repeats = int(written.total("repeats"))
    discard(inbox)
    names = [f"{what}_{axis}" for what in ("centre", "half_width") for axis in AXES]
    box_table = store.new_table("tile_boxes", dict.fromkeys(names, "float64"), np.array([tiles]))
    box_table.write(0, dict(zip(names, boxes.T, strict=True)))

    _write_labels(job, store, catalogue, reading, even_chunks(rows, max(tile_size, _SMALLEST_ROW_CHUNK)))
    if reading.stats.sky:
        histogram = store.new_table("redshift_histogram", {"weight": "int64"}, np.array([BINS]))
        histogram.write(0, {"weight": reading.stats.histogram})
    kinds = {key: form.kind for key, form in reading.forms.items() if form.kind}
    store.record = Record(
        replace(catalogue.provenance, kept_kinds=kinds or None),
        replace(reading.stats, counts=replace(row_counts, repeats=repeats)),
        tile_size,
    )


def _scatter(
    task: Task, inboxes: list[Shuffle], first_rows: list[int], blank: Table, plan: Table, tiles: int
) -> TaskResult:
    batches = [blank, *(inbox.read() for inbox in inboxes)]
    galaxies = concatenate(
        [
            batch
            | {"row": first + batch["row"] if "row" in batch else np.arange(first, first + length(batch))}
            for batch, first in zip(batches, [0, *first_rows], strict=True)
        ]
    )
    tile = assign_tiles(*(galaxies[axis] for axis in AXES), plan["axis"], plan["cut"], plan["tile"])
    task.post_far("galaxies", galaxies, tile)
    is_stored = task.workspace.durable
    wide = {f"wide {n}": int(not is_stored or narrowed(galaxies[n]).dtype != np.float32) for n in blank}
    return as_totals({"counts": np.bincount(tile, minlength=tiles), **wide})


def _write_tile(task: Task, inbox: Shuffle, tiles: ChunkedTable) -> TaskResult:
    galaxies = inbox.read()
    galaxies = take(galaxies, curve_order(*(galaxies[axis] for axis in AXES)))
    tiles.write(task.index, galaxies)
    positions = [galaxies[axis] for axis in AXES]
    box = bounding_box(*positions)
    # Equal positions are always in one tile.
    close = np.flatnonzero(in_shared_cells(*positions, 2 * box[3:].max()))
    if "redshift" in galaxies:  # a row without one is grouped with nothing
        close = close[galaxies["redshift"][close] > 0]
    digests = position_digests(*(column[close] for column in positions))
    return {"box": box, "repeats": len(digests) - len(distinct(digests))}


def _write_labels(job: Job, store: Store, catalogue: Catalogue, reading: Reading, chunks: Array) -> None:
    dtypes = {role: form.dtype for role, form in reading.forms.items()}
    given: Table = {}
    if catalogue.truth is not None:
        given["truth"] = tidy_array("truth", catalogue.truth)
        if length(given) != reading.stats.rows:
            raise DmclError(
                f"The truth has {length(given):,} labels for {reading.stats.rows:,} galaxies. "
                "Give one per row."
            )
    table = store.new_table("rows", dtypes | dtypes_of(given), chunks)
    if not table.dtypes:
        return
    spans = list(zip(table.starts[:-1].tolist(), table.starts[1:].tolist(), strict=True))
    pieces = [
        [
            (reading.shuffle("labels", batch), rows)
            for batch, rows in overlaps(reading.starts, *span)
            if dtypes
        ]
        for span in spans
    ]
    extra = [take(given, slice(*span)) for span in spans]
    job.map(_write_rows, len(spans), Each(pieces), Each(extra), reading.forms, table)
    reading.discard("labels")


def _write_rows(
    task: Task, pieces: list[tuple[Shuffle, slice]], extra: Table, forms: dict[str, Form], rows: ChunkedTable
) -> None:
    batches = [take(inbox.read(), span) for inbox, span in pieces]
    labels = {
        role: np.concatenate([in_form(batch[role], forms[role]) for batch in batches]) for role in forms
    }
    rows.write(task.index, labels | extra)


def copy_catalogue(job: Job, source: Store, store: Store, left_out: Collection[str]) -> None:
    """Start a result from an ingested store. It gets its own copy, since another run may replace that."""
    record, columns = source.record, set(map(converted, left_out))
    store.record = Record(
        record.provenance.without(left_out), record.stats.without(columns), record.tile_size
    )
    with source.unreplaced():
        for name, table in source.tables.items():
            if name not in ("members", "groups"):
                dtypes = {column: kind for column, kind in table.dtypes.items() if column not in columns}
                narrow = {column: kind for column, kind in table.narrow.items() if column in dtypes}
                copy = store.new_table(name, dtypes, table.counts, table.ragged, narrow)
                job.map(_copy, len(table.counts), table, copy)


def _copy(task: Task, source: ChunkedTable, target: ChunkedTable) -> None:
    target.write(task.index, source.read(task.index, target.dtypes))
