"""A table in the store: one Zarr array per column, written and read a whole chunk at a time.

Zarr makes the metadata and can read all of it. Chunks are read and written here directly, because
Zarr reads a missing chunk as fill values, which must never pass for a result.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

import numpy as np
from crc32c import crc32c

from dmcl.errors import DamagedStoreError
from dmcl.store.storage import Storage
from dmcl.store.workspace import as_bytes
from dmcl.tables import Array, Table, concatenate, offsets

TEXT = "text"  # UTF-8 bytes in NumPy, variable-length strings in Zarr


class Layout(TypedDict):
    columns: dict[str, str]
    chunk_rows: list[int]
    ragged: bool


@dataclass
class ChunkedTable:
    """Without a storage, chunks stay in memory."""

    storage: Storage | None
    path: str
    dtypes: dict[str, str]
    counts: Array  # rows in each chunk
    ragged: bool = False  # chunks are the rows of 2-D arrays, padded to one length
    _chunks: dict[int, Table] = field(default_factory=dict, repr=False)

    @property
    def starts(self) -> Array:
        return offsets(self.counts)

    @property
    def capacity(self) -> int:
        return max(1, int(self.counts.max(initial=0)))

    def create(self) -> "ChunkedTable":
        if self.storage is None:
            return self
        import zarr
        from zarr.codecs import Crc32cCodec

        shape = (len(self.counts), self.capacity) if self.ragged else (int(self.counts.sum()),)
        metadata: dict[str, Any] = {}  # made in memory, so that it is written as atomically as the chunks
        group = zarr.create_group(zarr.storage.MemoryStore(metadata), zarr_format=3)
        for name, dtype in self.dtypes.items():
            group.create_array(
                name,
                shape=shape,
                chunks=(1, self.capacity) if self.ragged else (self.capacity,),
                dtype=str if dtype == TEXT else dtype,
                compressors=[Crc32cCodec()],
                dimension_names=("tile", "slot") if self.ragged else ("index",),
            )
        for key, content in metadata.items():
            self.storage.write(f"{self.path}/{key}", [content.to_bytes()])
        return self

    def in_memory(self) -> "ChunkedTable":
        chunks = {chunk: self.read(chunk) for chunk in range(len(self.counts))}
        return replace(self, storage=None, _chunks=chunks)

    def _key(self, name: str, chunk: int) -> str:
        return f"{self.path}/{name}/c/{chunk}" + ("/0" if self.ragged else "")

    def write(self, chunk: int, table: Table) -> None:
        if self.storage is None:
            self._chunks[chunk] = table
            return
        spare = self.capacity - int(self.counts[chunk])
        for name, dtype in self.dtypes.items() if self.counts[chunk] else ():
            if dtype == TEXT:
                pieces = [np.frombuffer(_text_codec().encode(_objects(table[name], spare)), np.uint8)]
            else:
                pieces = [as_bytes(table[name].astype(dtype, copy=False)), as_bytes(np.zeros(spare, dtype))]
            checksum = 0
            for piece in pieces:
                checksum = crc32c(piece.data, checksum)
            self.storage.write(
                self._key(name, chunk), [*(p.data for p in pieces), checksum.to_bytes(4, "little")]
            )

    def read(self, chunk: int, names: Iterable[str] | None = None) -> Table:
        names = self.dtypes if names is None else names
        if not len(self.counts) or not self.counts[chunk]:
            return {name: np.empty(0, self.dtypes[name].replace(TEXT, "S1")) for name in names}
        if self.storage is None:
            return {name: self._chunks[chunk][name] for name in names}
        return {name: self._read_column(self.storage, name, chunk) for name in names}

    def _read_column(self, storage: Storage, name: str, chunk: int) -> Array:
        key, count = self._key(name, chunk), self.counts[chunk]
        try:
            data = storage.read(key)
        except FileNotFoundError:
            raise _damaged(storage, key, "missing") from None
        if len(data) <= 4 or crc32c(data[:-4].data) != int.from_bytes(data[-4:].tobytes(), "little"):
            raise _damaged(storage, key, "truncated or corrupt")
        if self.dtypes[name] == TEXT:
            return np.array([text.encode() for text in _text_codec().decode(data[:-4])[:count]], "S")
        if len(data) - 4 != self.capacity * np.dtype(self.dtypes[name]).itemsize:
            raise _damaged(storage, key, "not of the size that the record gives")
        return data[:-4].view(self.dtypes[name])[:count]

    def stream(self, names: Iterable[str] | None = None) -> Iterator[Table]:
        """Every chunk in order; an empty table gives one empty chunk."""
        return (self.read(chunk, names) for chunk in range(max(1, len(self.counts))))

    def read_whole(self, names: Iterable[str] | None = None) -> Table:
        return concatenate(list(self.stream(names)))

    def verify(self, contents: bool = False) -> None:
        """Check that the metadata and every chunk are there in full, and if asked, their contents."""
        if self.storage is None:
            return
        sizes = self.storage.sizes(self.path)
        for key in (f"{self.path}/zarr.json", *(f"{self.path}/{name}/zarr.json" for name in self.dtypes)):
            if not sizes.get(key) or (contents and not _is_metadata(self.storage.read(key))):
                raise _damaged(self.storage, key, "missing or unreadable", "metadata")
        for name, dtype in self.dtypes.items():
            for chunk in np.flatnonzero(self.counts).tolist():
                key = self._key(name, chunk)
                if (
                    contents
                    or dtype == TEXT
                    or sizes.get(key) != self.capacity * np.dtype(dtype).itemsize + 4
                ):
                    self._read_column(self.storage, name, chunk)

    def layout(self) -> Layout:
        return {"columns": self.dtypes, "chunk_rows": self.counts.tolist(), "ragged": self.ragged}

    @classmethod
    def from_layout(cls, storage: Storage, path: str, layout: Layout) -> "ChunkedTable":
        return cls(
            storage, path, layout["columns"], np.array(layout["chunk_rows"], np.int64), layout["ragged"]
        )


def even_chunks(rows: int, size: int) -> Array:
    return np.diff(np.append(np.arange(0, rows, size), rows))


def dtypes_of(table: Table) -> dict[str, str]:
    return {name: TEXT if column.dtype.kind == "S" else column.dtype.name for name, column in table.items()}


def _is_metadata(content: Array) -> bool:
    try:
        return bool(json.loads(content.tobytes())["zarr_format"] == 3)
    except (ValueError, LookupError, TypeError):
        return False


def _damaged(storage: Storage, key: str, state: str, kind: str = "chunk") -> DamagedStoreError:
    return DamagedStoreError(
        f"{storage.location} is damaged: its {kind} {key} is {state}. "
        "Restore it from a copy, or make it again with --overwrite."
    )


def _text_codec() -> Any:
    from numcodecs import VLenUTF8

    return VLenUTF8()


def _objects(text: Array, spare: int) -> Array:
    return np.array([value.decode() for value in text.tolist()] + [""] * spare, object)
