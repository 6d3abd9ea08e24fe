"""Membership strength: how firmly a galaxy's weighted links tie it to its own group.

It is sum(w^2 over links inside its group) / sum(w over all its links): the mean weight of its links
to fellow members (weighted by w), times the share of its link weight that stays in the group. A
single has strength 1.
"""

import numpy as np

from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import FarShuffle, Shuffle, Task, discard
from dmcl.stages.graph import Edges
from dmcl.stages.linking import Links
from dmcl.stages.margins import Margins, with_returns
from dmcl.stages.merge import Labels

_UNIT = 2.0**32  # whole multiples of it add up exactly


def measure_strength(job: Job, links: Links, labels: Labels, chunk_rows: int) -> list[FarShuffle]:
    """Each galaxy's row and strength, addressed to its chunk of rows; nothing if the links have no weights.

    This is the last use of the links, their margins and what their rounds left, which it discards.
    """
    graph, margins, strength = links.graph, links.margins, []
    if links.is_weighted:
        with job.phase("members"):
            shared = job.map(_share_labels, graph.blocks, margins, labels)
            summed = job.map(
                _sum_weights, graph.blocks, margins, graph.edges, labels, shared.shuffle("labels")
            )
            inboxes = summed.shuffle("sums"), summed.shuffle("returns")
            sent = job.map(_strength, graph.blocks, margins, *inboxes, chunk_rows)
            strength = [sent.far_shuffle("strength")]
            shared.discard("labels")
            summed.discard("sums", "returns")
    carried = margins.known.carried
    graph.stage.discard("edges", "ghosts", "contacts")
    discard(margins.imports, margins.exports, margins.news, *(carried.shuffles if carried else ()))
    return strength


def _share_labels(task: Task, margins: Margins, labels: Labels) -> None:
    margins.share(task, "labels", {"value": labels.read(task)})


def _sum_weights(task: Task, margins: Margins, graph: Edges, labels: Labels, shared: Shuffle) -> None:
    edges, names = graph.read(task)
    own = labels.read(task)
    label = np.concatenate([own, shared.read()["value"][margins.visitors()[1]]])
    weight, inside = edges["weight"], label[edges["first"]] == label[edges["second"]]
    sums = np.zeros((len(names), 2), np.int64)
    for column, terms in enumerate((weight * weight * inside, weight)):
        for end in ("first", "second"):
            sums[:, column] += np.bincount(edges[end], np.ceil(terms * _UNIT), len(names)).astype(np.int64)
    task.keep("sums", {"value": sums[: len(own)]})
    margins.return_sums(task, {"value": sums[len(own) :]}, names[len(own) :])


def _strength(task: Task, margins: Margins, kept: Shuffle, returned: Shuffle, chunk_rows: int) -> None:
    ranks = np.arange(*margins.tiles.starts[task.index : task.index + 2])
    inside, total = with_returns(kept.read(), ranks, returned)["value"].T
    rows = margins.tiles.read(task.index, ["row"])["row"]
    strength = np.where(inside > 0, inside / np.maximum(total, 1), 1.0)
    task.post_far("strength", {"row": rows, "strength": strength}, rows // chunk_rows)
