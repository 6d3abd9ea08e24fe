import numpy as np
import pandas as pd
import pytest
from brute_force import DenseHaloes, lowest_member, markov_groups
from catalogues import clumpy_box, clumpy_sky, rotated
from scipy.spatial.transform import Rotation

import dmcl
from dmcl.core.tables import concatenate, take
from dmcl.cosmology.distances import Cosmology
from dmcl.haloes import versions
from dmcl.mock.catalogues import SurveyMock, numbered
from dmcl.stages import linking

pytestmark = pytest.mark.xdist_group("halo")

HALO = dmcl.HaloLinks()


def small_case(kind):
    """A catalogue, and the options that place it."""
    random = np.random.default_rng(5)
    if kind == "box":
        catalogue = dict(zip("xyz", clumpy_box(2, 400, 30)[0].T, strict=True))
        catalogue, options = catalogue | {"abs_mag": random.normal(-20, 1, 400)}, {"box": 30}
    else:
        catalogue, options = clumpy_sky(1, 500), {}
        catalogue["completeness"] = random.uniform(0.5, 1, 500)
        if kind == "exact sky":
            del catalogue["redshift_error"], catalogue["completeness"]
    catalogue["abs_mag"][7] = np.nan
    return catalogue, options | {"number_density": 0.015}


@pytest.fixture(scope="module")
def survey():
    mock = SurveyMock(8000, seed=2, spectroscopic_fraction=1)
    return concatenate(list(numbered(mock.blocks()))), mock.area


@pytest.fixture(scope="module")
def found(survey):
    return dmcl.find_groups(survey[0], HALO, area=survey[1], truth="halo_id")


@pytest.mark.filterwarnings("ignore:1 galaxies have no usable abs_mag")
@pytest.mark.parametrize("kind", ["box", "exact sky", "sky"])
def test_probabilities_and_groups_match_the_dense_form(kind):
    catalogue, options = small_case(kind)
    version = 2 if kind == "box" else 1  # haloes/test_sky_model.py has version 2 on the sky
    links, unpruned = dmcl.HaloLinks(version=version), dmcl.HaloLinks(1e-30, version=version)
    expected = DenseHaloes(catalogue, 0.015, options.get("box")).probabilities(links.halo_model)
    weights = dmcl.link_matrix(catalogue, unpruned, tile_size=60, **options).compute().todense()
    assert np.count_nonzero(expected > 0.6) > 200
    assert np.allclose(weights, expected, atol=3e-3)
    groups = markov_groups(weights * (weights >= links.min_probability), 2.5, unit_loops=True)
    assert np.array_equal(dmcl.find_groups(catalogue, links, **options).group_id, groups)


@pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")
@pytest.mark.parametrize("kind", ["box", "sky"])
def test_no_bit_depends_on_tiling_workers_or_order(kind, tmp_path):
    catalogue, options = small_case(kind)
    catalogue["abs_mag"] = catalogue["abs_mag"].round(1)  # ties
    catalogue["abs_mag"][20:40] = np.nan
    if kind == "sky":
        catalogue["redshift"][:3] = np.nan, 1e-5, 3.0
    whole = dmcl.find_groups(catalogue, HALO, workers=1, **options)
    tiled = dmcl.find_groups(catalogue, HALO, tile_size=23, output=tmp_path / "r.zarr", **options)
    for table in ("members", "groups"):
        assert getattr(whole, table).as_array().tobytes() == getattr(tiled, table).as_array().tobytes()
    order = np.random.default_rng(0).permutation(len(whole.group_id))
    shuffled = dmcl.find_groups(take(catalogue, order), HALO, tile_size=90, **options)
    assert np.array_equal(shuffled.group_id, lowest_member(whole.group_id[order]))
    for name in ("strength", "is_central", "p_central", "p_member", "log_m200"):
        assert np.array_equal(shuffled.members[name], whole.members[name][order], equal_nan=True)


