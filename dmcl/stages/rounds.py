"""Making rounds over the tiles."""

from dataclasses import replace

import numpy as np

from dmcl.core.rounds import Describer, Round
from dmcl.core.tables import Array, Period, distinct, take
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Figures, Mail, Task, discard
from dmcl.stages.margins import Carried, Known, Margins, exchange_margins, with_returns
from dmcl.store.store import Store


class Rounds:
    """Makes one after another, and keeps what each leaves for the next."""

    def __init__(self, job: Job, store: Store, period: Period, inherited: Carried | None = None) -> None:
        self._job, self._tiles, self._period, self._inherited = job, store.tables["tiles"], period, inherited
        self._boxes = np.column_stack(list(store.tables["tile_boxes"].read(0).values()))
        self.carried: Carried | None = None
        self.margins: Margins | None = None  # the latest, if they still hold

    def known(self, describer: Describer) -> Known:
        return Known(self._tiles, self._boxes, describer, self._period, self.carried, self._inherited)

    def make(self, describer: Describer, current: Round) -> Array:
        """Returns the catalogue's totals."""
        job, known, tiles = self._job, self.known(describer), len(self._boxes)
        if not current.visits:
            return job.map(_count, tiles, known, current).total("totals")
        margins = self.margins = self.margins or exchange_margins(job, known)
        visited = job.map(_visit, tiles, margins, current)
        if not current.settles:
            return visited.total("totals")
        border, returns = visited.mail("border"), visited.mail("returns")
        settled = job.map(_settle_border, tiles, margins.exports, current, border, returns)
        discard(border, returns, margins.news, *(self.carried.mails if self.carried else ()))
        self.carried = Carried(visited.mail("own"), settled.mail("border"))
        self.margins = replace(margins, known=self.known(describer), news=settled.mail("margin"))
        if current.moves_reach:
            discard(margins.imports, margins.exports)
            self.margins = None
        return visited.total("totals") + settled.total("totals")


def _count(task: Task, known: Known, current: Round) -> Figures:
    return {"totals": current.settle(known.read(task)).totals}


def _visit(task: Task, margins: Margins, current: Round) -> Figures:
    """Only the border, which other tiles see too, can lack some of its sums. So the tile settles at once."""
    own = margins.known.read(task)
    tile = margins.around(own)
    found, ranks = current.visit(tile), tile.galaxies["rank"][tile.owned :]
    if not current.settles:
        return {"totals": found.totals}
    own |= found.columns
    if found.sums is not None:
        own["sums"] = found.sums[: tile.owned]
        margins.return_sums(task, found.sums[tile.owned :], ranks)
    del tile  # most of the task's memory
    settled = current.settle(own)
    task.keep("own", settled.columns)
    task.keep("border", take(own, distinct(margins.exports.read()["index"])))
    return {"totals": found.totals + settled.totals}


def _settle_border(task: Task, exports: Mail, current: Round, border: Mail, returns: Mail) -> Figures:
    """Settle it again with its whole sums, and return what that changes in the totals."""
    galaxies, exported = border.read(), exports.read()
    before, index = current.settle(galaxies).totals, distinct(exported["index"])
    if "sums" in galaxies:
        galaxies["sums"] = with_returns(galaxies["sums"], galaxies["rank"], returns)
    settled = current.settle(galaxies)
    task.keep("border", settled.columns | {"index": index})
    if not current.moves_reach:
        task.post(
            "margin", take(settled.columns, np.searchsorted(index, exported["index"])), exported["tile"]
        )
    return {"totals": settled.totals - before}
