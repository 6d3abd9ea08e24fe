"""Photometric redshifts give the groups of a table with plain redshift and redshift_error columns."""

import functools

import numpy as np
import pandas as pd
import pytest
from counterparts import SKY, assert_same, run, warnings_of
from scipy.stats import norm

import dmcl
from dmcl.core.tables import concatenate
from dmcl.mock.catalogues import SurveyMock

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

HALO, BARE, RANDOM = dmcl.HaloLinks(), SKY.drop(columns="redshift"), np.random.default_rng(0)
SIGMA = RANDOM.uniform(1e-3, 3e-3, len(SKY))
PHOTO_Z = SKY["redshift"].to_numpy() + RANDOM.normal(0, SIGMA)
SPECTRA = np.where(RANDOM.random(len(SKY)) < 0.75, SKY["redshift"], -99)


@functools.cache
def twin():
    return run(BARE.assign(redshift=PHOTO_Z, redshift_error=SIGMA), links=HALO)


def bounds(low, high, share=None):
    """Lopsided, as real ones are."""
    width = SIGMA * (norm.ppf(0.5 + share / 2) if share else 1)
    return {low: PHOTO_Z - 0.5 * width, high: PHOTO_Z + 1.5 * width}


@pytest.mark.parametrize(
    ("name", "errors"),
    [
        ("z_best", {"z_std": SIGMA}),
        ("Z_PHOT_MEAN", {"Z_PHOT_STD": SIGMA, **bounds("Z_PHOT_L95", "Z_PHOT_U95")}),
        ("photoz_best", {"photoz_std_best": SIGMA, "photoz_risk_best": 9 * SIGMA}),
        ("z_best", bounds("z_best_l68", "z_best_u68")),
        ("z_phot", bounds("l95", "u95") | bounds("l68", "u68")),
        ("z_phot", bounds("z025", "z975", 0.95)),
        ("ez_z_phot", bounds("ez_z160", "ez_z840")),
        ("lp_zBEST", bounds("lp_zPDF_l68", "lp_zPDF_u68")),
        ("photoz_best", {"photoz_std_mean": 9 * SIGMA, "photoz_std_best": SIGMA}),
        ("photoz_best", {"photoz_std_mean": 9 * SIGMA, **bounds("photoz_err68_min", "photoz_err68_max")}),
        ("Z_PHOT_MEDIAN_I", bounds("Z_PHOT_L68_I", "Z_PHOT_U68_I") | {"Z_PHOT_STD": 9 * SIGMA}),
        ("ZPDF", bounds("ZPDF_L68", "ZPDF_H68")),
        ("z_phot", {"z_phot_err_low": 0.5 * SIGMA, "z_phot_err_high": 1.5 * SIGMA}),
        ("z", {"z_errm": -0.5 * SIGMA, "z_errp": 1.5 * SIGMA}),
        *(
            (f"{code}_z_mode", bounds(f"{code}_z_err68_low", f"{code}_z_err68_high"))
            for code in ("bpz", "cmnn", "dnf", "fzboost", "gpz", "knn", "lephare", "tpz")
        ),
        ("dnnz_photoz_best", {"dnnz_photoz_std_best": SIGMA}),
        ("Z_B", bounds("Z_B_MIN", "Z_B_MAX")),
        ("PHZ_MEDIAN", {"PHZ_70_INT": np.column_stack([*bounds(0, 1, 0.7).values()])}),
    ],
)
def test_errors_are_found_as_deviations_or_as_bounds(name, errors):
    assert_same(run(dict(BARE) | {name: PHOTO_Z} | errors, links=HALO), twin())


def test_named_bounds_may_be_offsets_and_are_doubted_if_they_miss_their_estimate():
    named = {"links": HALO, "columns": {"redshift_low": "a", "redshift_high": "b"}}
    assert_same(run(BARE.assign(z=PHOTO_Z, a=SIGMA, b=SIGMA), **named), twin())
    assert "hold z in only" in warnings_of(run(BARE.assign(z=PHOTO_Z[::-1], **bounds("a", "b")), **named))


def test_bounds_can_be_named_but_not_one_alone():
    table = BARE.assign(z=PHOTO_Z, **bounds("a", "b"))
    assert_same(run(table, links=HALO, columns={"redshift_low": "a", "redshift_high": "b"}), twin())
    with pytest.raises(dmcl.DmclError, match="both redshift_low and redshift_high"):
        run(table, columns={"redshift_low": "a"})


