"""The members table, in input order."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import EXCLUDED, Array, Table, concatenate, length
from dmcl.groups.columns import CENTRED, COLUMNS, When, stored_dtypes
from dmcl.kernels.components import lowest_and_count
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import FarShuffle, Shuffle, Task, TaskResult, as_totals, discard
from dmcl.stages.gather import Gathered
from dmcl.store.chunked import ChunkedTable
from dmcl.store.store import Store


class Members(NamedTuple):
    multiplicities: dict[str, list[int]]  # each multiplicity, and its number of groups
    per_chunk: Array  # the groups whose group_id lies in each chunk of rows
    centrals: FarShuffle  # the `id` of each central whose `group_id` lies in another chunk, addressed to that


def write_members(
    job: Job, store: Store, gathered: Gathered, columns: Sequence[FarShuffle], run: When
) -> Members:
    """`columns` are more of them, addressed to their chunks of rows."""
    rows, dtypes = store.tables["rows"], stored_dtypes("members", run)
    named = job.map(_name_groups, len(gathered.tiles.counts), gathered, rows.capacity, len(rows.counts))
    inboxes = job.deliver(named.far_shuffle("members"), *columns)
    sent = {name for inbox in inboxes for name in inbox.blank}
    assert sent ^ dtypes.keys() <= {"row", EXCLUDED}, "the columns are not those that are declared"
    members = store.new_table("members", dtypes, rows.counts)
    written = job.map(_write_members, len(rows.counts), inboxes, rows, members, CENTRED in run)
    excluded = np.array([int(result["excluded"]) for result in written.results.values()], np.int64)
    discard(*inboxes)
    huge = gathered.huge
    singles = excluded[excluded > 0]
    sizes, slot = np.unique(
        np.concatenate([named.joined("sizes"), huge["multiplicity"], np.ones_like(singles)]),
        return_inverse=True,
    )
    counts = np.bincount(
        slot, np.concatenate([named.joined("counts"), np.ones(length(huge)), singles]), len(sizes)
    )
    per_chunk = (
        named.total("per_chunk")
        + excluded
        + np.bincount(huge["group_id"] // rows.capacity, minlength=len(rows.counts))
    )
    multiplicities = {"multiplicity": sizes.tolist(), "groups": counts.astype(np.int64).tolist()}
    return Members(multiplicities, per_chunk, written.far_shuffle("centrals"))


def _name_groups(task: Task, gathered: Gathered, chunk_rows: int, chunks: int) -> TaskResult:
    sky = "redshift" in gathered.tiles.dtypes
    members, in_huge = gathered.read(task, ["row", "redshift"] if sky else ["row"])
    lowest, count = lowest_and_count(members["group"], members["row"], int(gathered.tiles.counts[task.index]))
    table = concatenate(
        [
            {
                "row": part["row"],
                "group_id": ids.take(part["group"]),
                "multiplicity": sizes.take(part["group"]),
            }
            | ({"no_redshift": (~(part["redshift"] > 0)).astype(np.int16)} if sky else {})
            for part, ids, sizes in (
                (members, lowest, count),
                (in_huge, gathered.huge["group_id"], gathered.huge["multiplicity"]),
            )
        ]
    )
    task.post_far("members", table, table["row"] // chunk_rows)
    present = np.flatnonzero(count > 0)  # several times quicker than of the counts themselves
    histogram = np.bincount(count.take(present))
    sizes = np.flatnonzero(histogram)
    return {
        "sizes": sizes,
        "counts": histogram[sizes],
        **as_totals({"per_chunk": np.bincount(lowest.take(present) // chunk_rows, minlength=chunks)}),
    }


def excluded_singles(rows: ChunkedTable, chunk: int, table: str, dtypes: dict[str, str]) -> Table:
    """These columns of that table, for a chunk's rows that are outside the sample and so in no tile."""
    flags = rows.read(chunk, [EXCLUDED])[EXCLUDED] if EXCLUDED in rows.dtypes else np.zeros(0)
    own = chunk * rows.capacity + np.flatnonzero(flags)
    values = {name: COLUMNS[table][name].of_excluded for name in dtypes}
    return {name: own if v == "row" else np.full(len(own), v, dtypes[name]) for name, v in values.items()}


def _write_members(
    task: Task, inboxes: tuple[Shuffle, ...], rows: ChunkedTable, members: ChunkedTable, names_centrals: bool
) -> TaskResult:
    chunk = {name: np.zeros(members.counts[task.index], dtype) for name, dtype in members.dtypes.items()}
    excluded = excluded_singles(rows, task.index, "members", members.dtypes)
    for part in itertools.chain([excluded | {"row": excluded["group_id"]}], map(Shuffle.read, inboxes)):
        position = part.pop("row") - task.index * members.capacity
        for name, column in part.items():
            chunk[name][position] = column
    members.write(task.index, chunk)
    if names_centrals and "id" in rows.dtypes:
        home = chunk["group_id"] // rows.capacity
        away = np.flatnonzero(chunk["is_central"] & (home != task.index))
        ids = rows.read(task.index if len(away) else None, ["id"], away)
        task.post_far("centrals", ids | {"group_id": chunk["group_id"][away]}, home[away])
    return {"excluded": length(excluded)}
