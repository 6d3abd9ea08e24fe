"""Joining components across blocks, by exchanging only the labels on their borders.

Contacts become bridges between local components. Districts of blocks each resolve their bridges in
one task, then pass lower labels to each other until none changes.
"""

from dataclasses import dataclass

import numpy as np

from dmcl.core.tables import Array, concatenate, distinct, owner, translate
from dmcl.kernels.components import components, renumber
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Each, PerTask, Shuffle, Task, TaskResult
from dmcl.stages.graph import Graph

DISTRICT = 64  # blocks


@dataclass
class Labels(PerTask):
    """For each node, one node of its group, as a name for that group."""

    starts: Array
    giants: Array  # sorted labels of groups that may be too large for one task
    roots: Shuffle  # each node's root, by its number in the block
    renames: tuple[Shuffle, ...]  # labels for some roots; later ones win

    def read(self, task: Task) -> Array:
        first, end = self.starts[task.index : task.index + 2]
        label = np.arange(first, end)
        for shuffle in self.renames:
            renamed = shuffle.read()
            label[renamed["node"] - first] = renamed["label"]
        return label.take(self.roots.read()["root"])

    def is_giant(self, labels: Array) -> Array:
        return np.isin(labels, self.giants) if len(self.giants) else np.zeros(len(labels), bool)


def merge(job: Job, graph: Graph, giant: int, rich: float = np.inf) -> Labels:
    """Label connected components by their lowest node.

    Those with over `giant` nodes in a district are giants. Links count as nodes too: `rich` of them as many.
    """
    starts, stage = graph.starts, graph.stage
    bridged = job.map(
        _bridge,
        graph.blocks,
        starts,
        stage.shuffle("roots"),
        stage.shuffle("ghosts"),
        stage.shuffle("contacts"),
        Each({block: result["rich"] for block, result in stage.results.items()}),
        giant,
        giant / rich,
    )
    districts = sorted({block // DISTRICT for block in graph.blocks})
    known, news, previous = bridged.shuffle("bridges"), None, None
    while True:
        spread = job.map(_spread_labels, districts, starts, known, news, bridged.shuffle("sizes"), giant)
        if previous:
            previous.discard("known", "news", "labels")
        if not spread.total("news"):
            break
        known, news, previous = spread.shuffle("known"), spread.shuffle("news"), spread
    giants = distinct(np.concatenate([bridged.joined("giants"), spread.joined("giants")]))
    return Labels(starts, giants, stage.shuffle("roots"), (spread.shuffle("labels"),))


def _bridge(
    task: Task,
    starts: Array,
    roots: Shuffle,
    ghosts: Shuffle,
    contacts: Shuffle,
    rich: Array,
    giant: int,
    per_link: float,
) -> TaskResult:
    first, root, contact = starts[task.index], roots.read()["root"], contacts.read()
    own, other = root[contact["node"] - first] + first, contact["root"]
    fresh = np.ones(len(own), bool)  # repeats are mostly neighbours, and the rest do no harm
    fresh[1:] = (own[1:] != own[:-1]) | (other[1:] != other[:-1])
    own, other = own[fresh], other[fresh]
    abroad = owner(starts, other) // DISTRICT != task.index // DISTRICT
    bridges = {"node": np.concatenate([own, other[abroad]]), "label": np.concatenate([other, own[abroad]])}
    task.post("bridges", bridges, owner(starts, bridges["node"]) // DISTRICT)

    size = np.bincount(root, minlength=len(root))
    size[rich[0]] += (rich[1] * per_link).astype(np.int64)
    crossing = distinct(np.concatenate([own, ghosts.read()["touching"]]))
    task.post(
        "sizes",
        {"node": crossing, "size": size[crossing - first]},
        np.full(len(crossing), task.index // DISTRICT),
    )
    size[crossing - first] = 0
    return {"giants": np.flatnonzero(size > giant) + first}


def _spread_labels(
    task: Task, starts: Array, known: Shuffle, news: Shuffle | None, sizes: Shuffle, giant: int
) -> TaskResult:
    before = known.read()
    edges = concatenate([before, news.read()]) if news else before
    nodes, first, second = renumber(edges["node"], edges["label"])
    root = components(len(nodes), first, second)
    label, block = nodes[root], owner(starts, nodes)
    task.keep("known", {"node": nodes, "label": label})

    is_own = block // DISTRICT == task.index
    lowered = ~is_own & (label < (translate(nodes, before["node"], before["label"]) if news else nodes))
    task.post("news", {"node": nodes[lowered], "label": label[lowered]}, block[lowered] // DISTRICT)
    task.post("labels", {"node": nodes[is_own], "label": label[is_own]}, block[is_own])

    local = sizes.read()
    size = np.bincount(root[np.searchsorted(nodes, local["node"])], local["size"], len(nodes))
    return {"news": np.count_nonzero(lowered), "giants": nodes[size > giant]}
