"""Markov clustering of a graph that fits in one task."""

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.adjacency import adjacency, find_twins
from dmcl.kernels.components import components, flatten
from dmcl.kernels.flow import Flow
from dmcl.kernels.markov_dense import cluster_small_components
from dmcl.kernels.markov_rules import DENSE_LIMIT, Convergence
from dmcl.kernels.routing import bucket_order


def cluster_graph(
    nodes: int, first: Array, second: Array, weights: Array | None, inflation: float, unit_loops: bool = False
) -> tuple[Array, Convergence]:
    """The lowest node of each node's group. A component's size alone chooses its kernel."""
    root = components(nodes, first, second)
    if inflation == 1:
        return root, Convergence()
    links = adjacency(nodes, first, second, weights, unit_loops)
    parent, copies = find_twins(*links)
    size = np.bincount(root, minlength=nodes)
    active = np.flatnonzero((copies > 0) & (copies < size[root]))
    is_large = size[root[active]] > DENSE_LIMIT

    small = _by_component(active[~is_large], root)
    convergence = Convergence(*cluster_small_components(*links, copies, *small, float(inflation), parent))
    if is_large.any():
        matrix, unmerged = Flow.from_links(np.arange(nodes), links), copies > 0
        del links
        members, bounds = _by_component(active[is_large], root)
        for columns in np.split(members, bounds[1:-1]):
            flow = matrix.select(columns, unmerged)
            parent[flow.nodes], outcome = flow.finish(float(inflation), copies=copies[flow.nodes])
            convergence = convergence.merge(outcome)
    return flatten(parent), convergence


def _by_component(nodes: Array, root: Array) -> tuple[Array, Array]:
    number = np.empty(len(root), np.int64)
    roots = nodes[root[nodes] == nodes]
    number[roots] = np.arange(len(roots))
    order, bounds = bucket_order(number[root[nodes]], len(roots))
    return nodes[order], bounds
