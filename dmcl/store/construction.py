"""How a store is built, resumed and replaced."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

from dmcl.errors import DmclError, ResumableError
from dmcl.store.locations import open_storage
from dmcl.store.storage import LOCK_KEY, Storage
from dmcl.store.store import REPLACEMENT, ROOT, TABLES, Store, finish_swap, read_record, write_record
from dmcl.store.workspace import FINGERPRINT, WORK
from dmcl.version import __version__

_BEFORE_THE_RECORD = re.compile(rf"{re.escape(LOCK_KEY)}|{re.escape(ROOT)}\.[0-9a-f]{{32}}\.partial")


def _refuse_foreign(storage: Storage) -> None:
    if read_record(storage) is None and not all(map(_BEFORE_THE_RECORD.fullmatch, storage.entries())):
        raise DmclError(
            f"{storage.location} exists and is not a dmcl store, so dmcl will not touch it. "
            "Choose another output."
        )


class Construction:
    """A store being written. A finished store that it replaces stays whole until `commit`."""

    def __init__(self, storage: Storage, fingerprint: str, overwrite: bool) -> None:
        self.storage = storage
        _refuse_foreign(storage)
        record = finish_swap(storage)
        self.replacing = record is not None and record["complete"]
        if self.replacing and not overwrite:
            raise DmclError(f"{storage.location} already exists. Choose another output, or give --overwrite.")
        self.fingerprint = f"{__version__} {self.replacing} {fingerprint}".encode()
        try:
            self.resumed = storage.read(FINGERPRINT).tobytes() == self.fingerprint
        except FileNotFoundError:
            self.resumed = False
        self.store = Store(storage, prefix=REPLACEMENT if self.replacing else "")

    def restart(self) -> None:
        self.discard()
        if not self.replacing:
            write_record(self.storage, {"complete": False})
        self.storage.write(FINGERPRINT, [self.fingerprint])
        self.resumed = False

    def discard(self) -> None:
        self.storage.remove(FINGERPRINT)  # first, so that a half-removed run is never resumed
        for name in (WORK,) if self.replacing else (WORK, *TABLES, ROOT):
            self.storage.remove(name)

    def commit(self) -> None:
        record = self.store.as_data() | {"complete": True, "run_id": uuid.uuid4().hex}
        if self.replacing:
            write_record(self.storage, {"complete": False, "replacement": record})
            finish_swap(self.storage)
            for name, table in self.store.tables.items():
                table.path = name
        else:
            write_record(self.storage, record)
            self.storage.remove(WORK)
        self.store.seal = read_record(self.storage)


@contextmanager
def constructing(
    location: str | os.PathLike[str], fingerprint: str, overwrite: bool
) -> Iterator[Construction]:
    """Lock a store, and resume the work in it if that had the same fingerprint.

    Bad input leaves nothing behind. Any other failure leaves the completed work to resume from.
    """
    storage = open_storage(location)
    _refuse_foreign(storage)  # before the lock, which is itself a write
    with storage.locked():
        construction = Construction(storage, fingerprint, overwrite)
        try:
            if not construction.resumed:
                construction.restart()
            yield construction
        except DmclError as error:
            if not isinstance(error, ResumableError) and not construction.resumed:
                construction.discard()
            raise
        construction.commit()