@pytest.mark.parametrize(
    "others",
    [
        {"z_min": 0.001, "z_max": 2 * PHOTO_Z},  # for 1/Vmax
        {"z_phot": PHOTO_Z + 0.01, "z_phot_std": SIGMA, **bounds("l68", "u68")},
        {"peak_err": SIGMA, "flag_photoz": 1},
        {f"{band}_std": SIGMA for band in "griz"},
        {"z_l68": PHOTO_Z + 1, "z_u68": PHOTO_Z + 2},
    ],
)
def test_what_describes_something_else_is_no_error(others):
    result = run(BARE.assign(z=SKY["redshift"], **others), links=HALO, columns={"redshift": "z"})
    assert set(result.summary["columns"]) == {"ra", "dec", "redshift", "apparent_mag", "id"}


def test_a_default_run_keeps_its_model_and_probabilistic_links_get_their_errors():
    table = BARE.assign(z_best=PHOTO_Z, z_std=SIGMA)
    assert_same(run(table), run(table.drop(columns="z_std")))
    assert_same(run(table, links=dmcl.ProbabilisticLinks()), run(table.rename(columns={"z_std": "z_err"})))


@pytest.mark.parametrize("name", ["z_phot", "Z_PHOT_MEAN"])
def test_each_galaxy_takes_its_best_redshift(cli, name):
    spectra = np.where(SKY.index == 0, -0.0002, SPECTRA)  # a star, whose photometric redshift means nothing
    table = BARE.assign(Z_SPEC=spectra, Z_SPEC_ERR=1e-4, Z_PHOT_STD=SIGMA, **{name: PHOTO_Z})
    best = np.where(spectra > -1, [spectra, np.full(len(SKY), 1e-4)], [PHOTO_Z, SIGMA])
    expected = run(BARE.assign(redshift=best[0], redshift_error=best[1]), links=HALO)
    result = run(table, links=HALO)
    assert_same(result, expected)
    assert f"{np.sum(spectra == -99)} of 150 galaxies have no usable Z_SPEC" in warnings_of(result)
    table.to_parquet("t.parquet")
    cli("ingest", "t.parquet", "t.zarr")
    assert_same(run("t.zarr", links=HALO), expected)
    only_spectra = table[[*BARE, "Z_SPEC", "Z_SPEC_ERR"]]
    assert_same(run(table), run(only_spectra))
    assert_same(run(table, links=HALO, columns={"redshift": "Z_SPEC"}), run(only_spectra, links=HALO))


def test_a_distrusted_spectrum_gives_way_and_a_named_photo_z_can_stand_alone():
    table = BARE.assign(z_spec=0.5, z_phot=PHOTO_Z, z_phot_err=SIGMA)
    assert_same(run(table, links=HALO, redshift_where="z_spec < 0.1"), twin())
    table = BARE.assign(a=PHOTO_Z, b=SIGMA)
    assert_same(run(table, links=HALO, columns={"photo_z": "a", "photo_z_error": "b"}), twin())


def test_a_photometric_name_without_errors_is_warned_of_and_never_stands_in_unasked():
    assert "z_phot looks photometric" in warnings_of(run(BARE.assign(z_phot=PHOTO_Z)))
    result = run(BARE.assign(Z_SPEC=np.roll(SKY["redshift"], 1), Z_PHOT_MEAN=PHOTO_Z), links=HALO)
    assert "photo_z" not in result.summary["columns"]


@pytest.mark.parametrize("error", [0, 0.015])
def test_so_are_redshifts_that_neighbours_share_only_roughly(error):
    mock = pd.DataFrame(concatenate(list(SurveyMock(8000, seed=2, spectroscopic_fraction=1).blocks())))
    blurred = mock["redshift"] + np.random.default_rng(1).normal(0, error, len(mock))
    result = run(mock[["ra", "dec", "apparent_mag"]].assign(z=blurred), links=HALO)
    assert ("looks photometric" in warnings_of(result)) == bool(error)


def test_a_majority_of_missing_marks_is_not_taken_for_velocities():
    marked = SKY.assign(redshift=SKY["redshift"].where(SKY.index < 60, [999999.0, 1e20] * 75))
    assert run(marked).members["no_redshift"].sum() == 90
