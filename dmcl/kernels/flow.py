"""Some columns of a sparse Markov matrix, and what one task or many can do with them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array, distinct
from dmcl.kernels.adjacency import Adjacency
from dmcl.kernels.blas import single_threaded_blas
from dmcl.kernels.components import flatten
from dmcl.kernels.markov_rules import ITERATION_LIMIT, Convergence
from dmcl.kernels.markov_sparse import (
    copy_columns,
    count_products,
    fill_dense,
    normalise,
    step_columns,
    unite_columns,
)

_LARGEST_DENSE = 1 << 22  # entries
_FEW_PRODUCTS = 7e6
_BLAS_ADVANTAGE = 15  # dense products in the time of one sparse product
_PANEL = 512


class Flow(NamedTuple):
    nodes: Array  # the sorted names of all rows and columns; the other arrays use positions in it
    start: Array
    stop: Array  # equal to start where the column is held elsewhere
    row: Array
    value: Array

    @classmethod
    def from_links(cls, nodes: Array, links: Adjacency) -> "Flow":
        """Every column of the first matrix. Zeros remain until `select` is called."""
        return cls(
            nodes, links.start, links.stop, links.row, normalise(links.start, links.stop, links.weight)
        )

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
        rows, values, end, changed, pruned = [self.row[:0]], [self.value[:0]], 0, 0, 0.0
        for panel, squared in self._panels(columns, copies):
            room = 2 * int((self.stop - self.start)[panel].sum()) + len(self.nodes)
            while len(panel):
                output = start, stop, np.empty(room, np.uint32), np.empty(room, np.uint32)
                done, moved, lost = step_columns(*self[1:], copies, panel, squared, inflation, *output)
                filled = int(stop[panel[done - 1]])
                start[panel[:done]] += end
                stop[panel[:done]] += end
                rows.append(output[2][:filled])
                values.append(output[3][:filled])
                panel, squared = panel[done:], squared[done:]
                end, changed, pruned = end + filled, changed + moved, max(pruned, lost)
        row, value = (parts[1] if len(parts) == 2 else np.concatenate(parts) for parts in (rows, values))
        return Flow(self.nodes, start, stop, row, value), Convergence(1, changed, pruned)

    def _panels(self, columns: Array, copies: Array) -> Iterator[tuple[Array, Array]]:
        """Runs of columns, already squared by BLAS where they are dense enough. The sums are the same."""
        nodes, unsquared = len(self.nodes), np.empty((0, 0))
        products = count_products(self.start, self.stop, self.row, columns, np.zeros(nodes, bool))
        # A squared column is read whole, so it must take more products than there are nodes.
        if products < max(_FEW_PRODUCTS, len(columns) * nodes):
            yield columns, unsquared
            return
        for panel in np.array_split(
            columns, -(-len(columns) // min(_PANEL, max(_LARGEST_DENSE // nodes, 1)))
        ):
            is_needed, is_reached = np.zeros((2, nodes), bool)
            products = count_products(self.start, self.stop, self.row, panel, is_needed)
            needed = np.flatnonzero(is_needed)
            count_products(self.start, self.stop, self.row, needed, is_reached)
            reached = np.flatnonzero(is_reached)
            is_dense = products * _BLAS_ADVANTAGE > len(panel) * len(needed) * len(reached)
            yield panel, self._squared(panel, needed, reached, copies) if is_dense else unsquared

    def _squared(self, panel: Array, needed: Array, reached: Array, copies: Array) -> Array:
        """The `needed` columns, which have the `reached` rows, are made dense a few at a time."""
        left, product = self._dense(panel, needed) * copies[needed], np.zeros((len(panel), len(reached)))
        step = max(_LARGEST_DENSE // len(reached), 1)
        with single_threaded_blas():
            for first in range(0, len(needed), step):
                product += left[:, first : first + step] @ self._dense(needed[first : first + step], reached)
        squared = np.zeros((len(panel), len(self.nodes)))
        squared[:, reached] = product
        return squared

    def _dense(self, columns: Array, rows: Array) -> Array:
        place, dense = np.zeros(len(self.nodes), np.int64), np.zeros((len(columns), len(rows)))
        place[rows] = np.arange(len(rows))
        fill_dense(*self[1:], columns, place, dense)
        return dense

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
