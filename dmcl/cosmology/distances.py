"""Comoving distances in flat LCDM, in Mpc/h.

Astropy gives the same values (the tests compare them), but takes a second to import on every worker.
"""

import functools
from dataclasses import dataclass

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.interpolation import interpolate
from dmcl.kernels.jit import kernel

SPEED_OF_LIGHT = 299_792.458  # km/s
HUBBLE_DISTANCE = SPEED_OF_LIGHT / 100
GRAVITY = 4.300917270e-9  # Mpc (km/s)^2 / Msun
DEFAULT_OMEGA_M = 0.272

_STEPS = 4096


@functools.cache
def _table(omega_m: float) -> tuple[Array, Array]:
    """Distance and its slope per step of u = 1 - (1 + z)^(-1/2), in which both are smooth for all z."""
    scale = 1 - np.arange(2 * _STEPS + 1) / (2 * _STEPS)
    cube = scale * scale * scale
    slope = 2 * HUBBLE_DISTANCE / _STEPS / np.sqrt(omega_m + (1 - omega_m) * cube * cube)
    simpson = (slope[:-1:2] + 4 * slope[1::2] + slope[2::2]) / 6
    return np.concatenate([[0.0], np.cumsum(simpson)]), slope[::2].copy()


@kernel
def _distances(redshift: Array, distance: Array, slope: Array) -> Array:
    result = np.empty(len(redshift))
    for row in range(len(redshift)):
        root = np.sqrt(1 + redshift[row])
        position = _STEPS * redshift[row] / (root * (1 + root))
        k = max(0, min(int(position), _STEPS - 1))
        t, rise = position - k, distance[k + 1] - distance[k]
        bend = (slope[k] - rise) * (1 - t) - (slope[k + 1] - rise) * t
        result[row] = distance[k] + t * (rise + (1 - t) * bend)
    return result


@dataclass(frozen=True)
class Cosmology:
    omega_m: float = DEFAULT_OMEGA_M

    def distance(self, redshift: Array) -> Array:
        return _distances(np.ascontiguousarray(redshift, float), *_table(self.omega_m))

    def redshift(self, distance: Array) -> Array:
        """The reverse, by Newton's method. A distance beyond the horizon's gives a very high one."""
        nodes = _table(self.omega_m)[0][:-1]
        scale = 1 - interpolate(np.fmax(distance, 0.0), nodes, np.arange(_STEPS) / _STEPS)
        guess = 1 / (scale * scale) - 1
        return guess + (np.clip(distance, 0, nodes[-1]) - self.distance(guess)) / self.distance_per_redshift(
            guess
        )

    def distance_per_redshift(self, redshift: Array) -> Array:
        stretch = 1 + redshift
        return HUBBLE_DISTANCE / np.sqrt(self.omega_m * stretch * stretch * stretch + (1 - self.omega_m))
