"""Streaming a catalogue into tiles (a distributed sort), and its ids and truth into input order."""

import functools
import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from dmcl.catalogue.catalogue import Catalogue
from dmcl.catalogue.converter import Batch, Converter
from dmcl.catalogue.copies import Form, in_form
from dmcl.catalogue.labels import tidy_array
from dmcl.catalogue.outliers import Limits
from dmcl.catalogue.redshifts import Findings, widest
from dmcl.catalogue.roles import converted
from dmcl.catalogue.sanity import check_catalogue
from dmcl.catalogue.values import (
    Placeholders,
    has_placeholder_magnitudes,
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
from dmcl.cosmology.distances import Cosmology
from dmcl.errors import DmclError
from dmcl.formats.readers.source import Part
from dmcl.kernels.routing import assign_tiles, position_digests
from dmcl.kernels.tree import bounding_box, curve_order, in_shared_cells
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Each, Shuffle, Stage, Task, TaskResult, as_totals, discard
from dmcl.sample.number_density import BINS, FULL_SKY
from dmcl.sample.span import Span
from dmcl.sample.stats import CatalogueStats, RowCounts
from dmcl.stages.luminous import Luminosities
from dmcl.stages.repeats import brightness_placeholders, redshift_placeholders
from dmcl.stages.tiling import SAMPLES_PER_TILE, choose_tile_size, plan_tiles
from dmcl.store.chunked import ChunkedTable, dtypes_of, even_chunks
from dmcl.store.compression import narrowed
from dmcl.store.record import Record
from dmcl.store.store import Store

_SMALLEST_ROW_CHUNK = 1 << 17
_LARGEST_TILE = 1 << 26  # a compressed chunk must be under 2 GiB
_PILE, _PILE_WIDTH = 5, 1e-5  # rows, and radians. Chosen: no group of galaxies is so tight
_MANY_PILED = 0.001  # chosen: fewer do not move the satellites expected of other haloes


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
    found: Findings
    warnings: list[str]

    def shuffle(self, topic: str, batch: int) -> Shuffle:
        part, number = self.batches[batch]
        return self.stage.shuffle(f"{topic}-{number}", part)

    def discard(self, topic: str) -> None:
        self.stage.discard(*{f"{topic}-{number}" for _, number in self.batches})


def read_catalogue(job: Job, catalogue: Catalogue, tile_size: int | None) -> Reading:
    """If it turns out to have placeholders, it is read again without them."""
    reading, converter = _read_parts(job, catalogue, tile_size), catalogue.converter
    inboxes = [reading.shuffle("galaxies", batch) for batch in range(len(reading.batches))]
    redshifts = redshift_placeholders(job, inboxes, reading.stats.histogram, converter)
    brightness, warnings = {}, []
    for role, column in converter.brightness.items():
        as_written = functools.partial(converter.as_written, role)
        if found := brightness_placeholders(job, inboxes, role, reading.found.sums[role], as_written):
            brightness[role] = tuple(found)
        warnings += [
            f"{count:,} rows of {column!r} hold exactly {as_written(value):.6g}, which looks like a "
            "placeholder. It is taken as missing."
            for value, count in found.items()
        ]
    placeholders = Placeholders(
        tuple(redshifts), has_placeholder_magnitudes(reading.stats.counts), brightness
    )
    if placeholders == Placeholders():
        return reading
    reading.discard("galaxies")
    reading.discard("labels")
    converter = replace(converter, placeholders=placeholders)
    reading = _read_parts(job, replace(catalogue, converter=converter), tile_size)
    reading.warnings += warnings
    return reading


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
    extent = widest(np.stack([blank.extent, *(result["extent"] for result in results)]))
    histogram, found = blank.histogram() + stage.total("histogram"), blank.found
    for name, empty in found.ranges.items():
        found.ranges[name] = widest(np.stack([empty, *(result[f"range {name}"] for result in results)]))
    found.sums = {name: zeros + stage.total(f"sum {name}") for name, zeros in found.sums.items()}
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
        found,
        check_catalogue(converter, stats.galaxies, row_counts, found, extent),
    )


def _volume(box: Box | None, extent: Array) -> float:
    sides = np.full(3, box) if box else np.maximum(extent[1] - extent[0], 0)
    return float(np.prod(np.maximum(sides, max(1e-3 * sides.max(), 1e-3))))


