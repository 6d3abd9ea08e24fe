"""The prior of equation 4: p(distance | brightness), from the catalogue's own counts."""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.abundance import Axis
from dmcl.kernels.gathers import neighbours
from dmcl.kernels.jit import helper
from dmcl.kernels.lanes import Lanes, whole_part

NODES = 128  # evenly spaced in the root of the distance, so that nearby galaxies are resolved too

_ROOTS = (np.arange(NODES) + 0.5) / NODES
_DEPTHS = np.diff((np.arange(NODES + 1) / NODES) ** 2)  # of each node's cell, over the farthest distance


class Prior(NamedTuple):
    low: float  # these two make the axis of brightness, as `fluxes` gives it
    step: float
    farthest: float  # Mpc/h
    density: Array  # per Mpc/h, by bin of brightness and by node
    below: Array  # the chance of being nearer than each node's far edge
    is_sampled: Array  # by bin: whether galaxies without a redshift are of the sample

    @classmethod
    def of(
        cls, axis: Axis, farthest: float, is_sampled: Array, c: Constants, counts: Array | None = None
    ) -> "Prior":
        """Without `counts`, which are the sum of `cells`, the density rises as the distance."""
        rising = _ROOTS**2 * _DEPTHS * 2
        shares = np.tile(rising, (axis.bins, 1))
        if counts is not None:
            cells = counts.reshape(axis.bins, NODES)
            wide = _smoothed(cells, c.prior_wide) + 1e-6 * cells.sum(axis=0) + 1e-12
            shares = _smoothed(cells, c.prior_narrow) + c.prior_wide_galaxies * wide / wide.sum(
                axis=1, keepdims=True
            )
            shares = shares / shares.sum(axis=1, keepdims=True) + c.prior_floor * rising
        shares /= shares.sum(axis=1, keepdims=True)
        # Rounded, so that the last bits of a machine's exponentials and matrix products do not matter.
        density = (shares / (_DEPTHS * farthest)).astype(np.float32).astype(float)
        return cls(axis.low, axis.step, farthest, density, np.round(np.cumsum(shares, axis=1), 7), is_sampled)

    def bins(self, flux: Array) -> Array:
        return Axis(self.low, self.step, len(self.density)).place(flux).astype(np.int64)

    def cells(self, flux: Array, distance: Array) -> Array:
        node = np.minimum(np.sqrt(distance / self.farthest) * NODES, NODES - 1).astype(np.int64)
        return np.bincount(self.bins(flux) * NODES + node, minlength=self.density.size)


def _smoothed(cells: Array, widths: tuple[float, float]) -> Array:
    across, along = (
        np.exp(-0.5 * ((np.arange(size)[:, None] - np.arange(size)) / width) ** 2)
        for size, width in zip(cells.shape, widths, strict=True)
    )
    return across @ cells @ (along / along.sum(axis=1, keepdims=True))


@helper
def node_at(distance: Lanes, farthest: float) -> Lanes:
    return min(max(np.sqrt(max(distance, 0.0) / farthest) * NODES - 0.5, 0.0), NODES - 1.000001)


@helper
def density_at(density: Array, row: Lanes, node: Lanes) -> Lanes:
    near = whole_part(node)
    nearer, farther = neighbours(density, row * NODES + near)
    return nearer + (node - near) * (farther - nearer)


@helper
def quantile(prior: Prior, row: int, share: float) -> float:
    low, high = 0, NODES - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if prior.below[row, middle] < share else (low, middle)
    before = prior.below[row, low - 1] if low else 0.0
    root = (low + min((share - before) / (prior.below[row, low] - before + 1e-12), 1.0)) / NODES
    return root * root * prior.farthest
