"""From a path, a glob, a folder or a table in memory to a `Source`."""

import csv
import errno
import glob
import importlib
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeGuard

from dmcl.catalogue.readers.files import open_bytes
from dmcl.catalogue.readers.memory import open_memory
from dmcl.catalogue.readers.source import Source, shown
from dmcl.errors import DmclError, ResumableError

# By content, since suffixes lie. Modules load on demand: some of their libraries are slow to import.
_FORMATS = [
    (rb"PAR1", "parquet", "open_parquet"),
    (rb"SIMPLE  =", "fits", "open_fits"),
    (rb"(.{512}|.{1024}|.{2048})?\x89HDF", "hdf5", "open_hdf5"),
    (rb"\x93NUMPY", "memory", "open_npy"),
    (rb"\W*(<\?xml|<VOTABLE)|(\xef\xbb\xbf)?<", "memory", "open_votable"),
    (
        rb"(\xef\xbb\xbf)?\s*(\\|\|[^\n]*\|\s*\n\|\s*(char|double|int|long|real|float|[cdilrf])\s*\|)",
        "memory",
        "open_ipac",
    ),
    (rb"", "text", "open_text"),
]
_FAULTS_OF_THE_MACHINE = (errno.ESTALE, errno.EIO, errno.ETIMEDOUT, errno.ENOMEM, errno.EMFILE, errno.ENFILE)
_TABLE_NAME = re.compile(
    r"[^._].*\.(csv|tsv|txt|dat|ecsv|tbl|fits?|hdf5?|h5|parquet|parq|pq|npy|vot|xml)(\.gz|\.bz2|\.xz)?",
    re.IGNORECASE,
)


def is_path(catalogue: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(catalogue, str | os.PathLike)


def _natural(path: Path) -> list[int | str]:
    return [int(run) if run.isdigit() else run for run in re.split(r"([0-9]+)", str(path))]


def find_files(location: str | os.PathLike[str]) -> list[Path]:
    """In natural order: part-2 comes before part-10."""
    path = Path(location).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir():
        is_hats = (path / "dataset").is_dir() and any(path.glob("*properties"))
        root = path / "dataset" if is_hats else path
        files = [
            file
            for file in root.rglob("*")
            if _TABLE_NAME.fullmatch(file.name)
            and file.is_file()
            and not file.name.lower().startswith(("readme", "license", "data_thumbnail", "partition_info"))
            and not any(part.startswith((".", "_")) for part in file.relative_to(root).parts)
        ]
        kinds = sorted({_TABLE_NAME.fullmatch(file.name)[1].lower() for file in files})  # type: ignore[index]
        if len(kinds) > 1:
            raise DmclError(
                f"{location} holds several kinds of file ({', '.join(kinds)}). "
                f"Choose with a quoted pattern, such as '{path}/*.{kinds[0]}'."
            )
    else:
        files = [Path(name) for name in glob.glob(str(path), recursive=True) if Path(name).is_file()]  # noqa: PTH207
    if not files:
        state = "holds no catalogue files" if path.is_dir() else "does not exist"
        raise DmclError(f"{location} {state}. Check the path.")
    return sorted(files, key=_natural)


@contextmanager
def explained_read_errors(origin: object) -> Iterator[None]:
    """Format libraries fail in many ways on a damaged file, and all mean the same to a user."""
    try:
        yield
    except DmclError:
        raise
    except (
        OSError,
        ValueError,
        EOFError,
        KeyError,
        NotImplementedError,
        StopIteration,
        zlib.error,
        csv.Error,
    ) as error:
        if isinstance(error, OSError) and error.errno in _FAULTS_OF_THE_MACHINE:
            raise ResumableError(
                f"Cannot read {origin}: {error.strerror}. That is a fault of the disk or the network, so "
                "finished work is kept. Run the same command again."
            ) from None
        reason = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
        raise DmclError(f"Cannot read {origin}: {reason}. Check that it is whole and readable.") from None


def _open_file(path: Path, table: str | None) -> Source:
    with explained_read_errors(path):
        with open_bytes(path) as file:
            start = file.read(4096)
        module, opener = next(found for magic, *found in _FORMATS if re.match(magic, start, re.DOTALL))
        if table is not None and opener not in ("open_fits", "open_hdf5", "open_votable"):
            raise DmclError(f"{path} can hold only one table. Leave out --table.")
        return getattr(importlib.import_module(f"dmcl.catalogue.readers.{module}"), opener)(path, table)


def open_source(catalogue: object, table: str | None = None) -> Source:
    if not is_path(catalogue):
        return open_memory(catalogue)
    first, *others = (_open_file(path, table) for path in find_files(catalogue))
    for other in others:
        if set(other.columns) != set(first.columns) or other.units != first.units:
            differing = sorted(map(shown, set(other.columns) ^ set(first.columns)))
            raise DmclError(
                f"{first.name} and {other.name} differ in their "
                f"{'columns (' + ', '.join(differing[:5]) + ')' if differing else 'units'}. "
                "Give files of one catalogue."
            )
        first.parts += other.parts
        first.rows += other.rows
    first.name = os.fspath(catalogue)
    return first