def test_worker_processes_give_the_same_tables(client, found, survey):
    result = dmcl.find_groups(survey[0], HALO, area=survey[1], tile_size=3000)
    assert result.groups.as_array().tobytes() == found.groups.as_array().tobytes()


def test_an_interrupted_run_resumes_after_its_rounds(cli, found, survey, monkeypatch):
    pd.DataFrame(survey[0]).to_parquet("survey.parquet")
    run = (
        "run",
        "survey.parquet",
        "--links",
        "halo",
        "--area",
        survey[1],
        "--tile-size",
        3000,
        "-o",
        "r.zarr",
    )
    with monkeypatch.context() as patch:
        patch.setattr(linking, "publish_block", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cli(*run)
    outcome = cli(*run)
    assert "Resuming" in outcome.err
    assert "starting again" not in outcome.err
    assert dmcl.open_result("r.zarr").groups.as_array().tobytes() == found.groups.as_array().tobytes()


def test_with_no_option_it_beats_the_default_models(found, survey, default_mock):
    plain = dmcl.find_groups(survey[0], HALO, truth="halo_id").score().vi
    assert plain == pytest.approx(found.score().vi, rel=0.02)
    assert plain < 0.8 * dmcl.find_groups(survey[0], truth="halo_id").score().vi
    in_a_box = [dmcl.find_groups(default_mock, links, box=125, truth="halo_id") for links in (HALO, None)]
    assert in_a_box[0].score().vi < in_a_box[1].score().vi


@pytest.mark.parametrize("change", ["zero point", "absolute", "mass", "K-correction", "pole"])
def test_the_kind_of_brightness_changes_next_to_nothing(found, survey, change):
    catalogue = dict(survey[0])
    redshift, magnitude = catalogue["redshift"], catalogue.pop("apparent_mag").astype(float)
    absolute = magnitude - 5 * np.log10(1e5 * (1 + redshift) * Cosmology().distance(redshift))
    catalogue |= {
        "zero point": {"apparent_mag": magnitude + 3.217},
        "absolute": {"abs_mag": absolute - 0.77},
        "mass": {"stellar_mass": 10 ** (1.3 - 0.46 * absolute)},
        "K-correction": {"apparent_mag": magnitude + redshift},
        "pole": rotated(survey[0], Rotation.from_euler("y", 90, degrees=True)),
    }[change]
    vi = dmcl.find_groups(catalogue, HALO, area=survey[1]).score(found.group_id).vi
    assert vi < (0.02 if change == "K-correction" else 0.01)


def test_completeness_restores_the_masses_of_a_diluted_survey(found, survey):
    seen = np.random.default_rng(0).random(len(found.group_id)) < 0.5
    diluted = take(survey[0], seen)
    told, untold = (
        np.median(
            dmcl.find_groups(each, HALO, area=survey[1]).members["log_m200"] - found.members["log_m200"][seen]
        )
        for each in (diluted | {"completeness": np.full(seen.sum(), 0.5)}, diluted)
    )
    assert abs(told) < 0.1 < untold


@pytest.mark.parametrize("redshift", [0.004, 0.5, 1.5])
def test_a_box_seen_at_any_redshift_gives_sound_groups(default_mock, redshift):
    cosmology, (x, y, z) = Cosmology(), (default_mock[axis] for axis in "xyz")
    grid = np.linspace(0, 3, 3001)
    depth = z + cosmology.distance(np.array([redshift]))
    distance = np.sqrt(x * x + y * y + depth * depth)
    true = np.interp(distance, cosmology.distance(grid), grid)
    # At a fixed comoving size, a halo's velocities grow as sqrt(1 + z).
    receding = (default_mock["vx"] * x + default_mock["vy"] * y + default_mock["vz"] * depth) / distance
    sky = {
        "ra": np.degrees(np.arctan2(x, depth)),
        "dec": np.degrees(np.arcsin(y / distance)),
        "redshift": true + (1 + true) ** 1.5 * receding / 299_792.458,
        "abs_mag": default_mock["abs_mag"],
    }
    halo, cylinder = (
        dmcl.find_groups(sky, links, number_density=0.01024).score(default_mock["halo_id"]).vi
        for links in (HALO, None)
    )
    assert halo < 0.8 * cylinder


def test_galaxies_without_a_brightness_can_be_members(found, survey):
    blank = np.flatnonzero((found.members["multiplicity"] >= 5) & (found.members["p_central"] < 0.05))[::4]
    magnitude = survey[0]["apparent_mag"].copy()
    magnitude[blank] = np.nan
    with pytest.warns(dmcl.DmclWarning, match="no usable apparent_mag"):
        result = dmcl.find_groups(survey[0] | {"apparent_mag": magnitude}, HALO, area=survey[1])
    assert len(blank) > 50
    assert np.mean(result.members["multiplicity"][blank] > 1) > 0.95


def test_a_catalogue_that_cannot_be_ranked_names_the_model_to_use():
    sky, positions = clumpy_sky(0), clumpy_box(0)[0]
    for catalogue, options, message in [
        (positions, {}, "no magnitude or stellar mass.*--links density"),
        (sky, {"columns": {"abs_mag": None}}, "--column apparent_mag=NAME.*--links probabilistic"),
        (take(sky, slice(60)), {"columns": {"redshift_error": None}}, "only 60 galaxies.*--links cylinder"),
        (take(sky, slice(0)), {"area": 1}, "no rows"),
        (sky | {"abs_mag": np.full(400, -20.0)}, {}, "equally bright"),
    ]:
        with pytest.raises(dmcl.DmclError, match=message):
            dmcl.find_groups(catalogue, HALO, **options)


def test_a_result_and_a_parameter_file_hold_the_numbers(found, survey, cli):
    assert found.summary["parameters"]["links"]["halo_model"] == HALO.halo_model
    shipped = versions.files("dmcl.haloes") / "data" / "fit-2.toml"
    assert dmcl.load_parameters(shipped) == (HALO, 2.5)

    pd.DataFrame(survey[0]).to_parquet("survey.parquet")
    common = ("survey.parquet", "--area", survey[1], "--truth", "halo_id")
    tuned = cli("tune", *common, "--links", "halo", "--inflation", 2.5, "-o", "p.toml", "--json").json
    assert tuned["held_out_vi"] < found.score().vi
    assert cli("run", *common, "--params", "p.toml", "--json").json["vi"] == tuned["vi"]
    assert dmcl.load_parameters("p.toml")[0].halo_model["sky"]["pairs"] != HALO.halo_model["sky"]["pairs"]


def test_a_default_run_points_to_halo_links_only_if_they_could_run(cli, small_mock):
    frame, box = pd.DataFrame(small_mock[0]), ("--box", small_mock[1])
    frame.to_csv("bright.csv", index=False)
    frame.drop(columns="abs_mag").to_csv("dark.csv", index=False)
    assert "--links halo" in cli("run", "bright.csv", *box).err
    assert "--links halo" not in cli("run", "bright.csv", *box, "--links", "density").err
    assert "--links halo" not in cli("run", "dark.csv", *box).err


def test_a_box_far_from_the_defaults_density_is_warned_of(small_mock):
    catalogue, box = small_mock
    sparse = take(catalogue, slice(600))
    with pytest.warns(dmcl.DmclWarning, match=r"has 0\.002 galaxies per.*suit 0\.01"):
        dmcl.find_groups(sparse, box=box)
    assert not dmcl.find_groups(sparse, dmcl.DensityLinks(1.5), box=box).summary["warnings"]
    assert not dmcl.find_groups(catalogue, box=box).summary["warnings"]


def test_an_n_body_mock_and_its_overdense_neighbour(data):
    for name, bar in (("eco-2.csv", 0.31), ("surveys/eco-5002-6.parquet", 0.39)):
        assert dmcl.find_groups(data / name, HALO, truth="halo_id").score().vi < bar
