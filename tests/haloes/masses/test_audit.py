"""A run says when its masses cannot be trusted, and what they assumed."""

import re

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from counterparts import warnings_of
from seeds import generator

import dmcl
from dmcl.core.tables import take
from dmcl.report import view
from dmcl.report.checks import draw_checks
from dmcl.report.methods import describe_methods

pytestmark = [pytest.mark.xdist_group("halo"), pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")]

HALO = dmcl.HaloLinks()


def test_a_sparse_sample_is_warned_of_unless_its_completeness_is_given(survey_mock):
    catalogue, area = survey_mock
    assert not dmcl.find_groups(catalogue, HALO, area=area).summary["warnings"]
    few = take(catalogue, generator(0).random(len(catalogue["ra"])) < 0.03)
    assert "so sparse" in warnings_of(dmcl.find_groups(few, HALO, area=area))
    told = few | {"completeness": np.full(len(few["ra"]), 0.03)}
    assert "so sparse" not in warnings_of(dmcl.find_groups(told, HALO, area=area))


def test_masses_that_the_dispersions_belie_are_warned_of(survey_mock):
    table = pd.DataFrame(survey_mock[0]).drop(columns="redshift_error")
    centre = table.groupby("halo_id")["true_redshift"].transform("mean")
    cold = table.assign(redshift=centre + 0.05 * (table["redshift"] - centre)).drop(columns="true_redshift")
    assert re.search(
        r"dispersions\..* times lighter", warnings_of(dmcl.find_groups(cold, HALO, area=survey_mock[1]))
    )


def test_the_satellite_abundance_follows_the_catalogue(default_mock):
    kept = (default_mock["central"] == 1) | (generator(0).random(len(default_mock["x"])) < 0.4)
    whole, poor = (dmcl.find_groups(each, HALO, box=125) for each in (default_mock, take(default_mock, kept)))
    abundances = [each.summary["halo_population"]["satellite_abundance"] for each in (whole, poor)]
    assert abundances[1] / abundances[0] == pytest.approx(0.46, abs=0.1)  # over 0.4, by the prior
    heavy = poor.groups[poor.groups["log_m200"] > 13.5]
    miss = np.median(heavy["log_m200"] - default_mock["log_halo_mass"][kept][heavy["central_row"]])
    assert abs(miss) < 0.17  # 0.065, with a scatter of 0.026


def test_the_report_counts_the_haloes_and_gives_the_completeness(survey_mock):
    result = dmcl.find_groups(survey_mock[0], HALO, area=survey_mock[1])
    store, groups = result._store, result.groups
    space = store.record.run.parameters.selection.space(store.record.stats)
    drawn = {check.title: check.plot.renderers for check in draw_checks(store, view.view_of(store), space)}
    lines, points = ([r.data_source.data for r in drawn["Haloes found and assumed"][k::2]] for k in (0, 1))
    assumed, found = (sum(each["y"][each["x"] == 12][0] for each in part) for part in (lines, points))
    assert found == pytest.approx(np.sum(groups["log_m200"] > 12), rel=0.15)
    assert assumed == pytest.approx(found, rel=0.15)
    complete = drawn["Mass completeness"][0].data_source.data
    truth = pd.DataFrame(survey_mock[0]).query("central == 1")
    for redshift in (0.1, 0.2, 0.3):  # most of the haloes seen are lighter, being so common
        seen = truth["log_halo_mass"][abs(truth["redshift"] - redshift) < 0.02]
        assert seen.quantile(0.1) < np.interp(redshift, complete["x"], complete["y"]) < seen.quantile(0.9)


def write_box(path, small_mock, **header):
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(BoxSize=small_mock[1], **header)
        file.create_group("Subhalo").update({name: small_mock[0][name] for name in (*"xyz", "abs_mag")})
    return path


def test_a_boxs_redshift_and_omega_m_change_its_masses_and_not_its_groups(small_mock, tmp_path, cli):
    today = dmcl.find_groups(write_box(tmp_path / "now.hdf5", small_mock, Redshift=-2e-16), HALO)
    early = write_box(tmp_path / "early.hdf5", small_mock, Redshift=2.0, Omega0=0.31)
    then = dmcl.find_groups(early, HALO, output="then.zarr")
    assert np.array_equal(then.group_id, today.group_id)
    assert (
        np.median((today.groups["log_m200"] - then.groups["log_m200"])[today.groups["log_m200"] > 13]) > 0.4
    )
    assert np.allclose(
        800 / 3 * np.pi * then.groups["r200"] ** 3 * 2.775e11 * 0.31, 10 ** then.groups["log_m200"], rtol=1e-3
    )

    parameters = dmcl.open_result("then.zarr").summary["parameters"]
    assert (parameters["box_redshift"], parameters["omega_m"], parameters["links_omega_m"]) == (
        2,
        0.31,
        0.272,
    )
    then.export(groups="groups.fits")
    assert [fits.getval("groups.fits", key, 1) for key in ("OMEGA_M", "BOX_Z")] == [0.31, 2]
    paragraph = describe_methods(then._store.record, 0).paragraph
    assert "at z = 2" in paragraph and "= 0.31" in paragraph and "NFW" not in paragraph

    cli("ingest", early, "early.zarr")
    assert np.array_equal(dmcl.find_groups("early.zarr", HALO).groups["log_m200"], then.groups["log_m200"])
    for catalogue in (early, "early.zarr"):
        given = dmcl.find_groups(catalogue, HALO, box_redshift=0, omega_m=0.272)
        assert np.array_equal(given.groups["log_m200"], today.groups["log_m200"])


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("#X Y Z abs_mag\n#a = 0.500000\n#Om = 0.3; Ol = 0.7; h = 0.68\n#Box size: {} Mpc/h\n", {}),
        (
            "#scale(0) x(1) y(2) z(3) abs_mag(4)\n#Omega_M = 0.3; h0 = 0.68\n#Full box size = {} Mpc/h\n",
            {"a": 0.5},
        ),
    ],
    ids=["Rockstar", "Consistent Trees"],
)
def test_text_headers_give_the_snapshot(small_mock, tmp_path, header, first):
    rows = pd.DataFrame(first | {name: small_mock[0][name] for name in (*"xyz", "abs_mag")})
    (tmp_path / "box.list").write_text(
        header.format(small_mock[1]) + rows.to_csv(sep=" ", index=False, header=False)
    )
    parameters = dmcl.find_groups(tmp_path / "box.list", masses=True).summary["parameters"]
    assert (parameters["box_redshift"], parameters["omega_m"]) == (1, 0.3)


