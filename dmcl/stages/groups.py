"""The group table: one row per group, singles included, in order of group_id."""

from dataclasses import dataclass

import numpy as np

from dmcl.core.tables import Array, Table, concatenate, length, offsets, overlaps, owner, take
from dmcl.groups.centred import Centring, centred_columns, ids_at, uncentred_columns
from dmcl.groups.properties import coverage, measure_groups
from dmcl.haloes.masses.estimates import MODEL_REDSHIFT
from dmcl.kernels.components import lowest_and_count
from dmcl.kernels.properties import LARGEST_MEASURED_GROUP
from dmcl.kernels.routing import bucket_order
from dmcl.runtime.job import Job
from dmcl.runtime.resources import Resources
from dmcl.runtime.shuffle import Each, PerTask, Shuffle, Stage, Task, discard, share_of
from dmcl.runtime.workers import start_workers
from dmcl.sample.redshifts import is_spectroscopic
from dmcl.sample.space import Space
from dmcl.stages.gather import Gathered
from dmcl.stages.masses import GroupMasses
from dmcl.stages.members import Members, excluded_singles
from dmcl.store.chunked import ChunkedTable, even_chunks
from dmcl.store.store import Store


@dataclass
class GroupInputs(PerTask):
    gathered: Gathered
    masses: GroupMasses | None
    space: Space
    dtypes: dict[str, str]  # of the columns to write


def measure_in_tiles(job: Job, inputs: GroupInputs, chunk_rows: int) -> Stage:
    """It sends the "groups", and on the sky with masses some columns of the "members", to chunks of rows."""
    with job.phase("groups"):
        return job.map(_measure_groups, len(inputs.gathered.tiles.counts), inputs, chunk_rows)


def write_groups(
    job: Job,
    store: Store,
    inputs: GroupInputs,
    measured: Stage | None,
    members: Members,
    resources: Resources,
) -> None:
    """In memory, groups not yet `measured` wait until they are read, as many callers want only labels."""

    def write(job: Job) -> None:
        stage = measured or measure_in_tiles(job, inputs, store.tables["rows"].capacity)
        with job.phase("groups"):
            _write_table(job, store, inputs, stage, members)

    def later() -> None:
        with start_workers(resources, local=True) as workers:
            write(Job(store.workspace(), workers))

    if store.storage is None and measured is None:
        store.deferred["groups"] = later
    else:
        write(job)


def _write_table(job: Job, store: Store, inputs: GroupInputs, measured: Stage, members: Members) -> None:
    rows, starts = store.tables["rows"], offsets(members.per_chunk)
    inboxes = job.deliver(measured.far_shuffle("groups"), members.centrals)
    if job.workspace.durable:  # in memory, an interrupted first reading of the table must be repeatable
        discard(inputs.gathered.visitors, inputs.masses.shuffle if inputs.masses else None)
    table = store.new_table("groups", inputs.dtypes, even_chunks(int(starts[-1]), rows.capacity))
    pieces = [
        [(chunk, share_of(inboxes, chunk), wanted) for chunk, wanted in overlaps(starts, first, end)]
        for first, end in zip(table.starts[:-1], table.starts[1:], strict=True)
    ]
    job.map(_write_groups, len(pieces), Each(pieces), rows, table)
    discard(*inboxes)


