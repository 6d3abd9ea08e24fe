import numpy as np
import pytest
from brute_force import separations
from catalogues import clumpy_box

from dmcl.core.tables import period_of
from dmcl.kernels.neighbours import find_pairs, find_searched
from dmcl.kernels.tree import curve_order
from dmcl.stages.graph import localise


@pytest.mark.parametrize("seed", range(12))
def test_each_pair_is_found_once_from_its_longer_reach(seed):
    random = np.random.default_rng(seed)
    positions, box = clumpy_box(seed, 1500)[0], [20.0, None][seed % 2]
    positions = positions[curve_order(*positions.T.copy())] if seed % 4 < 2 else positions
    reach = [
        np.full(1500, 1.0),
        np.full(1500, 30.0),
        random.choice([-1, 0.3, 1, 12], 1500, p=[0.1, 0.5, 0.39, 0.01]),
    ][seed % 3]
    galaxies = dict(zip("xyz", positions.T.copy(), strict=True)) | {
        "search_radius": reach,
        "rank": np.arange(1500),
    }
    counted, distance = np.zeros((1500, 1500), int), separations(positions, box)
    for pairs in find_pairs(galaxies, 1500, period_of(box)):
        np.add.at(counted, (pairs.first, pairs.second), 1)
        assert np.allclose(np.sqrt(pairs.squared), distance[pairs.first, pairs.second])
    expected = (distance <= np.maximum(reach[:, None], reach)) & (np.minimum(reach[:, None], reach) >= 0)
    assert np.array_equal(counted + counted.T, expected & ~np.eye(1500, dtype=bool))


def test_node_numbers_past_32_bits_do_not_wrap():
    starts = np.array([0, 2**33, 2**33 + 4, 2**34])
    first, second, ghosts = localise(
        starts, 1, 2**33 + np.array([0, 3, 1]), np.array([2**33 + 2, 2**31 + 3, 2**33 + 2**32])
    )
    assert (first.tolist(), second.tolist(), ghosts.tolist()) == (
        [0, 3, 1],
        [2, 4, 5],
        [2**31 + 3, 2**33 + 2**32],
    )


@pytest.mark.parametrize("slabs", [False, True])
def test_each_owned_galaxy_meets_all_that_reach_it(slabs):
    random = np.random.default_rng(0)
    positions, reach = random.random((500, 3)) * 10, 10 ** random.uniform(-1, 0.6, 500)
    reach[::17] = -1
    galaxies = dict(zip("xyz", positions.T.copy(), strict=True)) | {
        "search_radius": reach,
        "rank": np.arange(500),
    }
    expected = (separations(positions, 10) <= reach) & (reach >= 0)[:, None]
    if slabs:
        depth, own, far = random.random((3, 500)) * [[20], [1], [3]]
        galaxies |= {"near": depth - far, "far": depth + far, "own_near": depth - own, "own_far": depth + own}
        expected &= abs(depth[:, None] - depth) <= own[:, None] + far
    found = np.zeros((300, 500), int)
    for pairs in find_searched(galaxies, 300, period_of(10)):
        np.add.at(found, pairs[:2], 1)
    assert np.array_equal(found, expected[:300])
