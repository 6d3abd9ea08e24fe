import astropy_healpix
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmcl.kernels.healpix import FINEST, cells_of, centres_of


@pytest.mark.parametrize("order", [0, 3, 12, 20])
def test_cells_and_their_centres_are_astropys(order):
    points = Rotation.random(20_000, rng=order).apply([0, 0, 1])
    expected = astropy_healpix.xyz_to_healpix(*points.T, 2**order, order="nested")
    assert np.array_equal(cells_of(points) >> 2 * (FINEST - order), expected)
    centres = astropy_healpix.healpix_to_xyz(expected, 2**order, order="nested")
    assert np.allclose(centres_of(expected, order), np.column_stack(centres), atol=1e-12, rtol=0)


def test_poles_and_meridians_have_a_cell():
    points = np.vstack([np.eye(3), -np.eye(3), [[1, -1e-300, 0], [0.6, -1e-300, 0.8], [0.6, -1e-300, -0.8]]])
    assert np.allclose(centres_of(cells_of(points), FINEST), points, atol=1e-7)
