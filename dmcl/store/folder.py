"""Storage in a folder."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from dmcl.errors import DmclError, explained_write_errors
from dmcl.store.storage import LOCK_KEY, Piece, Storage
from dmcl.tables import Array

_PIECES_PER_CALL = 1024


def _write_all(file: int, pieces: list[memoryview]) -> None:
    done = 0
    while done < len(pieces):
        written = os.writev(file, pieces[done : done + _PIECES_PER_CALL])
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

    def write(self, key: str, pieces: Iterable[Piece]) -> None:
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
                partial.unlink(missing_ok=True)
                raise

    def read(self, key: str, offset: int = 0, size: int | None = None) -> Array:
        file = os.open(f"{self.address}/{key}", os.O_RDONLY)
        try:
            data, filled = np.empty(os.fstat(file).st_size - offset if size is None else size, np.uint8), 0
            while filled < len(data) and (more := os.preadv(file, [data[filled:].data], offset + filled)):
                filled += more
            return data[:filled]
        finally:
            os.close(file)

    def sizes(self, prefix: str) -> dict[str, int]:
        files = (path for path in (self.root / prefix).rglob("*") if path.is_file())
        return {path.relative_to(self.root).as_posix(): path.stat().st_size for path in files}

    def entries(self) -> list[str]:
        if self.root.is_file():
            raise DmclError(f"{self.location} is a file, and a store is a folder. Choose another name.")
        return [path.name for path in self.root.iterdir()] if self.root.is_dir() else []

    def remove(self, prefix: str) -> None:
        path = self.root / prefix
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)

    def move(self, prefix: str, target: str) -> None:
        if (self.root / prefix).exists():
            (self.root / prefix).rename(self.root / target)

    @contextmanager
    def locked(self) -> Iterator[None]:
        import filelock

        lock = filelock.FileLock(self.root / LOCK_KEY, timeout=0)
        is_ours = not self.root.exists()
        with explained_write_errors(self.location):
            self.root.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except filelock.Timeout:
                raise self.in_use() from None
        try:
            yield
        finally:
            (self.root / LOCK_KEY).unlink(missing_ok=True)
            lock.release()
            if is_ours:
                with suppress(OSError):
                    self.root.rmdir()  # only if a refused run left nothing

    def zarr_store(self) -> object:
        from zarr.storage import LocalStore

        return LocalStore(self.root)
