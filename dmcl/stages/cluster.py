"""Markov clustering of a graph in blocks: each component whole, in the block that owns its label."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array, Table, concatenate, length, owner, take
from dmcl.kernels.markov import cluster_graph
from dmcl.kernels.markov_rules import COLUMN_CAP, DENSE_LIMIT, ITERATION_LIMIT, Convergence
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Shuffle, Task, TaskResult
from dmcl.stages.blockwise import cluster_giants, convergence_of
from dmcl.stages.graph import Edges, Graph, localise
from dmcl.stages.merge import Labels, merge

_HEAVY_PRUNING = 0.25
_SMALLEST_BLOCK, _LARGEST_BLOCK = 64, 16_384  # columns
_RICH_LINKS = 1_500_000  # which take one task a few seconds
_MOST_SHARERS = 8  # of one tile's rich components. Each block is sent most of their columns


class Clusters(NamedTuple):
    labels: Labels
    convergence: Convergence

    @property
    def warnings(self) -> list[str]:
        return list(_warnings(self.convergence))


def cluster(job: Job, graph: Graph, inflation: float, tile_size: int | None) -> Clusters:
    """A component is clustered blockwise if it exceeds a task's memory or a `tile_size` that the user set, or
    if it has so many links that the other threads would wait for it."""
    # A full column takes 8 * COLUMN_CAP bytes, and a step holds several times its own block's columns.
    affordable = min(job.workers.task_bytes // (64 * COLUMN_CAP), _LARGEST_BLOCK, tile_size or _LARGEST_BLOCK)
    sharers = min(job.workers.threads, _MOST_SHARERS)
    chosen = job.decide({"size": np.array(max(affordable, _SMALLEST_BLOCK)), "sharers": np.array(sharers)})
    block_size, sharers = int(chosen["size"]), int(chosen["sharers"])
    rich = _RICH_LINKS if sharers > 1 and inflation > 1 else np.inf
    with job.phase("merge"):
        components = merge(job, graph, max(DENSE_LIMIT, block_size), rich)
    if inflation == 1:
        return Clusters(components, Convergence())
    with job.phase("cluster"):
        shipped = job.map(_ship_edges, graph.blocks, graph.edges, components)
        done = job.map(
            _markov,
            graph.blocks,
            graph.edges,
            components,
            shipped.shuffle("edges"),
            inflation,
            graph.unit_loops,
        )
        shipped.discard("edges")
        renames, giants, convergence = [done.shuffle("abroad")], np.empty(0, np.int64), convergence_of(done)
        if len(components.giants):
            labelled, giants, outcome = cluster_giants(job, graph, components, inflation, block_size, sharers)
            renames, convergence = [*renames, labelled], convergence.merge(outcome)
    job.workers.announce(f"MCL ended after {convergence.iterations} iterations.", **convergence._asdict())
    return Clusters(Labels(graph.starts, giants, done.shuffle("roots"), tuple(renames)), convergence)


def _warnings(convergence: Convergence) -> Iterator[str]:
    if convergence.unconverged:
        yield (
            f"MCL had not converged for {convergence.unconverged:,} nodes after {ITERATION_LIMIT:,} "
            "iterations, so their groups may be too large. Use an inflation further above 1, or exactly 1."
        )
    if convergence.pruned > _HEAVY_PRUNING:
        yield (
            f"Pruning removed up to {convergence.pruned:.0%} of a column's flow in one step, in a very large "
            "and densely linked component. Its groups may differ from unpruned MCL's; fewer links avoid that."
        )


def _named(edges: Table, names: Array) -> Table:
    return edges | {end: names[edges[end]] for end in ("first", "second")}


def _away(task: Task, components: Labels) -> tuple[Array, Array]:
    """Each node's component, and whether that is clustered elsewhere or by blocks."""
    label = components.read(task)
    return label, (label < components.starts[task.index]) | components.is_giant(label)


def _ship_edges(task: Task, graph: Edges, components: Labels) -> None:
    edges, names = graph.read(task)
    label, away = _away(task, components)
    edges = take(edges, (away & ~components.is_giant(label)).take(edges["first"]))
    task.post("edges", _named(edges, names), owner(graph.starts, label[edges["first"]]))


def _markov(
    task: Task, graph: Edges, components: Labels, shipped: Shuffle, inflation: float, unit_loops: bool
) -> TaskResult:
    edges, names = graph.read(task)
    label, away = _away(task, components)
    owned = len(label)
    if away.any():
        edges = take(edges, ~away.take(edges["first"]))
    arrived = shipped.read()
    if length(arrived):
        # The ghosts that this block has and those that arrive must share one numbering.
        ends = np.concatenate([arrived["first"], names[owned:]])
        first, arrived["second"], ghosts = localise(graph.starts, task.index, ends, arrived["second"])
        arrived["first"] = first[: len(arrived["second"])]
        number = np.concatenate([np.arange(owned, dtype=np.uint32), first[len(arrived["second"]) :]])
        edges = concatenate([edges | {"second": number.take(edges["second"])}, arrived])
        names = np.concatenate([names[:owned], ghosts])
    root, convergence = cluster_graph(
        len(names), edges["first"], edges["second"], edges.get("weight"), inflation, unit_loops
    )

    # A group's root is its lowest number, so an owned node's root is owned too.
    task.keep("roots", {"root": root[:owned]})
    moved = np.flatnonzero(root[owned:] != np.arange(owned, len(names))) + owned
    task.post(
        "abroad", {"node": names[moved], "label": names[root[moved]]}, owner(graph.starts, names[moved])
    )
    return convergence._asdict()
