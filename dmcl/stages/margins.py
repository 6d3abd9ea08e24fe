"""Margins (halo exchange): each tile with the galaxies of other tiles that reach into it."""

from dataclasses import dataclass

import numpy as np

from dmcl.kernels.neighbours import padded_reach
from dmcl.kernels.routing import near_box
from dmcl.kernels.tree import curve_order
from dmcl.rounds import Describer, Tile
from dmcl.runtime.job import Job
from dmcl.runtime.mail import Mail, PerTask, Task
from dmcl.store.chunked import ChunkedTable
from dmcl.tables import AXES, Array, Period, Table, concatenate, length, owner, pick, take


@dataclass
class Known(PerTask):
    """Each tile's own galaxies: their columns in the store, and those that rounds have left them."""

    tiles: ChunkedTable
    boxes: Array
    describer: Describer
    period: Period
    carried: Mail | None = None
    inherited: Mail | None = None  # from an earlier stage, which owns them

    def read(self, task: Task, *extra: str) -> Table:
        """A galaxy's `rank` is its place in the tiles' order, and names it across tiles."""
        rank = np.arange(*self.tiles.starts[task.index : task.index + 2])
        stored = self.tiles.read(task.index, (*AXES, *self.describer.columns, *extra))
        return stored | {"rank": rank} | self.read_left()

    def read_left(self) -> Table:
        """What the rounds, and any earlier stage, have left the galaxies."""
        return (self.inherited.read() if self.inherited else {}) | (
            self.carried.read() if self.carried else {}
        )

    def describe(self, galaxies: Table) -> None:
        self.describer.describe(galaxies)
        galaxies["reach"] = padded_reach(galaxies["reach"], self.period)


@dataclass
class Margins(PerTask):
    known: Known
    imports: Mail
    exports: Mail
    news: Mail | None = None  # the margin's carried columns, if they changed after it was imported

    @property
    def tiles(self) -> ChunkedTable:
        return self.known.tiles

    def visitors(self) -> tuple[Table, Array]:
        """The margin in curve order, and that order."""
        margin = self.imports.read() | (self.news.read() if self.news else {})
        order = curve_order(*(margin[axis] for axis in AXES))
        return take(margin, order), order

    def load(self, task: Task) -> Tile:
        own = self.known.read(task)
        galaxies = concatenate([own, pick(self.visitors()[0], own)])
        self.known.describe(galaxies)
        return Tile(galaxies, length(own), self.known.period)

    def share(self, task: Task, topic: str, values: Table) -> None:
        """Send values of each owned galaxy to the margins that hold it."""
        exports = self.exports.read()
        task.post(topic, take(values, exports["index"]), exports["tile"])

    def return_sums(self, task: Task, sums: Array, ranks: Array) -> None:
        """Keep the sums of the tile's own galaxies, and send those of its margin (`ranks`) to their
        owners."""
        owned = len(sums) - len(ranks)
        task.keep("sums", {"value": sums[:owned]})
        used = sums[owned:].any(axis=1)
        task.post(
            "returns",
            {"rank": ranks[used], "value": sums[owned:][used]},
            owner(self.tiles.starts, ranks[used]),
        )

    def complete_sums(self, task: Task, kept: Mail, returned: Mail) -> Array:
        sums = kept.read()["value"].copy()
        for part in returned.by_sender().values():
            sums[part["rank"] - self.tiles.starts[task.index]] += part["value"]
        return sums


def exchange_margins(job: Job, known: Known) -> Margins:
    stage = job.map(_exchange_margins, len(known.boxes), known)
    return Margins(known, stage.mail("imports"), stage.mail("exports"))


def _exchange_margins(task: Task, known: Known) -> None:
    own, boxes, period = known.read(task, "row"), known.boxes, known.period
    indices, recipients = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    if length(own) and len(boxes) > 1:
        described = dict(own)
        known.describe(described)
        reach, box = described["reach"], boxes[task.index]
        offset = abs(boxes[:, :3] - box[:3])
        gaps = np.maximum(np.minimum(offset, np.array(period) - offset) - boxes[:, 3:] - box[3:], 0)
        for tile in np.flatnonzero(np.linalg.norm(gaps, axis=1) <= reach.max()):
            if tile != task.index:
                indices.append(np.flatnonzero(near_box(*(own[a] for a in AXES), reach, boxes[tile], period)))
                recipients.append(np.full(len(indices[-1]), tile))
    exports = {"index": np.concatenate(indices), "tile": np.concatenate(recipients)}
    task.keep("exports", exports)
    task.post("imports", take(own, exports["index"]), exports["tile"])
