"""The variance of the linear density in spheres, from its power spectrum. Lengths are Mpc/h."""

import math
from collections.abc import Callable

import numpy as np

from dmcl.core.tables import Array


def variance(spectrum: Callable[[Array], Array], radius: Array) -> Array:
    k = np.geomspace(1e-4, 1e3, 2000)
    x = k * radius[:, None]
    window = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    return np.asarray(np.trapezoid(k**3 * spectrum(k) * window**2, np.log(k))) / (2 * math.pi**2)
