"""Abundance matching: from the rank of a value among a catalogue's galaxies to a halo mass (equation 5).

Counts are integer histograms by shell of redshift and by value, so they add up exactly over tiles. A shell's
volume is the sum of 1/n(z) over its galaxies. A wall or a void thus changes counts and volume alike, and
needs no knowledge of the survey's area or edges.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.mass_function import LOG_MASSES, haloes_above
from dmcl.haloes.constants import Constants
from dmcl.kernels.interpolation import interpolate
from dmcl.kernels.jit import kernel

_COUNT_UNIT = 2**20
_VOLUME_UNIT = 256
_SPARSEST = 1e-8  # galaxies per (Mpc/h)^3


@dataclass(frozen=True)
class Axis:
    low: float
    step: float
    bins: int

    @property
    def edges(self) -> Array:
        return self.low + np.arange(self.bins + 1) * self.step

    @property
    def middles(self) -> Array:
        return self.low + (np.arange(self.bins) + 0.5) * self.step

    def place(self, values: Array) -> Array:
        """In bins from the low edge, held inside the axis."""
        return np.clip((values - self.low) / self.step, 0, self.bins - 1e-9)

    def count(self, values: Array, weights: Array) -> Array:
        """`weights` are whole numbers."""
        return np.bincount(self.place(values).astype(np.int64), weights, self.bins).astype(np.int64)

    def quantile_bins(self, counts: Array, low: float, high: float) -> tuple[int, int]:
        """The first and last bins that leave out no more than these shares of the counts."""
        below = np.cumsum(counts)
        first = np.searchsorted(below, low * below[-1], side="right")
        return int(first), int(np.searchsorted(below, (1 - high) * below[-1]))


EVERY_SHELL = Axis(-20, 1 / 12, 300)  # in log2(z); a box has one shell, at the lowest


def occupied_shells(galaxies: Array, tail: float, edge: float) -> tuple[int, int]:
    """The first and last of EVERY_SHELL, without a `tail` at each end, or any beyond the survey's `edge`."""
    first, last = EVERY_SHELL.quantile_bins(galaxies, tail, tail)
    return first, max(first, min(last, int(EVERY_SHELL.place(np.log2([edge]))[0])))


def count_volumes(log_redshift: Array, weight: Array, density: Array) -> tuple[Array, Array]:
    """Over EVERY_SHELL: the galaxies, and the volume that they stand for."""
    volume = np.ceil(weight / np.maximum(density, _SPARSEST) * _VOLUME_UNIT)
    return EVERY_SHELL.count(log_redshift, np.ones(len(weight))), EVERY_SHELL.count(log_redshift, volume)


