import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from brute_force import MEAN_DENSITY
from catalogues import clumpy_sky
from sklearn.metrics import roc_auc_score

import dmcl
from dmcl.stages import gather, groups, masses

pytestmark = pytest.mark.xdist_group("halo")

TRUTHS = {"truth": "halo_id", "true_mass": "log_halo_mass", "true_central": "central"}


@pytest.fixture(
    scope="module", params=["halo on the sky", "halo in a box", "default on the sky", "default in a box"]
)
def weighed(request, survey_mock, small_mock):
    """A catalogue, how it was run, and its result."""
    catalogue, size = survey_mock if "sky" in request.param else small_mock
    options = {"area" if "sky" in request.param else "box": size}
    options |= {"links": dmcl.HaloLinks()} if "halo" in request.param else {"masses": True}
    return catalogue, options, dmcl.find_groups(catalogue, **options, **TRUTHS)


def test_the_columns_follow_the_others_and_agree(weighed):
    _, _, result = weighed
    members, table = result.members.to_pandas(), result.groups.to_pandas().set_index("group_id")
    centred = ["separation", "velocity_offset", "redshift_source"] * ("ra" in table)
    assert list(members)[-4 - len(centred) :] == ["is_central", "p_central", "p_member", "log_m200", *centred]
    added = [
        "log_m200",
        "log_m200_error",
        "r200",
        "central_row",
        "coverage",
        "log_m200_matched",
        "log_m200_dynamical",
        "p_real",
    ]
    on_sky = (
        "redshift_error central_ra central_dec central_id spectra richness log_m200c log_m500c max_redshift"
    )
    assert list(table)[list(table).index("log_m200") :] == added + on_sky.split() * ("ra" in table)
    by_group, centrals = members.groupby("group_id"), members.iloc[table["central_row"]]
    assert (by_group["is_central"].sum() == 1).all()
    assert np.array_equal(centrals["group_id"], table.index)
    assert (centrals[["is_central", "p_member"]] == 1).all(axis=None)
    assert np.array_equal(centrals["p_central"], by_group["p_central"].max())
    assert np.array_equal(members["log_m200"], table["log_m200"][members["group_id"]])
    assert table["log_m200"].between(9, 16).all()
    assert table["log_m200_error"].between(0.03, 2).all()
    assert np.allclose(4 / 3 * np.pi * table["r200"] ** 3 * 200 * MEAN_DENSITY, 10 ** table["log_m200"])


def test_the_scores_match_their_definitions_and_are_good(weighed):
    catalogue, _, result = weighed
    members, scores = result.members, result.summary["halo_scores"]
    miss, central = np.array(members["log_m200"] - catalogue["log_halo_mass"]), catalogue["central"]
    heavy = miss[(central == 1) & (catalogue["log_halo_mass"] > 12)]
    expected = {
        "mass_rms": np.sqrt(np.mean(miss**2)),
        "mass_bias": miss.mean(),
        "central_mass_rms": np.sqrt(np.mean(heavy**2)),
        "central_mass_bias": heavy.mean(),
        "central_accuracy": np.mean(members["is_central"] == central),
        "central_brier": np.mean((members["p_central"] - central) ** 2),
    }
    assert scores == pytest.approx(expected, abs=1e-6)
    assert scores["mass_rms"] < 0.75 * catalogue["log_halo_mass"].std()
    assert scores["central_brier"] < 0.6 * central.var()


def test_masses_leave_another_models_groups_alone_for_any_tiling(weighed):
    catalogue, options, result = weighed
    tiled = dmcl.find_groups(catalogue, **options, tile_size=400)
    assert tiled.groups.as_array().tobytes() == result.groups.as_array().tobytes()
    if "masses" in options:
        plain = dmcl.find_groups(catalogue, **options | {"masses": False})
        assert (result.members[plain.members.colnames] == plain.members).all()
        assert result.summary["parameters"]["masses"] == dmcl.HaloLinks().halo_model


def test_probabilities_and_errors_mean_what_they_say_on_an_n_body_mock(data):
    mock = pd.read_parquet(data / "surveys" / "eco-5002-4.parquet")
    result = dmcl.find_groups(mock, dmcl.HaloLinks(), area=4811)
    members, table = result.members.to_pandas(), result.groups.to_pandas().set_index("group_id")
    by_bin = mock["central"].groupby(members["p_central"].round(1)).mean()
    assert abs(by_bin - by_bin.index).mean() < 0.06
    halo, is_satellite = mock["halo_id"].to_numpy(), members["is_central"] == 0
    belongs = (halo == halo[table["central_row"][members["group_id"]]])[is_satellite]
    assert members["p_member"][is_satellite].mean() == pytest.approx(belongs.mean(), abs=0.06)
    assert roc_auc_score(belongs, members["p_member"][is_satellite]) > 0.75
    miss = table["log_m200"] - mock["log_halo_mass"].to_numpy()[table["central_row"]]
    assert 0.6 < np.mean(abs(miss) < table["log_m200_error"]) < 0.76
    assert 0 < np.mean(table["central_row"] != table["brightest_row"]) < 0.1


def test_velocities_rescue_the_masses_of_over_and_underdense_volumes(data):
    for number in (2, 3):  # 1.65 and 0.53 times the mean density, which alone would cost 0.25 dex
        mock = pd.read_parquet(data / "surveys" / f"eco-5002-{number}.parquet")
        table = dmcl.find_groups(mock, dmcl.HaloLinks(), area=4811).groups
        miss = table["log_m200"] - mock["log_halo_mass"].to_numpy()[table["central_row"]]
        assert abs(np.median(miss[mock["central"].to_numpy()[table["central_row"]] == 1])) < 0.08


@pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")
def test_galaxies_without_a_redshift_and_percolated_groups_have_no_mass(monkeypatch):
    sky = clumpy_sky(0)
    sky["redshift"][5] = np.nan
    for module in (gather, groups, masses):
        monkeypatch.setattr(module, "LARGEST_MEASURED_GROUP", 6)
    result = dmcl.find_groups(sky, dmcl.HaloLinks(), area=36, tile_size=50)
    members, table = result.members, result.groups
    is_unknown = (members["multiplicity"] > 6) | (np.arange(400) == 5)
    assert 1 < is_unknown.sum() < 300
    assert np.array_equal(np.isnan(members["log_m200"]), is_unknown)
    assert np.array_equal(np.isnan(table["r200"]), is_unknown[table["group_id"]])
    assert members["is_central"][5] == 1


def test_the_command_line_and_the_report_score_masses(cli, small_mock, tmp_path):
    catalogue, box = small_mock
    linear = {"mass": 10 ** catalogue["log_halo_mass"].astype(float), "flag": catalogue["central"] == 1}
    Table(catalogue | linear).write("mock.fits")
    run = ("run", "mock.fits", "--box", box)
    named = ("--true-mass", "mass", "--true-central", "flag")
    outcome = cli(*run, "--masses", *named, "-o", "r.zarr")
    scores = cli("info", "r.zarr", "--json").json["halo_scores"]
    assert scores == pytest.approx(
        dmcl.find_groups(catalogue, box=box, masses=True, **TRUTHS).summary["halo_scores"]
    )
    assert f"{scores['mass_rms']:.6f}" in outcome.out
    cli("report", "r.zarr", "-o", "page.html")
    assert f"{scores['central_accuracy']:.6g}" in (tmp_path / "page.html").read_text()
    cli(*run, *named).refused("--masses")
    cli(*run, "--masses", "--true-central", "halo_id").refused("1 or True")
    cli(*run, "--masses", "--true-mass", "abs_mag").refused("is a halo mass")
