"""Storage in a folder."""

import io
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from dmcl.core.tables import Array
from dmcl.errors import DmclError, ResumableError, explained_write_errors, machine_fault, retried
from dmcl.store.storage import Piece, Storage

_PIECES_PER_CALL = 1024
_BYTES_PER_CALL = 1 << 30  # macOS refuses 2 GiB, where Linux writes a part


def _within_limit(pieces: list[memoryview]) -> list[memoryview]:
    return pieces if sum(map(len, pieces)) <= _BYTES_PER_CALL else [pieces[0][:_BYTES_PER_CALL]]


def _write_all(file: int, pieces: list[memoryview]) -> None:
    done = 0
    while done < len(pieces):
        written = (
            os.writev(file, _within_limit(pieces[done : done + _PIECES_PER_CALL]))
            if hasattr(os, "writev")
            else os.write(file, pieces[done])
        )
        while done < len(pieces) and written >= len(pieces[done]):
            written, done = written - len(pieces[done]), done + 1
        if written:
            pieces[done] = pieces[done][written:]


class Folder(Storage):
    def __init__(self, location: str) -> None:
        self.location = location
        self.root = Path(location).expanduser().absolute()
        self.address = str(self.root)

    # Reads and writes make as few system calls as they can: each hands the GIL to another thread.

    def _write(self, key: str, pieces: Iterable[Piece]) -> None:
        path = self.root / key
        partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
        with explained_write_errors(self.location):
            try:
                if not path.parent.is_dir():
                    path.parent.mkdir(parents=True, exist_ok=True)
                with partial.open("wb", buffering=0) as file:
                    _write_all(file.fileno(), [memoryview(piece) for piece in pieces if len(piece)])
                partial.replace(path)
            except BaseException:
                with suppress(OSError):
                    partial.unlink()
                raise

    @contextmanager
    def _explained_reads(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise
        except NotADirectoryError as error:
            raise FileNotFoundError(*error.args) from None
        except PermissionError as error:
            raise ResumableError(f"Cannot read {error.filename}: {error.strerror}. Check who may.") from None
        except OSError as error:
            raise machine_fault("read", self.location, error) from None

    def _read(self, key: str, offset: int, size: int | None) -> Array:
        return retried(lambda: self._read_once(key, offset, size))

    def _read_once(self, key: str, offset: int, size: int | None) -> Array:
        with self._explained_reads(), io.FileIO(f"{self.address}/{key}") as file:
            data, filled = (
                np.empty(os.fstat(file.fileno()).st_size - offset if size is None else size, np.uint8),
                0,
            )
            if offset:
                file.seek(offset)
            while filled < len(data) and (more := file.readinto(data[filled:].data)):
                filled += more
            return data[:filled]

    def sizes(self, prefix: str) -> dict[str, int]:
        with self._explained_reads():
            files = (path for path in (self.root / prefix).rglob("*") if path.is_file())
            return {path.relative_to(self.root).as_posix(): path.stat().st_size for path in files}

    def entries(self) -> list[str]:
        with self._explained_reads():
            if self.root.is_file():
                raise DmclError(f"{self.location} is a file, and a store is a folder. Choose another name.")
            return [path.name for path in self.root.iterdir()] if self.root.is_dir() else []

    def remove(self, prefix: str) -> None:
        path = self.root / prefix
        with explained_write_errors(self.location):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(
                    path, ignore_errors=True
                )  # NFS keeps open files, and a late task may write more
            else:
                path.unlink(missing_ok=True)

    def move(self, prefix: str, target: str) -> None:
        with explained_write_errors(self.location):
            if (self.root / prefix).exists():
                if (self.root / target).is_dir():  # what `remove` could not
                    shutil.rmtree(self.root / target)
                (self.root / prefix).rename(self.root / target)

    def exists(self) -> bool:
        return self.root.exists()

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            self.root.rmdir()
