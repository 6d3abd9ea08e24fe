"""Making rounds over the tiles."""

from dataclasses import replace

import numpy as np

from dmcl.rounds import Describer, Round
from dmcl.runtime.job import Job
from dmcl.runtime.mail import Figures, Mail, Task, discard
from dmcl.stages.margins import Known, Margins, exchange_margins
from dmcl.store.store import Store
from dmcl.tables import Array, Period


class Rounds:
    """Makes one after another, and keeps what each leaves for the next."""

    def __init__(self, job: Job, store: Store, period: Period, inherited: Mail | None = None) -> None:
        self._job, self._tiles, self._period, self._inherited = job, store.tables["tiles"], period, inherited
        self._boxes = np.column_stack(list(store.tables["tile_boxes"].read(0).values()))
        self.carried: Mail | None = None
        self.margins: Margins | None = None  # the latest, if they still hold

    def known(self, describer: Describer) -> Known:
        return Known(self._tiles, self._boxes, describer, self._period, self.carried, self._inherited)

    def make(self, describer: Describer, current: Round) -> Array:
        """Returns the catalogue's totals."""
        job, known, totals = self._job, self.known(describer), np.zeros((), np.int64)
        tiles, margins, inboxes = len(self._boxes), self.margins, tuple[Mail, ...]()
        if current.visits:
            margins = margins or exchange_margins(job, known)
            visited = job.map(_visit, tiles, margins, current)
            totals = totals + visited.total("totals")
            inboxes = tuple(map(visited.mail, ("columns", "sums", "returns")))
        spent = [*inboxes]
        if current.settles:
            settled = job.map(_settle_sums, tiles, known, margins, current, inboxes)
            totals = totals + settled.total("totals")
            spent += filter(None, [self.carried, margins.news if margins else None])
            self.carried = settled.mail("own")
            margins = margins and replace(margins, known=self.known(describer), news=settled.mail("margin"))
        if margins and current.moves_reach:
            spent += [margins.imports, margins.exports]
            margins = None
        discard(*spent)
        self.margins = margins
        return totals


def _visit(task: Task, margins: Margins, current: Round) -> Figures:
    tile = margins.load(task)
    found = current.visit(tile)
    if found.columns:
        task.keep("columns", found.columns)
    if found.sums is not None:
        margins.return_sums(task, found.sums, tile.galaxies["rank"][tile.owned :])
    return {"totals": found.totals}


def _settle_sums(
    task: Task, known: Known, margins: Margins | None, current: Round, inboxes: tuple[Mail, ...]
) -> Figures:
    galaxies = known.read(task)
    if margins and inboxes:
        columns, sums, returns = inboxes
        galaxies |= columns.read()
        if sums.blank:
            galaxies["sums"] = margins.complete_sums(task, sums, returns)
    settled = current.settle(galaxies)
    task.keep("own", settled.columns)
    if margins and not current.moves_reach:
        margins.share(task, "margin", settled.columns)
    return {"totals": settled.totals}
