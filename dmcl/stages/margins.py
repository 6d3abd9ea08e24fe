"""Halo exchange: each tile with the galaxies of other tiles that reach into it."""

from dataclasses import dataclass

import numpy as np

from dmcl.kernels.neighbours import padded_reach
from dmcl.kernels.routing import near_box
from dmcl.kernels.tree import curve_order
from dmcl.links.base import Linker
from dmcl.runtime.job import Job
from dmcl.runtime.mail import Mail, PerTask, Task
from dmcl.store.chunked import ChunkedTable
from dmcl.store.store import Store
from dmcl.tables import AXES, Array, Table, concatenate, length, owner, take


@dataclass
class Margins(PerTask):
    """A galaxy's `rank` is its place in the tiles' order, and names it across tiles."""

    tiles: ChunkedTable
    linker: Linker
    period: float
    imports: Mail
    exports: Mail

    def visitors(self) -> tuple[Table, Array]:
        """The margin in curve order, and that order."""
        margin = self.imports.read()
        order = curve_order(*(margin[axis] for axis in AXES))
        return take(margin, order), order

    def load(self, task: Task) -> tuple[Table, int, Array]:
        """The tile followed by its margin, the tile's length, and the margin's order."""
        margin, order = self.visitors()
        del margin["row"]
        own = _read_tile(self.tiles, self.linker, task.index)
        galaxies = concatenate([own, margin])
        _describe(self.linker, galaxies, self.period)
        return galaxies, length(own), order

    def share(self, task: Task, topic: str, values: Array) -> None:
        """Send a value of each owned galaxy to the margins that hold it."""
        exports = self.exports.read()
        task.post(topic, {"value": values[exports["index"]]}, exports["tile"])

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


def exchange_margins(job: Job, store: Store, linker: Linker, period: float) -> Margins:
    tiles = store.tables["tiles"]
    boxes = np.column_stack(list(store.tables["tile_boxes"].read(0).values()))
    stage = job.map(_exchange_margins, len(boxes), tiles, boxes, linker, period)
    return Margins(tiles, linker, period, stage.mail("imports"), stage.mail("exports"))


def _read_tile(tiles: ChunkedTable, linker: Linker, tile: int) -> Table:
    return tiles.read(tile, (*AXES, *linker.columns)) | {"rank": np.arange(*tiles.starts[tile : tile + 2])}


def _describe(linker: Linker, galaxies: Table, period: float) -> None:
    linker.describe(galaxies)
    galaxies["reach"] = padded_reach(galaxies["reach"], period)


def _exchange_margins(task: Task, tiles: ChunkedTable, boxes: Array, linker: Linker, period: float) -> None:
    own = _read_tile(tiles, linker, task.index) | tiles.read(task.index, ["row"])
    indices, recipients = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    if length(own) and len(boxes) > 1:
        described = dict(own)
        _describe(linker, described, period)
        reach, box = described["reach"], boxes[task.index]
        offset = abs(boxes[:, :3] - box[:3])
        gaps = np.maximum(np.minimum(offset, period - offset) - boxes[:, 3:] - box[3:], 0)
        for tile in np.flatnonzero(np.linalg.norm(gaps, axis=1) <= reach.max()):
            if tile != task.index:
                indices.append(np.flatnonzero(near_box(*(own[a] for a in AXES), reach, boxes[tile], period)))
                recipients.append(np.full(len(indices[-1]), tile))
    exports = {"index": np.concatenate(indices), "tile": np.concatenate(recipients)}
    task.keep("exports", exports)
    task.post("imports", take(own, exports["index"]), exports["tile"])
