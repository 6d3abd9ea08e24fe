"""The one place that says what dmcl may replace or remove: what it made, or the output that a user named."""

import glob
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from dmcl.core.buckets import is_url, split_url
from dmcl.errors import DmclError, explained_write_errors
from dmcl.formats.readers.folders import find_files
from dmcl.formats.readers.opening import is_path
from dmcl.formats.readers.remote import find_remote_files
from dmcl.formats.writers.tables import Location, check_table_suffix
from dmcl.store.bucket import Bucket
from dmcl.store.folder import Folder
from dmcl.store.lease import LOCK_FILES
from dmcl.store.pending_exports import PENDING_EXPORTS
from dmcl.store.storage import Storage
from dmcl.store.store import ROOT, TABLES, read_record
from dmcl.store.workspace import WORK

_UNFINISHED_ROOT = re.compile(rf"({re.escape(ROOT)}|{re.escape(PENDING_EXPORTS)})\.[0-9a-f]{{32}}\.partial")
OF_A_DESKTOP = re.compile(r"\.DS_Store|\._\.DS_Store|\.directory|Thumbs\.db|desktop\.ini")
_MANGLED_URL = re.compile(r"(s3a?|gs|az):/")  # as pathlib leaves one
_OF_A_RUN = re.compile(rf"{WORK}/[0-9a-f]{{32}}/.+")


def refuse_foreign(storage: Storage) -> None:
    """A store may go only where there is one, or nothing but what a stopped run left."""
    if read_record(storage) is not None:
        return
    others = {
        n
        for n in storage.entries()
        if not any(p.fullmatch(n) for p in (LOCK_FILES, _UNFINISHED_ROOT, OF_A_DESKTOP))
    }
    if others == {WORK} and (keys := storage.sizes(WORK)) and all(map(_OF_A_RUN.fullmatch, keys)):
        return
    if others:
        raise DmclError(
            f"{storage.location} exists and is not a dmcl store, so dmcl will not touch it. "
            "Choose another output."
        )


def remove_litter(storage: Storage) -> None:
    for name in filter(_UNFINISHED_ROOT.fullmatch, storage.entries()):
        storage.remove(name)


def protect_inputs(outputs: Iterable[Location | None], inputs: Iterable[object]) -> None:
    """Refuse an output that is one of the files read, under any name. `inputs` are as the user gave them."""
    existing = [path for path in outputs if path is not None and (is_url(path) or _local(path).exists())]
    files = [file for given in inputs if existing and is_path(given) for file in _files_of(given)]
    for path in existing:
        if any(_holds(path, file) for file in files):
            raise DmclError(f"{path} is the input, or part of it. Choose another name for the output.")


def _holds(path: Location, file: Location) -> bool:
    """Whether an output is that file, or a folder that it is in."""
    if is_url(path) or is_url(file):
        return f"{file}/".startswith(f"{path}/")
    return any(_local(path).samefile(each) for each in (file, *Path(file).resolve().parents))


def will_be_same(first: Location, second: Location) -> bool:
    """Of files that may not exist yet. On macOS, letter case usually does not tell them apart."""
    a, b = (Path(path).expanduser().resolve() for path in (first, second))
    if is_url(first) or str(a).lower() != str(b).lower():
        return a == b
    folders = (folder for folder in a.parents if folder.exists() and folder.name != folder.name.swapcase())
    twins = ((folder, folder.with_name(folder.name.swapcase())) for folder in folders)
    return a == b or next((twin.exists() and twin.samefile(folder) for folder, twin in twins), False)


def _files_of(location: Location) -> Sequence[Location]:
    try:
        return (
            [file.url for file in find_remote_files(str(location))]
            if is_url(location)
            else find_files(location)
        )
    except DmclError:  # what is wrong with an input is told when it is opened
        return []


def _local(path: Location) -> Path:
    """A link's target is what is written, so that the link stays one."""
    named = Path(path).expanduser()
    return named if _is_stream(named) else named.resolve()


def _is_stream(path: Path) -> bool:
    return path.is_fifo() or path.is_char_device()


def check_new_file(path: Location, overwrite: bool) -> None:
    if is_url(path):
        _check_new_object(str(path), overwrite)
        return
    if _MANGLED_URL.match(os.fspath(path)):
        raise DmclError(
            f"{path} is not a local file. Stores, tables and reports can go to a bucket; not this."
        )
    file = _local(path)
    if _is_stream(file):
        return
    if file.is_dir():
        raise DmclError(f"{path} is a folder. Give a file name.")
    for inner in (file, *file.parents):
        is_reserved = inner.name in (ROOT, WORK, *TABLES) and (inner.parent / ROOT).is_file()
        if is_reserved and read_record(Folder(str(inner.parent))) is not None:
            raise DmclError(f"{path} is part of the store {inner.parent}. Choose another place.")
    if file.exists() and not overwrite:
        raise DmclError(f"{path} already exists. Choose another name, or give --overwrite.")
    folder = next(parent for parent in file.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise DmclError(f"Cannot write {path}: {folder} is not a writable folder. Choose another place.")


def _check_new_object(url: str, overwrite: bool) -> None:
    address, key = split_url(url)
    bucket, parts = Bucket(address), key.split("/")
    if not all(parts):
        raise DmclError(f"{url} names no file. Give a file name.")
    for depth, part in enumerate(parts):
        if part in (ROOT, WORK, *TABLES) and bucket.has_object("/".join([*parts[:depth], ROOT])):
            raise DmclError(f"{url} is part of a store. Choose another place.")
    if bucket.sizes(key):  # which also fails now, and not after the run, if there is no such bucket
        raise DmclError(f"{url} is a folder. Give a file name.")
    if not overwrite and bucket.has_object(key):
        raise DmclError(f"{url} already exists. Choose another name, or give --overwrite.")


def check_table_file(path: Location, overwrite: bool) -> None:
    check_table_suffix(path)
    check_new_file(path, overwrite)


def new_file(path: Location) -> AbstractContextManager[Path]:
    """A temporary name to write to, with the same suffix, whose content becomes `path` if all goes well."""
    return _new_object(str(path)) if is_url(path) else _new_local_file(path)


@contextmanager
def _new_object(url: str) -> Iterator[Path]:
    address, key = split_url(url)
    with explained_write_errors(tempfile.gettempdir()), tempfile.TemporaryDirectory(prefix="dmcl-") as folder:
        yield (partial := Path(folder, Path(key).name))
        Bucket(address).put(key, partial)


@contextmanager
def _new_local_file(path: Location) -> Iterator[Path]:
    file, name = _local(path), Path(path).name
    folder = Path(tempfile.gettempdir()) if _is_stream(file) else file.parent
    partial = partial_name(folder, name)
    with explained_write_errors(path):
        folder.mkdir(parents=True, exist_ok=True)
        if not _is_stream(file):
            remove_partials(folder, name)
        try:
            yield partial
            if _is_stream(file):
                with partial.open("rb") as content, file.open("wb") as stream:
                    shutil.copyfileobj(content, stream)
                return
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)


def partial_name(folder: Path, name: str) -> Path:
    return folder / f".{uuid.uuid4().hex[:8]}.partial.{name}"


def remove_partials(folder: Path, name: str) -> None:
    """Those that a killed run left, which may be as large as the table itself."""
    for left in folder.glob(f".{'[0-9a-f]' * 8}.partial.{glob.escape(name)}"):
        with suppress(OSError):
            shutil.rmtree(left) if left.is_dir() else left.unlink()
