import numpy as np
import pytest

from dmcl.kernels.interpolation import interpolate


@pytest.mark.parametrize("seed", range(6))
def test_it_matches_numpy_on_uneven_and_repeated_nodes(seed):
    random = np.random.default_rng(seed)
    nodes = np.sort(np.round(random.normal(size=[2, 40, 9000][seed % 3]) ** 5, 3))
    values = random.random(len(nodes))
    x = np.concatenate([random.normal(size=5000) ** 5, nodes, np.nextafter(nodes, -np.inf), [np.nan, np.inf]])
    assert np.allclose(interpolate(x, nodes, values), np.interp(x, nodes, values), 0, 1e-15, equal_nan=True)