@dataclass(frozen=True, eq=False)
class Shells:
    axis: Axis
    volumes: Array
    log_haloes: Array  # by shell: log10 of the number density above each of LOG_MASSES
    constants: Constants

    @classmethod
    def from_volumes(
        cls, galaxies: Array, volumes: Array, edge: float, omega_m: float, c: Constants
    ) -> "Shells":
        """From the sums of `count_volumes`, over at least one galaxy."""
        first, last = occupied_shells(galaxies, c.shell_tail, edge)
        axis = Axis(EVERY_SHELL.low + first * EVERY_SHELL.step, EVERY_SHELL.step, last - first + 1)
        volumes = np.bincount(np.clip(np.arange(EVERY_SHELL.bins), first, last) - first, volumes)
        haloes = [haloes_above(omega_m, redshift, c.spectrum) for redshift in np.exp2(axis.middles)]
        return cls(axis, volumes / _VOLUME_UNIT, np.log10(haloes), c)

    def count(self, log_redshift: Array, axis: Axis, values: Array, weights: Array) -> Array:
        """Each galaxy is shared between the two nearest bins, so that no mass hangs on a bin's edge."""
        place = np.clip(axis.place(values) - 0.5, 0, axis.bins - 1 - 1e-9)
        cell = self.axis.place(log_redshift).astype(np.int64) * axis.bins + place.astype(np.int64)
        upper, size = weights * (place % 1), self.axis.bins * axis.bins
        shares = ((cell, weights - upper), (cell + 1, upper))
        counts = [np.bincount(cells, np.rint(share * _COUNT_UNIT), size) for cells, share in shares]
        return (counts[0] + counts[1]).astype(np.int64)

    def log_mass_at(self, rarity: Array) -> Array:
        """Of the haloes whose number density is 10^-`rarity`, at the middle shell."""
        return interpolate(rarity, -np.round(self.log_haloes[self.axis.bins // 2], 5), LOG_MASSES)

    def unpack(self, axis: Axis, totals: Array) -> Array:
        """The sum of `count`, as galaxies by shell and by bin of `axis`."""
        return totals.reshape(self.axis.bins, axis.bins) / _COUNT_UNIT

    def window(self) -> Array:
        """How much each shell pools each other one: 1 / (1 + (d ln(1 + z) / width)^2)^2."""
        stretch = np.log1p(np.exp2(self.axis.middles))
        return (1 + ((stretch[:, None] - stretch) / self.constants.shell_window) ** 2) ** -2.0

    def log_density_above(self, axis: Axis, totals: Array) -> Array:
        """By shell: log10 of the number density above each edge of `axis`. `totals` is the sum of `count`.

        Each shell pools the shells of like redshift: all of a nearer one, which sees fainter galaxies than it
        does, and of a farther one only the values at which that is complete.
        """
        counts, window = self.unpack(axis, totals), self.window()
        is_complete = above_lowest(counts, self.constants.incomplete_share)
        nearer, farther = np.tril(window), np.triu(window, 1)
        volume = (nearer @ self.volumes)[:, None] + farther @ (self.volumes[:, None] * is_complete)
        density = (nearer @ counts + farther @ (counts * is_complete)) / volume
        # Half a galaxy more, so that the first in rank has a finite mass.
        above = np.cumsum(np.column_stack([density, 0.5 / volume[:, -1]])[:, ::-1], axis=1)[:, ::-1]
        return np.array([np.log10(row) for row in above])

    def match(self, axis: Axis, totals: Array, overdensity: float) -> "Matching":
        """Equation 5: the mass of haloes that are as common, in a volume of this log10 overdensity."""
        masses = [
            np.interp(overdensity - above, -haloes, LOG_MASSES)
            for above, haloes in zip(self.log_density_above(axis, totals), self.log_haloes, strict=True)
        ]
        # Rounded, so that the last bits of a machine's logarithms and matrix products do not matter.
        return Matching(self.axis, axis, np.round(np.minimum(masses, self.constants.heaviest_match), 5))


def above_lowest(counts: Array, share: float) -> Array:
    """By shell and by bin: whether the bin reaches above this lowest share of the shell's counts."""
    return np.cumsum(counts, axis=1) > share * counts.sum(axis=1, keepdims=True)


class Matching(NamedTuple):
    """A function of redshift and of a value, such as a mass from a brightness."""

    shells: Axis
    values: Axis
    table: Array  # at each shell's middle, and each edge of a bin of values

    def at(self, log_redshift: Array, values: Array) -> Array:
        """Interpolated both ways, so that nothing jumps at a shell's edge."""
        return _bilinear(self.table, self.shells.place(log_redshift) - 0.5, self.values.place(values))


@kernel
def _bilinear(table: Array, rows: Array, columns: Array) -> Array:
    result = np.empty(len(rows))
    for k in range(len(rows)):
        row, column = int(max(rows[k], 0.0)), int(columns[k])
        above, down, across = min(row + 1, len(table) - 1), max(rows[k] - row, 0.0), columns[k] - column
        near = table[row, column] + across * (table[row, column + 1] - table[row, column])
        far = table[above, column] + across * (table[above, column + 1] - table[above, column])
        result[k] = near + down * (far - near)
    return result
