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

OWED = "dmcl.exports"


class Owed(NamedTuple):
    fingerprint: str
    run_id: str
    files: list[str]

    def has(self, path: Location) -> bool:
        return _name(path) in self.files


def _name(path: Location) -> str:
    return str(path) if is_url(path) else os.fspath(Path(path).expanduser().resolve())


def note_owed(storage: Storage, fingerprint: str, run_id: str, files: Iterable[Location]) -> None:
    storage.write(OWED, [json.dumps(Owed(fingerprint, run_id, list(map(_name, files)))).encode()])


def read_owed(storage: Storage) -> Owed | None:
    """Only if the run that wrote it has committed, and is still the store's."""
    if OWED in storage.entries():
        with suppress(FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError, TypeError):
            owed, record = Owed(*json.loads(storage.read(OWED).tobytes())), read_record(storage) or {}
            return owed if record.get("replacement", record).get("run_id") == owed.run_id else None
    return None
