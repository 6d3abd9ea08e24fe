import astropy.constants
import numpy as np
import pytest
from brute_force import COSMOLOGY, unit_vectors
from catalogues import clumpy_box, clumpy_sky

import dmcl

C = 299_792.458


def test_box_groups_match_their_definitions():
    positions = clumpy_box(4)[0]
    result = dmcl.find_groups(positions, dmcl.FixedLinks(0.9), box=20, tile_size=70)
    assert np.array_equal(result.groups["group_id"], np.unique(result.group_id))
    for group in result.groups:
        members = positions[result.group_id == group["group_id"]]
        unwrapped = members[0] + (members - members[0] + 10) % 20 - 10
        radii = np.quantile(np.linalg.norm(unwrapped - unwrapped.mean(axis=0), axis=1), [0.5, 0.68, 1])
        assert np.allclose(list(group)[1:], [len(members), *unwrapped.mean(axis=0) % 20, *radii])


def test_centres_across_periodic_faces():
    pair = dmcl.find_groups(np.array([[0.05, 5, 5], [9.95, 5, 5]]), dmcl.FixedLinks(0.15), box=10).groups
    assert list(pair[0]) == pytest.approx([0, 2, 0, 5, 5, 0.05, 0.05, 0.05], abs=1e-12)
    long_chain = np.column_stack([np.arange(6, 13.1, 0.5) % 10, np.ones(15), np.ones(15)])
    assert dmcl.find_groups(long_chain, dmcl.FixedLinks(0.6), box=10).groups["x"].tolist() == [9.5]


@pytest.mark.parametrize("ra", [(359.995, 0.005), (-0.005, 360.005)])
def test_a_pair_across_ra_zero(ra):
    groups = dmcl.find_groups({"ra": ra, "dec": [10, 10], "z": [0.1, 0.1]}, number_density=0.01).groups
    assert (groups["multiplicity"].tolist(), groups["ra"].tolist()) == ([2], [0])


def test_sky_groups_match_their_definitions():
    sky = clumpy_sky(2)
    sky["redshift_error"] = np.full(400, 1e-4)
    result = dmcl.find_groups(sky, dmcl.CylinderLinks(0.1, 2), number_density=0.02, tile_size=90)
    vectors, light = unit_vectors(sky["ra"], sky["dec"]), 10 ** (0.4 * (4.65 - sky["abs_mag"]))
    gravity = astropy.constants.G.to("Mpc km2 / (s2 Msun)").value
    rich = result.groups[result.groups["multiplicity"] > 1]
    assert rich["multiplicity"].max() > 5
    for group in rich:
        rows = np.flatnonzero(result.group_id == group["group_id"])
        left, size, redshift = list(rows), len(rows), np.median(sky["redshift"][rows])
        while len(left) > 2:
            left.pop(np.argmin(vectors[left] @ (light[left] @ vectors[left])))
        centre, k = max(left, key=light.__getitem__), np.arange(1, size)
        gapper = (
            np.sqrt(np.pi)
            / (size * (size - 1))
            * (k * (size - k))
            @ np.diff(np.sort(C * sky["redshift"][rows] / (1 + redshift)))
        )
        sigma = np.sqrt(max(0, size / (size - 1) * gapper**2 - (C * 1e-4 / (1 + redshift)) ** 2))
        projected = (
            np.linalg.norm(vectors[rows] - vectors[centre], axis=1)
            * COSMOLOGY.comoving_distance(redshift).value
        )
        r50, r68, r100 = np.quantile(projected, [0.5, 0.68, 1])
        expected = {
            "iterative_row": centre,
            "iterative_ra": sky["ra"][centre],
            "iterative_dec": sky["dec"][centre],
            "brightest_row": rows[np.argmax(light[rows])],
            "redshift": redshift,
            "velocity_dispersion": sigma,
            "r50": r50,
            "r68": r68,
            "r100": r100,
            "mass_proxy": r50 * sigma**2 / gravity,
            "luminosity": light[rows].sum(),
        }
        assert {name: group[name] for name in expected} == pytest.approx(expected, rel=1e-6)
        assert group["ra"] == pytest.approx(np.average(sky["ra"][rows], weights=light[rows]), abs=1e-4)


def test_a_precise_redshift_outweighs_two_vague_ones():
    sky = {
        "ra": [1, 1, 1],
        "dec": [0, 0, 0],
        "z": [0.1, 0.101, 0.102],
        "z_err": [1e-4, 3e-3, 3e-3],
        "mag": [17, 18, 19],
    }
    (group,) = dmcl.find_groups(sky, dmcl.CylinderLinks(), number_density=0.001).groups
    absolute = np.array(sky["mag"]) - COSMOLOGY.distmod(sky["z"]).value
    assert group["redshift"] == 0.1
    assert group["luminosity"] == pytest.approx((10 ** (0.4 * (4.65 - absolute))).sum())


@pytest.mark.parametrize("tile_size", [20_000, 10**6])
def test_a_percolated_group_is_counted_but_not_measured(tile_size):
    positions = np.vstack([[[-9, 0, 0]], np.indices((48, 48, 48)).reshape(3, -1).T])
    with pytest.warns(dmcl.DmclWarning, match="percolate"):
        result = dmcl.find_groups(positions, dmcl.FixedLinks(1.1), tile_size=tile_size)
    assert result.groups["multiplicity"].tolist() == [1, 48**3]
    assert np.isnan(result.groups["x"]).tolist() == [False, True]
    assert set(result.members[1:].iterrows()) == {(1, 48**3)}
