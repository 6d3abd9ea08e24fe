"""Running one stage's tasks on Dask: local threads, or the active distributed client."""

import functools
import logging
import sys
import time
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import dask.threaded
from dask.system import CPU_COUNT
from dask.task_spec import Task, TaskRef

from dmcl.errors import DmclError, ResumableError
from dmcl.runtime.progress import track
from dmcl.runtime.resources import Resources, checked_bytes
from dmcl.version import __version__

Value = TypeVar("Value")

_PROCESS_BYTES = 350 << 20  # Python and its libraries
_DEFAULT_TASK_BYTES = 1 << 30


@dataclass
class Workers:
    threads: int
    task_bytes: int  # the memory that one task may use
    memory_limit: int | None
    client: Any = None
    pool: Any = None

    def run(
        self, label: str, calls: Sequence[Callable[..., Value]], dependencies: Sequence[Any] = ()
    ) -> list[Value]:
        """Each call's result. A call with a dependency (a Dask object) is given its value."""
        prefix = f"{label}-{uuid.uuid4().hex}"
        keys = [(prefix, number) for number in range(len(calls))]
        graph: dict[Hashable, object] = {}
        for shared in {id(d.dask): d.dask for d in dependencies if d is not None}.values():
            graph.update(shared)
        with track(label, len(calls)) as advance:
            for key, call, needed in zip(keys, calls, dependencies or [None] * len(calls), strict=True):
                call = call if self.client else functools.partial(_then, call, advance)
                graph[key] = Task(key, call, *([] if needed is None else [TaskRef(needed.key)]))
            if self.client is not None:
                return self._run_on_cluster(label, graph, keys, advance)
            try:
                return list(dask.threaded.get(graph, keys, pool=self.pool)) if keys else []
            except BaseException:
                # Running tasks must end before anyone tidies the store that they write to.
                self.pool.shutdown(cancel_futures=True)
                self.pool = ThreadPoolExecutor(self.threads, "dmcl")
                raise

    def _run_on_cluster(
        self,
        label: str,
        graph: dict[Hashable, object],
        keys: list[tuple[str, int]],
        advance: Callable[[], None],
    ) -> list[Any]:
        import distributed

        with distributed.span("dmcl", label):
            futures = self.client.get(graph, keys, sync=False) if keys else []
        results = {}
        try:
            for future, result in distributed.as_completed(futures, with_results=True, loop=self.client.loop):
                results[future.key] = result if future.status == "finished" else future.result()
                future.release()
                advance()
        except BaseException as error:
            self.client.cancel(futures)
            if isinstance(error, DmclError):
                self._wait_until_idle(keys[0][0])
            if isinstance(error, distributed.KilledWorker):
                raise ResumableError(
                    f"A task of the stage {label!r} killed its worker several times, most likely by running "
                    "out of memory. Give the workers more, or lower --tile-size."
                ) from None
            raise
        return [results[key] for key in keys]

    def _wait_until_idle(self, prefix: str) -> None:
        """Cancelled tasks run on, and must end before anyone tidies the store that they write to."""

        def is_busy(dask_worker: Any) -> bool:
            return any(prefix in str(task.key) for task in dask_worker.state.executing)

        deadline = time.monotonic() + 60
        while any(self.client.run(is_busy, on_error="ignore").values()) and time.monotonic() < deadline:
            time.sleep(0.05)

    def share(self, value: object) -> object:
        """A dependency for `run`, which is sent to the workers once."""
        held = value if self.client is None else self.client.scatter([value], broadcast=True, hash=False)[0]
        return dask.delayed(held, name=f"shared-{uuid.uuid4().hex}", traverse=False)

    def announce(self, message: str, **figures: float) -> None:
        logging.getLogger("dmcl").info(message)
        if self.client is not None:
            self.client.log_event("dmcl", {"message": message, **figures})

    def check(self, store: str | None = None, key: str = "", files: Sequence[str] = ()) -> None:
        """Name any worker that has another dmcl, or cannot see the store or the input."""
        if self.client is None:
            return

        # Nested, so that it travels by value to a worker that has no dmcl.
        def complaint(version: str = __version__) -> str:
            import os

            try:
                from dmcl.store.locations import open_storage
                from dmcl.version import __version__ as installed
            except ImportError as error:
                return f"cannot import dmcl ({error}). Install dmcl {version} there"
            if installed != version:
                return (
                    f"has dmcl {installed}, and this client has {version}. Install the same version on both"
                )
            try:
                if store is not None:
                    open_storage(store).read(key)
            except (OSError, ValueError):
                return f"cannot see the store {store}. Put the output (-o) on storage that all workers share"
            hidden = [name for name in files if not os.access(name, os.R_OK)]
            return (
                f"cannot read {hidden[0]}. Put the catalogue on storage that all workers share"
                if hidden
                else ""
            )

        known = self.client.scheduler_info(n_workers=-1)["workers"]
        for address, problem in sorted(self.client.run(complaint, on_error="ignore").items()):
            if problem:
                raise DmclError(f"Worker {known.get(address, {}).get('name', '')} at {address} {problem}.")


def _then(call: Callable[..., Value], advance: Callable[[], None], *arguments: object) -> Value:
    result = call(*arguments)
    advance()
    return result


def active_client() -> Any:
    if "distributed" not in sys.modules:  # importing it takes longer than a small run
        return None
    try:
        client = sys.modules["distributed"].default_client()
    except ValueError:
        return None
    return client if client.status == "running" else None  # one that failed or was closed may linger


@contextmanager
def start_workers(resources: Resources, local: bool = False) -> Iterator[Workers]:
    threads = resources.workers or CPU_COUNT
    limit = None if resources.memory_limit is None else checked_bytes(resources.memory_limit)
    client = None if local else active_client()
    if client is None:
        workers = Workers(
            threads, _task_bytes(limit, threads), limit, pool=ThreadPoolExecutor(threads, "dmcl")
        )
        try:
            yield workers
        finally:
            workers.pool.shutdown()
        return
    if not client.scheduler_info(n_workers=-1)["workers"]:
        logging.getLogger("dmcl").info("Waiting for a worker to join the cluster.")
        client.wait_for_workers(1)
    members = client.scheduler_info(n_workers=-1)["workers"].values()
    # Dask pauses a worker at 80% of its limit.
    budgets = [
        _task_bytes(int(0.8 * (limit or w["memory_limit"] or 0)) or None, w["nthreads"]) for w in members
    ]
    yield Workers(
        max(1, sum(w["nthreads"] for w in members)), min(budgets, default=_DEFAULT_TASK_BYTES), limit, client
    )


def _task_bytes(limit: int | None, threads: int) -> int:
    return _DEFAULT_TASK_BYTES if limit is None else max((limit - _PROCESS_BYTES) // threads, 16 << 20)
