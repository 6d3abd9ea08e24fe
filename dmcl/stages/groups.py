"""The group table: one row per group, singles included, in order of group_id."""

from dataclasses import dataclass

import numpy as np

from dmcl.core.tables import Array, Table, concatenate, length, offsets, overlaps, owner, take
from dmcl.groups.properties import coverage, measure_groups
from dmcl.haloes.masses.estimates import MODEL_REDSHIFT
from dmcl.kernels.components import lowest_and_count
from dmcl.kernels.properties import LARGEST_MEASURED_GROUP
from dmcl.kernels.routing import bucket_order
from dmcl.runtime.job import Job
from dmcl.runtime.resources import Resources
from dmcl.runtime.shuffle import Each, PerTask, Shuffle, Task, discard
from dmcl.runtime.workers import start_workers
from dmcl.sample.redshifts import is_spectroscopic
from dmcl.sample.space import Space
from dmcl.stages.gather import Gathered
from dmcl.stages.masses import GroupMasses
from dmcl.stages.members import excluded_singles
from dmcl.store.chunked import ChunkedTable, even_chunks
from dmcl.store.store import Store


@dataclass
class GroupInputs(PerTask):
    gathered: Gathered
    masses: GroupMasses | None
    space: Space
    dtypes: dict[str, str]  # of the columns to write


def write_groups(job: Job, store: Store, inputs: GroupInputs, per_chunk: Array, resources: Resources) -> None:
    """`per_chunk` counts the groups whose group_id lies in each chunk of rows.

    In memory this waits until the table is read, since many callers want only the labels.
    """

    def later() -> None:
        with start_workers(resources, local=True) as workers:
            _write_table(Job(store.workspace(), workers), store, inputs, per_chunk)

    if store.storage is None:
        store.deferred["groups"] = later
        return
    with job.phase("groups"):
        _write_table(job, store, inputs, per_chunk)


def _write_table(job: Job, store: Store, inputs: GroupInputs, per_chunk: Array) -> None:
    chunk_rows = store.tables["rows"].capacity
    measured = job.map(_measure_groups, len(inputs.gathered.tiles.counts), inputs, chunk_rows)
    (shuffle,) = job.deliver(measured.far_shuffle("groups"))
    if job.workspace.durable:  # in memory, an interrupted first reading of the table must be repeatable
        discard(inputs.gathered.visitors, inputs.masses.shuffle if inputs.masses else None)
    table = store.new_table("groups", inputs.dtypes, even_chunks(int(per_chunk.sum()), chunk_rows))
    pieces = [
        [(chunk, shuffle.for_task(chunk), rows) for chunk, rows in overlaps(offsets(per_chunk), first, end)]
        for first, end in zip(table.starts[:-1], table.starts[1:], strict=True)
    ]
    job.map(_write_groups, len(pieces), Each(pieces), store.tables["rows"], table)
    discard(shuffle)


def _measure_groups(task: Task, inputs: GroupInputs, chunk_rows: int) -> None:
    gathered, masses, space, dtypes = inputs.gathered, inputs.masses, inputs.space, inputs.dtypes
    members, _ = gathered.read(task, list(gathered.tiles.dtypes))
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
    is_here = owner(gathered.tiles.starts, gathered.huge["label"]) == task.index
    huge = concatenate(
        [take(names, count > LARGEST_MEASURED_GROUP), {n: gathered.huge[n][is_here] for n in names}]
    )
    unknown: Table = {
        n: np.full(length(huge), np.nan if c.dtype.kind == "f" else -1) for n, c in measured.items()
    }
    single_names = {"group_id": singles["row"], "multiplicity": np.ones(length(singles), np.int64)}
    table = concatenate([single_names | alone, take(names, is_measured) | measured, huge | unknown])
    table = {name: table[name].astype(dtype, casting="no", copy=False) for name, dtype in dtypes.items()}
    task.post_far("groups", table, table["group_id"] // chunk_rows)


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
    task: Task, pieces: list[tuple[int, Shuffle, slice]], rows: ChunkedTable, groups: ChunkedTable
) -> None:
    parts = []
    for chunk, inbox, wanted in pieces:
        part = concatenate([inbox.read(), excluded_singles(rows, chunk, "groups", groups.dtypes)])
        if length(part):
            # The ids are distinct and lie within one chunk of rows, so placing them sorts them.
            place = part["group_id"] - part["group_id"].min()
            order = np.full(place.max() + 1, -1)
            order[place] = np.arange(len(place))
            parts.append(take(part, order[order >= 0][wanted]))
    groups.write(task.index, concatenate(parts))
