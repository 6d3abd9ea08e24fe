"""Some columns of a sparse Markov matrix, and what one task or many can do with them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmcl.kernels.adjacency import Adjacency
from dmcl.kernels.components import flatten
from dmcl.kernels.markov_rules import ITERATION_LIMIT, Convergence
from dmcl.kernels.markov_sparse import copy_columns, normalise, step_columns, unite_columns
from dmcl.tables import Array, distinct


class Flow(NamedTuple):
    nodes: Array  # the sorted names of all rows and columns; the other arrays use positions in it
    start: Array
    stop: Array  # equal to start where the column is held elsewhere
    row: Array
    value: Array

    @classmethod
    def from_links(cls, nodes: Array, links: Adjacency) -> "Flow":
        """Every column of the first matrix. Zeros remain until `select` is called."""
        return cls(nodes, links.start, links.stop, links.index, normalise(*links))

    @classmethod
    def join(cls, parts: Sequence["Flow"]) -> "Flow":
        nodes = distinct(np.concatenate([part.nodes for part in parts]))
        start, stop = np.zeros((2, len(nodes)), np.int64)
        row = np.empty(sum(len(part.row) for part in parts), np.uint32)
        end = 0
        for part in parts:
            position = np.searchsorted(nodes, part.nodes).astype(np.uint32)
            held = part.held
            start[position[held]], stop[position[held]] = part.start[held] + end, part.stop[held] + end
            row[end : end + len(part.row)] = position[part.row]
            end += len(part.row)
        return cls(nodes, start, stop, row, np.concatenate([part.value for part in parts]))

    @property
    def held(self) -> Array:
        return np.flatnonzero(self.stop > self.start)

    def select(self, columns: Array, allowed_rows: Array | None = None) -> "Flow":
        allowed = np.ones(len(self.nodes), bool) if allowed_rows is None else allowed_rows
        used, *arrays = copy_columns(*self[1:], columns, allowed)
        return Flow(self.nodes[used], *arrays)

    def step(
        self, columns: Array, inflation: float, copies: Array | None = None
    ) -> tuple["Flow", Convergence]:
        """One Markov step of `columns`, which needs the column of each of their rows."""
        copies = np.ones(len(self.nodes), np.int64) if copies is None else copies
        start, stop = np.zeros((2, len(self.nodes)), np.int64)
        room = 2 * int((self.stop - self.start)[columns].sum()) + len(self.nodes)
        rows, values, end, changed, pruned = [], [], 0, 0, 0.0
        while len(columns) or not rows:
            row, value = np.empty(room, np.uint32), np.empty(room, np.uint32)
            done, moved, lost = step_columns(*self[1:], copies, columns, inflation, start, stop, row, value)
            filled = int(stop[columns[done - 1]]) if done else 0
            start[columns[:done]] += end
            stop[columns[:done]] += end
            rows.append(row[:filled])
            values.append(value[:filled])
            columns, end, changed, pruned = columns[done:], end + filled, changed + moved, max(pruned, lost)
        row, value = (parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in (rows, values))
        return Flow(self.nodes, start, stop, row, value), Convergence(1, changed, pruned)

    def pieces(self, final: bool = False) -> Array:
        """The lowest position in each node's connected piece; `final` ignores entries under the cutoff."""
        parent = np.arange(len(self.nodes), dtype=np.uint32)
        unite_columns(*self[1:], final, parent)
        return flatten(parent)

    def finish(
        self, inflation: float, done: int = 0, copies: Array | None = None
    ) -> tuple[Array, Convergence]:
        """Iterate until a step changes nothing, and name each node's group.

        Further steps would change nothing either, so the groups are the same whether a piece is
        finished alone or together with others.
        """
        flow, columns, last, pruned = self, self.held, Convergence(), 0.0
        while done < ITERATION_LIMIT:
            flow, last = flow.step(columns, inflation, copies)
            done, pruned = done + 1, max(pruned, last.pruned)
            if not last.unconverged:
                break
        return self.nodes[flow.pieces(final=True)], Convergence(done, last.unconverged, pruned)
