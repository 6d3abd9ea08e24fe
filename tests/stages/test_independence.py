"""The central promise, against brute force."""

import numpy as np
import pytest
import scipy.sparse
from brute_force import density_links, fixed_links, lowest_member, markov_groups, sky_links
from catalogues import clumpy_box, clumpy_sky, rotated, weighted_graph
from scipy.spatial.transform import Rotation

import dmcl

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")


def check(catalogue, links, weights, inflation, tile_sizes=(7, 50, None), **options):
    expected = markov_groups(weights, inflation)
    for number, tile_size in enumerate(tile_sizes):
        result = dmcl.find_groups(
            catalogue, links, inflation=inflation, tile_size=tile_size, workers=1 + number % 2, **options
        )
        assert result.summary["links"] == np.count_nonzero(weights) // 2
        assert np.array_equal(result.group_id, expected)
        assert np.array_equal(result.members["multiplicity"], np.bincount(expected)[expected])
    return expected


@pytest.mark.parametrize("seed", range(16))
def test_random_boxes(seed):
    random = np.random.default_rng(seed)
    positions, box = clumpy_box(seed, random.integers(50, 450))[0], [20.0, None][seed % 2]
    length, beta, inflation = (
        random.uniform(0.4, 1.5),
        random.uniform(-0.3, 1.2),
        random.choice([1, 1.4, 2, 3]),
    )
    sigma, cap = random.choice([0.5, 1]), [None, 1.25, 6][seed % 3]
    links, weights = (
        dmcl.DensityLinks(length, beta, sigma, cap),
        density_links(positions, length, beta, box, sigma, cap),
    )
    if seed % 4 == 3:
        links, weights = dmcl.FixedLinks(length), fixed_links(positions, length, box)
    expected = check(positions, links, weights, inflation, box=box)
    order = random.permutation(len(positions))
    shuffled = dmcl.find_groups(positions[order], links, inflation=inflation, box=box, tile_size=30)
    assert np.array_equal(shuffled.group_id, lowest_member(expected[order]))


@pytest.mark.parametrize("inflation", [1, 2])
def test_a_chain_through_every_tile(inflation):
    random = np.random.default_rng(0)
    along = np.cumsum(random.uniform(0.2, 0.5, 480))
    positions = random.permutation(np.column_stack([along, along * 0.37, along * 0.11]) % 30)
    weights = fixed_links(positions, 0.7, 30)
    assert not markov_groups(weights, 1).any()
    check(positions, dmcl.FixedLinks(0.7), weights, inflation, (2, 50), box=30)


@pytest.mark.parametrize("length", [4, 6, 12])
def test_links_wider_than_a_tile_or_half_the_box(length):
    positions = np.random.default_rng(1).random((90, 3)) * 10
    check(positions, dmcl.FixedLinks(length), fixed_links(positions, length, 10), 2, box=10)
    check(positions / 2, dmcl.DensityLinks(2.6), density_links(positions / 2, 2.6, 0.6, 5), 2, box=5)


def test_galaxies_at_one_position_leave_tiles_empty():
    positions = np.vstack([np.full((64, 3), 3.0), [[8, 8, 8]]])
    result = dmcl.find_groups(positions, box=10, tile_size=4)
    assert (result._store.tables["tiles"].counts == 0).any()
    assert result.group_id.tolist() == [0] * 64 + [64]


def test_the_linking_length_is_strict():
    positions = np.array([[0, 0, 0], [0.5, 0, 0]])
    assert dmcl.find_groups(positions, dmcl.FixedLinks(0.5)).summary["links"] == 0
    assert dmcl.find_groups(positions, dmcl.FixedLinks(np.nextafter(0.5, 1))).summary["links"] == 1


@pytest.mark.parametrize("tile_size", [1, None])
@pytest.mark.parametrize(
    "xs",
    [(-0.05, 0.05, 10.1), (10, 0.01), (-1e-20, 0.01), (np.nextafter(np.float32(10), np.float32(0)), 0.01)],
)
def test_positions_on_the_faces(xs, tile_size):
    positions = np.array([[x, 5, 5] for x in xs], float)
    assert not dmcl.find_groups(positions, dmcl.FixedLinks(0.15), box=10, tile_size=tile_size).group_id.any()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "turn", [(0, 0), (180, 0), (0, 90), (0, -90)], ids=["as made", "RA 0", "north", "south"]
)
def test_random_skies_anywhere_on_the_sphere(seed, turn):
    sky = clumpy_sky(seed, 300)
    sky["completeness"] = np.random.default_rng(seed).uniform(0.4, 1, 300)
    sky["redshift"][:6] = [
        0,
        -0.01,
        np.nan,
        -99,
        1e-5,
        2e-4,
    ]  # unusable, then so near that they reach across the sky
    sky["redshift_error"][6] = 0.5
    floor = [None, 0.02, 0.6][seed % 3]
    links = dmcl.ProbabilisticLinks(0.1, 1.5, floor) if floor else dmcl.CylinderLinks(0.1, 1.5)
    turned = rotated(sky, Rotation.from_euler("zy", turn, degrees=True))
    check(
        turned,
        links,
        sky_links(sky, 0.02, 0.1, 1.5, floor),
        [1, 1.8][seed % 2],
        (20, None),
        number_density=0.02,
    )


