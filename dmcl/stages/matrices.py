"""Between graphs in blocks and the matrices that users hold."""

import functools
import operator
from typing import Any

import numpy as np

from dmcl.core.tables import Array, Table, concatenate, offsets, owner, take
from dmcl.errors import DmclError
from dmcl.kernels.adjacency import adjacency
from dmcl.kernels.components import lowest_and_count
from dmcl.kernels.edges import edges_of_rows
from dmcl.kernels.ordering import local_order
from dmcl.kernels.routing import bucket_order
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Each, Shuffle, Task, TaskResult
from dmcl.stages.cluster import cluster
from dmcl.stages.graph import Edges, Graph, publish_edges
from dmcl.stages.margins import Margins
from dmcl.stages.merge import Labels
from dmcl.stages.tiling import choose_tile_size
from dmcl.store.chunked import even_chunks

_NEARBY_ROWS = 4096


def as_sparse(matrix: Any) -> Any:
    """A square SciPy matrix with compressed rows, or a square Dask array."""
    import scipy.sparse

    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise DmclError(f"The matrix has shape {shape}. Give a square matrix of pairwise weights.")
    if hasattr(matrix, "dask"):
        return matrix
    if scipy.sparse.issparse(matrix) and matrix.format in ("csr", "csc"):
        return matrix if matrix.format == "csr" else matrix.T  # direction does not matter
    return compress(*_entries(matrix), shape[0])


def compress(row: Array, column: Array, weight: Array, nodes: int) -> Any:
    """Compressed rows that keep repeated entries apart, where SciPy would add them."""
    import scipy.sparse

    order, bounds = bucket_order(row.astype(np.int64), nodes)
    return scipy.sparse.csr_array((weight[order], column[order], bounds), shape=(nodes, nodes))


def _entries(matrix: Any) -> tuple[Array, Array, Array]:
    import scipy.sparse

    if type(matrix).__module__.startswith("sparse."):
        if matrix.fill_value != 0:
            raise DmclError(f"The matrix has fill value {matrix.fill_value}. Unlinked pairs must be 0.")
        entries = matrix.asformat("coo")
        return entries.coords[0], entries.coords[1], entries.data
    entries = scipy.sparse.coo_array(matrix)
    return entries.row, entries.col, entries.data


def _checked(weight: Array) -> Array:
    if weight.dtype.kind not in "biuf":
        raise DmclError(f"The weights are of type {weight.dtype}. Give real numbers.")
    if len(weight) and not (weight.min() >= 0 and weight.max() < np.inf):
        bad = weight[~((weight >= 0) & (weight < np.inf))][0]
        raise DmclError(f"A weight is {bad}. Weights must be finite and not negative; correct or remove it.")
    return np.require(weight, np.float64, ["C", "W"])


def cluster_matrix(job: Job, matrix: Any, inflation: float, tile_size: int | None) -> tuple[Array, list[str]]:
    """The lowest node of each node's cluster, and any warnings."""
    nodes = matrix.shape[0]
    if not nodes:
        return np.empty(0, np.int64), []
    is_dask = hasattr(matrix, "dask")
    size = tile_size or choose_tile_size(nodes, job.workers, 2.0 if is_dask else matrix.nnz / nodes)
    starts = offsets(even_chunks(nodes, size))
    blocks, place = len(starts) - 1, None
    with job.phase("link"):
        if not is_dask and _is_scattered(matrix):
            matrix, place = _reordered(matrix)
        if is_dask:
            corners = [(r, c) for r in offsets(matrix.chunks[0])[:-1] for c in offsets(matrix.chunks[1])[:-1]]
            chunks = list(matrix.to_delayed().ravel())
            dealt = job.map(_deal_chunk, len(chunks), Each(corners), starts, dependencies=chunks)
            stage = job.map(_collect_block, blocks, dealt.shuffle("edges"), starts)
            dealt.discard("edges")
        else:
            bounds = matrix.indptr[starts]
            rows = [
                (
                    matrix.indptr[starts[b] : starts[b + 1] + 1],
                    *(a[bounds[b] : bounds[b + 1]] for a in (matrix.indices, matrix.data)),
                )
                for b in range(blocks)
            ]
            stage = job.map(_load_block, blocks, Each(rows), starts)
    clusters = cluster(job, Graph(starts, stage), inflation, tile_size)
    label = job.map(_labels, blocks, clusters.labels).joined("label")
    label = label if place is None else label.take(place)
    return lowest_and_count(label, np.arange(nodes), nodes)[0].take(label), clusters.warnings


