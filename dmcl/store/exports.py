"""A result's two tables as users get them, and their files."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from dmcl.catalogue.catalogue import kept_key
from dmcl.catalogue.copies import LOGICAL, WITH_GAPS
from dmcl.core.tables import Table, pick
from dmcl.errors import DmclError
from dmcl.formats.writers.stream import Stream
from dmcl.formats.writers.tables import Location, check_table_suffix, write_table
from dmcl.groups.columns import COLUMNS
from dmcl.store.keywords import keywords_of
from dmcl.store.locations import open_storage
from dmcl.store.ownership import check_new_file, new_file, will_be_same
from dmcl.store.pending_exports import read_pending
from dmcl.store.store import Store


def stream_table(store: Store, name: str) -> Stream:
    """`name` is members or groups."""
    table, rows = store.table(name), store.tables["rows"]
    ids = ["id"] if name == "members" and "id" in rows.dtypes else []
    own = [COLUMNS[name][column] for column in (*ids, *table.dtypes)]
    units, ucds = {c.name: c.unit for c in own if c.unit}, {c.name: c.ucd for c in own if c.ucd}
    descriptions, keywords = {c.name: c.description for c in own}, keywords_of(store.record)
    if name == "groups":
        return Stream(table.stream, units, descriptions, keywords, ucds)
    names, their_units = _kept_columns(store, list(descriptions))
    kinds = store.record.provenance.kept_kinds or {}

    def chunks() -> Iterator[Table]:
        for given, found in zip(rows.stream([*ids, *names]), table.stream(), strict=True):
            given |= {key: given[key] > 0 for key in names if kinds.get(key) == LOGICAL}
            yield pick(given, ids) | found | {name: given[key] for key, name in names.items()}

    descriptions |= dict.fromkeys(names.values(), "Copied from the catalogue")
    with_gaps = [name for key, name in names.items() if kinds.get(key) == WITH_GAPS]
    return Stream(chunks, units | their_units, descriptions, keywords, ucds, with_gaps)


def _kept_columns(store: Store, own: list[str]) -> tuple[dict[str, str], dict[str, str]]:
    """The name of each copied column by its key, and the units by name. None takes the name of another."""
    provenance, taken = store.record.provenance, {name.lower() for name in own}
    names: dict[str, str] = {}
    units: dict[str, str] = {}
    for number, (name, unit) in enumerate((provenance.kept or {}).items()):
        if name == provenance.columns.get("id") == "id":
            continue
        while name.lower() in taken:
            name = f"input_{name}"
        taken.add(name.lower())
        names[kept_key(number)] = name
        units |= {name: unit} if unit else {}
    return names, units


class Exports(ExitStack):
    """Table files that are checked at once, and that all appear together when the block ends well."""

    def __init__(
        self,
        members: Location | None,
        groups: Location | None,
        overwrite: bool,
        store: Location | None = None,
    ) -> None:
        """`store` is the run's. A file that it still owes may have been written by an earlier try."""
        super().__init__()
        self.files: list[Location] = []
        self._overwrite, self._store = overwrite, store
        self._partials: dict[Location, Path] = {}
        self.paths = {
            name: path for name, path in (("members", members), ("groups", groups)) if path is not None
        }
        for path in self.paths.values():
            check_table_suffix(path)
            self.claim(path)
        if len(self.files) > 1 and will_be_same(*self.files):
            raise DmclError(f"--members and --groups are both {members}. Give two files.")

    def claim(self, path: Location) -> None:
        try:
            check_new_file(path, self._overwrite)
        except DmclError:
            pending = (
                None if self._store is None or self._overwrite else read_pending(open_storage(self._store))
            )
            if not (pending and pending.has(path)):
                raise
        self.files.append(path)

    def partial(self, path: Location) -> Path:
        """Where to write it meanwhile. A run that starts again writes over its first attempt."""
        if path not in self._partials:
            self._partials[path] = self.enter_context(new_file(path))
        return self._partials[path]

    def write(self, store: Store) -> None:
        for name, path in self.paths.items():
            write_table(self.partial(path), stream_table(store, name))
