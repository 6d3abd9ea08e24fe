"""From a path, a glob, a folder or a table in memory to a `Source`."""

import csv
import errno
import fnmatch
import functools
import importlib
import lzma
import os
import re
import socket
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeGuard

from dmcl.core.buckets import is_url
from dmcl.errors import DmclError, ResumableError, machine_fault, retried
from dmcl.formats.column import Column
from dmcl.formats.readers.files import open_bytes
from dmcl.formats.readers.folders import find_files, hats_catalogue, hats_properties
from dmcl.formats.readers.masks import with_masks
from dmcl.formats.readers.memory import open_memory
from dmcl.formats.readers.remote import RemoteFile, find_remote_files
from dmcl.formats.readers.source import Request, Source, join_sources

# By content, since suffixes lie. Modules load on demand: some of their libraries are slow to import.
_FORMATS = [
    (rb"PAR1", "parquet", "open_parquet"),
    (rb"ARROW1", "feather", "open_feather"),
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "excel", "open_excel"),
    (rb"SIMPLE  =", "fits", "open_fits"),
    (rb"(.{512}|.{1024}|.{2048})?\x89HDF", "hdf5", "open_hdf5"),
    (rb"\x93NUMPY", "memory", "open_npy"),
    (rb"\W*(<\?xml|<VOTABLE)|(\xef\xbb\xbf)?<", "astropy_tables", "open_votable"),
    (
        rb"(\xef\xbb\xbf)?\s*(\\|\|[^\n]*\|\s*\n\|\s*(char|double|int|long|real|float|[cdilrf])\s*\|)",
        "astropy_tables",
        "open_ipac",
    ),
    (rb"([^#].*?\n)?Byte-by-byte Description of file", "astropy_tables", "open_cds"),
    (rb"", "text", "open_text"),
]
_START_BYTES = 8192
_FILES_AT_ONCE = 32
_FAULTS_OF_THE_MACHINE = (errno.ESTALE, errno.EIO, errno.ETIMEDOUT, errno.ENOMEM, errno.EMFILE, errno.ENFILE)
_WITH_TABLES = ("open_fits", "open_hdf5", "open_votable", "open_excel", "open_text")


def is_path(catalogue: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(catalogue, str | os.PathLike)


@contextmanager
def explained_read_errors(origin: object, was_readable: bool = False) -> Iterator[None]:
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
        lzma.LZMAError,
        csv.Error,
    ) as error:
        if isinstance(error, OSError) and error.errno in _FAULTS_OF_THE_MACHINE:
            raise machine_fault("read", origin, error) from None
        if was_readable and isinstance(error, FileNotFoundError | PermissionError):
            raise ResumableError(
                f"{origin} can no longer be read on {socket.gethostname()}. Put it on storage that all "
                "workers share, then run the same command again."
            ) from None
        reason = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
        raise DmclError(f"Cannot read {origin}: {reason}. Check that it is whole and readable.") from None


def _is_in_readme(path: Path) -> bool:
    """Whether the ReadMe beside it describes it, as in the catalogues of CDS."""
    readme = path.with_name("ReadMe")
    if not readme.is_file():
        return False
    described = re.findall(rb"(?i)Byte-by-byte Description of file:(.*)", readme.read_bytes())
    patterns = re.split(r"[\s,]+", b" ".join(described).decode("latin-1"))
    return any(fnmatch.fnmatchcase(path.name.removesuffix(".gz"), pattern) for pattern in patterns)


def format_of(path: Path) -> list[str]:
    """The module that reads it, and the function there."""
    with open_bytes(path) as file:
        start = file.read(_START_BYTES)
    return next(found for magic, *found in _FORMATS if re.match(magic, start, re.DOTALL))


def _open_file(path: Path, request: Request) -> Source:
    with explained_read_errors(path):
        module, opener = format_of(path)
        if opener == "open_cds" and request.by_number:
            module, opener = "text", "open_text"
        elif opener == "open_text" and not request.by_number and _is_in_readme(path):
            module, opener = "astropy_tables", "open_with_readme"
        if request.table is not None and opener not in _WITH_TABLES:
            raise DmclError(f"{path} can hold only one table. Leave out --table.")
        read = getattr(importlib.import_module(f"dmcl.formats.readers.{module}"), opener)
        return read(path, request)


def _open_remote(request: Request, file: RemoteFile) -> Source:
    from dmcl.formats.readers.parquet import open_parquet

    with explained_read_errors(file):
        try:
            return open_parquet(file, request)
        except ValueError:
            if file.open().read(4) == b"PAR1":
                raise
    raise DmclError(
        f"{file} is not Parquet, the one format that dmcl reads from a bucket. Copy it to a file system."
    )


def open_source(catalogue: object, request: Request) -> Source:
    if not is_path(catalogue):
        return with_masks(open_memory(catalogue))
    if is_url(catalogue):
        if request.table is not None:
            raise DmclError(f"{catalogue} can hold only one table. Leave out --table.")
        with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
            pieces = list(
                pool.map(functools.partial(_open_remote, request), find_remote_files(str(catalogue)))
            )
    else:
        pieces = [retried(functools.partial(_open_file, f, request)) for f in find_files(catalogue)]
        if any(piece.unnamed for piece in pieces[1:]):
            from dmcl.formats.readers.text import lend_header

            lend_header(pieces)
    source = join_sources(pieces)
    source.name, folder = os.fspath(catalogue), Path(catalogue).expanduser()
    if folder.is_dir() and (hats := hats_catalogue(folder)):
        properties = hats_properties(hats)
        source.declared = {key: Column(properties.get(f"hats_col_{key}", "")) for key in ("ra", "dec")}
    return with_masks(source)
