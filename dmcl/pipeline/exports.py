"""The files that a result's tables are written to."""

import os
from contextlib import ExitStack
from pathlib import Path

from dmcl.errors import DmclError, warn
from dmcl.formats.writers.tables import Location, check_table_suffix, write_table
from dmcl.runtime.workers import Workers
from dmcl.stages.table_parts import write_parts
from dmcl.store.exports import stream_table
from dmcl.store.locations import open_storage
from dmcl.store.ownership import check_new_file, new_file, will_be_same
from dmcl.store.pending_exports import read_pending
from dmcl.store.store import Store
from dmcl.store.table_folders import check_new_folder, new_folder

_MOST_ROWS_IN_A_FILE = 50_000_000  # whose two FITS tables take 16 GB. Chosen


def _is_hats(path: Location) -> bool:
    return Path(path).suffix.lower() == ".hats"


class Exports(ExitStack):
    """Tables that are checked at once, and that all appear together when the block ends well."""

    def __init__(
        self,
        members: Location | None,
        groups: Location | None,
        overwrite: bool,
        store: Location | None = None,
        parts: bool = False,
        candidates: Location | None = None,
    ) -> None:
        """`store` is the run's. A file that it has pending may have been written by an earlier try."""
        super().__init__()
        self.files: list[Location] = []
        self._overwrite, self._store = overwrite, store
        self._partials: dict[Location, Path] = {}
        given = {"members": members, "groups": groups, "candidates": candidates}
        paths = {name: path for name, path in given.items() if path is not None}
        self.folders = {n: os.fspath(p).rstrip("/") for n, p in paths.items() if parts or _is_hats(p)}
        self.single_files = {name: path for name, path in paths.items() if name not in self.folders}
        for path in self.single_files.values():
            check_table_suffix(path)
            self.claim(path)
        for path in self.folders.values():
            if not _is_hats(path) and Path(path).suffix.lower() != ".parquet":
                raise DmclError(f"--parts writes a folder of Parquet files. Give {path} the suffix .parquet.")
            self.claim(path)
        if members is not None and groups is not None and will_be_same(members, groups):
            raise DmclError(f"--members and --groups are both {members}. Give two files.")

    def claim(self, path: Location) -> None:
        check = check_new_folder if path in self.folders.values() else check_new_file
        try:
            check(path, self._overwrite)
        except DmclError:
            pending = (
                None if self._store is None or self._overwrite else read_pending(open_storage(self._store))
            )
            if not (pending and pending.has(path)):
                raise
            check(path, True)
        self.files.append(path)

    def check_suits(self, is_sky: bool, rows: int) -> None:
        """Before any work."""
        if not is_sky and (path := next(filter(_is_hats, self.folders.values()), None)):
            raise DmclError(f"A HATS catalogue such as {path} needs sky coordinates. For a box, use Parquet.")
        if self.single_files and rows > _MOST_ROWS_IN_A_FILE:
            warn(
                f"A table of about {rows:,} rows in one file is unwieldy, and one core writes all of it. "
                "The workers write Parquet or HATS: give --tables parquet to dmcl survey, or --parts to "
                "dmcl export."
            )

    def partial(self, path: Location) -> Path:
        """Where to write it meanwhile. A run that starts again writes over its first attempt."""
        if path not in self._partials:
            self._partials[path] = self.enter_context(new_file(path))
        return self._partials[path]

    def write(self, store: Store, workers: Workers) -> None:
        for name, path in self.single_files.items():
            write_table(self.partial(path), stream_table(store, name))
        for name, path in self.folders.items():
            write_parts(workers, store, name, self.enter_context(new_folder(path)), _is_hats(path))
