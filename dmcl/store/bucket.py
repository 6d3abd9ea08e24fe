"""Storage in an object store such as S3. Credentials and endpoint come from each process's environment."""

import functools
import json
import os
import socket
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import quote

import numpy as np
import obstore
import psutil
from obstore.exceptions import AlreadyExistsError, BaseError, PreconditionError

from dmcl.errors import DmclError, ResumableError
from dmcl.store.storage import LOCK_KEY, Piece, Storage
from dmcl.tables import Array

_HEARTBEAT_SECONDS = 10
_STALE_SECONDS = 60


@functools.cache
def _connect(location: str, environment: tuple[tuple[str, str], ...]) -> Any:
    plain_http = any(
        name.startswith("AWS_ENDPOINT") and url.startswith("http://") for name, url in environment
    )
    scheme, _, rest = location.partition("://")
    bucket, _, prefix = rest.partition("/")  # which is a name: # and ? in it mean nothing
    return obstore.store.from_url(
        f"{scheme}://{bucket}/{quote(prefix)}", client_options={"allow_http": plain_http}
    )


class Bucket(Storage):
    def __init__(self, location: str) -> None:
        self.location = self.address = location.rstrip("/")

    @contextmanager
    def _objects(self) -> Iterator[Any]:
        try:
            yield _connect(
                self.location, tuple(item for item in os.environ.items() if item[0].startswith("AWS_"))
            )
        except BaseError as error:
            raise ResumableError(
                f"Cannot use {self.location}: {str(error).splitlines()[0]}. Check the bucket's name and the "
                "AWS_* variables, then run the same command again."
            ) from None

    def write(self, key: str, pieces: Iterable[Piece]) -> None:
        with self._objects() as objects:
            objects.put(key, b"".join(pieces))

    def read(self, key: str, offset: int = 0, size: int | None = None) -> Array:
        with self._objects() as objects:
            data = (
                objects.get(key).bytes()
                if size is None
                else objects.get_range(key, start=offset, length=size)
            )
        return np.frombuffer(data, np.uint8).copy()

    def sizes(self, prefix: str) -> dict[str, int]:
        with self._objects() as objects:
            return {item["path"]: item["size"] for page in objects.list(prefix) for item in page}

    def entries(self) -> list[str]:
        with self._objects() as objects:
            top = objects.list_with_delimiter()
        return [path.rsplit("/", 1)[-1] for path in top["common_prefixes"]] + [
            o["path"] for o in top["objects"]
        ]

    def remove(self, prefix: str) -> None:
        with self._objects() as objects, suppress(FileNotFoundError):
            objects.delete([*self.sizes(prefix), prefix])

    def move(self, prefix: str, target: str) -> None:
        with self._objects() as objects:
            for key in self.sizes(prefix):
                objects.rename(key, target + key.removeprefix(prefix))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """A lease: created only if absent, renewed while the run lives, and taken over once stale."""
        with self._objects() as objects:
            try:
                objects.put(LOCK_KEY, _lease(), mode="create")
            except FileNotFoundError:
                raise DmclError(
                    f"The bucket of {self.location} does not exist. Create it, or check its name."
                ) from None
            except AlreadyExistsError:
                held = objects.get(LOCK_KEY)
                version = {"e_tag": held.meta["e_tag"]}
                if _is_alive(bytes(held.bytes())):
                    raise self.in_use() from None
                try:
                    objects.put(LOCK_KEY, _lease(), mode=version)
                except PreconditionError:
                    raise self.in_use() from None
        finished = threading.Event()

        def renew() -> None:
            while not finished.wait(_HEARTBEAT_SECONDS):
                with suppress(ResumableError):
                    self.write(LOCK_KEY, [_lease()])

        heartbeat = threading.Thread(target=renew, daemon=True)
        heartbeat.start()
        try:
            yield
        finally:
            finished.set()
            heartbeat.join()
            with self._objects() as objects, suppress(FileNotFoundError):
                objects.delete(LOCK_KEY)

    def zarr_store(self) -> object:
        from zarr.storage import ObjectStore

        with self._objects() as objects:
            return ObjectStore(objects)


def _lease() -> bytes:
    return json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}).encode()


def _is_alive(lease: bytes) -> bool:
    holder = json.loads(lease)
    died_here = holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["pid"])
    return not died_here and time.time() - holder["time"] < _STALE_SECONDS
