import numpy as np
import pandas as pd
import pytest
from brute_force import lowest_member, markov_groups
from catalogues import rotated
from scipy.spatial.transform import Rotation
from sklearn.metrics import roc_auc_score

import dmcl
from dmcl.core.tables import concatenate, take
from dmcl.mock.catalogues import BoxMock, numbered

pytestmark = pytest.mark.xdist_group("calibrated")


@pytest.fixture(scope="module")
def in_a_box(small_mock):
    return dmcl.tune(small_mock[0], "calibrated", truth="halo_id", box=small_mock[1], inflation=2.5)


@pytest.fixture(scope="module")
def on_the_sky(survey_mock):
    return dmcl.tune(survey_mock[0], "calibrated", truth="halo_id", area=survey_mock[1], inflation=2.5)


def test_it_beats_the_papers_best_model_on_another_mock(in_a_box, default_mock):
    calibrated = dmcl.find_groups(default_mock, in_a_box.links, inflation=2.5, box=125, truth="halo_id")
    assert calibrated.score().vi < 0.85 * dmcl.find_groups(default_mock, box=125, truth="halo_id").score().vi
    assert calibrated.summary["warnings"] == []


def test_weights_are_probabilities_on_another_mock(default_mock):
    # In a small mock two or three clusters hold most pairs, and the calibration is then a matter of luck.
    mock = concatenate(list(numbered(BoxMock(seed=3).blocks())))
    fitted = dmcl.tune(mock, "calibrated", truth="halo_id", box=125, inflation=2.5, min_probability=0.5)
    matrix = dmcl.link_matrix(
        default_mock, dmcl.CalibratedLinks(0.05, fitted.links.pair_model), box=125
    ).compute()
    same = np.equal(*default_mock["halo_id"][matrix.coords])
    by_bin = (
        pd.DataFrame({"predicted": matrix.data, "true": same})
        .groupby((matrix.data * 3.99).astype(int))
        .mean()
    )
    assert len(by_bin) == 4
    assert np.allclose(by_bin["predicted"], by_bin["true"], atol=0.15)


def test_low_strength_picks_out_interlopers(in_a_box, default_mock):
    members = (
        dmcl.find_groups(default_mock, in_a_box.links, box=125)
        .members.to_pandas()
        .assign(halo=default_mock["halo_id"])
    )
    assert members["strength"].between(0, 1).all()
    rich = members[members["multiplicity"] >= 3]
    belongs = rich["halo"] == rich.groupby("group_id")["halo"].transform(lambda haloes: haloes.mode()[0])
    assert roc_auc_score(belongs, rich["strength"]) > 0.8


@pytest.mark.parametrize("sky", [False, True])
def test_groups_and_strengths_follow_from_the_weights_for_any_tiling(request, sky):
    catalogue, size = request.getfixturevalue("survey_mock" if sky else "small_mock")
    links, options = (
        request.getfixturevalue("on_the_sky" if sky else "in_a_box").links,
        {"area" if sky else "box": size},
    )
    weights = dmcl.link_matrix(catalogue, links, **options).compute().todense()
    expected = markov_groups(weights, 2.5, unit_loops=True)
    inside = (weights**2 * (expected[:, None] == expected)).sum(axis=1)
    order = np.random.default_rng(0).permutation(len(expected))
    moved = rotated(catalogue, Rotation.from_euler("y", 90, degrees=True)) if sky else catalogue
    result = dmcl.find_groups(take(moved, order), links, inflation=2.5, tile_size=100, **options)
    assert np.array_equal(result.group_id, lowest_member(expected[order]))
    strength = np.where(inside > 0, inside / np.maximum(weights.sum(axis=1), 1e-9), 1)
    assert np.allclose(result.members["strength"], strength[order], atol=1e-5)


def test_the_parameter_file_is_small_and_gives_the_same_model(in_a_box, tmp_path):
    in_a_box.save(tmp_path / "params.toml")
    assert dmcl.load_parameters(tmp_path / "params.toml") == (in_a_box.links, 2.5)
    text = (tmp_path / "params.toml").read_text()
    assert len(text) < 10_000
    assert "first_luminosity = [" in text
    (tmp_path / "params.toml").write_text(text.replace("first_luminosity", "first_colour"))
    with pytest.raises(dmcl.DmclError, match="incomplete or altered"):
        dmcl.load_parameters(tmp_path / "params.toml")


def test_the_fit_sees_neither_row_order_nor_halo_names_nor_other_columns(in_a_box, small_mock):
    catalogue = take(small_mock[0], np.random.default_rng(0).permutation(3000))
    bare = {name: catalogue[name] for name in ("x", "y", "z", "abs_mag")} | {
        "host": 7 - 13 * catalogue["halo_id"]
    }
    assert (
        dmcl.tune(bare, "calibrated", truth="host", box=small_mock[1], inflation=2.5, tile_size=400).links
        == in_a_box.links
    )


def test_it_works_without_luminosities(small_mock):
    tuning = dmcl.tune(
        small_mock[0],
        "calibrated",
        truth="halo_id",
        box=small_mock[1],
        inflation=2,
        columns={"abs_mag": None},
    )
    positions = np.column_stack([small_mock[0][axis] for axis in "xyz"])
    assert (
        dmcl.find_groups(positions, tuning.links, inflation=2, box=small_mock[1])
        .score(small_mock[0]["halo_id"])
        .vi
        == tuning.scores.vi
    )


def test_a_catalogue_unlike_the_mock_is_refused_or_warned_of(in_a_box, on_the_sky, small_mock, survey_mock):
    catalogue, box = small_mock
    with pytest.raises(dmcl.DmclError, match="feature luminosity"):
        dmcl.find_groups(catalogue, in_a_box.links, box=box, columns={"abs_mag": None})
    with pytest.raises(dmcl.DmclError, match="fitted on the sky"):
        dmcl.find_groups(catalogue, on_the_sky.links, box=box)
    with pytest.raises(dmcl.DmclError, match="need redshift errors"):
        dmcl.find_groups(
            survey_mock[0], on_the_sky.links, area=survey_mock[1], columns={"redshift_error": None}
        )
    with pytest.warns(dmcl.DmclWarning, match=r"far outside.* luminosity \(\d+%"):
        dmcl.find_groups(catalogue | {"abs_mag": catalogue["abs_mag"] + 5}, in_a_box.links, box=box)


def test_a_catalogue_inside_the_fitted_range_but_unlike_the_mock_is_warned_of(on_the_sky, survey_mock, data):
    assert not dmcl.find_groups(survey_mock[0], on_the_sky.links, area=survey_mock[1]).summary["warnings"]
    with pytest.warns(dmcl.DmclWarning, match="unlike the mock.*mean_separation.*--links halo"):
        dmcl.find_groups(data / "eco-2-mixed.csv", on_the_sky.links, area=4811)


def test_a_box_twice_as_bright_as_the_mock_is_warned_of(in_a_box, small_mock):
    catalogue, box = small_mock
    with pytest.warns(dmcl.DmclWarning, match="typical luminosity is 2 times"):
        dmcl.find_groups(catalogue | {"abs_mag": catalogue["abs_mag"] - 0.75}, in_a_box.links, box=box)
