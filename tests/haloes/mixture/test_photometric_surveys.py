import json

import numpy as np
import pytest
from flawed import as_qp, complete, errors_of, photometric, two_peaked
from seeds import generator, seed

import dmcl
from dmcl.mock import flaws

pytestmark = [pytest.mark.xdist_group("photometric"), pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")]

HALO = dmcl.HaloLinks()


def run(table, links=HALO, **options):
    return dmcl.find_groups(table, links, area=complete()[1], truth="halo_id", **options)


@pytest.fixture(scope="module")
def whole():
    return run(complete()[0])


@pytest.fixture(scope="module", params=[0.0035, 0.018])
def seen(request):
    return photometric(complete()[0], request.param)


@pytest.fixture(scope="module")
def found(seen):
    return run(seen)


def test_it_finds_more_of_the_rich_groups_than_version_1(seen, found):
    scores, first = found.score(), run(seen, dmcl.HaloLinks(version=1)).score()
    assert scores.completeness_at_least(10) > first.completeness_at_least(10) + 0.03
    assert (
        scores.vi < 0.88 * dmcl.score(seen.index, seen["halo_id"]).vi
    )  # 0.78 with broad errors, scatter 0.025
    assert 0.6 < scores.groups_at_least(10) / scores.haloes_at_least(10) < 1.4


def test_satellites_and_masses_are_those_of_the_complete_survey(found, whole):
    assert np.mean(found.members["p_central"]) == pytest.approx(np.mean(whole.members["p_central"]), abs=0.04)
    rich = found.groups[found.groups["multiplicity"] >= 10]
    assert abs(np.median(rich["log_m200"] - whole.members["log_m200"][rich["central_row"]])) < 0.15
    assert np.median(found.groups["log_m200_error"]) > np.median(whole.groups["log_m200_error"])


def test_members_sharpen_their_groups_redshift_and_give_no_dispersion(seen, found):
    groups = found.groups[found.groups["multiplicity"] >= 5]
    true = seen.groupby("halo_id")["true_redshift"].transform("mean").to_numpy()[groups["central_row"]]
    own = seen["redshift"].to_numpy()[groups["central_row"]]
    assert np.median(abs(groups["redshift"] - true)) < 0.85 * np.median(abs(own - true))
    assert 0.55 < np.mean(abs(groups["redshift"] - true) < groups["redshift_error"]) < 0.85
    assert np.isnan(groups["velocity_dispersion"]).all() and np.isnan(groups["log_m200_dynamical"]).all()


def test_groups_of_shuffled_positions_are_not_called_real():
    table = photometric(complete()[0], 0.0035)
    order = generator(0).permutation(len(table))
    groups = run(table.assign(**{name: table[name].to_numpy()[order] for name in ("ra", "dec")})).groups
    assert np.mean(groups["p_real"][groups["multiplicity"] > 1]) < 0.3


def test_only_spectra_enter_a_mixed_groups_redshift_and_dispersion():
    table = complete()[0]
    is_photometric = table.index % 2 == 0
    result = run(photometric(table, 0.018, is_photometric))
    for group in result.groups[result.groups["multiplicity"] >= 15]:
        spectra = table["redshift"][(result.group_id == group["group_id"]) & ~is_photometric]
        assert spectra.min() <= group["redshift"] <= spectra.max()
        assert group["velocity_dispersion"] < 3e5 * np.ptp(spectra)
    assert result.groups["multiplicity"].max() >= 15


def test_two_peaked_pdfs_beat_their_mean_and_spread():
    table = complete()[0]
    pdfs = two_peaked(table, 0.0035)
    mean, spread = pdfs.mean_and_spread()
    summarised = run(table.assign(redshift=mean, redshift_error=spread))
    result = run(table.drop(columns=["redshift", "redshift_error", "true_redshift"]), pdfs=as_qp(pdfs))
    assert result.score().vi < 0.9 * summarised.score().vi
    # A rich group lies at the true peak, also where its central's likelier peak is the false one.
    rich = result.groups[result.groups["multiplicity"] >= 8]
    true = table["true_redshift"].to_numpy()[rich["central_row"]]
    is_misled = abs(pdfs.means[rich["central_row"], 0] - true) > 0.03
    assert is_misled.sum() >= 5 and np.mean(abs(rich["redshift"] - true)[is_misled] < 0.01) > 0.7


def test_pdfs_with_a_spike_near_zero_make_no_giant_nearby_group():
    table, area = complete(3000)
    true, spike = table["redshift"].to_numpy() + 0.6, np.where(table.index % 5 == 0, 0.4, 0.02)
    weights, means = np.column_stack([1 - spike, spike]), np.column_stack([true, 0 * true + 0.004])
    pdfs = flaws.Pdfs(weights, means, np.tile([0.08, 0.003], (len(table), 1)))
    found = dmcl.find_groups(table[["ra", "dec", "apparent_mag"]], HALO, area=area, pdfs=as_qp(pdfs))
    assert found.summary["largest_group"] < 2 * table["halo_id"].value_counts().max()


def with_both_kinds(bias=0.0, scale=1.0, outliers=0.0):
    table, random = complete(3000)[0], generator(0)
    error = errors_of(table, 0.01)
    photo_z = table["redshift"] + error * (bias + scale * random.standard_normal(len(table)))
    photo_z += 0.5 * (random.random(len(table)) < outliers)
    return table.assign(
        z_phot=photo_z, z_phot_err=error, redshift=table["redshift"].mask(table.index % 2 == 0)
    )


@pytest.mark.parametrize(
    ("flaw", "warning"),
    [
        ({}, None),
        ({"bias": -0.6}, "too low by 0."),
        ({"scale": 1.8}, "times as much as stated"),
        ({"scale": 0.5}, "times as much as stated"),
        ({"outliers": 0.12}, "are outliers"),
    ],
)
def test_errors_are_measured_against_spectra(flaw, warning):
    summary = dmcl.find_groups(with_both_kinds(**flaw), HALO, area=complete(3000)[1]).summary
    measured, said = summary["photometric_errors"], " ".join(summary["warnings"])
    share = flaw.get("outliers", 0)
    binomial = np.sqrt(share * (1 - share) / measured["galaxies"])
    assert measured["outliers"] == pytest.approx(share, abs=0.002 + 4 * binomial)
    if "outliers" not in flaw:
        of_median = 1.25 * flaw.get("scale", 1) / np.sqrt(measured["galaxies"])
        assert measured["bias"] == pytest.approx(flaw.get("bias", 0), abs=4 * of_median)
        assert measured["scale"] == pytest.approx(flaw.get("scale", 1), rel=0.08)
    assert warning in said if warning else "not as their errors state" not in said


def test_the_photometric_error_is_not_offered_as_the_spectras(cli):
    with_both_kinds().drop(columns="redshift_error").to_csv("t.csv", index=False)
    assert "redshift_error=z_phot_err" not in cli("info", "t.csv").err


def test_honest_pdfs_with_two_peaks_pass_that_check():
    table, area = complete(3000)
    pdfs = flaws.pdfs_of(table["redshift"].to_numpy(), errors_of(table, 0.004), generator(0), 1)
    summary = dmcl.find_groups(table, pdfs=as_qp(pdfs), area=area).summary
    assert summary["photometric_errors"]["scale"] == pytest.approx(1, abs=0.07)
    assert any("No PDF is used" in warning for warning in summary["warnings"])


def test_a_survey_outside_the_tested_range_is_warned_of():
    table, area = complete(3000)
    for seen, how in [
        (photometric(table, 0.018), None),
        (photometric(table, 0.06), "errors average"),
        (table.assign(redshift=table["redshift"] + 1), "beyond z = 1."),
    ]:
        said = [w for w in dmcl.find_groups(seen, HALO, area=area).summary["warnings"] if "was tested" in w]
        assert how in said[0] if how else not said


def test_the_report_of_a_photometric_survey_has_no_dispersions(found, whole, tmp_path):
    for name, result in (("photometric", found), ("whole", whole)):
        result.report(tmp_path / f"{name}.html")
        page = (tmp_path / f"{name}.html").read_text()
        listing = json.loads(page.split('id="listing">')[1].split("</script>")[0])
        has_dispersions = [
            "Dispersion against mass" in page,
            any(c[0] == "Dispersion" for c in listing["columns"]),
        ]
        assert has_dispersions == [name == "whole"] * 2
        assert ("Redshifts of groups" in page) == (name == "photometric")


def test_a_mock_with_pdfs_is_made_run_and_tuned_on(cli):
    flawed = ("--photometric-error", 0.01, "--pdfs", "p.hdf5", "--fibres", "desi")
    command = (
        cli("mock", "m.fits", "--survey", "--seed", seed(0), "--galaxies", 4000, *flawed)
        .out.split("dmcl ")[-1]
        .split()
    )
    assert "--pdfs" in command
    summary = cli(*command, "--json").json
    assert summary["photometric_errors"]["scale"] == pytest.approx(1, abs=0.1)
    tuned = cli("tune", *command[1:], "--inflation", 2.5, "-o", "p.toml", "--json").json
    assert tuned["vi"] < summary["vi"]
    assert cli(*command, "--params", "p.toml", "--json").json["vi"] == tuned["vi"]
    assert dmcl.load_parameters("p.toml")[0].version == 2
