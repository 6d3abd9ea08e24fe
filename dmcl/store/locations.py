"""From a location that a user gave to its storage."""

import os
from pathlib import Path

from dmcl.core.buckets import is_url
from dmcl.store.bucket import Bucket
from dmcl.store.folder import Folder
from dmcl.store.storage import Storage


def open_storage(location: str | os.PathLike[str]) -> Storage:
    location = os.fspath(location)
    return Bucket(location) if is_url(location) else Folder(location)


def is_at(storage: Storage, location: str | os.PathLike[str]) -> bool:
    return os.path.realpath(open_storage(location).address) == os.path.realpath(storage.address)


def in_folder(folder: str | os.PathLike[str], name: str) -> str:
    return f"{os.fspath(folder).rstrip('/')}/{name}" if is_url(folder) else str(Path(folder, name))
