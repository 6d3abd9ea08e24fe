"""Where on the sky a survey looked, and how completely."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from crc32c import crc32c

from dmcl.core.tables import Array, Table
from dmcl.kernels.healpix import CELLS, FINEST, cells_of, centres_of, disc_shares
from dmcl.sample.number_density import FULL_SKY
from dmcl.sample.outline import Outline

# Its rows are the Galactic axes in ICRS.
TO_GALACTIC = np.array(
    [
        [-0.0548756577, -0.8734370520, -0.4838350736],
        [0.4941094372, -0.4448297212, 0.7469821840],
        [-0.8676661376, -0.1980763373, 0.4559838137],
    ]
)

CELL_RADIUS = 1.1  # no point of a cell of order 0 is farther from its centre, in radians
_CELLS_PER_EDGE = 8  # of an outline, on average
_PIECE = 1 << 20


@dataclass(frozen=True, eq=False)
class Footprint:
    """The completeness from each `first_cell` of nested HEALPix up to the next. It is 0 outside."""

    first_cell: Array
    completeness: Array
    galactic: bool = False

    @classmethod
    def of_ranges(
        cls, first: Array, stop: Array, completeness: Array | float = 1.0, galactic: bool = False
    ) -> "Footprint":
        """From ranges of cells of the finest order that do not overlap."""
        order = np.argsort(first, kind="stable")
        cells = np.append(0, np.column_stack([first[order], stop[order]])).astype(np.int64)
        values = np.zeros(len(cells))
        values[1::2] = np.broadcast_to(completeness, len(first))[order]
        is_wide = np.diff(cells, append=CELLS) > 0
        cells, values = cells[is_wide], values[is_wide]
        is_step = np.diff(values, prepend=-1) != 0
        return cls(cells[is_step], values[is_step], galactic)

    @classmethod
    def of_map(cls, completeness: Array, shift: int, galactic: bool) -> "Footprint":
        """From every nested cell of one order, which `shift` makes the finest. It uses up that array."""
        is_step = np.ones(len(completeness), bool)
        np.not_equal(completeness[1:], completeness[:-1], out=is_step[1:])
        # The values are packed in place, and the map is cut short, since a fine one is hundreds of MB.
        steps = 0
        for start in range(0, len(is_step), _PIECE):
            values = completeness[start : start + _PIECE][is_step[start : start + _PIECE]]
            completeness[steps : (steps := steps + len(values))] = values
        completeness.resize(steps, refcheck=False)
        first_cell = np.flatnonzero(is_step)
        first_cell <<= shift
        return cls(first_cell, completeness, galactic)

    @classmethod
    def of_outline(cls, outline: Outline, core: bool = False) -> "Footprint":
        """With its rim, or only the `core` that is surely inside. Cells split where an edge passes near."""
        first, second, triangles = outline.edges()
        if not len(first):
            return cls(np.zeros(1, np.int64), np.ones(1))
        typical = np.linalg.norm(second - first, axis=1).mean()
        deepest = int(np.clip(round(math.log2(_CELLS_PER_EDGE / typical)), 3, FINEST))
        rim = max(
            0 if core else outline.rim, CELL_RADIUS / 2**deepest
        )  # which leaves no galaxy of the outline outside

        # Each cell is paired with the edges that passed near its parent.
        cell, edge = np.repeat(np.arange(12), len(first)), np.tile(np.arange(len(first)), 12)
        ranges = []
        for order in range(deepest + 1):
            cells, one_pair, slot = np.unique(cell, return_index=True, return_inverse=True)
            centres, radius = centres_of(cells, order), CELL_RADIUS / 2**order * (order < deepest)
            distance, nearest = (
                _from_edges(centres[slot], first[edge], second[edge]),
                np.full(len(cells), np.inf),
            )
            np.minimum.at(nearest, slot, distance)
            in_rim, is_clear = nearest <= rim - radius, nearest > rim + radius
            is_kept, is_inside = ~in_rim[slot] & (distance <= rim + radius), in_rim & (not core)
            is_inside[is_clear] = outline.holds(centres[is_clear], triangles[edge[one_pair[is_clear]]])
            ranges.append(np.array([cells[is_inside], cells[is_inside] + 1]) << 2 * (FINEST - order))
            cell, edge = (4 * cell[is_kept, None] + np.arange(4)).ravel(), np.repeat(edge[is_kept], 4)
        return cls.of_ranges(*np.hstack(ranges))

    @property
    def mean_completeness(self) -> float:
        """Inside it. It is summed in pieces, as a fine map is hundreds of MB."""
        weighted = 0.0
        for start in range(0, len(self.first_cell), _PIECE):
            widths = np.diff(np.append(self.first_cell[start : start + _PIECE + 1], CELLS))[:_PIECE]
            weighted += float(widths @ self.completeness[start : start + _PIECE].astype(float))
        return weighted / float(np.diff(self._bounds)[::2].sum())

    @functools.cached_property
    def _bounds(self) -> Array:
        flips = np.diff(self.completeness > 0, prepend=False, append=False)
        return np.append(self.first_cell[flips[:-1]], np.full(int(flips[-1]), CELLS))

    def within(self, cells: Array, order: int) -> "Footprint":
        """The part of it in these nested cells, without grades."""
        first, stop = self._bounds[::2], self._bounds[1::2]
        parts = np.hstack(
            [
                np.clip([first, stop], k << 2 * (FINEST - order), k + 1 << 2 * (FINEST - order))
                for k in cells.tolist()
            ]
        )
        first, stop = parts[:, parts[1] > parts[0]]
        return Footprint.of_ranges(first, stop, galactic=self.galactic)

    def shares_of_cells(self, cells: Array, order: int) -> Array:
        """The share of each of these nested cells that is inside."""
        widths = np.diff(self._bounds, append=CELLS) * (np.arange(len(self._bounds)) % 2 == 0)
        edges = np.array([cells, cells + 1]) << 2 * (FINEST - order)
        below = np.interp(edges, self._bounds, np.cumsum(widths) - widths)
        return (below[1] - below[0]) / 4.0 ** (FINEST - order)

    def without_grades(self) -> "Footprint":
        """The same sky, in far fewer steps if it is graded."""
        return Footprint.of_ranges(self._bounds[::2], self._bounds[1::2], galactic=self.galactic)

    @property
    def area(self) -> float:
        """In square degrees."""
        return float(f"{int(np.diff(self._bounds)[::2].sum()) / CELLS * FULL_SKY:.6g}")

    @functools.cached_property
    def is_graded(self) -> bool:
        return bool(np.any((self.completeness > 0) & (self.completeness < 1)))

    def _in_frame(self, directions: Array) -> Array:
        # No matrix product, whose last bits depend on the number of rows.
        turned = (
            sum(directions[:, [k]] * TO_GALACTIC[:, k] for k in range(3)) if self.galactic else directions
        )
        return np.ascontiguousarray(turned)

    def completeness_at(self, directions: Array) -> Array:
        cells = self.cells_at(directions)
        return self.completeness[np.searchsorted(self.first_cell, cells, side="right") - 1].astype(float)

    def disc_shares(self, directions: Array, radii: Array, pattern: Array) -> Array:
        return disc_shares(self._bounds, self._in_frame(directions), radii, pattern)

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Random directions, whose density follows the completeness."""
        step = np.searchsorted(self._observed_below, random.random(count) * self._observed_below[-1], "right")
        is_last, after = step + 1 == len(self.first_cell), np.minimum(step + 1, len(self.first_cell) - 1)
        cells = random.integers(self.first_cell[step], np.where(is_last, CELLS, self.first_cell[after]))
        directions = centres_of(cells, FINEST)
        return self.from_frame(directions)

    def from_frame(self, directions: Array) -> Array:
        return directions @ TO_GALACTIC if self.galactic else directions

    def cells_at(self, directions: Array) -> Array:
        """Of the finest order, in its own frame."""
        return cells_of(self._in_frame(directions))

    @functools.cached_property
    def _observed_below(self) -> Array:
        return np.cumsum(np.diff(self.first_cell, append=CELLS) * self.completeness.astype(float))

    @property
    def digest(self) -> str:
        digest = 0
        for name, kind in (("first_cell", np.int64), ("completeness", np.float64)):
            for piece in self.pieces():
                digest = crc32c(piece[name].astype(kind).tobytes(), digest)
        return f"{digest:08x}"

    def pieces(self) -> Iterator[Table]:
        for start in range(0, len(self.first_cell), _PIECE):
            rows = slice(start, start + _PIECE)
            yield {"first_cell": self.first_cell[rows], "completeness": self.completeness[rows]}


def _from_edges(points: Array, first: Array, second: Array) -> Array:
    along = second - first
    share = np.clip(((points - first) * along).sum(axis=1) / (along * along).sum(axis=1), 0, 1)
    closest = first + share[:, None] * along
    return np.linalg.norm(points - closest / np.linalg.norm(closest, axis=1, keepdims=True), axis=1)


FootprintSource = Callable[[], Footprint]  # tasks fetch a footprint from the store, as it may be large
