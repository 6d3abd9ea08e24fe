"""Margins (halo exchange): each tile with the galaxies of other tiles that reach into it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmcl.core.rounds import Preparer, Tile
from dmcl.core.tables import AXES, Array, Period, Table, concatenate, distinct, length, owner, pick, take
from dmcl.core.variables import Variable
from dmcl.kernels.neighbours import padded_radius
from dmcl.kernels.routing import near_box
from dmcl.kernels.tree import curve_order
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import PerTask, Shuffle, Task
from dmcl.store.chunked import ChunkedTable


@dataclass
class Carried(PerTask):
    """The columns that a round left each tile's galaxies."""

    columns: Shuffle
    border: Shuffle  # in place of theirs, for the galaxies at each `index`

    @property
    def shuffles(self) -> tuple[Shuffle, Shuffle]:
        return self.columns, self.border

    def read(self) -> Table:
        columns, border = self.columns.read(), self.border.read()
        for name, column in columns.items():
            column[border["index"]] = border[name]  # harmless to repeat, where tasks share the array
        return columns


@dataclass
class Known(PerTask):
    """Each tile's own galaxies: their columns in the store, and those that rounds have left them."""

    tiles: ChunkedTable
    boxes: Array
    preparer: Preparer
    period: Period
    carried: Carried | None = None
    inherited: Carried | None = None  # from an earlier stage, which owns them

    def read(self, task: Task, *extra: str, only: Sequence[Variable] | None = None) -> Table:
        """A galaxy's `rank` is its place in the tiles' order, and names it across tiles."""
        rank = np.arange(*self.tiles.starts[task.index : task.index + 2])
        stored = self.tiles.read(task.index, (*AXES, *self.preparer.columns, *extra))
        left = self.read_left()
        return stored | {"rank": rank} | (left if only is None else pick(left, (each.name for each in only)))

    def read_left(self) -> Table:
        """What the rounds, and any earlier stage, have left the galaxies."""
        return (self.inherited.read() if self.inherited else {}) | (
            self.carried.read() if self.carried else {}
        )

    def prepare(self, galaxies: Table) -> object:
        prepared = self.preparer.prepare(galaxies)
        galaxies["search_radius"] = padded_radius(galaxies["search_radius"], self.period)
        return prepared


@dataclass
class Margins(PerTask):
    known: Known
    imports: Shuffle
    exports: Shuffle
    news: Shuffle | None = None  # the margin's carried columns, if they changed after it was imported

    @property
    def tiles(self) -> ChunkedTable:
        return self.known.tiles

    def visitors(self) -> tuple[Table, Array]:
        """The margin in curve order, and that order."""
        margin = self.imports.read() | (self.news.read() if self.news else {})
        order = curve_order(*(margin[axis] for axis in AXES))
        return take(margin, order), order

    def load(self, task: Task) -> Tile:
        return self.around(self.known.read(task))[0]

    def around(self, own: Table) -> tuple[Tile, object]:
        """Also what its preparer made of it."""
        galaxies = concatenate([own, pick(self.visitors()[0], own)])
        return Tile(galaxies, length(own), self.known.period), self.known.prepare(galaxies)

    def share(self, task: Task, topic: str, values: Table) -> None:
        """Send values of each owned galaxy to the margins that hold it."""
        exports = self.exports.read()
        task.post(topic, take(values, exports["index"]), exports["tile"])

    def return_sums(self, task: Task, sums: Table, ranks: Array) -> None:
        """Send the sums of the margin's galaxies to their owners."""
        is_used = np.any([each.any(axis=tuple(range(1, each.ndim))) for each in sums.values()], axis=0)
        task.post("returns", take(sums | {"rank": ranks}, is_used), owner(self.tiles.starts, ranks[is_used]))


def with_returns(sums: Table, ranks: Array, returns: Shuffle) -> Table:
    """The whole sums of the galaxies of these rising `ranks`."""
    sums = {name: column.copy() for name, column in sums.items()}
    for part in returns.by_sender().values():
        for name, column in sums.items():
            column[np.searchsorted(ranks, part["rank"])] += part[name]
    return sums


def exchange_margins(job: Job, known: Known) -> Margins:
    stage = job.map(_exchange_margins, len(known.boxes), known)
    return Margins(known, stage.shuffle("imports"), stage.shuffle("exports"))


def _exchange_margins(task: Task, known: Known) -> None:
    own = known.read(task, "row")
    exports = dict.fromkeys(("index", "tile"), np.empty(0, np.int64))
    if length(own) and len(known.boxes) > 1:
        rows, bound = np.arange(length(own)), known.preparer.largest_search_radius(own)
        if bound is not None:
            rows = distinct(_reached_tiles(task, known, pick(own, AXES) | {"search_radius": bound})["index"])
        known.prepare(prepared := take(own, slice(None) if bound is None else rows))
        exports = _reached_tiles(task, known, prepared)
        exports["index"] = rows[exports["index"]]
    task.keep("exports", exports)
    task.post("imports", take(own, exports["index"]), exports["tile"])


def _reached_tiles(task: Task, known: Known, galaxies: Table) -> Table:
    """The `index` of a galaxy and a `tile`, for each other tile that it reaches."""
    boxes, box = known.boxes, known.boxes[task.index]
    offset = abs(boxes[:, :3] - box[:3])
    gaps = np.maximum(np.minimum(offset, np.array(known.period) - offset) - boxes[:, 3:] - box[3:], 0)
    gap = np.linalg.norm(gaps, axis=1)
    left = pick(galaxies, (*AXES, "search_radius")) | {"index": np.arange(length(galaxies))}
    found = [dict.fromkeys(("index", "tile"), np.empty(0, np.int64))]
    # Nearest first, since few galaxies reach beyond the next tiles.
    for tile in np.argsort(gap):
        if 2 * np.count_nonzero(is_long := left["search_radius"] >= gap[tile]) <= len(is_long):
            left = take(left, is_long)
        if not length(left):
            break
        if tile != task.index:
            index = left["index"][
                near_box(*(left[a] for a in AXES), left["search_radius"], boxes[tile], known.period)
            ]
            found.append({"index": index, "tile": np.full(len(index), tile)})
    return concatenate(found)
