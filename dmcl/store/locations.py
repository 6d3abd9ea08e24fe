"""From a location that a user gave to its storage."""

import os

from dmcl.errors import DmclError
from dmcl.store.folder import Folder
from dmcl.store.storage import Storage


def open_storage(location: str | os.PathLike[str]) -> Storage:
    location = os.fspath(location)
    if "://" not in location:
        return Folder(location)
    try:
        from dmcl.store.bucket import Bucket
    except ImportError:
        raise DmclError(f"{location} needs the obstore package. Install dmcl's s3 extra.") from None
    return Bucket(location)


def is_at(storage: Storage, location: str | os.PathLike[str]) -> bool:
    return os.path.realpath(open_storage(location).address) == os.path.realpath(storage.address)
