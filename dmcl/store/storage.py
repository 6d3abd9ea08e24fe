"""Bytes under keys: a folder, or a bucket."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from dmcl.core.tables import Array
from dmcl.store.object_cache import ObjectCache

Piece = bytes | memoryview
Item = TypeVar("Item")
Value = TypeVar("Value")


class Storage(ABC):
    """Writes are atomic. Reading a missing key raises FileNotFoundError; other faults are DmclErrors."""

    location: str  # as the user gave it
    address: str  # as another process can find it
    is_remote = False  # each request takes long, whatever its size
    cache: ObjectCache | None = None  # during a run in a bucket or on a cluster

    def write(self, key: str, pieces: Iterable[Piece]) -> None:
        self._write(key, pieces := [b"".join(pieces)] if self.cache else pieces)
        if self.cache:
            self.cache.keep(key, b"".join(pieces))

    def read(self, key: str, offset: int = 0, size: int | None = None) -> Array:
        """Writable bytes; fewer than asked for if the object is shorter."""
        if self.cache and (kept := self.cache.recall(key, offset, size)) is not None:
            return kept
        data = self._read(key, offset, size)
        if self.cache:
            self.cache.keep(key, data.tobytes(), offset, size)
        return data

    @abstractmethod
    def _write(self, key: str, pieces: Iterable[Piece]) -> None: ...

    @abstractmethod
    def _read(self, key: str, offset: int, size: int | None) -> Array: ...

    @abstractmethod
    def sizes(self, prefix: str) -> dict[str, int]:
        """Every key under a prefix, with its size."""

    @abstractmethod
    def entries(self) -> list[str]:
        """The names at the top level."""

    @abstractmethod
    def remove(self, prefix: str) -> None:
        """Remove a key or all keys under it, if there are any."""

    def remove_keys(self, keys: Sequence[str]) -> None:
        """Those of these keys that are there."""
        for key in keys:
            self.remove(key)

    @abstractmethod
    def move(self, prefix: str, target: str) -> None:
        """Move what is left under a prefix, so that an interrupted move can be made again."""

    def rewritten(self) -> None:
        """Objects have changed, so later tasks must not use what any process has kept of them."""
        if self.cache:
            self.cache = replace(self.cache, rewrites=self.cache.rewrites + 1)

    def each(self, request: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """Independent requests, which a remote storage makes side by side."""
        return [request(item) for item in items]

    def exists(self) -> bool:
        """Whether there is a place for keys, if only an empty one."""
        return True

    def remove_if_empty(self) -> None:  # noqa: B027
        """Remove that place."""
