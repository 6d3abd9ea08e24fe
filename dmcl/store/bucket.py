"""Storage in an object store such as S3."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from dmcl.core.buckets import objects_at
from dmcl.core.tables import Array
from dmcl.errors import DmclError
from dmcl.store.storage import Item, Piece, Storage, Value

_REQUESTS_AT_ONCE = 32
_LARGEST_PUT = 1 << 28  # bytes
_PART_BYTES = 1 << 25


class Bucket(Storage):
    is_remote = True

    def __init__(self, location: str) -> None:
        self.location = self.address = location.rstrip("/")

    def _objects(self, upload: int = 0) -> AbstractContextManager[Any]:
        return objects_at(self.location, upload=upload)

    def each(self, request: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        if len(items) < 2:
            return super().each(request, items)
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(request, items))

    def write(self, key: str, pieces: Iterable[Piece]) -> None:
        self.put(key, content := b"".join(pieces))
        if self.cache:
            self.cache.keep(key, content)

    def put(self, key: str, content: bytes | Path) -> None:
        """A file is sent in parts, and appears only when it is whole."""
        in_parts = None if isinstance(content, Path) or len(content) > _LARGEST_PUT else False
        with self._objects(
            min(content.stat().st_size, _PART_BYTES) if isinstance(content, Path) else len(content)
        ) as objects:
            try:
                objects.put(key, content, use_multipart=in_parts, chunk_size=_PART_BYTES)
            except FileNotFoundError:
                raise DmclError(
                    f"The bucket of {self.location} does not exist. Create it, or check its name."
                ) from None

    def read(self, key: str, offset: int = 0, size: int | None = None) -> Array:
        if self.cache and (kept := self.cache.recall(key, offset, size)) is not None:
            return kept
        with self._objects() as objects:
            from obstore.exceptions import PermissionDeniedError

            try:
                data = (
                    objects.get(key).bytes()
                    if size is None
                    else objects.get_range(key, start=offset, length=size)
                )
            except PermissionDeniedError:  # which older Ceph also says of a missing key
                folder = objects.list_with_delimiter(key.rpartition("/")[0] or None)
                if any(item["path"] == key for item in folder["objects"]):
                    raise
                raise FileNotFoundError(key) from None
        if self.cache:
            self.cache.keep(key, bytes(data), offset, size)
        return np.frombuffer(data, np.uint8).copy()

    def sizes(self, prefix: str) -> dict[str, int]:
        with self._objects() as objects:
            return {item["path"]: item["size"] for page in objects.list(prefix) for item in page}

    def entries(self) -> list[str]:
        with self._objects() as objects:
            top = objects.list_with_delimiter()
        # A console makes an empty folder as an object with no name inside it.
        names = [path.rsplit("/", 1)[-1] for path in top["common_prefixes"]]
        names += [item["path"] for item in top["objects"] if item["path"]]
        parent, _, name = self.location.rpartition("/")
        if not names and not parent.endswith("/") and Bucket(parent).has_object(name):
            raise DmclError(f"{self.location} is a file, and a store is a folder. Choose another name.")
        return names

    def has_object(self, key: str) -> bool:
        with self._objects() as objects:
            from obstore.exceptions import PermissionDeniedError

            with suppress(FileNotFoundError, PermissionDeniedError):
                return bool(objects.head(key))
        return False

    def remove(self, prefix: str) -> None:
        self.remove_keys([*self.sizes(prefix), prefix])

    def remove_keys(self, keys: Sequence[str]) -> None:
        with self._objects() as objects, suppress(FileNotFoundError):
            objects.delete(list(keys))

    def move(self, prefix: str, target: str) -> None:
        keys = list(self.sizes(prefix))
        self.each(lambda key: self.copy(key, target + key.removeprefix(prefix)), keys)
        self.remove_keys(keys)

    def copy(self, key: str, target: str) -> None:
        with self._objects() as objects:
            objects.copy(key, target)
