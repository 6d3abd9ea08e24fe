"""Dark matter haloes: how many there are, and how they cluster. Masses are Msun/h, lengths Mpc/h."""

import functools
import math

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.distances import DEFAULT_OMEGA_M
from dmcl.cosmology.power import variance

LOG_MASSES = np.arange(10.0, 15.3, 0.02)
MEAN_DENSITY = 2.775e11 * DEFAULT_OMEGA_M

_SIGMA_8 = 0.81
_SHAPE = 0.16  # of the transfer function: Omega_m h, lowered for baryons
_SPECTRAL_INDEX = 0.967
_COLLAPSE = 1.686
_EXCLUSION = 0.9  # of the sum of two haloes' radii
_CELL = 0.98
_SMOOTHING = 0.6
LOG_BIAS = 0.82  # sets the haloes' correlation function to that of N-body simulations at 1 to 8 Mpc/h
_BIAS_LEVELS = np.array([0.7, 0.85, 1.0, 1.25, 1.6, 2.2, 3.2])


def _unscaled_power(k: Array) -> Array:
    """With the BBKS transfer function."""
    q = k / _SHAPE
    transfer = (
        np.log1p(2.34 * q)
        / (2.34 * q)
        * (1 + 3.89 * q + (16.1 * q) ** 2 + (5.46 * q) ** 3 + (6.71 * q) ** 4) ** -0.25
    )
    return k**_SPECTRAL_INDEX * transfer**2


@functools.cache
def _amplitude() -> float:
    return _SIGMA_8**2 / variance(_unscaled_power, np.array([8.0]))[0]


@functools.cache
def abundance_and_bias() -> tuple[Array, Array]:
    """Haloes per (Mpc/h)^3 in each bin of LOG_MASSES, and their linear bias (the Sheth-Tormen forms)."""
    mass = 10**LOG_MASSES
    sigma = np.sqrt(
        _amplitude() * variance(_unscaled_power, (3 * mass / (4 * math.pi * MEAN_DENSITY)) ** (1 / 3))
    )
    peak = 0.707 * (_COLLAPSE / sigma) ** 2
    collapsed = 0.3222 * np.sqrt(2 * peak / math.pi) * (1 + peak**-0.3) * np.exp(-peak / 2)
    bias = 1 + (peak - 1 + 0.6 / (1 + peak**0.3)) / _COLLAPSE
    return MEAN_DENSITY / mass * collapsed * -np.gradient(np.log(sigma)), bias


def radius(log_mass: Array) -> Array:
    """Of the sphere with 200 times the mean density."""
    return (3 * 10**log_mass / (800 * math.pi * MEAN_DENSITY)) ** (1 / 3)


def gaussian_field(
    side: float, cells: int, smoothing: float, random: np.random.Generator
) -> tuple[Array, Array]:
    """Today's linear density contrast and its flow in km/s, in each cell of a periodic cube."""
    shape, cell = (cells,) * 3, side / cells
    along = 2 * math.pi * np.fft.fftfreq(cells, cell)
    waves = np.meshgrid(along, along, 2 * math.pi * np.fft.rfftfreq(cells, cell), indexing="ij", sparse=True)
    k = np.maximum(np.sqrt(sum(wave**2 for wave in waves)), 1e-9)
    modes = np.fft.rfftn(random.standard_normal(shape)) * np.sqrt(_amplitude() * _unscaled_power(k) / cell**3)
    modes *= np.exp(-0.5 * (k * smoothing) ** 2)
    modes[0, 0, 0] = 0

    def transform(spectrum: Array) -> Array:
        return np.fft.irfftn(spectrum, shape, axes=(0, 1, 2)).ravel()

    growth_rate = DEFAULT_OMEGA_M**0.55
    return transform(modes), np.column_stack(
        [100 * growth_rate * transform(1j * wave / k**2 * modes) for wave in waves]
    )


class Field:
    """A periodic lognormal density field with its linear flow, from which haloes draw their places."""

    def __init__(self, side: float, random: np.random.Generator) -> None:
        self.side, self.cells = side, max(4, round(side / _CELL))
        contrast, self.flow = gaussian_field(side, self.cells, _SMOOTHING, random)
        self.cumulative = [np.cumsum(np.exp(LOG_BIAS * math.sqrt(b) * contrast)) for b in _BIAS_LEVELS]

    def place(self, bias: Array, random: np.random.Generator, shuffle: bool) -> tuple[Array, Array]:
        """Positions and velocities. `shuffle` shifts and turns the field, so that neighbouring blocks
        differ."""
        level = abs(bias[:, None] - _BIAS_LEVELS).argmin(axis=1)
        cell = np.empty(len(bias), np.int64)
        for number, cumulative in enumerate(self.cumulative):
            rows = np.flatnonzero(level == number)
            draws = np.sort(random.random(len(rows))) * cumulative[-1]  # sorted searches are much quicker
            cell[random.permutation(rows)] = np.searchsorted(cumulative, draws)
        corner = np.column_stack(np.unravel_index(cell, (self.cells,) * 3))
        position, velocity = (
            (corner + random.random(corner.shape)) * (self.side / self.cells),
            self.flow[cell],
        )
        if shuffle:
            axes = random.permutation(3)
            position, velocity = (
                (position[:, axes] + random.random(3) * self.side) % self.side,
                velocity[:, axes],
            )
        return position, velocity


def are_distinct(position: Array, log_mass: Array) -> Array:
    """False for a halo that touches a heavier one: a halo finder would have joined the two."""
    keep = np.ones(len(position), bool)
    keep[touching(position, log_mass, _EXCLUSION * radius(log_mass))[1]] = False
    return keep


def touching(position: Array, log_mass: Array, reach: Array) -> Array:
    """The heavier and the lighter of each two haloes that are closer than the sum of their `reach`."""
    from scipy.spatial import KDTree

    tree, pairs = KDTree(position, balanced_tree=False), [np.empty((2, 0), np.int64)]
    for low, high in ((0, 0.25), (0.25, 0.5), (0.5, 1.0), (1.0, np.inf)):
        hosts = np.flatnonzero((reach > low) & (reach <= high))
        if len(hosts):
            near = KDTree(position[hosts]).sparse_distance_matrix(
                tree, 2 * reach[hosts].max(), output_type="ndarray"
            )
            host, guest = hosts[near["i"]], near["j"]
            does_touch = (near["v"] < reach[host] + reach[guest]) & (log_mass[guest] < log_mass[host])
            pairs.append(np.array([host[does_touch], guest[does_touch]]))
    return np.hstack(pairs)
