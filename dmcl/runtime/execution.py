"""Where a piece of work is done and kept, and whether it can resume."""

import hashlib
import json
import logging
import tempfile
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from dmcl.catalogue.catalogue import Catalogue
from dmcl.catalogue.writers import Location
from dmcl.errors import DamagedStoreError, DmclError
from dmcl.runtime.job import Job
from dmcl.runtime.workers import Workers, start_workers
from dmcl.setting import Setting
from dmcl.store.store import Store, constructing
from dmcl.store.workspace import FINGERPRINT

Outcome = TypeVar("Outcome")

_BYTES_PER_GALAXY_IN_MEMORY = 300
_DEFAULT_MEMORY = 8 << 30

log = logging.getLogger("dmcl")


def execute(
    work: Callable[[Job, Store], Outcome],
    source: Catalogue | Store | int,
    setting: Setting,
    parameters: dict[str, Any],
    output: Location | None = None,
    overwrite: bool = False,
) -> tuple[Outcome, Any]:
    """Do `work` on the workers, in the output store, or else in memory or a temporary folder.

    `source` may be just a number of rows. Also returns the temporary folder, which lasts while it is held.
    """
    with start_workers(setting.workers, setting.memory_limit) as workers:
        scratch = None
        if output is None:
            if (
                workers.client is None
                and _rows(source) * _BYTES_PER_GALAXY_IN_MEMORY
                < (workers.memory_limit or _DEFAULT_MEMORY) / 2
            ):
                store = Store()
                return work(Job(store.workspace(), workers), store), None
            scratch = tempfile.TemporaryDirectory(prefix="dmcl-")
            output = Path(scratch.name, "result.zarr")
        if isinstance(source, Store) and source.storage and source.storage.is_at(output):
            raise DmclError(f"{output} is the input. Choose another output.")
        fingerprint = _fingerprint(source, parameters, setting)
        return _in_store(work, workers, _paths(source), output, fingerprint, overwrite), scratch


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


def _rows(source: Catalogue | Store | int) -> int:
    if isinstance(source, int):
        return source
    return source.record["catalogue"]["galaxies"] if isinstance(source, Store) else source.source.rows


def _paths(source: Catalogue | Store | int) -> list[str]:
    """A few of the input's files, for workers to check that they can read."""
    if isinstance(source, Catalogue):
        return [
            str(part.path)
            for part in source.source.parts[:1] + source.source.parts[-1:]
            if hasattr(part, "path")
        ]
    is_local = isinstance(source, Store) and source.storage and "://" not in source.storage.address
    return [source.storage.address] if is_local else []  # type: ignore[union-attr]


def _fingerprint(source: Catalogue | Store | int, parameters: dict[str, Any], setting: Setting) -> str:
    """Equal only for runs that may share work. Data from memory has no identity, so is never resumed."""
    if isinstance(source, Store):
        identity: Any = source.record
    elif isinstance(source, Catalogue) and "files" in source.identity and source.truth is None:
        identity = source.identity
    else:
        identity = uuid.uuid4().hex
    return hashlib.sha256(
        json.dumps([identity, parameters, setting.tile_size], sort_keys=True).encode()
    ).hexdigest()
