from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from catalogues import box_table
from matplotlib.image import imread

import dmcl
from dmcl.kernels.contingency import information_lost
from dmcl.tuning import mocks, study
from dmcl.tuning.comparison import Comparison, Entry


@pytest.fixture
def options(small_mock):
    return {"truth": "halo_id", "box": small_mock[1]}


def test_the_optimum_beats_a_grid_of_real_runs(small_mock, options):
    tuning = dmcl.tune(small_mock[0], "density", **options)
    grid = [
        dmcl.find_groups(small_mock[0], dmcl.DensityLinks(length, beta), inflation=inflation, **options)
        .score()
        .vi
        for length in (0.8, 1, 1.2)
        for beta in (0.3, 0.6)
        for inflation in (1, 1.6)
    ]
    real = dmcl.find_groups(small_mock[0], tuning.links, inflation=tuning.inflation, **options)
    assert real.score().vi == tuning.scores.vi == tuning.trials["vi"].min() <= min(grid)
    assert tuning.held_out_vi >= tuning.scores.vi


def test_any_trial_on_the_sky_is_what_a_run_gives(survey_mock):
    options = {"truth": "halo_id", "area": survey_mock[1]}
    trials = dmcl.tune(survey_mock[0], inflation=1, **options).trials
    for trial in trials[:: len(trials) // 5]:
        links = dmcl.ProbabilisticLinks(*trial["b_perp", "b_los", "min_probability"])
        summary = dmcl.find_groups(survey_mock[0], links, **options).summary
        assert (summary["links"], summary["vi"]) == (trial["links"], trial["vi"])


def test_fixed_parameters_several_mocks_and_the_bijective_score(small_mock, options):
    tuning = dmcl.tune(
        [small_mock[0]] * 2, "density", objective="bijective", beta=0.3, inflation=1, **options
    )
    assert (tuning.links.beta, tuning.inflation, tuning.scores.galaxies) == (0.3, 1, 6000)
    assert tuning.scores.bijective() == tuning.trials["bijective"].max()


def test_an_optimum_on_a_bound_is_reported(small_mock):
    with pytest.warns(dmcl.DmclWarning, match="link_length.* on a bound"):
        tuning = dmcl.tune(small_mock[0], "fixed", truth=np.arange(3000), box=small_mock[1], inflation=1)
    assert tuning.on_bounds == ("link_length",)


def test_a_large_mock_is_tuned_on_patches(default_mock, monkeypatch):
    options = {"truth": "halo_id", "box": 125, "inflation": 1, "tile_size": 2000}
    whole = dmcl.tune(default_mock, "fixed", **options)
    monkeypatch.setattr(study, "MAX_GALAXIES", 8000)
    patches = dmcl.tune(default_mock, "fixed", **options)
    assert 6000 < patches.scores.galaxies <= 8000
    assert patches.links.link_length == pytest.approx(whole.links.link_length, rel=0.2)


def test_the_jackknife_is_the_standard_error_for_equal_regions():
    lost = np.random.default_rng(0).random((1, 16)) * 10
    value, error = Comparison([], np.full(16, 50), "", [], {}).jackknife(lost)
    assert (value, error) == pytest.approx(((lost / 50).mean(), (lost / 50).std(ddof=1) / 4))
    found, truth = np.random.default_rng(1).integers(0, 30, (2, 200))
    assert information_lost(found, truth).mean() == pytest.approx(dmcl.score(found, truth).vi)


def test_tune_then_run_on_the_command_line(cli, small_mock):
    Table(small_mock[0]).write("mock.fits")
    common = ("mock.fits", "--box", small_mock[1], "--truth", "halo_id")
    tuned = cli("tune", *common, "--links", "fixed", "--inflation", 1, "-o", "params.toml", "--json").json
    assert len(pd.read_csv("params.trials.csv")) == tuned["trials"] > 30
    assert cli("run", *common, "--params", "params.toml", "--json").json["vi"] == tuned["vi"]
    assert (
        cli("run", *common, "--params", "params.toml", "--link-length", 0.2, "--json").json["vi"]
        > tuned["vi"]
    )
    cli("tune", *common, "-o", "params.toml").refused("already exists")
    cli("tune", "mock.fits", "-o", "other.toml").refused("--truth")
    cli("run", *common, "--params", "params.toml", "--beta", 1).refused("fixed links have no parameter beta")


def test_compare_writes_the_papers_table_and_figures(cli, small_mock, tmp_path):
    Table(small_mock[0]).write("mock.fits")
    common = ("mock.fits", "--box", small_mock[1], "--truth", "halo_id")
    summary = (outcome := cli("compare", *common, "-o", "out", "--json")).json
    assert "too few to tell" in outcome.err and "Give a larger mock" in summary["warnings"][0]
    vi = {model["model"]: model["vi"] for model in summary["models"]}
    assert list(vi) == ["fixed FoF", "fixed MCL", "density FoF", "density MCL", "calibrated MCL", "halo MCL"]
    assert vi["density MCL"] <= vi["density FoF"] < vi["fixed MCL"] <= vi["fixed FoF"]
    table = pd.read_csv("out/models.csv")
    assert np.allclose(table["vi"], list(vi.values()))
    assert table["vi_error"].between(1e-3, 0.05).all()
    for difference in pd.read_csv("out/differences.csv").itertuples():
        assert difference.vi_difference == pytest.approx(
            vi[difference.model] - vi[difference.minus], abs=1e-12
        )
    for name in ("linking-length", "purity-completeness", "multiplicity", "reliability"):
        assert imread(tmp_path / "out" / f"{name}.png").std() > 0.05
    assert cli("run", *common, "--params", "out/density-mcl.toml", "--json").json["vi"] == vi["density MCL"]


@pytest.mark.parametrize(("times", "ties"), [(1, 1), (100, 0)])
def test_compare_names_only_the_models_that_it_cannot_tell_apart(times, ties):
    """A region's loss grows with its galaxies, and its noise with their root."""

    def entry(links, method, vi, noise):
        lost = 100 * times * vi + noise * times**0.5 * np.resize([1.0, -1.0], (1, mocks.REGIONS))
        tuning = SimpleNamespace(links=SimpleNamespace(name=links))
        return Entry(method, tuning, SimpleNamespace(lost=lost, scores=SimpleNamespace(vi=vi)))

    entries = [
        entry("fixed", "FoF", 0.2, 0),
        entry("fixed", "MCL", 0.2, 0.01),
        entry("density", "FoF", 0.1, 1),
        entry("density", "MCL", 0.095, 2),
    ]
    said = Comparison(entries, np.full(mocks.REGIONS, 100 * times), "", [], {}).warnings()
    assert len(said) == ties
    assert all("tell density MCL from density FoF (0.0050 +- 0.0026). " in each for each in said)


def test_skipping_slow_percolating_trials_keeps_the_optimum(monkeypatch):
    table = box_table(galaxies=400)
    table |= {axis: table[axis] / 2 for axis in "xyz"}
    options = {"truth": "halo", "box": 10, "beta": 0.5}
    monkeypatch.setattr(mocks, "_COSTLY_PRODUCTS", np.inf)
    whole = dmcl.tune(table, "density", **options)
    monkeypatch.undo()
    screened = dmcl.tune(table, "density", **options)
    assert len(screened.trials) < len(whole.trials)
    assert (screened.links, screened.inflation) == (whole.links, whole.inflation)
    assert screened.held_out_vi == whole.held_out_vi
