"""A graph in blocks. Each block owns a range of nodes and holds edges that touch them.

Inside a block, its own nodes are numbered from 0 and the `ghosts` (nodes of other blocks) follow.
"""

from dataclasses import dataclass

import numpy as np

from dmcl.core.tables import Array, Table, distinct, owner
from dmcl.kernels.components import flatten, unite_all
from dmcl.kernels.markov_rules import DENSE_LIMIT
from dmcl.runtime.shuffle import PerTask, Shuffle, Stage, Task

MOST_DENSE_LINKS = DENSE_LIMIT**2  # a component with more is never one for the dense kernel


@dataclass
class Edges(PerTask):
    starts: Array
    edges: Shuffle
    ghosts: Shuffle

    def read(self, task: Task) -> tuple[Table, Array]:
        """The edges (first, second and perhaps weight), and the name of each node that they can refer to."""
        own = np.arange(*self.starts[task.index : task.index + 2])
        return self.edges.read(), np.concatenate([own, self.ghosts.read()["node"]])


@dataclass
class Graph:
    starts: Array
    stage: Stage  # whose tasks called `publish_block`
    unit_loops: bool = False

    @property
    def blocks(self) -> list[int]:
        return list(self.stage.results)

    @property
    def edges(self) -> Edges:
        return Edges(self.starts, self.stage.shuffle("edges"), self.stage.shuffle("ghosts"))


def publish_block(task: Task, starts: Array, ghosts: Array, parent: Array, edges: Table) -> None:
    """Keep a block's edges and local components, and tell each linked ghost's owner its component.

    `parent` has every edge united. Each of its components holds an owned node, which is thus its root.
    The task's result lists the `rich` roots over their links. Equal weights make twins, which one task merges
    and blocks cannot, so only weighted links count.
    """
    first, owned = starts[task.index], len(parent) - len(ghosts)
    root = flatten(parent)
    linked = np.flatnonzero(root[owned:] < owned)
    touching = root[owned:][linked] + first
    counts = np.zeros(0, np.int64)
    if "weight" in edges and len(edges["first"]) > MOST_DENSE_LINKS:
        counts = np.bincount(root.take(edges["first"]))
    rich = np.flatnonzero(counts > MOST_DENSE_LINKS)
    task.receipts["rich"] = np.stack([rich, counts[rich]])
    task.keep("edges", edges)
    task.keep("ghosts", {"node": ghosts, "touching": distinct(touching)})
    task.keep("roots", {"root": root[:owned]})
    task.post("contacts", {"node": ghosts[linked], "root": touching}, owner(starts, ghosts[linked]))


def localise(starts: Array, block: int, first: Array, second: Array) -> tuple[Array, Array, Array]:
    """A block's numbers for the ends of edges given by name, and the ghosts that this takes."""
    low, high = starts[block : block + 2]
    foreign = [np.flatnonzero((ends < low) | (ends >= high)) for ends in (first, second)]
    ghosts = distinct(np.concatenate([first[foreign[0]], second[foreign[1]]])).astype(np.int64)
    local = [(ends - ends.dtype.type(low)).astype(np.uint32) for ends in (first, second)]
    for numbers, ends, rows in zip(local, (first, second), foreign, strict=True):
        numbers[rows] = np.searchsorted(ghosts, ends[rows]) + (high - low)
    return local[0], local[1], ghosts


def publish_edges(task: Task, starts: Array, edges: Table) -> None:
    """`publish_block` for edges given by name."""
    first, second, ghosts = localise(starts, task.index, edges["first"], edges["second"])
    parent = np.arange(starts[task.index + 1] - starts[task.index] + len(ghosts), dtype=np.uint32)
    unite_all(parent, first, second)
    publish_block(task, starts, ghosts, parent, edges | {"first": first, "second": second})
