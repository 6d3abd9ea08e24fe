"""The Zarr store: its format, and how one is opened, built, resumed and replaced. See docs/store.md."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeGuard

from dmcl.errors import DamagedStoreError, DmclError, ResumableError
from dmcl.store.chunked import ChunkedTable
from dmcl.store.locations import open_storage
from dmcl.store.record import FORMAT_VERSION, Record
from dmcl.store.storage import LOCK_KEY, Storage
from dmcl.store.workspace import FINGERPRINT, WORK, MemoryWorkspace, StoredWorkspace, Workspace
from dmcl.tables import Array
from dmcl.version import __version__

_ROOT = "zarr.json"
_REPLACEMENT = f"{WORK}/next/"
_TABLES = ("tiles", "tile_boxes", "redshift_histogram", "rows", "members", "groups")


@dataclass
class Store:
    """Tables, and the record of how they were made. Without a storage it lives in memory."""

    storage: Storage | None = None
    tables: dict[str, ChunkedTable] = field(default_factory=dict)
    prefix: str = ""  # where new tables go
    deferred: dict[str, Callable[[], None]] = field(default_factory=dict)  # what writes a table on demand
    _record: Record | None = None

    @property
    def record(self) -> Record:
        assert self._record is not None, "no catalogue has been loaded"
        return self._record

    @record.setter
    def record(self, record: Record) -> None:
        self._record = record

    def as_data(self) -> dict[str, object]:
        """The root's attributes. A store that only served as a workspace has no record."""
        layouts = {name: table.layout() for name, table in self.tables.items()}
        return (self._record.as_data() if self._record else {}) | {"tables": layouts}

    def table(self, name: str) -> ChunkedTable:
        if name in self.deferred:
            self.deferred[name]()
            del self.deferred[name]
        return self.tables[name]

    def new_table(
        self, name: str, dtypes: dict[str, str], counts: Array, ragged: bool = False
    ) -> ChunkedTable:
        self.tables[name] = ChunkedTable(self.storage, self.prefix + name, dtypes, counts, ragged).create()
        return self.tables[name]

    def workspace(self) -> Workspace:
        return MemoryWorkspace() if self.storage is None else StoredWorkspace(self.storage)


def is_store(location: object) -> TypeGuard[str | os.PathLike[str]]:
    if not isinstance(location, str | os.PathLike):
        return False
    name = os.fspath(location).rstrip("/")
    return "://" in name or name.endswith(".zarr") or Path(name, _ROOT).is_file()


def open_store(location: str | os.PathLike[str]) -> Store:
    """A finished, whole store."""
    storage = open_storage(location)
    record = _read_record(storage)
    if record is None:
        state = "is not a dmcl store" if storage.entries() else "does not exist"
        raise DmclError(f"{storage.location} {state}. Give the output of dmcl run or dmcl ingest.")
    if record["format_version"] > FORMAT_VERSION:
        raise DmclError(
            f"{storage.location} has store format {record['format_version']}, and dmcl {__version__} "
            f"reads formats up to {FORMAT_VERSION}. Upgrade dmcl."
        )
    if not record["complete"]:
        raise DmclError(
            f"{storage.location} is unfinished: its run is still going or was interrupted. "
            "Run the same command again to complete it."
        )
    tables = {
        name: ChunkedTable.from_layout(storage, name, layout) for name, layout in record["tables"].items()
    }
    for table in tables.values():
        table.verify()
    store = Store(storage, tables)
    histogram = tables["redshift_histogram"].read(0)["weight"] if "redshift_histogram" in tables else None
    store.record = Record.from_data(record, histogram)
    return store


def _read_record(storage: Storage) -> dict[str, Any] | None:
    if _ROOT not in storage.entries():
        return None
    try:
        return json.loads(storage.read(_ROOT).tobytes()).get("attributes", {}).get("dmcl")
    except ValueError:
        raise DamagedStoreError(
            f"{storage.location} is damaged: its {_ROOT} is unreadable. Restore it, or delete the store."
        ) from None


def _write_record(storage: Storage, record: dict[str, object]) -> None:
    record = {**record, "format_version": FORMAT_VERSION, "dmcl_version": __version__}
    root = {"zarr_format": 3, "node_type": "group", "attributes": {"dmcl": record}}
    storage.write(_ROOT, [json.dumps(root).encode()])


class Construction:
    """A store being written. A finished store that it replaces stays whole until `commit`."""

    def __init__(self, storage: Storage, fingerprint: str, overwrite: bool) -> None:
        self.storage = storage
        record = _read_record(storage)
        if record is None and [
            name for name in storage.entries() if not name.startswith((LOCK_KEY, _ROOT + "."))
        ]:
            raise DmclError(
                f"{storage.location} exists and is not a dmcl store, so dmcl will not touch it. "
                "Choose another output."
            )
        self.replacing = record is not None and record["complete"]
        if self.replacing and not overwrite:
            raise DmclError(f"{storage.location} already exists. Choose another output, or give --overwrite.")
        self.fingerprint = f"{__version__} {self.replacing} {fingerprint}".encode()
        try:
            self.resumed = storage.read(FINGERPRINT).tobytes() == self.fingerprint
        except FileNotFoundError:
            self.resumed = False
        self.store = Store(storage, prefix=_REPLACEMENT if self.replacing else "")

    def restart(self) -> None:
        self.discard()
        if not self.replacing:
            _write_record(self.storage, {"complete": False})
        self.storage.write(FINGERPRINT, [self.fingerprint])
        self.resumed = False

    def discard(self) -> None:
        self.storage.remove(FINGERPRINT)  # first, so that a half-removed run is never resumed
        for name in (WORK,) if self.replacing else (WORK, *_TABLES, _ROOT):
            self.storage.remove(name)

    def commit(self) -> None:
        tables = self.store.tables
        if self.replacing:
            _write_record(self.storage, {"complete": False})
            for name in _TABLES:
                self.storage.remove(name)
                if name in tables:
                    self.storage.move(_REPLACEMENT + name, name)
                    tables[name].path = name
        _write_record(self.storage, self.store.as_data() | {"complete": True})
        self.storage.remove(WORK)


@contextmanager
def constructing(
    location: str | os.PathLike[str], fingerprint: str, overwrite: bool
) -> Iterator[Construction]:
    """Lock a store, and resume the work in it if that had the same fingerprint.

    Bad input leaves nothing behind. Any other failure leaves the completed work to resume from.
    """
    storage = open_storage(location)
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
