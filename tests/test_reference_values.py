"""Real catalogues: values from an independent dense, unpruned implementation, and independence of tiling."""

import numpy as np
import pandas as pd
import pytest
from brute_force import lowest_member

import dmcl

BOXES = {"illustris": 75, "sage": 62.5, "sage-deep": 62.5}


def figures(result):
    scores = result.score()
    shares = (
        scores.vi,
        scores.purity,
        scores.completeness,
        scores.purity_at_least(5),
        scores.completeness_at_least(5),
    )
    return f"{result.summary['links']} {result.summary['groups']} " + " ".join(
        f"{share:.6f}" for share in shares
    )


@pytest.mark.parametrize(
    ("name", "length", "beta", "inflation", "expected"),
    [
        ("illustris", 0.55, 0, 1, "2776 3273 0.254345 0.988202 0.915447 0.994269 0.689721"),
        ("illustris", 0.9, 0.6, 1, "5496 3373 0.208358 0.995630 0.911077 0.985696 0.784822"),
        ("illustris", 1.1, 0.6, 1.6, "7214 3266 0.174319 0.992135 0.928774 0.982036 0.818444"),
        ("sage", 0.55, 0, 1, "643 1981 0.179890 0.988120 0.930766 1.000000 0.619497"),
        ("sage", 0.9, 0.6, 1, "1338 1883 0.118987 0.972962 0.970094 0.886435 0.918239"),
        ("sage", 1.1, 0.6, 1.6, "1738 1811 0.131280 0.956166 0.983613 0.836412 0.940252"),
        ("sage-deep", 1.1, 0.6, 1.6, "58914 11898 0.580098 0.791450 0.997250 0.561395 0.989503"),
    ],
)
def test_real_space(data, name, length, beta, inflation, expected):
    links = dmcl.DensityLinks(length, beta)
    assert (
        figures(
            dmcl.find_groups(
                data / f"{name}.csv", links, inflation=inflation, box=BOXES[name], truth="halo_id"
            )
        )
        == expected
    )


@pytest.mark.parametrize("tile_size", [None, 50])
@pytest.mark.parametrize(
    ("inflation", "expected"),
    [
        (1, "6211 5353 0.323105 0.916468 0.949714 0.843829 0.775799"),
        (1.4, "6211 5381 0.362729 0.918017 0.932436 0.851036 0.686732"),
    ],
)
def test_redshift_space(data, inflation, expected, tile_size):
    options = {"inflation": inflation, "number_density": 0.1, "truth": "halo_id", "tile_size": tile_size}
    assert figures(dmcl.find_groups(data / "eco-1.csv", dmcl.CylinderLinks(0.09, 2), **options)) == expected


@pytest.mark.parametrize("name", BOXES)
def test_tiling_workers_and_order(data, name):
    frame, box = pd.read_csv(data / f"{name}.csv"), BOXES[name]
    whole = dmcl.find_groups(frame, box=box, truth="halo_id", tile_size=10**6, workers=1)
    for tile_size, workers in ((50, 2), (333, 1), (2000, 2)):
        tiled = dmcl.find_groups(frame, box=box, truth="halo_id", tile_size=tile_size, workers=workers)
        assert tiled.members.as_array().tobytes() == whole.members.as_array().tobytes()
        assert tiled.groups.as_array().tobytes() == whole.groups.as_array().tobytes()
        assert tiled.score().vi == whole.score().vi
    order = np.random.default_rng(0).permutation(len(frame))
    shuffled = dmcl.find_groups(frame.iloc[order], box=box, tile_size=700)
    assert np.array_equal(shuffled.group_id, lowest_member(whole.group_id[order]))


def test_a_cluster_gives_what_threads_give(data, client):
    found = {
        name: dmcl.find_groups(data / f"{name}.csv", box=box, tile_size=1500).group_id
        for name, box in BOXES.items()
    }
    client.close()
    for name, box in BOXES.items():
        assert np.array_equal(found[name], dmcl.find_groups(data / f"{name}.csv", box=box).group_id)


@pytest.mark.parametrize(
    ("name", "limits"), [("illustris", (0.163, 0.118, 0.118)), ("sage", (0.135, 0.113, 0.110))]
)
def test_tuning_matches_coarse_grids(data, name, limits):
    models = [("fixed", {"inflation": 1}), ("density", {"inflation": 1}), ("density", {})]
    for (links, fixed), limit in zip(models, limits, strict=True):
        assert (
            dmcl.tune(data / f"{name}.csv", links, truth="halo_id", box=BOXES[name], **fixed).scores.vi
            <= limit
        )


@pytest.mark.system
def test_calibrated_links_beat_the_survey_standard_on_other_mocks(data):
    tuning = dmcl.tune([data / "eco-0.csv", data / "eco-1.csv"], "calibrated", truth="halo_id", area=4811)
    for name, limit in (("eco-2", 0.29), ("eco-3", 0.33)):
        result = dmcl.find_groups(data / f"{name}.csv", tuning.links, inflation=tuning.inflation, area=4811)
        assert result.score("halo_id").vi <= limit
