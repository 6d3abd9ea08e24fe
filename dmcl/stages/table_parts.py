"""The workers write a finished store's table, as a folder of Parquet files or as a HATS catalogue."""

import logging
import uuid
from dataclasses import dataclass, replace

import numpy as np

from dmcl.core.tables import Array, Table, length, owner, take
from dmcl.formats.writers import hats
from dmcl.formats.writers.stream import Stream
from dmcl.formats.writers.tables import parquet_bytes
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import PerTask, Shuffle, Task, TaskResult, as_totals
from dmcl.runtime.workers import Workers
from dmcl.stages.positions import send_positions
from dmcl.store.exports import stream_table
from dmcl.store.storage import Storage
from dmcl.store.store import Store
from dmcl.store.table_folders import part_name
from dmcl.store.workspace import FINGERPRINT, WORK, StoredWorkspace

_ROWS_PER_PIXEL = 500_000  # about. Chosen, for files of 50 MB
_SAMPLE = 100_000  # rows, from which the pixels are chosen


@dataclass
class _Source(PerTask):
    store: Store
    name: str
    positions: Shuffle | None = None  # for a members table that has none

    def _added(self, task: Task) -> Table:
        if self.positions is None:
            return {}
        table, sent = self.store.table(self.name), self.positions.read()
        rows = sent.pop("row") - task.index * table.capacity
        added = {name: np.full(table.counts[task.index], np.nan) for name in sent}
        for name, column in sent.items():
            added[name][rows] = column
        return added

    def stream(self, task: Task) -> Stream:
        return stream_table(self.store, self.name, task.index, self._added(task))

    def angles(self, task: Task) -> Table:
        return self._added(task) or self.store.table(self.name).read(task.index, ["ra", "dec"])


def write_parts(workers: Workers, store: Store, name: str, target: Storage, as_hats: bool) -> None:
    """The tasks' workspace is inside `target`, as the store is finished and may be another user's."""
    target.write(FINGERPRINT, [(run_id := uuid.uuid4().hex).encode()])
    source = store.storage.address if store.storage and not store.storage.is_remote else None
    workers.check(target.address, FINGERPRINT, [source] if source else [])
    job, chunks = Job(StoredWorkspace(target, run_id), workers), max(1, len(store.table(name).counts))
    with job.phase("export"), job.part(name):
        if as_hats:
            _write_hats(job, _Source(store, name), chunks, target)
        else:
            job.map(_write_part, chunks, _Source(store, name), target)
    target.remove(WORK)


def _write_part(task: Task, source: _Source, target: Storage) -> None:
    target.write(part_name(task.index), [parquet_bytes(source.stream(task))])


def _write_hats(job: Job, source: _Source, chunks: int, target: Storage) -> None:
    table = source.store.table(source.name)
    if "ra" not in table.dtypes:
        (source.positions,) = job.deliver(send_positions(job, source.store.tables["tiles"], table.capacity))
    stride = max(1, int(table.counts.sum()) // _SAMPLE)
    sample = np.sort(job.map(_sample, chunks, source, stride).joined("cells"))
    pixels = hats.choose_pixels(sample, _ROWS_PER_PIXEL / stride)
    # Neighbouring pixels go to one task, so that rows that are in order on the sky make few messages.
    writers = np.searchsorted(sample, pixels.first_cells) * chunks // (len(sample) + 1)
    dealt = job.map(_deal, chunks, source, pixels, writers, target)
    (inbox,) = job.deliver(dealt.far_shuffle("rows"))
    rows = job.map(_write_pixels, chunks, inbox, source, pixels, target).total("rows")
    target.write(hats.PARTITIONS, [pixels.listing(rows > 0)])
    order = int(pixels.order[rows > 0].max(initial=0))
    target.write(hats.PROPERTIES, [hats.properties(source.name, int(rows.sum()), order)])
    if unplaced := int(table.counts.sum() - rows.sum()):
        logging.getLogger("dmcl").info(
            f"{unplaced:,} {source.name} have no position, so they are in the folder {hats.UNPLACED!r} of "
            "their HATS catalogue."
        )


def _sample(task: Task, source: _Source, stride: int) -> TaskResult:
    """By the row's number, so that the pixels do not depend on the chunks."""
    first = -task.index * source.store.table(source.name).capacity % stride
    angles = take(source.angles(task), slice(first, None, stride))
    cells = hats.cells_of(angles["ra"], angles["dec"])
    return {"cells": cells[cells >= 0]}


def _as_parquet(like: Stream, rows: Table) -> list[memoryview]:
    return [parquet_bytes(replace(like, chunks=lambda: [rows]))]


def _deal(task: Task, source: _Source, pixels: hats.Pixels, writers: Array, target: Storage) -> None:
    (rows,) = (stream := source.stream(task)).chunks()
    cells = hats.cells_of(rows["ra"], rows["dec"])
    if length(unplaced := take(rows, cells < 0)):
        target.write(f"{hats.UNPLACED}/{part_name(task.index)}", _as_parquet(stream, unplaced))
    # A copied column may have any name, so they travel by their numbers.
    numbered = {str(k): column for k, column in enumerate(rows.values())}
    first = task.index * source.store.table(source.name).capacity
    placed = take(numbered | {"cell": cells, "row": first + np.arange(len(cells))}, cells >= 0)
    task.post_far("rows", placed, writers[owner(pixels.first_cells, placed["cell"])])


def _write_pixels(
    task: Task, inbox: Shuffle, source: _Source, pixels: hats.Pixels, target: Storage
) -> TaskResult:
    sent = inbox.read()
    order = np.lexsort((sent.pop("row"), sent["cell"]))
    sent = take(sent, order)
    added = dict.fromkeys(("ra", "dec", "redshift"), np.empty(0)) if source.positions else {}
    stream = stream_table(source.store, source.name, added=added)
    names = [f"input{name}" if name == hats.INDEX else name for name in stream.descriptions]
    rows = {hats.INDEX: sent.pop("cell")} | dict(zip(names, sent.values(), strict=True))
    bounds = np.append(np.searchsorted(rows[hats.INDEX], pixels.first_cells), length(rows))
    for k in np.flatnonzero(np.diff(bounds)).tolist():
        target.write(pixels.key(k), _as_parquet(stream, take(rows, slice(bounds[k], bounds[k + 1]))))
    if task.index == 0:
        target.write(hats.SCHEMA, _as_parquet(stream, take(rows, slice(0))))
    return as_totals({"rows": np.diff(bounds)})
