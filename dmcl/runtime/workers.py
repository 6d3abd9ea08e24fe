"""Running one stage's tasks on Dask: local threads, or the active distributed client."""

import functools
import itertools
import logging
import math
import sys
import time
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import dask.threaded
from dask.system import CPU_COUNT
from dask.task_spec import List, Task, TaskRef

from dmcl.errors import DmclError, ResumableError
from dmcl.runtime.borrowing import give_back, on_borrowed_worker
from dmcl.runtime.limits import allowed_memory
from dmcl.runtime.progress import track
from dmcl.runtime.resources import Resources, checked_bytes
from dmcl.runtime.stranded import freeing_stranded
from dmcl.store.object_cache import ObjectCache
from dmcl.store.storage import Storage
from dmcl.version import __version__

Item = TypeVar("Item")
Value = TypeVar("Value")

_TRIES_WITH_SHARED = 4
_PROCESS_BYTES = 350 << 20  # Python and its libraries
_DEFAULT_TASK_BYTES = 1 << 30
_CACHE_SHARE = 0.25
_LONGEST_BATCH = 8  # tiles. A lost worker then costs little, and an adaptive cluster sees the work that waits
_MOST_RESULTS = 16  # that go to the client as they are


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
        self,
        label: str,
        calls: Sequence[Callable[..., Value]],
        dependencies: Sequence[Any] = (),
        combine: Callable[[Sequence[Value]], Value] | None = None,
    ) -> list[Value]:
        """Each call's result. One with a dependency, from Dask or from `share`, is given its value.

        With `combine`, a large cluster returns fewer results: each is that of several, in order.
        """
        for tries_left in range(_TRIES_WITH_SHARED, 0, -1):
            needs = [d.as_dependency(self.client) if isinstance(d, _Shared) else d for d in dependencies]
            try:
                return self._run(label, calls, needs, combine) if calls else []
            except CancelledError:  # as Dask does to tasks whose shared value died with its workers
                if tries_left == 1 or not any(isinstance(d, _Shared) for d in dependencies):
                    break
        raise ResumableError(
            f"The cluster cancelled the tasks of the stage {label!r}. Check its workers, then run the same "
            "command again."
        )

    def homes(self) -> list[str]:
        """The worker of each of a cluster's threads, as it is now. Each worker's first thread comes first."""
        threads = ((k, address) for address, count in self.client.nthreads().items() for k in range(count))
        homes = [address for _, address in sorted(threads)]
        self.threads = len(homes) or self.threads
        return homes

    def batches(self, items: Sequence[Item]) -> list[Sequence[Item]]:
        """One for each thread, as the scheduler's work follows the tasks; or more, if they would be long."""
        threads = len(self.homes()) or self.threads if self.client else self.threads
        count = min(len(items), threads * math.ceil(len(items) / (threads * _LONGEST_BATCH)))
        return [items[first::count] for first in range(count)]

    def map(self, label: str, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """For a function that pickles small, and needs no workspace."""
        batches = self.batches(items)
        done = self.run(label, [functools.partial(_each, function, batch) for batch in batches])
        return [done[k % len(done)][k // len(done)] for k in range(len(items))]

    def _run(
        self, label: str, calls: Sequence[Callable[..., Value]], dependencies: Sequence[Any], combine: Any
    ) -> list[Value]:
        token = uuid.uuid4().hex
        keys = [(f"{label}-{token}", number) for number in range(len(calls))]
        graph: dict[Hashable, object] = {}
        for shared in {id(d.dask): d.dask for d in dependencies if d is not None}.values():
            graph.update(shared)
        needs = [[] if each is None else [TaskRef(each.key)] for each in dependencies or [None] * len(calls)]
        if self.client is None:
            with track(label, len(calls)) as advance:
                for key, call, needed in zip(keys, calls, needs, strict=True):
                    graph[key] = Task(key, functools.partial(_then, call, advance), *needed)
                return self._run_here(graph, keys)
        # A batch goes to the worker that ran it in the last stage, and so has its bytes. Others may take it.
        homes = {} if graph else dict(zip(keys, itertools.cycle(self.homes())))
        for key, call, needed in zip(keys, calls, needs, strict=True):
            graph[key] = Task(key, functools.partial(on_borrowed_worker, call), *needed)
        if combine and len(keys) > _MOST_RESULTS:
            step = math.isqrt(len(keys))
            groups = {(f"{label}.sum-{token}", k): keys[k : k + step] for k in range(0, len(keys), step)}
            for key, group in groups.items():
                graph[key] = Task(key, combine, List(*map(TaskRef, group)))
                homes |= {key: homes[group[0]]} if homes else {}
            keys = list(groups)
        with dask.annotate(workers=homes.get, allow_other_workers=True) if homes else nullcontext():
            return self._run_on_cluster(label, graph, keys, token)

    def _run_here(self, graph: dict[Hashable, object], keys: list[tuple[str, int]]) -> list[Any]:
        try:
            return list(dask.threaded.get(graph, keys, pool=self.pool))
        except BaseException:
            # Running tasks must end before anyone tidies the store that they write to.
            self.pool.shutdown(cancel_futures=True)
            self.pool = ThreadPoolExecutor(self.threads, "dmcl")
            raise

    def _run_on_cluster(
        self, label: str, graph: dict[Hashable, object], keys: list[tuple[str, int]], token: str
    ) -> list[Any]:
        """Results are held until the last has come, or the dashboard would forget the tasks that are done."""
        import distributed

        with distributed.span("dmcl", label):
            futures, results = self.client.get(graph, keys, sync=False), {}
        try:
            with track(label, len(keys)) as advance, freeing_stranded(self.client, token):
                finished = distributed.as_completed(futures, with_results=True, loop=self.client.loop)
                for future, result in finished:
                    results[future.key] = result if future.status == "finished" else future.result()
                    advance()
        except BaseException as error:
            self.client.cancel(futures)
            if isinstance(error, DmclError):
                self._wait_until_idle(token)
            if isinstance(error, distributed.KilledWorker):
                raise ResumableError(
                    f"A task of the stage {label!r} lost its worker several times. If their logs show that "
                    "they ran out of memory, give them more or lower --tile-size. If they were pre-empted or "
                    "timed out, run the same command again."
                ) from None
            raise
        for future in futures:
            future.release()
        return [results[key] for key in keys]

    @contextmanager
    def caching(self, storage: Storage, prefix: str) -> Iterator[None]:
        """Each process keeps what it has lately written or read of a shared store, in part of its memory."""
        if not (storage.is_remote or self.client):
            yield
            return
        storage.cache = cache = ObjectCache(prefix, int(_CACHE_SHARE * self.task_bytes))
        self.task_bytes -= cache.capacity
        try:
            yield
        finally:
            storage.cache, self.task_bytes = None, self.task_bytes + cache.capacity
            cache.forget()

    def _wait_until_idle(self, token: str) -> None:
        """Cancelled tasks run on, and must end before anyone tidies the store that they write to."""

        def is_busy(dask_worker: Any) -> bool:
            return any(token in str(task.key) for task in dask_worker.state.executing)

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


def _then(call: Callable[..., Value], advance: Callable[[], None], *arguments: object) -> Value:
    result = call(*arguments)
    advance()
    return result


def _each(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    return [function(item) for item in items]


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
