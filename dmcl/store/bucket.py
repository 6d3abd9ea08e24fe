"""Storage in an object store such as S3."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dmcl.core.buckets import ask, describe_object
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

    def each(self, request: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        if len(items) < 2:
            return super().each(request, items)
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(request, items))

    def _write(self, key: str, pieces: Iterable[Piece]) -> None:
        self.put(key, b"".join(pieces))

    def put(self, key: str, content: bytes | Path) -> None:
        """A file is sent in parts, and appears only when it is whole."""
        in_parts = None if isinstance(content, Path) or len(content) > _LARGEST_PUT else False
        size = min(content.stat().st_size, _PART_BYTES) if isinstance(content, Path) else len(content)
        parts = {"use_multipart": in_parts, "chunk_size": _PART_BYTES}
        try:
            ask(self.location, lambda objects: objects.put(key, content, **parts), upload=size)
        except FileNotFoundError:
            raise DmclError(
                f"The bucket of {self.location} does not exist. Create it, or check its name."
            ) from None

    def _read(self, key: str, offset: int, size: int | None) -> Array:
        data = ask(self.location, lambda objects: _fetch(objects, key, offset, size))
        return np.frombuffer(data, np.uint8).copy()

    def sizes(self, prefix: str) -> dict[str, int]:
        pages = ask(self.location, lambda objects: list(objects.list(prefix)))
        return {item["path"]: item["size"] for page in pages for item in page}

    def entries(self) -> list[str]:
        top = ask(self.location, lambda objects: objects.list_with_delimiter())
        # A console makes an empty folder as an object with no name inside it.
        names = [path.rsplit("/", 1)[-1] for path in top["common_prefixes"]]
        names += [item["path"] for item in top["objects"] if item["path"]]
        parent, _, name = self.location.rpartition("/")
        if not names and not parent.endswith("/") and Bucket(parent).has_object(name):
            raise DmclError(f"{self.location} is a file, and a store is a folder. Choose another name.")
        return names

    def has_object(self, key: str) -> bool:
        return bool(ask(self.location, lambda objects: describe_object(objects, key)))

    def remove(self, prefix: str) -> None:
        self.remove_keys([*self.sizes(prefix), prefix])

    def remove_keys(self, keys: Sequence[str]) -> None:
        with suppress(FileNotFoundError):
            ask(self.location, lambda objects: objects.delete(list(keys)))

    def move(self, prefix: str, target: str) -> None:
        keys = list(self.sizes(prefix))
        self.each(lambda key: self.copy(key, target + key.removeprefix(prefix)), keys)
        self.remove_keys(keys)

    def copy(self, key: str, target: str) -> None:
        ask(self.location, lambda objects: objects.copy(key, target))


def _fetch(objects: Any, key: str, offset: int, size: int | None) -> Any:
    from obstore.exceptions import PermissionDeniedError

    try:
        return objects.get(key).bytes() if size is None else objects.get_range(key, start=offset, length=size)
    except PermissionDeniedError:  # which older Ceph also says of a missing key
        folder = objects.list_with_delimiter(key.rpartition("/")[0] or None)
        if any(item["path"] == key for item in folder["objects"]):
            raise
        raise FileNotFoundError(key) from None