def _measure_groups(task: Task, inputs: GroupInputs, chunk_rows: int) -> None:
    gathered, masses, space, dtypes = inputs.gathered, inputs.masses, inputs.space, inputs.dtypes
    members, in_huge = gathered.read(task, list(gathered.tiles.dtypes))
    group = members.pop("group")
    lowest, count = lowest_and_count(group, members["row"], int(gathered.tiles.counts[task.index]))
    is_measured = (count > 1) & (count <= LARGEST_MEASURED_GROUP)
    chosen = np.flatnonzero(is_measured[group])
    order, bounds = bucket_order((np.cumsum(is_measured) - 1)[group[chosen]], int(is_measured.sum()))
    singles = take(members, count[group] == 1)
    together = take(members, chosen[order])
    if masses:
        estimated = masses.shuffle.read()
        slot = np.zeros(len(count), np.int64)
        slot[estimated.pop("group")] = np.arange(length(estimated))
        if masses.places_members:
            together = _at_their_groups(together, estimated[MODEL_REDSHIFT][slot[group[chosen[order]]]])
    alone, measured = measure_groups(space, singles, together, bounds)
    if masses:
        if space.sky:
            alone |= dict.fromkeys(("velocity_dispersion", "mass_proxy"), np.full(length(alone), np.nan))
        alone = _with_masses(space, alone, take(estimated, slot[group[count[group] == 1]]))
        measured = _with_masses(space, measured, take(estimated, slot[is_measured]))

    names = {"group_id": lowest, "multiplicity": count}
    single_names = {"group_id": singles["row"], "multiplicity": np.ones(length(singles), np.int64)}
    table = concatenate([single_names | alone, take(names, is_measured) | measured])
    if masses and masses.centring:
        place = np.full(len(count), -1)
        place[np.append(group[count[group] == 1], np.flatnonzero(is_measured))] = np.arange(length(table))
        table |= _centre(task, space, masses.centring, members, place[group], table, in_huge, chunk_rows)
    is_here = owner(gathered.tiles.starts, gathered.huge["label"]) == task.index
    huge = concatenate(
        [take(names, count > LARGEST_MEASURED_GROUP), {n: gathered.huge[n][is_here] for n in names}]
    )
    unknown = {n: np.full(length(huge), np.nan if c.dtype.kind == "f" else -1) for n, c in table.items()}
    table = concatenate([table, unknown | huge])
    table = {n: table[n].astype(dtype, casting="no", copy=False) for n, dtype in _but_ids(dtypes).items()}
    task.post_far("groups", table, table["group_id"] // chunk_rows)


def _centre(
    task: Task,
    space: Space,
    centring: Centring,
    members: Table,
    group: Array,
    groups: Table,
    in_huge: Table,
    chunk_rows: int,
) -> Table:
    """Send the members' columns, and return the groups'. A `group` of -1 is too large to measure."""
    left_out = concatenate([take(members, group < 0), in_huge])
    if (group < 0).any():
        members, group = take(members, group >= 0), group[group >= 0]
    centred, of_groups = centred_columns(space, centring, members, group, groups)
    sent = concatenate(
        [centred | {"row": members["row"]}, uncentred_columns(left_out) | {"row": left_out["row"]}]
    )
    task.post_far("members", sent, sent["row"] // chunk_rows)
    return of_groups


def _but_ids(dtypes: dict[str, str]) -> dict[str, str]:
    """The tiles hold no ids."""
    return {name: dtype for name, dtype in dtypes.items() if name != "central_id"}


def _at_their_groups(members: Table, redshift: Array) -> Table:
    """A member without a spectrum takes its group's redshift, and has no part in a median or a dispersion."""
    is_own = is_spectroscopic(members)
    return members | {
        "redshift": np.where(is_own, members["redshift"], redshift),
        "redshift_error": np.where(is_own, members.get("redshift_error", 0.0), np.inf),
    }


def _with_masses(space: Space, groups: Table, masses: Table) -> Table:
    return groups | masses | {"coverage": coverage(space, groups | masses)}


def _write_groups(
    task: Task,
    pieces: list[tuple[int, tuple[Shuffle, Shuffle], slice]],
    rows: ChunkedTable,
    groups: ChunkedTable,
) -> None:
    parts = []
    for chunk, (inbox, centrals), wanted in pieces:
        part = concatenate([inbox.read(), excluded_singles(rows, chunk, "groups", _but_ids(groups.dtypes))])
        if length(part):
            # The ids are distinct and lie within one chunk of rows, so placing them sorts them.
            place = part["group_id"] - part["group_id"].min()
            order = np.full(place.max() + 1, -1)
            order[place] = np.arange(len(place))
            parts.append(take(part, order[order >= 0][wanted]))
            if "central_id" in groups.dtypes:
                parts[-1]["central_id"] = _central_ids(parts[-1], rows, chunk, centrals.read())
    groups.write(task.index, concatenate(parts))


def _central_ids(groups: Table, rows: ChunkedTable, chunk: int, sent: Table) -> Array:
    """Those in this chunk of rows are read, and the others were `sent`."""
    own, place = rows.read(chunk, ["id"])["id"], groups["central_row"] - chunk * rows.capacity
    order, is_away = np.argsort(sent["group_id"]), place >= len(own)
    place[is_away] = len(own) + order[np.searchsorted(sent["group_id"][order], groups["group_id"][is_away])]
    return ids_at(np.concatenate([own, sent["id"]]), place)
