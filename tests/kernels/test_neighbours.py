import numpy as np
import pytest
from brute_force import separations
from catalogues import clumpy_box

from dmcl.kernels.neighbours import find_pairs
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
    galaxies = dict(zip("xyz", positions.T.copy(), strict=True)) | {"reach": reach, "rank": np.arange(1500)}
    counted, distance = np.zeros((1500, 1500), int), separations(positions, box)
    for pairs in find_pairs(galaxies, 1500, box or np.inf):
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
