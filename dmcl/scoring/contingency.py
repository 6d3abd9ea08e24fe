"""The global contingency table: each chunk's sparse cells, reduced across workers to exact tallies."""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import EXCLUDED, Array, Table, length, take
from dmcl.kernels.contingency import encode, merge_cells, sizes_by_cell, tally_side
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Shuffle, Task, TaskResult, discard
from dmcl.scoring.scores import (
    Scores,
    combine_tallies,
    field_warning,
    separate_field,
    suspect_field,
    tallies_of,
    tally_cells,
)
from dmcl.store.chunked import ChunkedTable
from dmcl.store.store import Store


class Scored(NamedTuple):
    tallies: dict[str, list[list[int]]] | None
    warnings: list[str]


def score_store(job: Job, store: Store, field_label: str | None) -> Scored:
    """Score the members' `group_id` against the rows' `truth`, if they have one."""
    if "truth" not in store.tables["rows"].dtypes:
        return Scored(None, [])
    with job.phase("score"):
        return _score_chunks(job, store.tables["members"], store.tables["rows"], field_label)


def _score_chunks(job: Job, members: ChunkedTable, rows: ChunkedTable, field_label: str | None) -> Scored:
    buckets = max(1, len(rows.counts))
    counted = job.map(_count_cells, buckets, members, rows, field_label, buckets)
    (by_halo,) = job.deliver(counted.far_shuffle("cells"))
    haloes = job.map(_tally_haloes, buckets, by_halo, buckets)
    discard(by_halo)
    (by_group,) = job.deliver(haloes.far_shuffle("cells"))
    groups = job.map(_tally_groups, buckets, by_group)
    discard(by_group)
    group_tally = np.concatenate([groups.joined("tally"), haloes.joined("singles")])
    scores = Scores(*map(combine_tallies, (group_tally, haloes.joined("tally"), haloes.joined("cell tally"))))
    if size := suspect_field(scores):
        label = haloes.joined("commonest")[np.argmax(haloes.joined("its size"))].item()
        return Scored(tallies_of(scores), [field_warning(label, size)])
    return Scored(tallies_of(scores), [])


def _bucket(labels: Array, buckets: int) -> Array:
    if labels.dtype.kind == "S":
        characters = labels.view(np.uint8).reshape(len(labels), labels.itemsize)
        # Padding is zero, so the digest does not depend on the width of the chunk's text.
        labels = sum(characters[:, k] * np.uint64(pow(1_000_003, k, 1 << 64)) for k in range(labels.itemsize))  # type: ignore[assignment]
    mixed = labels.view(np.uint64) * np.uint64(0xD6E8FEB86659FD93) >> np.uint64(32)
    return (mixed * np.uint64(buckets) >> np.uint64(32)).view(np.int64)


def _merged(cells: Table) -> tuple[Table, Array, int]:
    """One row per (group, halo), and the haloes' codes."""
    halo, haloes = encode(cells["halo"])
    rows, count = merge_cells(halo, haloes, cells["group"], cells.pop("count", np.empty(0, np.int64)))
    return take(cells, rows) | {"count": count}, halo.take(rows), haloes


def read_truth(rows: ChunkedTable, chunk: int, field_label: str | None) -> tuple[Array, Array | slice]:
    """A chunk's true haloes, and its rows that are in the sample. The others need no label."""
    read = rows.read(chunk, rows.dtypes.keys() & {"truth", EXCLUDED})
    truth, in_sample = read["truth"], read[EXCLUDED] == 0 if EXCLUDED in read else slice(None)
    if EXCLUDED in read:
        truth = np.where(read[EXCLUDED], np.array(0).astype(truth.dtype), truth)
    return separate_field(truth, field_label, chunk * rows.capacity), in_sample


def _count_cells(
    task: Task, members: ChunkedTable, rows: ChunkedTable, field_label: str | None, buckets: int
) -> None:
    found = members.read(task.index, ["group_id", "multiplicity"])
    truth, in_sample = read_truth(rows, task.index, field_label)
    cells = {"group": found["group_id"], "halo": truth, "group_size": found["multiplicity"]}
    cells = _merged(take(cells, in_sample))[0]
    task.post_far("cells", cells, _bucket(cells["halo"], buckets))


def _tally_haloes(task: Task, inbox: Shuffle, buckets: int) -> TaskResult:
    cells, halo, haloes = _merged(inbox.read())
    count, group_size = cells["count"], cells["group_size"]
    size = cells["halo_size"] = sizes_by_cell(halo, haloes, count)
    commonest = slice(top := int(np.argmax(size)), top + 1) if length(cells) else slice(0)
    label = cells.pop("halo")[commonest]
    # A single has one cell, so it can be tallied here.
    is_single = group_size == 1
    singles = np.count_nonzero(is_single)
    onward = take(cells, ~is_single)
    task.post_far("cells", onward, _bucket(onward["group"], buckets))
    return {
        "tally": combine_tallies(tally_side(halo, haloes, count, size, group_size)),
        "singles": [[1, singles, singles, singles, np.count_nonzero(is_single & (size == 1))]],
        "cell tally": tally_cells(count),
        "commonest": label.copy(),
        "its size": size[commonest].copy(),
    }


def _tally_groups(task: Task, inbox: Shuffle) -> TaskResult:
    cells = inbox.read()
    return {
        "tally": combine_tallies(
            tally_side(*encode(cells["group"]), cells["count"], cells["group_size"], cells["halo_size"])
        )
    }
