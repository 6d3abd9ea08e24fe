"""Tables that are folders of files, which workers fill side by side. None looks finished until it is."""

import re
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from dmcl.core.buckets import is_url, split_url
from dmcl.errors import DmclError, explained_write_errors
from dmcl.formats.writers import hats
from dmcl.formats.writers.tables import Location
from dmcl.store.bucket import Bucket
from dmcl.store.folder import Folder
from dmcl.store.locations import open_storage
from dmcl.store.ownership import OF_A_DESKTOP, check_new_file, partial_name, remove_partials
from dmcl.store.storage import Storage
from dmcl.store.workspace import WORK

# A bucket cannot rename. So this comes first and goes last, and is no Parquet file: every reader fails on it.
UNFINISHED = "0-unfinished.parquet"

_OURS = {UNFINISHED, WORK, hats.DATASET, hats.PROPERTIES, hats.PARTITIONS, hats.UNPLACED}
_PART = re.compile(r"part-\d{6}\.parquet")


def part_name(number: int) -> str:
    return f"part-{number:06}.parquet"


def check_new_folder(path: Location, overwrite: bool) -> None:
    """It may replace only a table like itself, and an unfinished one without being told to."""
    if not is_url(path) and not Path(path).expanduser().is_dir():
        check_new_file(path, overwrite)
        return
    address, key = split_url(str(path))
    if is_url(path) and not Bucket(address).sizes(key):
        check_new_file(path, overwrite)
        return
    entries = open_storage(path).entries()
    if others := [n for n in entries if not (n in _OURS or _PART.fullmatch(n) or OF_A_DESKTOP.fullmatch(n))]:
        raise DmclError(
            f"{path} holds {others[0]!r}, which is no part of a table that dmcl wrote, so dmcl will not "
            "touch it. Choose another output."
        )
    if entries and not (overwrite or UNFINISHED in entries):
        raise DmclError(f"{path} already exists. Choose another name, or give --overwrite.")
    if not is_url(path):
        check_new_file(Path(path, UNFINISHED), overwrite=True)  # that it is writable, and in no store


def new_folder(path: Location) -> AbstractContextManager[Storage]:
    """A place to write to, whose content is that of `path` if all goes well."""
    return _new_prefix(str(path)) if is_url(path) else _new_local_folder(path)


@contextmanager
def _new_prefix(url: str) -> Iterator[Storage]:
    bucket, (address, key) = Bucket(url), split_url(url)
    bucket.write(UNFINISHED, [b"dmcl has not finished writing this table. Run the same command again."])
    Bucket(address).remove_keys([key])  # a table of that name in one file
    bucket.remove_keys([hats.PROPERTIES])
    bucket.remove_keys([name for name in bucket.sizes("") if name != UNFINISHED])
    yield bucket
    bucket.remove_keys([UNFINISHED])


@contextmanager
def _new_local_folder(path: Location) -> Iterator[Storage]:
    folder = Path(path).expanduser().resolve()
    partial = partial_name(folder.parent, folder.name)
    with explained_write_errors(path):
        remove_partials(folder.parent, folder.name)
        partial.mkdir(parents=True)
        try:
            yield Folder(str(partial))
            if folder.exists():
                folder.rename(partial_name(folder.parent, folder.name))
            partial.rename(folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        remove_partials(folder.parent, folder.name)
