"""Results from before format 6 lack the columns of groups/centred.py, which their other columns give."""

import functools
import logging
import threading
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from dmcl.core.tables import Array, Table, take
from dmcl.groups.centred import Centring, centred_columns, ids_at, uncentred_columns
from dmcl.groups.columns import CENTRED, COLUMNS, When, stored_dtypes
from dmcl.groups.survey_limit import count_magnitudes, find_limit
from dmcl.haloes.common.observables import observe
from dmcl.haloes.common.ranking import count_ranks
from dmcl.haloes.versions import constants_of
from dmcl.store.chunked import ChunkedTable
from dmcl.store.store import Store

_MOST_ROWS = 10_000_000  # which take about 4 GB. Chosen
_DERIVING = threading.Lock()


@dataclass(frozen=True)
class _Original:
    """Its token names it in each process's cache, however often it is pickled."""

    store: Store = field(compare=False)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


class _Widened(ChunkedTable):
    """A stored table with more columns, which are worked out in memory when one is first read."""

    def __init__(self, original: _Original, name: str, more: dict[str, str]) -> None:
        self._original, self._stored = original, original.store.tables[name]
        super().__init__(self._stored.storage, name, self._stored.dtypes | more, self._stored.counts)

    def read(
        self, chunk: int | None, names: Iterable[str] | None = None, rows: Array | slice = slice(None)
    ) -> Table:
        names = list(self.dtypes if names is None else names)
        if chunk is None or not len(self.counts):
            return super().read(None, names)
        read = self._stored.read(chunk, [name for name in names if name in self._stored.dtypes], rows)
        if len(read) < len(names):
            with _DERIVING:
                derived = _derive(self._original)[self.path]
            read = take(take(derived, slice(*self.starts[chunk : chunk + 2])), rows) | read
        return {name: read[name] for name in names}

    def in_memory(self) -> ChunkedTable:
        table = ChunkedTable(None, self.path, self.dtypes, self.counts)
        for chunk in range(len(self.counts)):
            table.write(chunk, self.read(chunk))
        return table


def with_centred_columns(store: Store) -> Store:
    stats, groups = store.record.stats, store.tables["groups"].dtypes
    if not stats.sky or "central_row" not in groups or "central_ra" in groups:
        return store
    if stats.rows > _MOST_ROWS:
        logging.getLogger("dmcl").info(
            "This result is from before dmcl 0.4.0, and too large to gain the newer columns as it is read. "
            "To get them, give the store to dmcl survey as its catalogue."
        )
        return store
    run = CENTRED | (When.STELLAR_MASSES if "stellar_mass" in stats.columns else When.ALWAYS)
    original, tables = _Original(store), dict(store.tables)
    copies = {name.lower() for name in store.record.provenance.kept or ()}  # which keep their names
    for name, taken in (("members", copies), ("groups", set())):
        today = stored_dtypes(name, run, tables["rows"].dtypes.get("id"))
        new = list(today)[list(today).index("separation" if name == "members" else "central_ra") :]
        tables[name] = _Widened(original, name, {each: today[each] for each in new if each not in taken})
    return replace(store, tables=tables)


@functools.lru_cache(maxsize=1)
def _derive(original: _Original) -> dict[str, Table]:
    """The new columns of each table, whole."""
    tables, stats, parameters = (
        original.store.tables,
        original.store.record.stats,
        original.store.record.finished_run().parameters,
    )
    space, c = parameters.selection.space(stats), constants_of(parameters.halo_weights)
    galaxies = tables["tiles"].read_whole()
    members = tables["members"].read_whole(["group_id", "p_member"])
    groups = tables["groups"].read_whole(["group_id", "multiplicity", "central_row", "redshift", "log_m200"])
    observer = functools.partial(observe, space.within_span(stats.histogram), c=c)
    ranks = count_ranks(space, observer, lambda counting: counting.finalize(galaxies).totals, c)
    limit = find_limit(space, count_magnitudes(galaxies), ranks, stats.histogram)
    centring = Centring.of(limit, space.cosmology.omega_m, c.spectrum)

    # Excluded rows are in no tile, and a group that has percolated has no central.
    group = np.searchsorted(groups["group_id"], members["group_id"])
    has_central = groups["central_row"][group[galaxies["row"]]] >= 0
    centred, left_out = take(galaxies, has_central), take(galaxies, ~has_central)
    measured, slot = np.unique(group[centred["row"]], return_inverse=True)
    of_members, of_groups = centred_columns(space, centring, centred, slot, take(groups, measured))
    of_members = _spread("members", of_members, centred["row"], stats.rows)
    for name, column in uncentred_columns(left_out).items():
        of_members[name][left_out["row"]] = column
    of_groups = _spread("groups", of_groups, measured, len(groups["group_id"]))
    of_groups["spectra"][groups["central_row"] < 0] = -1
    of_groups["richness"] = np.bincount(group, members["p_member"])
    if "id" in tables["rows"].dtypes:
        of_groups["central_id"] = ids_at(tables["rows"].read_whole(["id"])["id"], groups["central_row"])
    return {"members": of_members, "groups": of_groups}


def _spread(table: str, columns: Table, rows: Array, count: int) -> Table:
    """Over all the rows of that table. The others get the values of an excluded one."""
    whole = {name: np.full(count, COLUMNS[table][name].of_excluded, c.dtype) for name, c in columns.items()}
    for name, column in columns.items():
        whole[name][rows] = column
    return whole
