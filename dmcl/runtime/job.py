"""Stages of idempotent tasks, with the records that let a run resume."""

import functools
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Table, distinct
from dmcl.errors import ResumableError, retried
from dmcl.runtime.parcels import Packer, Parcel
from dmcl.runtime.progress import Forecast
from dmcl.runtime.shuffle import (
    FarShuffle,
    Shuffle,
    Stage,
    Task,
    TaskResult,
    discard,
    merged,
    relay,
    share_of,
)
from dmcl.runtime.workers import Workers
from dmcl.store.workspace import Workspace
from dmcl.version import __version__

_WORTH_A_REQUEST = 2.0  # seconds; a quicker task is done again if its stage is interrupted


class _Step(NamedTuple):
    """A stage, as its tasks know it."""

    workspace: Workspace
    name: str
    function: Callable[..., TaskResult | None]
    resumed: bool
    is_recorded: bool

    def run(self, index: int, arguments: list[object], *values: object) -> dict[int, Table]:
        workspace, key = self.workspace, f"{self.name}/done/{index}"
        if self.resumed and self.is_recorded and (done := workspace.read_all(key)):
            return {index: done[0]}
        task, started = Task(workspace, self.name, index), time.monotonic()
        returned = retried(lambda: self.function(task, *arguments, *values)) or {}
        result = {name: np.asarray(value) for name, value in returned.items()} | task.receipts
        is_cheap = workspace.is_remote and time.monotonic() - started < _WORTH_A_REQUEST
        if workspace.durable and self.is_recorded and not is_cheap:
            workspace.write(key, [result])
        return {index: result}


class Job:
    def __init__(
        self,
        workspace: Workspace,
        workers: Workers,
        resumed: bool = False,
        may_go_on: Callable[[], None] = lambda: None,
    ) -> None:
        """`may_go_on` is called before each stage, and raises if the run must stop."""
        self._may_go_on = may_go_on
        self.workspace, self.workers, self.resumed = workspace, workers, resumed
        self.seconds: dict[str, float] = defaultdict(float)
        self.tasks: dict[str, int] = defaultdict(int)
        self.bytes_sent: dict[str, int] = defaultdict(int)
        self._phase = self._part = ""
        workspace.spent = [] if workers.client else None
        self._stages = 0
        self.forecast = Forecast({})

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Stages inside it are named, timed and counted under this name."""
        self._phase, started = name, time.perf_counter()
        yield
        self.seconds[name] += time.perf_counter() - started

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        """Tells stages of one phase apart, as rounds. It leads their names: the dashboard cuts those."""
        self._part = f"{name}."
        try:
            yield
        finally:
            self._part = ""

    def map(
        self,
        function: Callable[..., TaskResult | None],
        tasks: int | Iterable[int],
        *arguments: object,
        dependencies: Sequence[object] = (),
    ) -> Stage:
        """Run `function(task, *arguments)` for each task, and wait for them all.

        A run always asks for the same stages in the same order, so their numbers identify their records.
        """
        label = f"{self._part}{self._phase}.{function.__name__.strip('_')}".strip(".")
        indices = list(range(tasks) if isinstance(tasks, int) else tasks)
        name = self._next_name(label)
        results = self._recall(name)
        is_recalled = results is not None and len(results) == len(indices)
        if results is None or not is_recalled:
            # A lone task's result is the stage's record.
            step = _Step(self.workspace, name, function, self.resumed, is_recorded=len(indices) > 1)
            title = f"{self._stages:02}.{label}"
            if self.workers.client:
                by_index = merged(self._run_on_cluster(title, step, indices, arguments, dependencies))
            else:
                calls = [functools.partial(step.run, k, [share_of(a, k) for a in arguments]) for k in indices]
                by_index = merged(self.workers.run(title, calls, dependencies))
            self._record(name, results := [by_index[index] for index in indices])
            if step.is_recorded and not self.workspace.is_remote:
                self.workspace.remove({f"{name}/done": indices})
        stage = Stage(self.workspace, name, dict(zip(indices, results, strict=True)))
        self.tasks[self._phase] += len(indices)
        self.bytes_sent[self._phase] += stage.bytes_sent() if self.workspace.durable else 0
        self.forecast.passed(self._phase, self._stages, is_recalled)
        return stage

    def _run_on_cluster(
        self,
        title: str,
        step: _Step,
        indices: list[int],
        arguments: Sequence[object],
        needs: Sequence[object],
    ) -> list[dict[int, Table]]:
        """Each of Dask's tasks runs a batch of ours, and removes some of what earlier stages have spent."""
        if not indices:
            return []
        has_needs = any(each is not None for each in needs)
        batches = [[index] for index in indices] if has_needs else self.workers.batches(indices)
        spent, self.workspace.spent = self.workspace.spent or [], []
        packer = Packer(self.workspace, f"{step.name}/parcel", arguments)
        run = functools.partial(_run_batch, __version__, step, packer.parcel)
        calls = [
            functools.partial(run, packer.shares(batch), spent[number :: len(batches)])
            for number, batch in enumerate(batches)
        ]
        results = self.workers.run(title, calls, needs if has_needs else (), combine=merged)
        self.workspace.remove({f"{step.name}/parcel": [0]} if packer.parcel.key else {})
        return results

    def deliver(self, *sent: FarShuffle) -> tuple[Shuffle, ...]:
        """Any rows that wait at relays are sent on, in one stage."""
        first_legs = tuple(each.first_leg for each in sent)
        relays = distinct(np.concatenate([leg.addresses[0] for leg in first_legs])).tolist()
        if not relays:
            return tuple(each.direct for each in sent)
        stage = self.map(relay, relays, first_legs)
        discard(*first_legs)
        return tuple(replace(each.direct, relayed=stage.shuffle(str(k))) for k, each in enumerate(sent))

    def decide(self, choice: Table) -> Table:
        """A choice that depends on the machine, or the one made before the run was interrupted."""
        name = self._next_name("choice")
        if earlier := self._recall(name):
            return earlier[0]
        self._record(name, [choice])
        return choice

    def _next_name(self, label: str) -> str:
        self._may_go_on()
        self._stages += 1
        return f"{self._stages:04}-{label}"

    def _recall(self, name: str) -> list[Table] | None:
        return self.workspace.read_all(f"{name}/record") if self.resumed else None

    def _record(self, name: str, results: list[Table]) -> None:
        if self.workspace.durable:
            self.workspace.write(f"{name}/record", results)


def _run_batch(
    version: str, step: _Step, parcel: Parcel, shares: bytes, spent: list[str], *values: object
) -> dict[int, Table]:
    if version != __version__ or not step.workspace.is_reachable():
        import socket

        raise ResumableError(
            f"A worker on {socket.gethostname()} cannot see the store, or its dmcl {__version__} is not the "
            f"client's {version}. Remove or mend that worker, then run the same command again."
        )
    step.workspace.remove_packets(spent)
    tasks = parcel.unpack(step.workspace, shares)
    return merged(step.run(index, arguments, *values) for index, arguments in tasks.items())
