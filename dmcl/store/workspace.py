"""Scratch space for what tasks hand to later tasks.

A task writes one packet per topic, with a section for each recipient. Sections are checksummed
tables of plain arrays; nothing in them is executable.
"""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from crc32c import crc32c

from dmcl.errors import DamagedStoreError, ResumableError
from dmcl.store.storage import Piece, Storage
from dmcl.tables import Array, Table, offsets

WORK = "work"
FINGERPRINT = f"{WORK}/fingerprint"  # the id of the run under way, and what it must match to be resumed


class Workspace(ABC):
    durable: bool

    @abstractmethod
    def write(self, key: str, sections: Sequence[Table]) -> Array:
        """Write a packet, and return its sections' offsets and its end."""

    @abstractmethod
    def read(self, key: str, offset: int, end: int) -> Table: ...

    @abstractmethod
    def read_all(self, key: str) -> list[Table] | None:
        """Every section, or None if the packet is absent or damaged."""

    @abstractmethod
    def remove(self, prefix: str) -> None: ...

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

    def remove(self, prefix: str) -> None:
        self._folders.pop(prefix, None)


class StoredWorkspace(Workspace):
    durable = True

    def __init__(self, storage: Storage, run_id: str) -> None:
        self.storage, self.run_id, self.folder = storage, run_id, f"{WORK}/{run_id}"

    def write(self, key: str, sections: Sequence[Table]) -> Array:
        encoded = [list(_encode(section)) for section in sections]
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

    def remove(self, prefix: str) -> None:
        self.storage.remove(f"{self.folder}/{prefix}")

    def is_reachable(self) -> bool:
        try:
            return self.storage.read(FINGERPRINT).tobytes().startswith(self.run_id.encode())
        except FileNotFoundError:
            return False


def as_bytes(array: Array) -> Array:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def _encode(table: Table) -> Iterator[Piece]:
    """Size and header length, a JSON header, the arrays and a checksum, each padded to eight bytes."""
    header = json.dumps([[name, array.dtype.str, array.shape] for name, array in table.items()]).encode()
    pieces = [np.frombuffer(header, np.uint8), *map(as_bytes, table.values())]
    size = 24 + sum(len(piece) + -len(piece) % 8 for piece in pieces)
    checksum = 0
    for piece in [as_bytes(np.array([size, len(header)], "<i8")), *pieces]:
        padding = bytes(-len(piece) % 8)
        checksum = crc32c(padding, crc32c(piece.data, checksum))
        yield piece.data
        yield padding
    yield checksum.to_bytes(8, "little")


def _decode(data: Array) -> tuple[Table, int]:
    size, header = data[:16].view("<i8").tolist()
    if not 24 <= size <= len(data) or crc32c(data[: size - 8].data) != data[size - 8 : size].view("<u8")[0]:
        raise ValueError("checksum mismatch")
    table, at = {}, 16 + header
    for name, dtype, shape in json.loads(data[16:at].tobytes()):
        at += -at % 8
        end = at + np.dtype(dtype).itemsize * math.prod(shape)
        table[name], at = data[at:end].view(dtype).reshape(shape), end
    return table, size
