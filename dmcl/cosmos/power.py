"""The linear power spectrum today, and the variance of the density in spheres. Lengths are Mpc/h."""

import functools
import math

import numpy as np

from dmcl.tables import Array

_SIGMA_8 = 0.81
_SHAPE = 0.16  # of the transfer function: Omega_m h, lowered for baryons
_SPECTRAL_INDEX = 0.967


def _unscaled_power(k: Array) -> Array:
    """With the BBKS transfer function."""
    q = k / _SHAPE
    transfer = (
        np.log1p(2.34 * q)
        / (2.34 * q)
        * (1 + 3.89 * q + (16.1 * q) ** 2 + (5.46 * q) ** 3 + (6.71 * q) ** 4) ** -0.25
    )
    return k**_SPECTRAL_INDEX * transfer**2


def _unscaled_variance(radius: Array) -> Array:
    k = np.geomspace(1e-4, 1e3, 2000)
    x = k * radius[:, None]
    window = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    return np.asarray(np.trapezoid(k**3 * _unscaled_power(k) * window**2, np.log(k))) / (2 * math.pi**2)


@functools.cache
def _amplitude() -> float:
    return _SIGMA_8**2 / _unscaled_variance(np.array([8.0]))[0]


def power(k: Array) -> Array:
    return _amplitude() * _unscaled_power(k)


def variance(radius: Array) -> Array:
    return _amplitude() * _unscaled_variance(radius)
