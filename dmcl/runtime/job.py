"""Stages of idempotent tasks, with the records that let a run resume."""

import functools
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Table
from dmcl.errors import ResumableError, retried
from dmcl.runtime.shuffle import Stage, Task, TaskResult, share_of
from dmcl.runtime.workers import Workers
from dmcl.store.workspace import Workspace
from dmcl.version import __version__

_WORTH_A_REQUEST = 2.0  # seconds; a quicker task is done again if its stage is interrupted


class _Manner(NamedTuple):
    client_version: str | None  # for a task on a cluster
    resumed: bool
    is_recorded: bool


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
        self._phase = ""
        self._stages = 0

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Stages inside it are named, timed and counted under this name."""
        self._phase, started = name, time.perf_counter()
        yield
        self.seconds[name] += time.perf_counter() - started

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
        label = f"{self._phase}.{function.__name__.strip('_')}".strip(".")
        indices = list(range(tasks) if isinstance(tasks, int) else tasks)
        name = self._next_name(label)
        results = self._recall(name)
        if results is None or len(results) != len(indices):
            # A lone task's result is the stage's record, and only another process can be unfit.
            manner = _Manner(__version__ if self.workers.client else None, self.resumed, len(indices) > 1)
            run = functools.partial(_run_task, manner, function)
            calls = [
                functools.partial(
                    run, Task(self.workspace, name, index), [share_of(a, index) for a in arguments]
                )
                for index in indices
            ]
            results = self.workers.run(label, calls, dependencies)
            self._record(name, results)
            if manner.is_recorded and not self.workspace.is_remote:
                self.workspace.remove({f"{name}/done": indices})
        stage = Stage(self.workspace, name, dict(zip(indices, results, strict=True)))
        self.tasks[self._phase] += len(indices)
        self.bytes_sent[self._phase] += stage.bytes_sent() if self.workspace.durable else 0
        return stage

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


def _run_task(
    manner: _Manner,
    function: Callable[..., TaskResult | None],
    task: Task,
    arguments: list[object],
    *values: object,
) -> Table:
    workspace, key = task.workspace, f"{task.stage}/done/{task.index}"
    if (version := manner.client_version) and (version != __version__ or not workspace.is_reachable()):
        import socket

        raise ResumableError(
            f"A worker on {socket.gethostname()} cannot see the store, or its dmcl {__version__} is not the "
            f"client's {version}. Remove or mend that worker, then run the same command again."
        )
    if manner.resumed and manner.is_recorded and (done := workspace.read_all(key)):
        return done[0]
    task, started = Task(workspace, task.stage, task.index), time.monotonic()
    result = {
        name: np.asarray(value)
        for name, value in (retried(lambda: function(task, *arguments, *values)) or {}).items()
    }
    result |= task.receipts
    is_cheap = workspace.is_remote and time.monotonic() - started < _WORTH_A_REQUEST
    if workspace.durable and manner.is_recorded and not is_cheap:
        workspace.write(key, [result])
    return result
