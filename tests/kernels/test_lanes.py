import numba
import numpy as np
import pytest

from dmcl.core.variables import Record
from dmcl.kernels.elementary import exp2, powers_of_two
from dmcl.kernels.gathers import gather, neighbours
from dmcl.kernels.lanes import LANES, list_lanes, where, whole_part

POINT = Record("a", "b", "formula", "power", "entry")


@numba.njit(error_model="numpy")
def work_out(points, rows, table, listed):
    count = 0
    for k in range(0, len(rows), LANES):
        point = gather(points, rows, k)
        a, b = point.a, point.b
        point.formula = where((a > b) | (b >= 8), np.sqrt(a) / (1 + b), min(a, 3) - 2 * max(a, b))
        point.power, point.entry = exp2(a - b), neighbours(table, whole_part(a))[1]
        count = list_lanes((a < b) & (a <= 7), k, len(rows), listed, count)
    return listed[:count]


@pytest.mark.parametrize("count", [0, 1, 8, 61])
def test_each_lane_gets_the_bits_of_plain_numbers(count):
    random = np.random.default_rng(count)
    points, rows, table = POINT.zeros(100), random.permutation(100)[:count], random.random(11)
    points["a"], points["b"] = random.uniform(0, 10, (2, 100))
    a, b = points["a"][rows], points["b"][rows]
    listed = work_out(points, rows, table, np.empty(count + LANES, np.uint32))
    formula = np.where((a > b) | (b >= 8), np.sqrt(a) / (1 + b), np.minimum(a, 3) - 2 * np.maximum(a, b))
    assert np.array_equal(points["formula"][rows], formula)
    assert np.array_equal(points["power"][rows], powers_of_two(a - b))
    assert np.array_equal(points["entry"][rows], table[a.astype(int) + 1])
    assert np.array_equal(listed, np.flatnonzero((a < b) & (a <= 7)))
    assert np.count_nonzero(points["power"]) == count
