"""A table in the store: one Zarr array per column, written and read a whole chunk at a time.

Zarr makes the metadata and can read all of it. Chunks are read and written here directly, because
Zarr reads a missing chunk as fill values, which must never pass for a result.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NotRequired, TypedDict

import numpy as np
from crc32c import crc32c

from dmcl.core.tables import Array, Table, concatenate, offsets
from dmcl.errors import DamagedStoreError
from dmcl.store.compression import COMPRESSOR, LEVEL, compress, decompress
from dmcl.store.storage import Storage

TEXT = "text"  # UTF-8 bytes in NumPy, variable-length strings in Zarr


class Layout(TypedDict):
    columns: dict[str, str]
    chunk_rows: list[int]
    ragged: bool
    narrow: NotRequired[dict[str, str]]  # these two came with format 2, whose chunks are compressed
    bytes: NotRequired[dict[str, int]]


@dataclass
class ChunkedTable:
    """Without a storage, chunks stay in memory."""

    storage: Storage | None
    path: str
    dtypes: dict[str, str]
    counts: Array  # rows in each chunk
    ragged: bool = False  # chunks are the rows of 2-D arrays, padded to one length
    narrow: dict[str, str] = field(default_factory=dict)  # smaller types that hold some columns exactly
    is_compressed: bool = True
    stored_bytes: dict[str, int] = field(default_factory=dict)  # by column, once it is written
    _chunks: dict[int, Table] = field(default_factory=dict, repr=False)

    @property
    def starts(self) -> Array:
        return offsets(self.counts)

    @property
    def capacity(self) -> int:
        return max(1, int(self.counts.max(initial=0)))

    def create(self) -> "ChunkedTable":
        if (storage := self.storage) is None:
            return self
        import zarr
        from zarr.codecs import BloscCodec, Crc32cCodec

        shape = (len(self.counts), self.capacity) if self.ragged else (int(self.counts.sum()),)
        metadata: dict[str, Any] = {}  # made in memory, so that it is written as atomically as the chunks
        group = zarr.create_group(zarr.storage.MemoryStore(metadata), zarr_format=3)
        for name, dtype in self.dtypes.items():
            group.create_array(
                name,
                shape=shape,
                chunks=(1, self.capacity) if self.ragged else (self.capacity,),
                dtype=str if dtype == TEXT else self.narrow.get(name, dtype),
                compressors=[BloscCodec(cname=COMPRESSOR, clevel=LEVEL, shuffle="shuffle"), Crc32cCodec()],
                dimension_names=("tile", "slot") if self.ragged else ("index",),
            )
        storage.each(lambda key: storage.write(f"{self.path}/{key}", [metadata[key].to_bytes()]), [*metadata])
        return self

    def in_memory(self) -> "ChunkedTable":
        chunks = {chunk: self.read(chunk) for chunk in range(len(self.counts))}
        return replace(self, storage=None, _chunks=chunks)

    def _key(self, name: str, chunk: int) -> str:
        return f"{self.path}/{name}/c/{chunk}" + ("/0" if self.ragged else "")

    def write(self, chunk: int, table: Table) -> None:
        if (storage := self.storage) is None:
            self._chunks[chunk] = table
            return

        def save(name: str) -> None:
            frame = compress(self._encoded(name, table[name]))
            storage.write(self._key(name, chunk), [frame, crc32c(frame).to_bytes(4, "little")])

        storage.each(save, list(self.dtypes) if self.counts[chunk] else [])

    def _encoded(self, name: str, column: Array) -> Array:
        """A whole chunk, as Zarr has it. The padding compresses to almost nothing."""
        spare, dtype = self.capacity - len(column), self.narrow.get(name, self.dtypes[name])
        if dtype == TEXT:
            return np.frombuffer(_text_codec().encode(_objects(column, spare)), np.uint8)
        if not spare:
            return column.astype(dtype, copy=False)
        padded = np.empty(self.capacity, dtype)
        padded[: len(column)], padded[len(column) :] = column, 0
        return padded

    def read(
        self, chunk: int | None, names: Iterable[str] | None = None, rows: Array | slice = slice(None)
    ) -> Table:
        """Without a chunk, it gives no rows."""
        names = list(self.dtypes if names is None else names)
        if chunk is None or not len(self.counts) or not self.counts[chunk]:
            return {name: np.empty(0, self.dtypes[name].replace(TEXT, "S1")) for name in names}
        if (storage := self.storage) is None:
            return {name: self._chunks[chunk][name][rows] for name in names}

        def load(name: str) -> Array:
            column, dtype = self._read_column(storage, name, chunk)[rows], self.dtypes[name]
            return column.astype(dtype) if name in self.narrow else column

        return dict(zip(names, storage.each(load, names), strict=True))

    def _read_column(self, storage: Storage, name: str, chunk: int) -> Array:
        key, count = self._key(name, chunk), self.counts[chunk]
        try:
            data = storage.read(key)
        except FileNotFoundError:
            raise _damaged(storage, key, "missing") from None
        if len(data) <= 4 or crc32c(data[:-4].data) != int.from_bytes(data[-4:].tobytes(), "little"):
            raise _damaged(storage, key, "truncated or corrupt")
        size = self._chunk_bytes(name)
        try:
            content = decompress(data[:-4], size) if self.is_compressed else data[:-4]
        except ValueError:
            content = data[:0]
        if not len(content) or size not in (None, len(content)):
            raise _damaged(storage, key, "not of the size that the record gives")
        if (dtype := self.dtypes[name]) == TEXT:
            return np.array([text.encode() for text in _text_codec().decode(content)[:count]], "S")
        return content.view(self.narrow.get(name, dtype))[:count]

    def _chunk_bytes(self, name: str) -> int | None:
        """Before compression. That of text varies."""
        dtype = self.narrow.get(name, self.dtypes[name])
        return None if dtype == TEXT else self.capacity * np.dtype(dtype).itemsize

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
        for name in self.dtypes:
            if contents or not self._looks_whole(name, self._sizes_of(name, sizes)):
                for chunk in np.flatnonzero(self.counts).tolist():
                    self._read_column(self.storage, name, chunk)

    def _sizes_of(self, name: str, sizes: Mapping[str, int]) -> list[int]:
        return [sizes.get(self._key(name, chunk), 0) for chunk in np.flatnonzero(self.counts).tolist()]

    def _looks_whole(self, name: str, sizes: list[int]) -> bool:
        if self.is_compressed:
            return all(sizes) and sum(sizes) == self.stored_bytes.get(name)
        return all(size - 4 == self._chunk_bytes(name) for size in sizes)

    def note_sizes(self, sizes: Mapping[str, int]) -> None:
        """Given each key's, so that a listing later shows a chunk that was cut short."""
        self.stored_bytes = {name: sum(self._sizes_of(name, sizes)) for name in self.dtypes}

    def layout(self) -> Layout:
        layout = Layout(columns=self.dtypes, chunk_rows=self.counts.tolist(), ragged=self.ragged)
        if self.is_compressed:
            layout["narrow"], layout["bytes"] = self.narrow, self.stored_bytes
        return layout

    @classmethod
    def from_layout(cls, storage: Storage, path: str, layout: Layout) -> "ChunkedTable":
        counts, narrow = np.array(layout["chunk_rows"], np.int64), layout.get("narrow", {})
        shape = layout["columns"], counts, layout["ragged"]
        return cls(storage, path, *shape, narrow, "bytes" in layout, layout.get("bytes", {}))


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