def _read(task: Task, part: Part, converter: Converter, rate: float, value: object = None) -> TaskResult:
    random, blank = np.random.default_rng(task.index), converter.empty()
    rows: list[int] = []
    samples, extent, histogram = [blank.galaxies], blank.extent, blank.histogram()
    counts, forms, found = Counter(blank.counts.as_data()), blank.forms, blank.found
    for batch in converter.read(part.given(value)):
        size = length(batch.galaxies)
        places = {"row": np.flatnonzero(batch.labels[EXCLUDED] == 0)} if converter.where else {}
        task.keep(f"galaxies-{len(rows)}", batch.galaxies | places)
        if batch.labels:
            task.keep(f"labels-{len(rows)}", batch.labels)
        rows.append(batch.rows)
        drawn = min(size, math.ceil(size * rate))
        samples.append(take(batch.galaxies, random.choice(size, drawn, replace=False)))
        extent = widest(np.stack([extent, batch.extent]))
        found.add(batch.found)
        histogram = histogram + batch.histogram()
        counts.update(batch.counts.as_data())
        forms = {role: form | batch.forms[role] for role, form in forms.items()}
    totals = {f"count {name}": count for name, count in counts.items()}
    return {
        "rows": np.array(rows, np.int64),
        "extent": extent,
        **as_totals(
            {"histogram": histogram, **totals, **{f"sum {n}": each for n, each in found.sums.items()}}
        ),
        **{f"range {name}": ends for name, ends in found.ranges.items()},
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
    converter, stats = catalogue.converter, reading.stats
    farthest = Span.of(stats.histogram, FULL_SKY).farthest if stats.sky else math.inf
    luminosities = Luminosities(converter.brightness, Cosmology(converter.omega_m), farthest)
    scattered = job.map(
        _scatter, len(loads), Each(inboxes), Each(first_rows), blank, plan, tiles, luminosities
    )
    limits = luminosities.limits(scattered)
    reading.discard("galaxies")

    narrow = {name: "float32" for name in blank if not scattered.total(f"wide {name}")}
    narrow |= {"row": "uint32"} if rows <= 1 << 32 else {}
    dtypes = dtypes_of(blank) | {"row": "int64"}
    table = store.new_table("tiles", dtypes, scattered.total("counts"), ragged=True, narrow=narrow)
    (inbox,) = job.deliver(scattered.far_shuffle("galaxies"))
    written = job.map(_write_tile, tiles, inbox, table, luminosities, limits)
    boxes, row_counts = written.stack("box"), reading.stats.counts
    repeats, piled = int(written.total("repeats")), int(written.total("piled"))
    reading.warnings += luminosities.warnings(written, limits)
    if piled > max(repeats, _MANY_PILED * galaxies):
        reading.warnings.append(
            f"About {piled:,} rows lie in piles of over {_PILE} within 2 arcseconds. They may be copies or "
            "pieces of one galaxy, and each pile becomes a group. Keep one row for each."
        )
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
    task: Task,
    inboxes: list[Shuffle],
    first_rows: list[int],
    blank: Table,
    plan: Table,
    tiles: int,
    luminosities: Luminosities,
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
    return as_totals({"counts": np.bincount(tile, minlength=tiles), **wide, **luminosities.count(galaxies)})


def _write_tile(
    task: Task, inbox: Shuffle, tiles: ChunkedTable, luminosities: Luminosities, limits: dict[str, Limits]
) -> TaskResult:
    galaxies = inbox.read()
    galaxies = take(galaxies, curve_order(*(galaxies[axis] for axis in AXES)))
    lost = luminosities.blank(galaxies, limits)
    tiles.write(task.index, galaxies)
    positions = [galaxies[axis] for axis in AXES]
    box = bounding_box(*positions)
    # Equal positions are always in one tile.
    close = np.flatnonzero(in_shared_cells(*positions, 2 * box[3:].max()))
    if "redshift" in galaxies:  # a row without one is grouped with nothing
        close = close[galaxies["redshift"][close] > 0]
    digests = position_digests(*(column[close] for column in positions))
    piled = _count_piled(galaxies) if "redshift" in galaxies else 0
    return {"box": box, "repeats": len(digests) - len(distinct(digests)), "piled": piled, **lost}


def _count_piled(galaxies: Table) -> int:
    """Along the curve, the rows of a pile follow each other."""
    x, y, z = (galaxies[axis] for axis in AXES)
    rows = np.flatnonzero(abs(x[_PILE:] - x[:-_PILE]) < _PILE_WIDTH)
    apart = np.hypot(y[rows + _PILE] - y[rows], z[rows + _PILE] - z[rows])
    return int(np.count_nonzero((apart < _PILE_WIDTH) & (galaxies["redshift"][rows] > 0)))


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
