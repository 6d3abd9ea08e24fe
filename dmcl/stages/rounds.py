"""Making a link model's rounds over the tiles."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dmcl.links.base import Linker
from dmcl.links.rounds import Round
from dmcl.runtime.job import Job
from dmcl.runtime.mail import Figures, Mail, Task, discard
from dmcl.stages.margins import Known, Margins, exchange_margins
from dmcl.store.store import Store
from dmcl.tables import Array, Period


class Measured(NamedTuple):
    known: Known
    margins: Margins | None  # the latest, if they still hold
    totals: list[Array]  # of each round

    def with_margins(self, job: Job) -> Margins:
        return self.margins or exchange_margins(job, self.known)


def measure(job: Job, store: Store, linker: Linker, period: Period) -> Measured:
    """Make the linker's rounds. It is left holding what they reduced."""
    boxes = np.column_stack(list(store.tables["tile_boxes"].read(0).values()))
    measured = Measured(Known(store.tables["tiles"], boxes, linker, period), None, [])
    with job.phase("measure"):
        for current in linker.rounds():
            measured = _make_round(job, measured, current)
    return measured


def _make_round(job: Job, before: Measured, current: Round) -> Measured:
    known, margins, totals = before.known, before.margins, np.zeros((), np.int64)
    tiles, inboxes = len(known.boxes), tuple[Mail, ...]()
    if current.visits:
        margins = before.with_margins(job)
        visited = job.map(_visit, tiles, margins, current)
        totals = totals + visited.total("totals")
        inboxes = tuple(map(visited.mail, ("columns", "sums", "returns")))
    spent = [*inboxes]
    if current.settles:
        settled = job.map(_settle_sums, tiles, known, margins, current, inboxes)
        totals = totals + settled.total("totals")
        spent += filter(None, [known.carried, margins.news if margins else None])
        known = replace(known, carried=settled.mail("own"))
        margins = margins and replace(margins, known=known, news=settled.mail("margin"))
    if margins and current.moves_reach:
        spent += [margins.imports, margins.exports]
        margins = None
    discard(*spent)
    current.reduce(totals)
    return Measured(known, margins, [*before.totals, totals])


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
