"""Bringing each group's members together in one tile, and the members table back to input order."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmcl.kernels.components import lowest_and_count
from dmcl.kernels.properties import LARGEST_MEASURED_GROUP
from dmcl.runtime.job import Job
from dmcl.runtime.mail import Figures, Mail, PerTask, Task
from dmcl.stages.linking import Links
from dmcl.stages.merge import Labels
from dmcl.stages.strength import measure_strength
from dmcl.store.chunked import ChunkedTable, dtypes_of
from dmcl.store.store import Store
from dmcl.tables import Array, Table, concatenate, length, owner, pick, take


@dataclass
class Gathered(PerTask):
    """Groups, each in the tile that owns its label. Those too large to measure stay where they are."""

    tiles: ChunkedTable
    labels: Labels
    visitors: Mail
    huge: Table  # label (sorted), group_id and multiplicity

    def read(self, task: Task, columns: list[str]) -> tuple[Table, Table]:
        """The members of this tile's groups, with `group` counted from the tile's first rank; and the
        tile's members of huge groups, with `group` as a row of `huge`."""
        galaxies = self.tiles.read(task.index, columns) | {"label": self.labels.read(task)}
        away, is_huge = _placed(task, galaxies["label"], self.tiles.starts, self.huge["label"])
        in_huge = take(galaxies, is_huge)
        in_huge["group"] = np.searchsorted(self.huge["label"], in_huge.pop("label"))
        staying = take(galaxies, ~(away | is_huge)) if away.any() or length(in_huge) else galaxies
        members = concatenate([staying, pick(self.visitors.read(), staying)])
        members["group"] = members.pop("label") - self.tiles.starts[task.index]
        return members, in_huge


def _placed(task: Task, label: Array, starts: Array, huge: Array) -> tuple[Array, Array]:
    """Which galaxies travel to their group's tile, and which are in huge groups."""
    is_huge = np.isin(label, huge) if len(huge) else np.zeros(len(label), bool)
    return ((label < starts[task.index]) | (label >= starts[task.index + 1])) & ~is_huge, is_huge


def gather_groups(job: Job, tiles: ChunkedTable, labels: Labels) -> Gathered:
    huge = dict.fromkeys(("label", "group_id", "multiplicity"), np.empty(0, np.int64))
    if len(labels.giants):
        counted = job.map(_count_giants, len(tiles.counts), tiles, labels)
        giant = counted.joined("giant")
        size = np.bincount(giant, counted.joined("count"), len(labels.giants)).astype(np.int64)
        lowest = lowest_and_count(giant, counted.joined("lowest"), len(size))[0]
        huge = take(
            {"label": labels.giants, "group_id": lowest, "multiplicity": size}, size > LARGEST_MEASURED_GROUP
        )
    sent = job.map(_send_members, len(tiles.counts), tiles, labels, huge["label"])
    return Gathered(tiles, labels, sent.mail("visitors"), huge)


def _count_giants(task: Task, tiles: ChunkedTable, labels: Labels) -> Figures:
    label = labels.read(task)
    inside = labels.is_giant(label)
    rows = tiles.read(task.index, ["row"])["row"][inside]
    lowest, count = lowest_and_count(np.searchsorted(labels.giants, label[inside]), rows, len(labels.giants))
    return take({"giant": np.arange(len(count)), "lowest": lowest, "count": count}, count > 0)


def _send_members(task: Task, tiles: ChunkedTable, labels: Labels, huge: Array) -> None:
    label = labels.read(task)
    visitors = take(tiles.read(task.index) | {"label": label}, _placed(task, label, tiles.starts, huge)[0])
    task.post("visitors", visitors, owner(tiles.starts, visitors["label"]))


class Members(NamedTuple):
    gathered: Gathered
    multiplicities: dict[str, list[int]]  # each multiplicity, and its number of groups
    per_chunk: Array  # the groups whose group_id lies in each chunk of rows
    remarks: list[str]


def write_members(job: Job, store: Store, links: Links, labels: Labels) -> Members:
    with job.phase("members"):
        strength = None
        if not links.margins.known.linker.binary:
            strength = measure_strength(
                job, links.margins, links.graph, labels, store.tables["rows"].capacity
            )
        gathered = gather_groups(job, store.tables["tiles"], labels)
        links.graph.stage.discard("edges")
        return _write_table(job, store, gathered, strength)


def _write_table(job: Job, store: Store, gathered: Gathered, strength: Mail | None) -> Members:
    rows = store.tables["rows"]
    named = job.map(_name_groups, len(gathered.tiles.counts), gathered, rows.capacity, len(rows.counts))
    inboxes = (named.mail("members"), *([strength] if strength else []))
    dtypes = {
        name: kind for inbox in inboxes for name, kind in dtypes_of(inbox.blank).items() if name != "row"
    }
    job.map(_write_members, len(rows.counts), inboxes, store.new_table("members", dtypes, rows.counts))
    for inbox in inboxes:
        inbox.discard()
    huge = gathered.huge
    sizes, slot = np.unique(
        np.concatenate([named.joined("sizes"), huge["multiplicity"]]), return_inverse=True
    )
    counts = np.bincount(slot, np.concatenate([named.joined("counts"), np.ones(length(huge))]), len(sizes))
    per_chunk = named.total("per_chunk") + np.bincount(
        huge["group_id"] // rows.capacity, minlength=len(rows.counts)
    )
    multiplicities = {"multiplicity": sizes.tolist(), "groups": counts.astype(np.int64).tolist()}
    remarks = _remark_on_percolation(int(sizes.max(initial=0)), int(rows.counts.sum()))
    return Members(gathered, multiplicities, per_chunk, remarks)


def _remark_on_percolation(largest: int, galaxies: int) -> list[str]:
    is_unmeasured = largest > LARGEST_MEASURED_GROUP
    if not (is_unmeasured or (galaxies >= 1000 and 2 * largest > galaxies)):
        return []
    unmeasured = f" Groups of over {LARGEST_MEASURED_GROUP:,} get NaN properties." * is_unmeasured
    return [
        f"The largest group holds {largest:,} of {galaxies:,} galaxies: the links percolate. "
        f"Check the linking length and its unit.{unmeasured}"
    ]


def _name_groups(task: Task, gathered: Gathered, chunk_rows: int, chunks: int) -> Figures:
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
            | ({"no_redshift": np.isnan(part["redshift"]).astype(np.int16)} if sky else {})
            for part, ids, sizes in (
                (members, lowest, count),
                (in_huge, gathered.huge["group_id"], gathered.huge["multiplicity"]),
            )
        ]
    )
    task.post("members", table, table["row"] // chunk_rows)
    present = np.flatnonzero(count)
    histogram = np.bincount(count[present])
    sizes = np.flatnonzero(histogram)
    return {
        "sizes": sizes,
        "counts": histogram[sizes],
        "per_chunk": np.bincount(lowest[present] // chunk_rows, minlength=chunks),
    }


def _write_members(task: Task, inboxes: tuple[Mail, ...], members: ChunkedTable) -> None:
    chunk = {name: np.empty(members.counts[task.index], dtype) for name, dtype in members.dtypes.items()}
    for inbox in inboxes:
        for part in inbox.by_sender().values():
            position = part.pop("row") - task.index * members.capacity
            for name, column in part.items():
                chunk[name][position] = column
    members.write(task.index, chunk)
