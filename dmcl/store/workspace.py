"""Scratch space for what tasks hand to later tasks.

A task writes one packet per topic, with a section for each recipient. Sections are compressed, checksummed
tables of plain arrays; nothing in them is executable.
"""

import json
import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from crc32c import crc32c

from dmcl.core.tables import Array, Table, offsets
from dmcl.errors import DamagedStoreError, ResumableError
from dmcl.store.compression import LARGEST_BYTES, as_bytes, compress, decompress
from dmcl.store.storage import Piece, Storage

WORK = "work"
FINGERPRINT = f"{WORK}/fingerprint"  # the id of the run under way, and what it must match to be resumed

_SMALLEST_PACKED = 512  # bytes
_SIZES = struct.Struct("<qq")
_CHECKSUM_BYTES = 4

# Runs whose bucket this process has seen; unlike a mount, it cannot vanish unnoticed.
_reached: set[str] = set()


class Workspace(ABC):
    durable: bool
    is_remote = False
    spent: list[str] | None = None  # if a list: `remove` only notes the packets here, for tasks to remove

    @abstractmethod
    def write(self, key: str, sections: Sequence[Table]) -> Array:
        """Write a packet, and return its sections' offsets and its end."""

    @abstractmethod
    def read(self, key: str, offset: int, end: int) -> Table: ...

    @abstractmethod
    def read_all(self, key: str) -> list[Table] | None:
        """Every section, or None if the packet is absent or damaged."""

    @abstractmethod
    def remove(self, folders: Mapping[str, Iterable[int]]) -> None:
        """Each folder, whose packets have these numbers."""

    def remove_packets(self, keys: Sequence[str]) -> None:
        raise NotImplementedError

    def read_each(self, addresses: Sequence[tuple[str, int, int]]) -> list[Table]:
        return [self.read(*address) for address in addresses]

    def is_reachable(self) -> bool:
        return True


class MemoryWorkspace(Workspace):
    durable = False

    def __init__(self) -> None:
        self._folders: dict[str, dict[str, Sequence[Table]]] = {}

    def write(self, key: str, sections: Sequence[Table]) -> Array:
        self._folders.setdefault(key.rpartition("/")[0], {})[key] = sections
        return np.arange(len(sections) + 1)

    def read(self, key: str, offset: int, end: int) -> Table:
        return dict(self._folders[key.rpartition("/")[0]][key][offset])

    def read_all(self, key: str) -> None:
        return None

    def remove(self, folders: Mapping[str, Iterable[int]]) -> None:
        for folder in folders:
            self._folders.pop(folder, None)


class StoredWorkspace(Workspace):
    durable = True

    def __init__(self, storage: Storage, run_id: str) -> None:
        self.storage, self.run_id, self.folder = storage, run_id, f"{WORK}/{run_id}"
        self.is_remote = storage.is_remote

    def write(self, key: str, sections: Sequence[Table]) -> Array:
        encoded = [_encode(section) for section in sections]
        self.storage.write(f"{self.folder}/{key}", (piece for section in encoded for piece in section))
        return offsets([sum(len(piece) for piece in section) for section in encoded])

    def read(self, key: str, offset: int, end: int) -> Table:
        try:
            return _decode(self.storage.read(f"{self.folder}/{key}", int(offset), int(end - offset)))[0]
        except ResumableError:
            raise
        except (FileNotFoundError, ValueError):
            raise DamagedStoreError(
                f"The work file {key} in {self.storage.location} is missing or damaged. "
                "Run the command again."
            ) from None

    def read_each(self, addresses: Sequence[tuple[str, int, int]]) -> list[Table]:
        return self.storage.each(lambda address: self.read(*address), addresses)

    def read_all(self, key: str) -> list[Table] | None:
        try:
            data, sections = self.storage.read(f"{self.folder}/{key}"), []
            while len(data):
                table, size = _decode(data)
                sections.append(table)
                data = data[size:]
        except (FileNotFoundError, ValueError):
            return None
        return sections or None

    def remove(self, folders: Mapping[str, Iterable[int]]) -> None:
        keys = [f"{folder}/{number}" for folder, numbers in folders.items() for number in numbers]
        if self.spent is not None:
            self.spent += keys
        elif self.is_remote:
            self.remove_packets(keys)
        else:
            for folder in folders:
                self.storage.remove(f"{self.folder}/{folder}")

    def remove_packets(self, keys: Sequence[str]) -> None:
        if keys:
            self.storage.remove_keys([f"{self.folder}/{key}" for key in keys])

    def is_reachable(self) -> bool:
        if self.run_id in _reached:
            return True
        try:
            is_seen = self.storage.read(FINGERPRINT).tobytes().startswith(self.run_id.encode())
        except FileNotFoundError:
            return False
        if is_seen and self.is_remote:
            _reached.add(self.run_id)
        return is_seen


def _encode(table: Table) -> list[Piece]:
    """Size and header length, a JSON header, the arrays, and a checksum.

    Arrays of one width share a frame: on small sections, the calls cost more than the bytes.
    """
    by_width: dict[int, list[Array]] = {}
    for array in table.values():
        by_width.setdefault(_width(array.dtype), []).append(as_bytes(array))
    frames, sizes = [], []
    for width, arrays in by_width.items():
        content = arrays[0] if len(arrays) == 1 else np.frombuffer(b"".join(a.data for a in arrays), np.uint8)
        is_packed = _SMALLEST_PACKED <= len(content) <= LARGEST_BYTES
        frames.append(compress(content.view(f"u{width}")) if is_packed else content.tobytes())
        sizes.append([width, is_packed, len(frames[-1])])
    header = json.dumps([[[name, a.dtype.str, a.shape] for name, a in table.items()], sizes]).encode()
    size = _SIZES.size + len(header) + sum(map(len, frames)) + _CHECKSUM_BYTES
    pieces, checksum = [_SIZES.pack(size, len(header)) + header, *frames], 0
    for piece in pieces:
        checksum = crc32c(piece, checksum)
    return [*pieces, checksum.to_bytes(_CHECKSUM_BYTES, "little")]


def _width(dtype: np.dtype) -> int:
    return dtype.itemsize if dtype.kind in "iuf" and dtype.itemsize <= 8 else 1


def _decode(data: Array) -> tuple[Table, int]:
    size, header = _SIZES.unpack(data[: _SIZES.size].tobytes().ljust(_SIZES.size, b"\0"))
    end, at = size - _CHECKSUM_BYTES, _SIZES.size + header
    if not at < size <= len(data) or crc32c(data[:end].data) != int.from_bytes(data[end:size].data, "little"):
        raise ValueError("checksum mismatch")
    columns, frames = json.loads(data[_SIZES.size : at].tobytes())
    contents, table = {}, {}
    for width, is_packed, stored in frames:
        frame, at = data[at : at + stored], at + stored
        contents[width] = decompress(frame) if is_packed else frame.copy()
    for name, kind, shape in columns:
        dtype = np.dtype(kind)
        content, count = contents[_width(dtype)], dtype.itemsize * math.prod(shape)
        table[name], contents[_width(dtype)] = content[:count].view(dtype).reshape(shape), content[count:]
    return table, size
