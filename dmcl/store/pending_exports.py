"""A note in a finished store that its run's table files have not all been written yet.

It is written before the commit and removed after the last file, so that the same command can finish them.
"""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from dmcl.core.buckets import is_url
from dmcl.formats.writers.tables import Location
from dmcl.store.storage import Storage
from dmcl.store.store import read_record

PENDING_EXPORTS = "dmcl.exports"


class PendingExports(NamedTuple):
    fingerprint: str
    run_id: str
    files: list[str]

    def has(self, path: Location) -> bool:
        return _name(path) in self.files


def _name(path: Location) -> str:
    return str(path) if is_url(path) else os.fspath(Path(path).expanduser().resolve())


def note_pending(storage: Storage, fingerprint: str, run_id: str, files: Iterable[Location]) -> None:
    storage.write(
        PENDING_EXPORTS, [json.dumps(PendingExports(fingerprint, run_id, list(map(_name, files)))).encode()]
    )


def read_pending(storage: Storage) -> PendingExports | None:
    """Only if the run that wrote it has committed, and is still the store's."""
    if PENDING_EXPORTS in storage.entries():
        with suppress(FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError, TypeError):
            pending, record = (
                PendingExports(*json.loads(storage.read(PENDING_EXPORTS).tobytes())),
                read_record(storage) or {},
            )
            return pending if record.get("replacement", record).get("run_id") == pending.run_id else None
    return None
