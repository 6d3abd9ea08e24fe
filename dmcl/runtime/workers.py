"""Running one stage's tasks on Dask: local threads, or the active distributed client."""

import functools
import itertools
import logging
import sys
import time
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import dask.threaded
from dask.system import CPU_COUNT
from dask.task_spec import Task, TaskRef

from dmcl.errors import DmclError, ResumableError
from dmcl.runtime.borrowing import give_back, on_borrowed_worker
from dmcl.runtime.limits import allowed_memory
from dmcl.runtime.progress import track
from dmcl.runtime.resources import Resources, checked_bytes
from dmcl.store.object_cache import ObjectCache
from dmcl.store.storage import Storage
from dmcl.version import __version__

Value = TypeVar("Value")

_TRIES_WITH_SHARED = 4
_PROCESS_BYTES = 350 << 20  # Python and its libraries
_DEFAULT_TASK_BYTES = 1 << 30
_CACHE_SHARE = 0.25


@dataclass
class _Shared:
    value: object
    sent: Any = None  # a future, while the cluster has it
    handle: Any = None

    @property
    def is_lost(self) -> bool:
        return self.sent is not None and self.sent.status != "finished"

    def as_dependency(self, client: Any) -> Any:
        if self.handle is None or self.is_lost:
            if client is not None:
                _wait_for_a_worker(client)
                self.sent = client.scatter([self.value], broadcast=True, hash=False)[0]
            held = self.value if client is None else self.sent
            self.handle = dask.delayed(held, name=f"shared-{uuid.uuid4().hex}", traverse=False)
        return self.handle


@dataclass
class Workers:
    threads: int
    task_bytes: int  # the memory that one task may use
    memory_limit: int | None
    client: Any = None
    pool: Any = None
    pay_per_request: bool = False  # their store is remote, so few large tasks beat many small ones

    def run(
        self, label: str, calls: Sequence[Callable[..., Value]], dependencies: Sequence[Any] = ()
    ) -> list[Value]:
        """Each call's result. One with a dependency, from Dask or from `share`, is given its value."""
        for tries_left in range(_TRIES_WITH_SHARED, 0, -1):
            needs = [d.as_dependency(self.client) if isinstance(d, _Shared) else d for d in dependencies]
            try:
                return self._run(label, calls, needs)
            except CancelledError:  # as Dask does to tasks whose shared value died with its workers
                if tries_left == 1 or not any(isinstance(d, _Shared) for d in dependencies):
                    break
        raise ResumableError(
            f"The cluster cancelled the tasks of the stage {label!r}. Check its workers, then run the same "
            "command again."
        )

    def _run(
        self, label: str, calls: Sequence[Callable[..., Value]], dependencies: Sequence[Any]
    ) -> list[Value]:
        prefix = f"{label}-{uuid.uuid4().hex}"
        keys = [(prefix, number) for number in range(len(calls))]
        graph: dict[Hashable, object] = {}
        for shared in {id(d.dask): d.dask for d in dependencies if d is not None}.values():
            graph.update(shared)
        with track(label, len(calls)) as advance:
            for key, call, needed in zip(keys, calls, dependencies or [None] * len(calls), strict=True):
                call = functools.partial(on_borrowed_worker, call) if self.client else _then(call, advance)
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
            if self.pay_per_request and len(graph) == len(keys):
                futures = self._submit_at_home(graph, keys)
            else:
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
                    f"A task of the stage {label!r} lost its worker several times. If their logs show that "
                    "they ran out of memory, give them more or lower --tile-size. If they were pre-empted or "
                    "timed out, run the same command again."
                ) from None
            raise
        return [results[key] for key in keys]

    def _submit_at_home(self, graph: dict[Hashable, Any], keys: list[tuple[str, int]]) -> list[Any]:
        """A tile's tasks go to one worker, which keeps its bytes. An idle worker may still take them."""
        members = sorted(self.client.scheduler_info(n_workers=-1)["workers"].items())
        homes = [address for address, worker in members for _ in range(worker["nthreads"])] or [None]
        return [
            self.client.submit(
                graph[key].func, key=key, workers=home, allow_other_workers=home is not None, pure=False
            )
            for key, home in zip(keys, itertools.cycle(homes))
        ]

    @contextmanager
    def caching(self, storage: Storage, prefix: str) -> Iterator[None]:
        """Each process keeps what it has lately written or read of a bucket, in part of a task's memory."""
        if not storage.is_remote:
            yield
            return
        storage.cache = cache = ObjectCache(prefix, int(_CACHE_SHARE * self.task_bytes))
        self.task_bytes -= cache.capacity
        try:
            yield
            if self.client is not None:
                self.client.run(cache.forget, on_error="ignore")
        finally:
            storage.cache, self.task_bytes = None, self.task_bytes + cache.capacity
            cache.forget()

    def _wait_until_idle(self, prefix: str) -> None:
        """Cancelled tasks run on, and must end before anyone tidies the store that they write to."""

        def is_busy(dask_worker: Any) -> bool:
            return any(prefix in str(task.key) for task in dask_worker.state.executing)

        deadline = time.monotonic() + 60
        while any(self.client.run(is_busy, on_error="ignore").values()) and time.monotonic() < deadline:
            time.sleep(0.05)

    def share(self, value: object) -> object:
        """A dependency for `run`, which is sent to the workers once, and again if they lose it."""
        return _Shared(value)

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


def _then(call: Callable[..., Value], advance: Callable[[], None]) -> Callable[..., Value]:
    def both(*arguments: object) -> Value:
        result = call(*arguments)
        advance()
        return result

    return both


def active_client() -> Any:
    if "distributed" not in sys.modules:  # importing it takes longer than a small run
        return None
    with suppress(ValueError):
        sys.modules["distributed"].get_worker()
        return None  # a task that waited for other tasks could take the threads that they need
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
        budget = (
            _task_bytes(limit, threads)
            if limit
            else min(_DEFAULT_TASK_BYTES, _task_bytes(allowed_memory(), threads))
        )
        workers = Workers(threads, budget, limit, pool=ThreadPoolExecutor(threads, "dmcl"))
        try:
            yield workers
        finally:
            workers.pool.shutdown()
        return
    _wait_for_a_worker(client)
    members = client.scheduler_info(n_workers=-1)["workers"].values()
    # Dask pauses a worker at 80% of its limit.
    budgets = [
        _task_bytes(int(0.8 * (limit or w["memory_limit"] or 0)) or None, w["nthreads"]) for w in members
    ]
    threads = max(1, sum(w["nthreads"] for w in members))
    try:
        yield Workers(threads, min(budgets, default=_DEFAULT_TASK_BYTES), limit, client)
    finally:
        if client.status == "running":
            with suppress(OSError):  # a scheduler that is gone; the workers then see to it themselves
                client.run(give_back, on_error="ignore")


def _wait_for_a_worker(client: Any) -> None:
    if not client.scheduler_info(n_workers=-1)["workers"]:
        logging.getLogger("dmcl").info("Waiting for a worker to join the cluster.")
        client.submit(int, pure=False).result()  # an adaptive cluster grows only for a task


def _task_bytes(limit: int | None, threads: int) -> int:
    return _DEFAULT_TASK_BYTES if limit is None else max((limit - _PROCESS_BYTES) // threads, 16 << 20)
