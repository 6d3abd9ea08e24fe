"""Where a piece of work is done and kept, and whether it can resume."""

import hashlib
import json
import logging
import tempfile
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from dmcl.catalogue.writers import Location
from dmcl.errors import DamagedStoreError, DmclError
from dmcl.runtime.job import Job
from dmcl.runtime.resources import Resources
from dmcl.runtime.workers import Workers, start_workers
from dmcl.store.construction import constructing
from dmcl.store.locations import is_at
from dmcl.store.storage import Storage
from dmcl.store.store import Store
from dmcl.store.workspace import FINGERPRINT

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
    heft: int = 1,
) -> tuple[Outcome, object]:
    """Do `work` on the workers, in the output store, or else in memory or a temporary folder.

    Also returns the temporary folder, which lasts while it is held.
    """
    with start_workers(resources) as workers:
        scratch = None
        if output is None:
            room = (workers.memory_limit or _DEFAULT_MEMORY) / 2 / heft
            if workers.client is None and origin.rows * _BYTES_PER_GALAXY_IN_MEMORY < room:
                store = Store()
                return work(Job(store.workspace(), workers), store), None
            scratch = tempfile.TemporaryDirectory(prefix="dmcl-")
            output = Path(scratch.name, "result.zarr")
        if origin.storage and is_at(origin.storage, output):
            raise DmclError(f"{output} is the input. Choose another output.")
        shared = [origin.identity or uuid.uuid4().hex, parameters, resources.tile_size]
        fingerprint = hashlib.sha256(json.dumps(shared, sort_keys=True).encode()).hexdigest()
        return _in_store(work, workers, origin.paths, output, fingerprint, overwrite), scratch


def _in_store(
    work: Callable[[Job, Store], Outcome],
    workers: Workers,
    paths: Sequence[str],
    output: Location,
    fingerprint: str,
    overwrite: bool,
) -> Outcome:
    with constructing(output, fingerprint, overwrite) as construction:
        workers.check(construction.storage.address, FINGERPRINT, paths)
        store = construction.store
        if construction.resumed:
            log.info("Resuming the unfinished run in %s.", output)
            try:
                outcome = work(Job(store.workspace(), workers, resumed=True), store)
                for table in store.tables.values():
                    table.verify()
                return outcome
            except DamagedStoreError:
                log.info("The unfinished work is damaged; starting again.")
                construction.restart()
        return work(Job(store.workspace(), workers), store)
