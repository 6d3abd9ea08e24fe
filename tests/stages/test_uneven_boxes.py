"""Periodic boxes that are not cubes."""

import numpy as np
import pandas as pd
import pytest
from catalogues import clumpy_box
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

import dmcl

SIDES = np.array([30.0, 14.0, 8.0])
POSITIONS = clumpy_box(1, 600, 20.0)[0] % 20 * SIDES / 20


@pytest.mark.parametrize("tile_size", [None, 70])
def test_friends_of_friends_matches_scipy(tile_size):
    tree = KDTree(POSITIONS, boxsize=SIDES)
    expected = connected_components(tree.sparse_distance_matrix(tree, 0.6))[1]
    found = dmcl.find_groups(POSITIONS, dmcl.FixedLinks(0.6), box=SIDES, tile_size=tile_size)
    assert dmcl.score(found.group_id, expected).vi == 0
    assert found.summary["links"] == len(tree.query_pairs(0.6)) > len(KDTree(POSITIONS).query_pairs(0.6))


@pytest.mark.parametrize("links", [dmcl.DensityLinks(), dmcl.HaloLinks()], ids=["density", "halo"])
def test_a_shift_across_the_faces_moves_only_the_centres(links):
    masses, shift = np.random.default_rng(0).lognormal(23, 1, len(POSITIONS)), SIDES * [0.5, 0.25, 0.75]
    plain, moved = (
        dmcl.find_groups(
            {"pos": (POSITIONS + offset) % SIDES, "stellar_mass": masses}, links, box=SIDES, tile_size=200
        ).groups
        for offset in (0, shift)
    )
    assert np.array_equal(plain["group_id"], moved["group_id"])
    assert np.allclose(plain["r100"], moved["r100"])
    for axis, side, offset in zip("xyz", SIDES, shift, strict=True):
        assert np.allclose((moved[axis] - plain[axis] - offset + side / 2) % side, side / 2)


def test_the_sides_are_stored_and_checked(cli):
    pd.DataFrame(POSITIONS, columns=list("xyz")).to_csv("box.csv", index=False)
    cli("ingest", "box.csv", "in.zarr", "--box", "30,14,8")
    assert cli("run", "in.zarr", "--box", "30,14,8", "-o", "out.zarr", "--json").json["parameters"][
        "box"
    ] == [30, 14, 8]
    assert cli("report", "out.zarr", "-o", "page.html").status == 0
    assert cli("run", "box.csv", "--box", "30,30,30", "--json").json["parameters"]["box"] == 30
    for wrong in ("30,14", "thirty"):
        cli("run", "box.csv", "--box", wrong).refused("one side in Mpc/h, or three")
