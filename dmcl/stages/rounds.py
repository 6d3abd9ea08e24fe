"""Making rounds over the tiles."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from dmcl.core.rounds import Contribution, Preparer, Round, Values
from dmcl.core.tables import Period, Table, distinct, pick, take
from dmcl.core.variables import Variable
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Shuffle, Stage, Task, TaskResult, as_totals, discard
from dmcl.stages.margins import Carried, Known, Margins, exchange_margins, with_returns
from dmcl.store.store import Store


class Rounds:
    """Makes one after another, and keeps what each leaves for the next."""

    def __init__(self, job: Job, store: Store, period: Period, inherited: Carried | None = None) -> None:
        self._job, self._tiles, self._period, self._inherited = job, store.tables["tiles"], period, inherited
        self._boxes = np.column_stack(list(store.tables["tile_boxes"].read(0).values()))
        self._made = 0
        self.carried: Carried | None = None
        self.margins: Margins | None = None  # the latest, if they still hold

    def known(self, preparer: Preparer) -> Known:
        return Known(self._tiles, self._boxes, preparer, self._period, self.carried, self._inherited)

    def make(self, preparer: Preparer, current: Round) -> Any:
        """Returns the catalogue's totals."""
        self._made += current.accumulates
        with self._job.part(f"round_{self._made}") if current.accumulates else nullcontext():
            return self._make(preparer, current)

    def _make(self, preparer: Preparer, current: Round) -> Any:
        job, known, tiles = self._job, self.known(preparer), len(self._boxes)
        if not current.accumulates:
            return _summed(current, job.map(_count, tiles, known, current))
        margins = self.margins = self.margins or exchange_margins(job, known)
        accumulated = job.map(_accumulate, tiles, margins, current)
        if not current.writes:
            return _summed(current, accumulated)
        border, returns = accumulated.shuffle("border"), accumulated.shuffle("returns")
        finalized = job.map(_finalize_border, tiles, margins.exports, current, border, returns)
        discard(border, returns, margins.news, *(self.carried.shuffles if self.carried else ()))
        self.carried = Carried(accumulated.shuffle("own"), finalized.shuffle("border"))
        self.margins = replace(margins, known=self.known(preparer), news=finalized.shuffle("margin"))
        if current.moves_search:
            discard(margins.imports, margins.exports)
            self.margins = None
        return _summed(current, accumulated, finalized)


def _summed(current: Round, *stages: Stage) -> Any:
    if current.totals is None:
        return None
    return current.totals(*(sum(stage.total(name) for stage in stages) for name in current.totals._fields))


def _totals(contribution: Contribution) -> Table:
    return contribution.totals._asdict() if contribution.totals else {}


def _columns(values: Values, declared: Sequence[Variable]) -> Table:
    if undeclared := [variable.name for variable in values if variable not in declared]:
        raise TypeError(f"a round gave {undeclared[0]}, which it does not declare")
    return {name: column for variable in values for name, column in variable.column(values[variable]).items()}


def _finalize(current: Round, galaxies: Table) -> tuple[Table, Table]:
    """The columns that they carry from now on, and their totals."""
    done, kept = current.finalize(galaxies), pick(galaxies, (each.name for each in current.keeps))
    return kept | _columns(done.values, current.writes), _totals(done)


def _count(task: Task, known: Known, current: Round) -> TaskResult:
    return as_totals(_finalize(current, known.read(task, only=current.reads))[1])


def _accumulate(task: Task, margins: Margins, current: Round) -> TaskResult:
    """Only the border, which other tiles see too, can lack some of its sums. So it finalizes at once."""
    own = margins.known.read(task, only=current.reads)
    tile, prepared = margins.around(own)
    found = current.accumulate(tile, prepared)
    if not current.writes:
        return as_totals(_totals(found))
    columns = _columns(found.values, [*current.sums, *current.interim])
    own |= take(columns, slice(tile.owned))
    if sums := take(pick(columns, (each.name for each in current.sums)), slice(tile.owned, None)):
        margins.return_sums(task, sums, tile.galaxies["rank"][tile.owned :])
    del tile, prepared  # most of the task's memory
    carried, totals = _finalize(current, own)
    task.keep("own", carried)
    task.keep("border", take(own, distinct(margins.exports.read()["index"])))
    return as_totals(totals)


def _finalize_border(
    task: Task, exports: Shuffle, current: Round, border: Shuffle, returns: Shuffle
) -> TaskResult:
    """Finalize it again with its whole sums, and return what that changes in the totals."""
    galaxies, exported = border.read(), exports.read()
    before, index = _finalize(current, galaxies)[1], distinct(exported["index"])
    galaxies |= with_returns(pick(galaxies, (each.name for each in current.sums)), galaxies["rank"], returns)
    carried, totals = _finalize(current, galaxies)
    task.keep("border", carried | {"index": index})
    if not current.moves_search:
        task.post("margin", take(carried, np.searchsorted(index, exported["index"])), exported["tile"])
    return as_totals({name: total - before[name] for name, total in totals.items()})
