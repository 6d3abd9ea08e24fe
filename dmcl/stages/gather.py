"""Bringing each group's members together in one tile."""

from dataclasses import dataclass

import numpy as np

from dmcl.core.tables import Array, Table, concatenate, length, owner, pick, take
from dmcl.kernels.components import lowest_and_count
from dmcl.kernels.properties import LARGEST_MEASURED_GROUP
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import PerTask, Shuffle, Task, TaskResult
from dmcl.stages.margins import Carried
from dmcl.stages.merge import Labels
from dmcl.store.chunked import ChunkedTable


@dataclass
class Gathered(PerTask):
    """Groups, each in the tile that owns its label. Those too large to measure stay where they are."""

    tiles: ChunkedTable
    labels: Labels
    visitors: Shuffle
    huge: Table  # label (sorted), group_id and multiplicity
    carried: Carried | None  # what a model's rounds left each galaxy; it travels with them

    def read(self, task: Task, columns: list[str], with_carried: bool = False) -> tuple[Table, Table]:
        """The members of this tile's groups, with `group` counted from the tile's first rank; and the
        tile's members of huge groups, with `group` as a row of `huge`."""
        galaxies = self.tiles.read(task.index, columns) | {"label": self.labels.read(task)}
        galaxies |= self.carried.read() if self.carried and with_carried else {}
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


def gather_groups(job: Job, tiles: ChunkedTable, labels: Labels, carried: Carried | None) -> Gathered:
    huge = dict.fromkeys(("label", "group_id", "multiplicity"), np.empty(0, np.int64))
    if len(labels.giants):
        counted = job.map(_count_giants, len(tiles.counts), tiles, labels)
        giant = counted.joined("giant")
        size = np.bincount(giant, counted.joined("count"), len(labels.giants)).astype(np.int64)
        lowest = lowest_and_count(giant, counted.joined("lowest"), len(size))[0]
        huge = take(
            {"label": labels.giants, "group_id": lowest, "multiplicity": size}, size > LARGEST_MEASURED_GROUP
        )
    sent = job.map(_send_members, len(tiles.counts), tiles, labels, huge["label"], carried)
    return Gathered(tiles, labels, sent.shuffle("visitors"), huge, carried)


def _count_giants(task: Task, tiles: ChunkedTable, labels: Labels) -> TaskResult:
    label = labels.read(task)
    inside = labels.is_giant(label)
    rows = tiles.read(task.index, ["row"])["row"][inside]
    lowest, count = lowest_and_count(np.searchsorted(labels.giants, label[inside]), rows, len(labels.giants))
    return take({"giant": np.arange(len(count)), "lowest": lowest, "count": count}, count > 0)


def _send_members(
    task: Task, tiles: ChunkedTable, labels: Labels, huge: Array, carried: Carried | None
) -> None:
    label = labels.read(task)
    leaving = np.flatnonzero(_placed(task, label, tiles.starts, huge)[0])
    visitors = tiles.read(task.index, rows=leaving) | {"label": label[leaving]}
    visitors |= take(carried.read(), leaving) if carried else {}
    task.post("visitors", visitors, owner(tiles.starts, visitors["label"]))
