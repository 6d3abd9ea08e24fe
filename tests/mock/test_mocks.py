import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from scipy.spatial import KDTree

import dmcl
from dmcl.mock.galaxies import populate
from dmcl.mock.haloes import Field


def test_the_default_mock_is_as_hard_as_real_simulations(default_mock):
    assert len(default_mock["x"]) == 20_000
    assert 0.23 <= 1 - default_mock["central"].mean() <= 0.35
    best = dmcl.tune(default_mock, "fixed", truth="halo_id", box=125, inflation=1)
    assert 0.5 <= best.links.link_length <= 0.85
    assert 0.10 <= best.scores.vi <= 0.18


def test_haloes_cluster_and_luminosity_follows_mass_with_scatter(default_mock):
    centrals = pd.DataFrame(default_mock).query("central == 1")
    assert centrals["halo_id"].is_unique
    tree = KDTree(centrals[["x", "y", "z"]], boxsize=125)
    pairs = np.diff(tree.count_neighbors(tree, [2, 4]))[0]
    assert 0.8 < pairs / (len(centrals) ** 2 / 125**3 * 4 * np.pi / 3 * 56) - 1 < 2.5
    heavy = centrals.query("log_halo_mass > 12.5")
    slope, intercept = np.polyfit(heavy["log_halo_mass"], heavy["abs_mag"], 1)
    assert slope < -0.3
    assert np.std(heavy["abs_mag"] - slope * heavy["log_halo_mass"] - intercept) == pytest.approx(
        0.4, abs=0.05
    )


def test_a_mock_of_several_blocks_is_seeded_and_has_distinct_haloes(cli):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        made = cli("mock", f"{name}.parquet", "--galaxies", "7e4", "--seed", seed, "--json").json
    a, b, c = (pd.read_parquet(f"{name}.parquet") for name in "abc")
    assert a.equals(b)
    assert not a.equals(c)
    assert a["id"].tolist() == list(range(70_000))
    assert a[["x", "y", "z"]].stack().between(0, made["box"], inclusive="left").all()
    assert a.groupby("halo_id")["log_halo_mass"].nunique().max() == 1


def test_the_survey_is_flux_limited_with_mixed_redshifts(survey_mock):
    sky, area = pd.DataFrame(survey_mock[0]), survey_mock[1]
    assert len(sky) == pytest.approx(5000, rel=0.25)
    assert sky["apparent_mag"].max() <= 19.8001
    assert np.ptp(sky["ra"]) * np.ptp(sky["dec"]) == pytest.approx(area, rel=0.02)
    error = sky["redshift_error"] / (1 + sky["redshift"])
    photometric = error > 3e-4
    assert 1 - photometric.mean() == pytest.approx(0.6, abs=0.03)
    assert error[photometric].median() == pytest.approx(0.0035, rel=0.1)
    pulls = abs(sky["redshift"] - sky["true_redshift"]) / sky["redshift_error"]
    assert (pulls < 1).mean() == pytest.approx(0.68, abs=0.03)
    assert 0.01 < (pulls[photometric] > 5).mean() < 0.04
    rich = sky.groupby("halo_id")["true_redshift"].agg(["size", "std"]).query("size >= 5")
    assert 100 < 3e5 * rich["std"].median() < 800


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "parquet", "hdf5"])
def test_a_box_in_any_format_runs_as_it_says(cli, small_mock, suffix):
    advice = cli("mock", f"m.{suffix}", "--galaxies", 3000, "--seed", 3).out.split("dmcl ")[1]
    expected = dmcl.find_groups(small_mock[0], box=small_mock[1], truth="halo_id").score().vi
    assert cli(*advice.split(), "--json").json["vi"] == expected


def test_a_survey_says_how_to_run_it(cli):
    advice = cli("mock", "s.fits", "--survey", "--galaxies", 500, "--spectroscopic-fraction", 1).out.split(
        "dmcl "
    )[1]
    assert Table.read("s.fits")["redshift_error"].max() < 3e-4
    assert 0 < cli(*advice.split(), "--json").json["vi"] < 1


def satellites_per_small_halo(frame):
    small = frame.query("11.25 < log_halo_mass < 11.75")
    return len(small) / small["halo_id"].nunique() - 1


def mock_as_dense_as_eco(subhaloes):
    random = np.random.default_rng(0)
    return pd.DataFrame(populate(Field(60.0, random), 7.67, 60.0**3, random, False, subhaloes))


def test_subhaloes_put_satellites_in_small_haloes_under_their_centrals():
    plain, rich = mock_as_dense_as_eco(False), mock_as_dense_as_eco(True)
    assert satellites_per_small_halo(plain) < 0.1
    assert 0.15 < satellites_per_small_halo(rich) < 0.5
    magnitudes = rich.query("log_halo_mass < 12").pivot_table("abs_mag", "halo_id", "central", "min").dropna()
    assert (magnitudes[1] < magnitudes[0]).mean() > 0.95


def test_subhaloes_agree_with_an_n_body_box_that_they_were_not_fitted_on(data):
    eco = np.mean([satellites_per_small_halo(pd.read_csv(data / f"eco-{k}.csv")) for k in range(4)])
    assert satellites_per_small_halo(mock_as_dense_as_eco(True)) == pytest.approx(eco, rel=0.25)


@pytest.mark.parametrize("towards", [-np.inf, np.inf])
@pytest.mark.parametrize("limit", [8.0, 9.6, 10.4])
def test_a_seed_gives_the_same_haloes_however_the_processor_rounds(monkeypatch, limit, towards):
    field = Field(30, np.random.default_rng(0))
    usual = populate(field, limit, 30**3, np.random.default_rng(1), shuffle=True)
    for function in (np.exp, np.expm1, np.log1p):
        monkeypatch.setattr(np, function.__name__, lambda x, exact=function: np.nextafter(exact(x), towards))
    other = populate(field, limit, 30**3, np.random.default_rng(1), shuffle=True)
    assert np.array_equal(other["halo_id"], usual["halo_id"])
    assert other["x"] == pytest.approx(usual["x"], abs=1e-9)