def _is_scattered(matrix: Any) -> bool:
    """Whether so many edges join distant rows that every block would need most others."""
    slots = np.arange(0, matrix.nnz, max(1, matrix.nnz // 10_000))
    spans = abs(owner(matrix.indptr, slots) - matrix.indices[slots])
    return bool(np.count_nonzero(spans > _NEARBY_ROWS) > 0.1 * len(slots))


def _reordered(matrix: Any) -> tuple[Any, Array]:
    """The matrix with neighbours close together, and each node's place in it."""
    nodes = matrix.shape[0]
    first, second, weight = _edges(matrix.indptr, matrix.indices, matrix.data, 0)
    links = adjacency(nodes, first.astype(np.uint32), second.astype(np.uint32), None, True)
    place = np.empty(nodes, np.int64)
    place[local_order(links.start, links.stop, links.row)] = np.arange(nodes)
    return compress(place[first], place[second], weight, nodes), place


def _edges(bounds: Array, column: Array, weight: Array, first_row: int) -> tuple[Array, Array, Array]:
    return edges_of_rows(
        (bounds - bounds[0]).astype(np.int64), column.astype(np.int64), _checked(weight), int(first_row)
    )


def _load_block(task: Task, rows: tuple[Array, Array, Array], starts: Array) -> None:
    edges = _edges(*rows, starts[task.index])
    publish_edges(task, starts, dict(zip(("first", "second", "weight"), edges, strict=True)))


def _deal_chunk(task: Task, corner: tuple[int, int], starts: Array, chunk: object) -> None:
    row, column, weight = _entries(chunk)
    edges = {
        "first": row.astype(np.int64) + corner[0],
        "second": column.astype(np.int64) + corner[1],
        "weight": _checked(weight),
    }
    edges = take(edges, (edges["weight"] > 0) & (edges["first"] != edges["second"]))
    task.post("edges", edges, owner(starts, edges["first"]))


def _collect_block(task: Task, dealt: Shuffle, starts: Array) -> None:
    publish_edges(task, starts, dealt.read())


def _labels(task: Task, labels: Labels) -> TaskResult:
    return {"label": labels.read(task)}


def to_dask_matrix(job: Job, margins: Margins, graph: Graph, chunks: Array) -> object:
    """The symmetric linking matrix in input order, computed and held by the workers."""
    import dask
    import dask.array
    import sparse

    starts, blank = offsets(chunks), sparse.zeros((0, 0))
    if not len(chunks):
        return dask.array.from_array(blank, asarray=False)
    entries = job.map(_entries_by_row, graph.blocks, margins, graph.edges, starts).shuffle("entries")
    strips = [
        dask.delayed(functools.partial(_strip, entries.for_task(k), k, starts))() for k in range(len(chunks))
    ]
    blocks = [
        [
            dask.array.from_delayed(
                dask.delayed(operator.getitem)(strip, column), (height, width), meta=blank
            )
            for column, width in enumerate(chunks.tolist())
        ]
        for strip, height in zip(strips, chunks.tolist(), strict=True)
    ]
    if job.workers.client is None:
        return dask.array.block(blocks).persist(scheduler="threads", pool=job.workers.pool)
    import distributed

    matrix = job.workers.client.persist(dask.array.block(blocks))
    distributed.wait(matrix)
    return matrix


def _entries_by_row(task: Task, margins: Margins, graph: Edges, starts: Array) -> None:
    edges, _ = graph.read(task)
    row = np.concatenate([margins.tiles.read(task.index, ["row"])["row"], margins.visitors()[0]["row"]])
    ends = row[edges["first"]], row[edges["second"]]
    weight = edges.get("weight", np.ones(len(ends[0])))
    entries = concatenate([{"row": a, "column": b, "weight": weight} for a, b in (ends, ends[::-1])])
    task.post("entries", entries, owner(starts, entries["row"]))


def _strip(inbox: Shuffle, strip: int, starts: Array) -> list[object]:
    import sparse

    entries = inbox.read()
    block = owner(starts, entries["column"])

    def build(column: int, part: Table) -> object:
        coordinates = np.stack([part["row"] - starts[strip], part["column"] - starts[column]])
        shape = tuple(int(starts[k + 1] - starts[k]) for k in (strip, column))
        return sparse.COO(coordinates, part["weight"], shape, has_duplicates=False)

    return [build(column, take(entries, block == column)) for column in range(len(starts) - 1)]
