import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from brute_force import sky_links
from catalogues import clumpy_sky

import dmcl
from dmcl.cosmology.distances import Cosmology
from dmcl.sample.number_density import FULL_SKY, NumberDensity, redshift_histogram


@pytest.mark.parametrize("omega_m", [0.1, 0.272, 1.0])
def test_distances_match_astropy(omega_m):
    redshift = np.geomspace(1e-4, 20, 300)
    expected = FlatLambdaCDM(100, omega_m, Tcmb0=0).comoving_distance(redshift).value
    assert np.allclose(Cosmology(omega_m).distance(redshift), expected, rtol=1e-9, atol=0)


@pytest.mark.parametrize(
    ("near", "far", "density"),
    [
        (30, 70, lambda d: 0.2 + 0 * d),
        (30, 70, lambda d: np.exp(-d / 30)),
        (150, 600, lambda d: 3e-4 * (d / 300) ** -1.5),
        (60, 900, lambda d: 1e-3 * np.exp(-((d / 450) ** 2))),
    ],
)
def test_a_known_density_is_recovered_at_both_ends(near, far, density):
    random, area, edges = np.random.default_rng(0), 10_000, np.linspace(near, far, 5001)
    centres = (edges[1:] + edges[:-1]) / 2
    distance = np.repeat(
        centres, random.poisson(density(centres) * np.diff(edges**3) * 4 * np.pi / 3 * area / FULL_SKY)
    )
    grid = np.linspace(0, 0.5, 5001)
    redshift = np.interp(distance, Cosmology().distance(grid), grid)
    fitted = NumberDensity.from_histogram(redshift_histogram(redshift, None), area, Cosmology())
    at = np.quantile(distance, [0.002, 0.02, 0.5, 0.98, 1])
    assert np.allclose(fitted.separation(at) ** -3, density(at), rtol=0.06)


def test_a_density_table_from_python_or_a_file(tmp_path):
    sky, table = clumpy_sky(1), ([0.0, 0.039, 0.0390001, 1.0], [0.05, 0.05, 0.002, 0.002])
    np.savetxt(tmp_path / "nz.txt", np.transpose(table), header="z n")
    expected = sky_links(sky, np.where(sky["redshift"] < 0.039, 0.05, 0.002), 0.06, 1.08)
    for given in (table, tmp_path / "nz.txt"):
        assert np.array_equal(
            dmcl.link_matrix(sky, dmcl.CylinderLinks(), number_density=given).compute().todense(), expected
        )


def test_probabilities_match_brute_force_and_exact_redshifts_give_the_cylinder():
    sky = clumpy_sky(3)
    matrix = dmcl.link_matrix(sky, dmcl.ProbabilisticLinks(0.1, 1, 0.05), number_density=0.02, tile_size=70)
    assert np.allclose(matrix.compute().todense(), sky_links(sky, 0.02, 0.1, 1, 0.05), rtol=1e-7, atol=0)
    sky["redshift_error"][:] = 0
    exact = dmcl.link_matrix(sky, dmcl.ProbabilisticLinks(0.1, 1), number_density=0.02)
    assert np.array_equal(exact.compute().todense(), sky_links(sky, 0.02, 0.1, 1))


def test_unusable_redshifts_stay_as_flagged_singles():
    sky = {"ra": np.ones(6), "dec": np.ones(6), "z": [0.1, 0, -0.2, np.nan, -99, 0.1]}
    with pytest.warns(dmcl.DmclWarning, match="4 galaxies have no usable redshift"):
        result = dmcl.find_groups(sky, area=10)
    assert result.group_id.tolist() == [0, 1, 2, 3, 4, 0]
    assert result.members["no_redshift"].tolist() == [False, True, True, True, True, False]


def test_the_estimated_density_does_not_depend_on_order_or_tiling(survey_mock):
    sky, area = survey_mock
    backwards = dmcl.find_groups(
        {name: column[::-1] for name, column in sky.items()}, area=area, tile_size=300
    )
    forwards = dmcl.find_groups(sky, area=area)
    assert dmcl.score(backwards.group_id[::-1], forwards.group_id).vi == 0
    assert np.array_equal(backwards.members["strength"][::-1], forwards.members["strength"])


def test_what_a_model_lacks_is_named():
    sky = clumpy_sky(0)
    with pytest.raises(dmcl.DmclError, match=r"20 positions are too few.*--area"):
        dmcl.find_groups({name: column[:20] for name, column in sky.items()})
    with pytest.raises(dmcl.DmclError, match="need redshift errors"):
        dmcl.find_groups(sky, dmcl.ProbabilisticLinks(), area=36, columns={"redshift_error": None})
    sky["redshift_error"][3] = -99
    with pytest.raises(dmcl.DmclError, match="1 galaxies have a redshift but"):
        dmcl.find_groups(sky, area=36, columns={"redshift_error": "redshift_error"})
