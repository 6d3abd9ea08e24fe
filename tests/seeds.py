"""Other draws for the tests of statistics: `DMCL_SEED=N pytest tests/haloes` must pass for any whole N.

A tolerance that follows from the scatter between draws is about four times that, which its comment gives.
"""

import os

import numpy as np

_SHIFT = 1000 * int(os.environ.get("DMCL_SEED", "0"))


def seed(number):
    return number + _SHIFT


def generator(number):
    return np.random.default_rng(seed(number))
