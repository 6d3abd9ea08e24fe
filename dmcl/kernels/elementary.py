"""Powers and logarithms from additions, products and one division.

Unlike the C library's, these vectorise and give the same bits on every machine of a cluster.
They are good to about 1e-14.
"""

import math

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.lanes import Lanes, as_power_of_two

LOG2_E = 1 / math.log(2)
LOG2_10 = math.log2(10)

_LN_2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the lowest bits
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@helper
def exp2(x: Lanes) -> Lanes:
    x = min(max(x, -1000.0), 1000.0)
    shifted = x + _ROUNDER
    t = (x - (shifted - _ROUNDER)) * _LN_2
    t2 = t * t
    t4 = t2 * t2
    low = (1.0 + t) + t2 * (1 / 2 + t * (1 / 6))
    middle = (1 / 24 + t * (1 / 120)) + t2 * (1 / 720 + t * (1 / 5040))
    high = (1 / 40320 + t * (1 / 362880)) + t2 * (1 / 3628800 + t * (1 / 39916800))
    return (low + t4 * (middle + t4 * high)) * as_power_of_two(shifted)


@helper
def log2(x: float) -> float:
    """For x > 0. Zero gives -1023."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    low = (1.0 + s2 * (1 / 3)) + s4 * (1 / 5 + s2 * (1 / 7))
    high = (1 / 9 + s2 * (1 / 11)) + s4 * (1 / 13 + s2 * (1 / 15))
    return np.int32(exponent) + (2 * LOG2_E) * s * (low + s4 * s4 * high)


@helper
def power(x: float, exponent: float) -> float:
    return exp2(exponent * log2(x))


@helper
def log(x: float) -> float:
    return log2(x) * _LN_2


@kernel
def powers_of_two(exponents: Array) -> Array:
    result = np.empty(len(exponents))
    for k in range(len(exponents)):
        result[k] = exp2(exponents[k])
    return result


@kernel
def logarithms(values: Array) -> Array:
    """Base 2."""
    result = np.empty(len(values))
    for k in range(len(values)):
        result[k] = log2(values[k])
    return result


def log10(values: Array) -> Array:
    return logarithms(values) / LOG2_10


def exp10(exponents: Array) -> Array:
    return powers_of_two(exponents * LOG2_10)
