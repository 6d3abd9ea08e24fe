"""Where a piece of work is done and kept, and whether it can resume."""

import functools
import hashlib
import json
import logging
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from dmcl.errors import DamagedStoreError, DmclError
from dmcl.formats.writers.tables import Location
from dmcl.runtime.job import Job
from dmcl.runtime.limits import allowed_memory
from dmcl.runtime.resources import Resources
from dmcl.runtime.workers import Workers, start_workers
from dmcl.store.chunked import ChunkedTable
from dmcl.store.construction import Construction, constructing
from dmcl.store.locations import is_at
from dmcl.store.storage import Storage
from dmcl.store.store import Store, open_store
from dmcl.store.workspace import FINGERPRINT, WORK

Outcome = TypeVar("Outcome")

_BYTES_PER_GALAXY_IN_MEMORY = 300
_DEFAULT_MEMORY = 8 << 30

log = logging.getLogger("dmcl")


@dataclass(frozen=True)
class Origin:
    """What running needs to know of the input."""

    rows: int
    paths: Sequence[str] = ()  # a few of its files, for workers to check that they can read
    identity: object = None  # as JSON; without one, as for data in memory, a run is never resumed
    storage: Storage | None = None  # if it is a store


def execute(
    work: Callable[[Job, Store], Outcome],
    origin: Origin,
    resources: Resources,
    parameters: object = None,
    output: Location | None = None,
    overwrite: bool = False,
    memory_factor: int = 1,
    if_done: Callable[[Store, Workers], Outcome] | None = None,
    exports: Sequence[Location] = (),
    then: Callable[[Store, Workers], object] = lambda store, workers: None,
) -> tuple[Outcome, object]:
    """Do `work` on the workers, in the output store, or else in memory or a temporary folder.

    Also returns the temporary folder, which lasts while it is held. `if_done` stands in for `work` if
    the same work is found committed. `exports` are the files that the caller will write, and `then`
    follows `work` once the store is whole.
    """
    with start_workers(resources) as workers:
        scratch = None
        if output is None:
            room = (
                (workers.memory_limit or min(_DEFAULT_MEMORY, allowed_memory() or _DEFAULT_MEMORY))
                / 2
                / memory_factor
            )
            if workers.client is None and origin.rows * _BYTES_PER_GALAXY_IN_MEMORY < room:
                outcome = work(Job((store := Store()).workspace(), workers), store)
                then(store, workers)
                return outcome, None
            scratch = tempfile.TemporaryDirectory(prefix="dmcl-", ignore_cleanup_errors=True)
            output = Path(scratch.name, "result.zarr")
        if origin.storage and is_at(origin.storage, output):
            raise DmclError(f"{output} is the input. Choose another output.")
        shared = [origin.identity or uuid.uuid4().hex, parameters, resources.tile_size]
        fingerprint = hashlib.sha256(json.dumps(shared, sort_keys=True).encode()).hexdigest()

        def finish(store: Store) -> None:
            then(store, workers)

        with (
            _tidied_on_failure(scratch),
            constructing(output, fingerprint, overwrite, exports, finish) as construction,
        ):
            if construction.is_done and if_done:
                log.info("Finished the stopped run in %s.", output)
                return if_done(open_store(output), workers), scratch
            workers.pay_per_request = construction.storage.is_remote
            workers.check(construction.storage.address, FINGERPRINT, origin.paths)
            return _in_store(work, workers, construction), scratch


@contextmanager
def _tidied_on_failure(scratch: tempfile.TemporaryDirectory[str] | None) -> Iterator[None]:
    try:
        yield
    except BaseException:
        if scratch:
            scratch.cleanup()
        raise


def _verify(workers: Workers, tables: list[ChunkedTable]) -> None:
    """The workers read every chunk. The metadata was written afresh by this run."""
    chunks = range(max((len(table.counts) for table in tables), default=0))
    workers.map("verify.read", functools.partial(_read_chunks, tables), chunks)


def _read_chunks(tables: list[ChunkedTable], chunk: int) -> None:
    for table in tables:
        if chunk < len(table.counts):
            table.read(chunk)


def _in_store(work: Callable[[Job, Store], Outcome], workers: Workers, construction: Construction) -> Outcome:
    def attempt() -> Outcome:
        store = construction.store
        with workers.caching(construction.storage, f"{WORK}/{store.run_id}/"):
            return work(
                Job(store.workspace(), workers, construction.resumed, construction.lease.check), store
            )

    if construction.resumed:
        log.info("Resuming the unfinished run in %s.", construction.storage.location)
        try:
            outcome = attempt()
            _verify(workers, list(construction.store.tables.values()))
            return outcome
        except DamagedStoreError:
            log.info("The unfinished work is damaged; starting again.")
            construction.restart()
    return attempt()