def test_a_snapshot_that_cannot_be_is_refused_only_if_masses_need_it(small_mock, survey_mock, cli):
    write_box("odd.hdf5", small_mock, Redshift=-0.5, Omega0=30.0)
    assert cli("run", "odd.hdf5").status == 0
    cli("run", "odd.hdf5", "--masses").refused("redshift of -0.5", "--box-redshift")
    cli("run", "odd.hdf5", "--masses", "--box-redshift", 1).refused("Omega_m of 30", "--omega-m")
    cli("run", "odd.hdf5", "--masses", "--box-redshift", -1).refused("at least 0")
    with pytest.raises(dmcl.DmclError, match="Leave out --box-redshift"):
        dmcl.find_groups(survey_mock[0], HALO, box_redshift=1)


def test_the_methods_list_every_paper_that_they_cite_and_the_rescaling(survey_mock):
    result = dmcl.find_groups(survey_mock[0], HALO)
    methods = describe_methods(result._store.record, 0)
    years = re.findall(r"(?<=[a-z.] )(?:19|20)\d\d", methods.paragraph)
    assert sorted(years) == sorted(
        re.search(r"\d{4}", each)[0] for each in methods.references if "ECO" not in each
    )
    overdensity = result.summary["halo_population"]["overdensity"]
    assert overdensity and f"overdensity of {overdensity:+.2f} dex" in methods.paragraph
