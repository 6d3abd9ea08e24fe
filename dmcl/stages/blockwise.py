"""Markov clustering of components too large for one task, on blocks of columns.

In each iteration a block asks for the columns that its own have rows in, is sent them, and takes a
step. Pieces that no longer touch another block finish on the spot. The arithmetic is exact, so the
groups are those that one task would find.
"""

import functools

import numpy as np

from dmcl.core.tables import Array, Table, concatenate, distinct, owner, take
from dmcl.kernels.adjacency import adjacency
from dmcl.kernels.components import renumber
from dmcl.kernels.flow import Flow
from dmcl.kernels.markov_rules import ITERATION_LIMIT, Convergence
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Shuffle, Stage, Task, TaskResult
from dmcl.stages.graph import Edges, Graph, publish_edges
from dmcl.stages.merge import Labels, merge

_FEWEST_SHARED = 512  # columns in a block that is cut only to share the work


def convergence_of(stage: Stage) -> Convergence:
    each = (
        Convergence(*(result[name].item() for name in Convergence._fields))
        for result in stage.results.values()
    )
    return functools.reduce(Convergence.merge, each, Convergence())


def cluster_giants(
    job: Job, graph: Graph, components: Labels, inflation: float, block_size: int, sharers: int
) -> tuple[Shuffle, Array, Convergence]:
    """Labels for the giants' nodes, addressed to the graph's blocks, and the labels of giant groups."""
    firsts = job.map(_cut_columns, graph.blocks, components, block_size, sharers).joined("firsts")
    starts = distinct(np.concatenate([firsts, graph.starts]))
    blocks = np.searchsorted(starts, firsts).tolist()
    dealt = job.map(_deal_edges, graph.blocks, graph.edges, components, starts)
    state = job.map(_first_columns, blocks, dealt.shuffle("edges"), starts, graph.unit_loops)
    dealt.discard("edges")

    convergence, moving = Convergence(), 0
    for iteration in range(ITERATION_LIMIT):
        flow, requests = state.shuffle("flow"), state.shuffle("requests")
        served = job.map(_exchange_columns, blocks, flow, requests)
        after = job.map(
            _expand_and_inflate,
            blocks,
            flow,
            requests,
            served.shuffle("columns"),
            state.shuffle("finished"),
            starts,
            inflation,
            iteration,
        )
        served.discard("columns")
        state.discard("flow", "requests", "finished")
        state, convergence, moving = (
            after,
            convergence.merge(convergence_of(after)),
            int(after.total("moving")),
        )
        entries = int(state.total("entries"))
        job.workers.announce(
            f"Blockwise MCL, iteration {iteration + 1}: {moving:,} columns changed, "
            f"{entries:,} entries left.",
            iteration=iteration + 1,
            changed=moving,
            entries=entries,
        )
        if not moving:
            break

    read_off = job.map(_read_off, blocks, state.shuffle("flow"), state.shuffle("finished"), starts)
    groups = merge(job, Graph(starts, read_off), block_size)
    labelled = job.map(_return_labels, blocks, groups, read_off.shuffle("nodes"), graph.starts)
    return labelled.shuffle("labels"), groups.giants, convergence.merge(Convergence(unconverged=moving))


def _cut_columns(task: Task, components: Labels, block_size: int, sharers: int) -> TaskResult:
    nodes = np.flatnonzero(components.is_giant(components.read(task))) + components.starts[task.index]
    pieces = max(-(-len(nodes) // block_size), min(sharers, len(nodes) // _FEWEST_SHARED))
    return {"firsts": nodes[np.arange(pieces) * len(nodes) // max(pieces, 1)]}


def _deal_edges(task: Task, graph: Edges, components: Labels, starts: Array) -> None:
    edges, names = graph.read(task)
    edges = take(edges, components.is_giant(components.read(task)).take(edges["first"]))
    edges |= {end: names[edges[end]] for end in ("first", "second")}
    here, there = owner(starts, edges["first"]), owner(starts, edges["second"])
    task.post(
        "edges",
        concatenate([edges, take(edges, here != there)]),
        np.concatenate([here, there[here != there]]),
    )


def _is_own(task: Task, starts: Array, nodes: Array) -> Array:
    return (nodes >= starts[task.index]) & (nodes < starts[task.index + 1])


def _publish(task: Task, starts: Array, flow: Flow, finished: Table) -> None:
    wanted = flow.nodes[~_is_own(task, starts, flow.nodes)]
    task.keep("flow", flow._asdict())
    task.keep("finished", finished)
    task.post("requests", {"node": wanted}, owner(starts, wanted))


def _first_columns(task: Task, dealt: Shuffle, starts: Array, unit_loops: bool) -> None:
    edges = dealt.read()
    nodes, first, second = renumber(edges["first"], edges["second"])
    flow = Flow.from_links(nodes, adjacency(len(nodes), first, second, edges.get("weight"), unit_loops))
    _publish(
        task,
        starts,
        flow.select(np.flatnonzero(_is_own(task, starts, nodes))),
        {"first": nodes[:0], "second": nodes[:0]},
    )


def _load(kept: Shuffle) -> Flow:
    (table,) = kept.by_sender().values()
    return Flow(**table)


def _exchange_columns(task: Task, kept: Shuffle, requests: Shuffle) -> None:
    asked = requests.by_sender()
    if asked:
        flow = _load(kept)
        task.send(
            "columns",
            {to: flow.select(np.searchsorted(flow.nodes, t["node"]))._asdict() for to, t in asked.items()},
        )


def _expand_and_inflate(
    task: Task,
    kept: Shuffle,
    requests: Shuffle,
    served: Shuffle,
    earlier: Shuffle,
    starts: Array,
    inflation: float,
    done: int,
) -> TaskResult:
    flow, finished, convergence = _load(kept), earlier.read(), Convergence()
    piece = flow.pieces()
    is_open = np.zeros(len(piece), bool)
    is_open[piece[~_is_own(task, starts, flow.nodes)]] = True
    is_open[piece[np.searchsorted(flow.nodes, requests.read()["node"])]] = True
    closed = np.flatnonzero(~is_open[piece])
    if len(closed):
        alone = flow.select(closed)
        label, convergence = alone.finish(inflation, done)
        finished = concatenate([finished, {"first": alone.nodes, "second": label}])

    remaining = flow.nodes[flow.held[is_open[piece[flow.held]]]]
    flow = Flow.join([flow, *(Flow(**table) for table in served.by_sender().values())])
    columns = np.searchsorted(flow.nodes, remaining)
    flow, step = flow.step(columns, inflation)
    flow = flow.select(columns)
    _publish(task, starts, flow, finished)
    convergence = convergence.merge(Convergence(done + 1, 0, step.pruned))
    return convergence._asdict() | {"moving": step.unconverged, "entries": len(flow.row)}


def _read_off(task: Task, kept: Shuffle, earlier: Shuffle, starts: Array) -> None:
    flow = _load(kept)
    edges = concatenate(
        [earlier.read(), {"first": flow.nodes, "second": flow.nodes[flow.pieces(final=True)]}]
    )
    task.keep("nodes", {"node": edges["first"][_is_own(task, starts, edges["first"])]})
    publish_edges(task, starts, take(edges, edges["first"] != edges["second"]))


def _return_labels(task: Task, groups: Labels, kept: Shuffle, graph_starts: Array) -> None:
    nodes = kept.read()["node"]
    labels = {"node": nodes, "label": groups.read(task)[nodes - groups.starts[task.index]]}
    task.post("labels", labels, owner(graph_starts, nodes))
