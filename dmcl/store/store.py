"""The Zarr store: its format, and how one is opened. See docs/store.md."""

import json
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from crc32c import crc32c

from dmcl.core.buckets import is_url
from dmcl.core.tables import Array
from dmcl.errors import DamagedStoreError, DmclError
from dmcl.store.bucket import Bucket
from dmcl.store.chunked import TEXT, ChunkedTable
from dmcl.store.lease import leased
from dmcl.store.locations import open_storage
from dmcl.store.record import FORMAT_VERSION, Record
from dmcl.store.storage import Storage
from dmcl.store.workspace import WORK, MemoryWorkspace, StoredWorkspace, Workspace
from dmcl.version import __version__

ROOT = "zarr.json"
TABLES = ("tiles", "tile_boxes", "redshift_histogram", "footprint", "rows", "members", "groups", "candidates")

_ALWAYS_CHECKED = 3  # the first format whose records all have a checksum
_DEFERRED = threading.Lock()  # two threads may ask one result for its groups


@dataclass
class Store:
    """Tables, and the record of how they were made. Without a storage it lives in memory."""

    storage: Storage | None = None
    tables: dict[str, ChunkedTable] = field(default_factory=dict)
    run_id: str = ""  # of the run that is writing it
    deferred: dict[str, Callable[[], None]] = field(default_factory=dict)  # what writes a table on demand
    seal: object = None  # a finished store's root attributes, which no other run's equal
    _record: Record | None = None

    @property
    def prefix(self) -> str:
        """Where new tables go."""
        return f"{WORK}/{self.run_id}/next/"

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

    @contextmanager
    def unreplaced(self) -> Iterator[None]:
        """What is read inside this is this run's, or else an error: another run may replace the tables."""
        try:
            yield
        finally:
            if self.storage and self.seal and read_record(self.storage) != self.seal:
                raise DmclError(
                    f"{self.storage.location} has been replaced or removed since this result was opened. "
                    "Open it again with dmcl.open_result, or give each run its own output."
                ) from None

    def in_memory(self) -> "Store":
        """A copy that needs no files."""
        with self.unreplaced():
            tables = {name: self.table(name).in_memory() for name in [*self.tables, *self.deferred]}
        return Store(tables=tables, _record=self._record)

    def table(self, name: str) -> ChunkedTable:
        if name in self.deferred:
            with _DEFERRED:
                if write := self.deferred.get(name):
                    write()
                    del self.deferred[name]
        return self.tables[name]

    def new_table(
        self,
        name: str,
        dtypes: dict[str, str],
        counts: Array,
        ragged: bool = False,
        narrow: dict[str, str] | None = None,
    ) -> ChunkedTable:
        table = ChunkedTable(self.storage, self.prefix + name, dtypes, counts, ragged, narrow or {})
        self.tables[name] = table.create()
        return table

    def workspace(self) -> Workspace:
        return MemoryWorkspace() if self.storage is None else StoredWorkspace(self.storage, self.run_id)


def is_store(location: object) -> TypeGuard[str | os.PathLike[str]]:
    if not isinstance(location, str | os.PathLike):
        return False
    name = os.fspath(location).rstrip("/")
    if name.endswith(".zarr"):
        return True
    return Bucket(name).has_object(ROOT) if is_url(name) else Path(name, ROOT).is_file()


def open_store(location: str | os.PathLike[str]) -> Store:
    """A finished, whole store."""
    storage = open_storage(location)
    record = read_record(storage)
    if record and "replacement" in record:
        with leased(storage):
            record = finish_swap(storage)
    if record is None:
        state = "is not a dmcl store" if storage.entries() else "does not exist"
        raise DmclError(f"{storage.location} {state}. Give the output of dmcl run or dmcl ingest.")
    if not record["complete"]:
        raise DmclError(
            f"{storage.location} is unfinished: its run is still going or was interrupted. "
            "Run the same command again to complete it."
        )
    try:
        tables = {
            name: ChunkedTable.from_layout(storage, name, each) for name, each in record["tables"].items()
        }
        for table in tables.values():
            table.verify()
        store = Store(storage, tables, seal=record)
        histogram = tables["redshift_histogram"].read(0)["weight"] if "redshift_histogram" in tables else None
        store.record = Record.from_data(record, histogram)
        _check_tables(store)
    except DmclError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise unreadable_record(storage.location) from None
    return store


def _check_tables(store: Store) -> None:
    """For a record from before checksums, which must at least agree with itself."""
    record, rows = store.record, {name: int(table.counts.sum()) for name, table in store.tables.items()}
    expected = {
        "tiles": record.stats.galaxies,
        "rows": record.stats.rows,
        "tile_boxes": len(store.tables["tiles"].counts),
    }
    if record.run:
        expected |= {
            "members": record.stats.rows,
            "groups": sum(record.run.outcome.multiplicities["groups"]),
        }
    if any(rows[name] != count for name, count in expected.items()):
        raise ValueError("the tables' sizes disagree")
    for table in store.tables.values():
        if any(dtype != TEXT and np.dtype(dtype).kind not in "biuf" for dtype in table.dtypes.values()):
            raise ValueError("a column has no type of ours")


def unreadable_record(location: object) -> DamagedStoreError:
    return DamagedStoreError(
        f"{location} is damaged: its {ROOT} is unreadable, or has been changed. Restore it, or "
        "delete the store."
    )


def _checksum(record: dict[str, Any]) -> str:
    content = {key: value for key, value in record.items() if key != "crc32c"}
    return f"{crc32c(json.dumps(content, sort_keys=True).encode()):08x}"


def read_record(storage: Storage) -> dict[str, Any] | None:
    if ROOT not in storage.entries():
        return None
    content = storage.read(ROOT).tobytes()
    try:
        record = json.loads(content).get("attributes", {}).get("dmcl")
        if record is None:
            return None
        is_later = record["format_version"] > FORMAT_VERSION
        is_checked = "crc32c" in record or record["format_version"] >= _ALWAYS_CHECKED
        is_whole = isinstance(record.get("complete"), bool) and (
            not is_checked or record.get("crc32c") == _checksum(record)
        )
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise unreadable_record(storage.location) from None
    if is_later:
        raise DmclError(
            f"{storage.location} has store format {record['format_version']}, and dmcl {__version__} "
            f"reads formats up to {FORMAT_VERSION}. Upgrade dmcl."
        )
    if not is_whole:
        raise unreadable_record(storage.location)
    return record


def write_record(storage: Storage, record: dict[str, object]) -> None:
    record = json.loads(json.dumps({**record, "format_version": FORMAT_VERSION, "dmcl_version": __version__}))
    root = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": {"dmcl": record | {"crc32c": _checksum(record)}},
    }
    storage.write(ROOT, [json.dumps(root).encode()])


def finish_swap(storage: Storage) -> dict[str, Any] | None:
    """Put in place any whole result that is waiting to replace the tables, and return the record.

    The caller holds the lease. Each step can be made again, so a swap may be stopped anywhere.
    """
    record = read_record(storage)
    if record is None or "replacement" not in record:
        return record
    if not record.get("cleared"):
        for name in set(TABLES) & set(storage.entries()):
            storage.remove(name)
        write_record(storage, record | {"cleared": True})
    waiting = record.get("from", f"{WORK}/next/")
    storage.each(lambda name: storage.move(waiting + name, name), list(record["replacement"]["tables"]))
    storage.remove(WORK)
    write_record(storage, record["replacement"])
    return read_record(storage)
