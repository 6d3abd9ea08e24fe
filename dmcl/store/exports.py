"""A result's tables as users get them."""

from collections.abc import Collection, Iterable

from dmcl.catalogue.catalogue import kept_key
from dmcl.catalogue.copies import LOGICAL, WITH_GAPS
from dmcl.core.tables import Table
from dmcl.errors import DmclError
from dmcl.formats.writers.stream import Stream
from dmcl.groups.columns import COLUMNS
from dmcl.store.keywords import keywords_of
from dmcl.store.store import Store


def _sources(store: Store, name: str, added: Collection[str]) -> dict[str, tuple[str, str]]:
    """Each column in order, with the store's table that holds it and its key there."""
    if name not in (held := [each for each in COLUMNS if each in store.tables or each in store.deferred]):
        remedy = "Run dmcl survey with --candidates" if name in COLUMNS else f"Choose from: {', '.join(held)}"
        raise DmclError(f"There is no table {name!r}. {remedy}.")
    has_ids = name == "members" and "id" in store.tables["rows"].dtypes
    own = {"id": ("rows", "id")} if has_ids else {}
    own |= {column: (name, column) for column in (*store.table(name).dtypes, *added)}
    copies = _kept_columns(store, list(own))[0] if name == "members" else {}
    return own | {column: ("rows", key) for key, column in copies.items()}


def read_chunk(
    store: Store,
    name: str,
    chunk: int | None,
    columns: Iterable[str] | None = None,
    added: Table | None = None,
) -> Table:
    """Without a chunk, it gives no rows. `added` are more of its own columns."""
    sources, kinds = _sources(store, name, added := added or {}), store.record.provenance.kept_kinds or {}
    wanted = {column: sources[column] for column in (sources if columns is None else columns)}
    read = {name: dict(added), "rows": {}}
    for home, values in read.items():
        keys = [key for table, key in wanted.values() if table == home and key not in values]
        values |= store.table(home).read(chunk, keys) if keys else {}
    table = {column: read[home][key] for column, (home, key) in wanted.items()}
    return table | {n: table[n] > 0 for n, (_, key) in wanted.items() if kinds.get(key) == LOGICAL}


def stream_table(store: Store, name: str, chunk: int | None = None, added: Table | None = None) -> Stream:
    """All of it, or one chunk."""
    sources, kinds = _sources(store, name, added or ()), store.record.provenance.kept_kinds or {}
    own = {column: COLUMNS[name][key] for column, (_, key) in sources.items() if key in COLUMNS[name]}
    numbers = range(max(1, len(store.table(name).counts))) if chunk is None else [chunk]
    units = _kept_columns(store, list(own))[1] if name == "members" else {}
    return Stream(
        lambda: (read_chunk(store, name, number, added=added) for number in numbers),
        units=units | {c.name: c.unit for c in own.values() if c.unit},
        descriptions={n: own[n].description if n in own else "Copied from the catalogue" for n in sources},
        keywords=keywords_of(store.record),
        ucds={c.name: c.ucd for c in own.values() if c.ucd},
        with_gaps=[column for column, (_, key) in sources.items() if kinds.get(key) == WITH_GAPS],
    )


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
