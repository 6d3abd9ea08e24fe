"""Making rounds over the tiles."""

from dataclasses import replace

import numpy as np

from dmcl.core.rounds import Preparer, Round
from dmcl.core.tables import Array, Period, distinct, take
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Shuffle, Task, TaskResult, discard
from dmcl.stages.margins import Carried, Known, Margins, exchange_margins, with_returns
from dmcl.store.store import Store


class Rounds:
    """Makes one after another, and keeps what each leaves for the next."""

    def __init__(self, job: Job, store: Store, period: Period, inherited: Carried | None = None) -> None:
        self._job, self._tiles, self._period, self._inherited = job, store.tables["tiles"], period, inherited
        self._boxes = np.column_stack(list(store.tables["tile_boxes"].read(0).values()))
        self.carried: Carried | None = None
        self.margins: Margins | None = None  # the latest, if they still hold

    def known(self, preparer: Preparer) -> Known:
        return Known(self._tiles, self._boxes, preparer, self._period, self.carried, self._inherited)

    def make(self, preparer: Preparer, current: Round) -> Array:
        """Returns the catalogue's totals."""
        job, known, tiles = self._job, self.known(preparer), len(self._boxes)
        if not current.accumulates:
            return job.map(_count, tiles, known, current).total("totals")
        margins = self.margins = self.margins or exchange_margins(job, known)
        accumulated = job.map(_accumulate, tiles, margins, current)
        if not current.finalizes:
            return accumulated.total("totals")
        border, returns = accumulated.shuffle("border"), accumulated.shuffle("returns")
        finalized = job.map(_finalize_border, tiles, margins.exports, current, border, returns)
        discard(border, returns, margins.news, *(self.carried.shuffles if self.carried else ()))
        self.carried = Carried(accumulated.shuffle("own"), finalized.shuffle("border"))
        self.margins = replace(margins, known=self.known(preparer), news=finalized.shuffle("margin"))
        if current.moves_search:
            discard(margins.imports, margins.exports)
            self.margins = None
        return accumulated.total("totals") + finalized.total("totals")


def _count(task: Task, known: Known, current: Round) -> TaskResult:
    return {"totals": current.finalize(known.read(task)).totals}


def _accumulate(task: Task, margins: Margins, current: Round) -> TaskResult:
    """Only the border, which other tiles see too, can lack some of its sums. So the tile settles at once."""
    own = margins.known.read(task)
    tile = margins.around(own)
    found, ranks = current.accumulate(tile), tile.galaxies["rank"][tile.owned :]
    if not current.finalizes:
        return {"totals": found.totals}
    own |= found.columns
    if found.sums is not None:
        own["sums"] = found.sums[: tile.owned]
        margins.return_sums(task, found.sums[tile.owned :], ranks)
    del tile  # most of the task's memory
    finalized = current.finalize(own)
    task.keep("own", finalized.columns)
    task.keep("border", take(own, distinct(margins.exports.read()["index"])))
    return {"totals": found.totals + finalized.totals}


def _finalize_border(
    task: Task, exports: Shuffle, current: Round, border: Shuffle, returns: Shuffle
) -> TaskResult:
    """Settle it again with its whole sums, and return what that changes in the totals."""
    galaxies, exported = border.read(), exports.read()
    before, index = current.finalize(galaxies).totals, distinct(exported["index"])
    if "sums" in galaxies:
        galaxies["sums"] = with_returns(galaxies["sums"], galaxies["rank"], returns)
    finalized = current.finalize(galaxies)
    task.keep("border", finalized.columns | {"index": index})
    if not current.moves_search:
        task.post(
            "margin", take(finalized.columns, np.searchsorted(index, exported["index"])), exported["tile"]
        )
    return {"totals": finalized.totals - before}
