"""The table of candidates: from each galaxy's likely hosts to their groups, in order of input row."""

import numpy as np

from dmcl.core.tables import concatenate, length, offsets, overlaps, take
from dmcl.groups.candidates import LEAST_SHARE, other_hosts
from dmcl.groups.columns import CENTRED, stored_dtypes
from dmcl.haloes.common.records import HOST_ROWS, HOST_SHARES
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Each, FarShuffle, Shuffle, Task, TaskResult, discard
from dmcl.stages.margins import Carried
from dmcl.store.chunked import ChunkedTable, even_chunks
from dmcl.store.store import Store


def send_shares(job: Job, tiles: ChunkedTable, carried: Carried, chunk_rows: int) -> FarShuffle:
    """Each galaxy's share in each of its hosts, addressed to the host's chunk of rows."""
    with job.phase("candidates"):
        return job.map(_send_shares, len(tiles.counts), tiles, carried, chunk_rows).far_shuffle("shares")


def _send_shares(task: Task, tiles: ChunkedTable, carried: Carried, chunk_rows: int) -> None:
    left = carried.read()
    galaxy, place = np.nonzero(HOST_SHARES.of(left) >= LEAST_SHARE)
    shares = {
        "row": tiles.read(task.index, ["row"])["row"][galaxy],
        "host": HOST_ROWS.of(left)[galaxy, place],
    }
    task.post_far(
        "shares", shares | {"share": HOST_SHARES.of(left)[galaxy, place]}, shares["host"] // chunk_rows
    )


def write_candidates(job: Job, store: Store, shares: FarShuffle) -> None:
    """Once the members are written."""
    members = store.tables["members"]
    with job.phase("candidates"):
        (inbox,) = job.deliver(shares)
        (claims,) = job.deliver(
            job.map(_name_hosts, len(members.counts), inbox, members).far_shuffle("claims")
        )
        listed = job.map(_list, len(members.counts), claims, members)
        kept, starts = listed.shuffle("candidates"), offsets(listed.stack("rows"))
        counts = even_chunks(int(starts[-1]), members.capacity)
        table = store.new_table("candidates", stored_dtypes("candidates", CENTRED), counts)
        pieces = [
            [(kept.for_task(chunk), rows) for chunk, rows in overlaps(starts, first, end)]
            for first, end in zip(table.starts[:-1], table.starts[1:], strict=True)
        ]
        job.map(_write, len(pieces), Each(pieces), table)
        discard(inbox, claims, kept)


def _name_hosts(task: Task, inbox: Shuffle, members: ChunkedTable) -> None:
    shares = inbox.read()
    hosts = members.read(task.index, ["group_id", "p_member"], shares["host"] - task.index * members.capacity)
    claims = {
        "row": shares["row"],
        "group_id": hosts["group_id"],
        "share": shares["share"] * hosts["p_member"],
    }
    claims = take(claims, claims["share"] > 0)  # not NaN, as in a group that has percolated
    task.post_far("claims", claims, claims["row"] // members.capacity)


def _list(task: Task, claims: Shuffle, members: ChunkedTable) -> TaskResult:
    own = members.read(task.index, ["group_id", "is_central", "p_central", "p_member"])
    task.keep("candidates", found := other_hosts(claims.read(), own, task.index * members.capacity))
    return {"rows": length(found)}


def _write(task: Task, pieces: list[tuple[Shuffle, slice]], table: ChunkedTable) -> None:
    table.write(task.index, concatenate([take(kept.read(), rows) for kept, rows in pieces]))
