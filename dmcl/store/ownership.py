"""The one place that says what dmcl may replace or remove: what it made, or the output that a user named."""

import glob
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dmcl.catalogue.readers.folders import find_files
from dmcl.catalogue.readers.formats import is_path
from dmcl.catalogue.writers import Location, check_table_suffix
from dmcl.errors import DmclError, explained_write_errors
from dmcl.store.folder import Folder
from dmcl.store.lease import LOCK_FILES
from dmcl.store.storage import Storage
from dmcl.store.store import ROOT, TABLES, read_record
from dmcl.store.workspace import WORK

_UNFINISHED_ROOT = re.compile(rf"{re.escape(ROOT)}\.[0-9a-f]{{32}}\.partial")
_OF_A_RUN = re.compile(rf"{WORK}/[0-9a-f]{{32}}/.+")


def refuse_foreign(storage: Storage) -> None:
    """A store may go only where there is one, or nothing but what a stopped run left."""
    if read_record(storage) is not None:
        return
    others = {n for n in storage.entries() if not (LOCK_FILES.fullmatch(n) or _UNFINISHED_ROOT.fullmatch(n))}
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
    existing = [path for path in outputs if path is not None and _local(path).is_file()]
    files = [file for given in inputs if existing and is_path(given) for file in _files_of(given)]
    for path in existing:
        if any(_local(path).samefile(file) for file in files):
            raise DmclError(f"{path} is the input, or part of it. Choose another name for the output.")


def _files_of(location: Location) -> list[Path]:
    try:
        return find_files(location)
    except DmclError:  # what is wrong with an input is told when it is opened
        return []


def _local(path: Location) -> Path:
    """A link's target is what is written, so that the link stays one."""
    named = Path(path).expanduser()
    return named if _is_stream(named) else named.resolve()


def _is_stream(path: Path) -> bool:
    return path.is_fifo() or path.is_char_device()


def check_new_file(path: Location, overwrite: bool) -> None:
    if "://" in os.fspath(path):
        raise DmclError(f"{path} is not a local file. Only stores can be written to a bucket.")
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


def check_table_file(path: Location, overwrite: bool) -> None:
    check_table_suffix(path)
    check_new_file(path, overwrite)


@contextmanager
def new_file(path: Location) -> Iterator[Path]:
    """A temporary name to write to, with the same suffix, whose content becomes `path` if all goes well."""
    file, name = _local(path), Path(path).name
    folder = Path(tempfile.gettempdir()) if _is_stream(file) else file.parent
    partial = folder / f".{uuid.uuid4().hex[:8]}.partial.{name}"
    with explained_write_errors(path):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            if _is_stream(file):
                with partial.open("rb") as content, file.open("wb") as stream:
                    shutil.copyfileobj(content, stream)
                return
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)
    for left in folder.glob(f".{'[0-9a-f]' * 8}.partial.{glob.escape(name)}"):  # by a run that was killed
        with suppress(OSError):
            left.unlink()