def test_nearby_galaxies_all_over_the_sky():
    random = np.random.default_rng(3)
    sky = {"ra": random.uniform(-180, 540, 300), "dec": np.degrees(np.arcsin(random.uniform(-1, 1, 300)))}
    sky["redshift"] = 10 ** random.uniform(-5, -2, 300)
    check(sky, dmcl.CylinderLinks(0.3, 1), sky_links(sky, 0.1, 0.3, 1), 2, number_density=0.1)


def test_a_wedge_with_no_thickness_loses_no_link():
    random = np.random.default_rng(4)
    sky = {
        "ra": random.uniform(0, 30, 2000),
        "dec": np.zeros(2000),
        "redshift": random.uniform(0.05, 0.07, 2000),
    }
    check(sky, dmcl.CylinderLinks(0.1, 1), sky_links(sky, 0.01, 0.1, 1), 1, (50, None), number_density=0.01)


def test_a_pair_across_the_pole():
    sky = {"ra": [0, 180], "dec": [89.995, 89.995], "redshift": [0.1, 0.1]}
    assert dmcl.find_groups(sky, number_density=0.01, tile_size=1).group_id.tolist() == [0, 0]


def test_a_huge_error_widens_no_margin(tmp_path):
    sky, sent = clumpy_sky(0, 2000), []
    for error in (1e-4, 0.9):
        sky["redshift_error"][0] = error
        result = dmcl.find_groups(sky, number_density=0.02, tile_size=200, output=tmp_path / f"{error}.zarr")
        sent.append(result._store.record.run.outcome.bytes_exchanged["measure"])
    assert sent[0] == sent[1] > 0


@pytest.mark.parametrize("binary", [False, True])
def test_blockwise_gives_the_groups_of_one_task(binary, caplog):
    weights = weighted_graph(7, 1500, 9)
    matrix = scipy.sparse.csr_array(weights > 0 if binary else weights)
    caplog.set_level("INFO", "dmcl")
    whole = dmcl.markov_cluster(matrix, 1.5)
    assert "Blockwise" not in caplog.text
    for tile_size in (130, 700):
        assert np.array_equal(dmcl.markov_cluster(matrix, 1.5, tile_size=tile_size), whole)
    assert "Blockwise MCL, iteration 2" in caplog.text


@pytest.mark.parametrize("tile_size", [None, 1300])
def test_a_component_of_many_links_is_shared_out_and_keeps_its_groups(monkeypatch, caplog, tile_size):
    monkeypatch.setattr("dmcl.stages.cluster._RICH_LINKS", 200_000)
    matrix = scipy.sparse.block_diag([weighted_graph(1, 1300, 800), weighted_graph(2, 500, 2000)], "csr")
    caplog.set_level("INFO", "dmcl")
    alone = dmcl.markov_cluster(matrix, 3, workers=1, tile_size=tile_size)
    assert "Blockwise" not in caplog.text
    assert np.array_equal(dmcl.markov_cluster(matrix, 3, workers=2, tile_size=tile_size), alone)
    assert "iteration 1: 1,300 columns changed" in caplog.text


def test_a_scattered_graph_is_reordered_without_changing_its_clusters():
    blocks = scipy.sparse.block_diag([weighted_graph(seed, 1000, 6) for seed in range(9)], "csr")
    order = np.random.default_rng(0).permutation(9000)
    assert np.array_equal(
        dmcl.markov_cluster(blocks[order][:, order]), lowest_member(dmcl.markov_cluster(blocks)[order])
    )


def test_percolating_galaxies_on_disk_in_blocks(tmp_path):
    positions = np.random.default_rng(0).random((1500, 3)) * 10
    options = {"links": dmcl.FixedLinks(1.0), "inflation": 2, "box": 10}
    blockwise = dmcl.find_groups(positions, **options, tile_size=300, output=tmp_path / "result.zarr")
    assert np.array_equal(blockwise.group_id, dmcl.find_groups(positions, **options).group_id)
    assert 1 < blockwise.summary["groups"] < 1000
