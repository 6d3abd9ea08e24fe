"""A flux gives the groups, masses and luminosities of its magnitude."""

import functools
import shlex

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Column, Table
from counterparts import SKY, assert_same, run, warnings_of

import dmcl

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

HALO, BARE = dmcl.HaloLinks(), SKY.drop(columns="mag")
JANSKY = (SKY["mag"].to_numpy() * u.ABmag).to(u.Jy)
NANOMAGGIES = 10 ** (9 - 0.4 * SKY["mag"])


@functools.cache
def twin():
    return run(SKY, links=HALO)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("FLUX_R", NANOMAGGIES),
        ("petroFlux_r", Column(NANOMAGGIES, unit="nanomaggies")),
        ("flux_rt", JANSKY.value),
        ("r_cModelFlux", JANSKY.to("nJy")),
        ("r_cModelFlux", JANSKY.to_value("nJy")),
        ("i_cmodel_flux", JANSKY.to_value("nJy")),
        ("flux", JANSKY.to("1e-2 mJy")),
        ("FLUX_DETECTION_TOTAL", JANSKY.to_value("uJy")),
    ],
)
def test_a_flux_is_a_brightness(name, values):
    others = dict.fromkeys(("FLUX_Z", "FLUX_IVAR_R", "FIBERFLUX_R", "OII_FLUX"), NANOMAGGIES[::-1].to_numpy())
    others = others if name == "FLUX_R" else {"FLUX_RADIUS": others["FLUX_Z"]}
    assert_same(run(dict(BARE) | others | {name: values}, links=HALO), twin())


@pytest.mark.parametrize("name", ["FLUX_R", "mag", "light"])
def test_a_flux_that_is_called_a_magnitude_is_caught(name):
    result = run(
        dict(BARE) | {name: Column(NANOMAGGIES, unit=None if name == "FLUX_R" else "nanomaggies")},
        links=HALO,
        columns={} if name == "mag" else {"apparent_mag": name},
    )
    assert_same(result, twin())
    assert "holds fluxes" in warnings_of(result)


@pytest.mark.parametrize(("name", "scale"), [("flux", 1), ("FLUX_R", 3631), ("mag", 1)])
def test_a_flux_of_unknown_unit_ranks_the_galaxies_and_gives_no_luminosity(cli, name, scale):
    BARE.assign(**{name: NANOMAGGIES * scale}).to_csv("t.csv", index=False)
    assert "luminosity is NaN" in cli("ingest", "t.csv", "t.zarr").err
    for result in (run("t.csv", links=HALO), run("t.zarr", links=HALO)):
        assert np.isnan(result.groups["luminosity"]).all()
        assert dmcl.score(result.group_id, twin().group_id).vi < 0.05


def test_magnitudes_with_many_dereddened_placeholders_are_no_flux():
    mag = SKY["mag"].mask(SKY.index % 4 == 0, 99 - SKY.index / 1000)
    assert run(SKY.assign(mag=mag)).summary["columns"]["apparent_mag"] == "mag"


def test_a_flux_of_zero_or_less_is_missing():
    is_lost = SKY.index < 4
    result = run(BARE.assign(flux_r=NANOMAGGIES.mask(is_lost, SKY.index * -0.1)), links=HALO)
    assert_same(result, run(SKY.assign(mag=SKY["mag"].mask(is_lost)), links=HALO))


def test_a_default_run_uses_a_flux_only_if_asked_also_from_a_store(cli):
    BARE.assign(FLUX_R=NANOMAGGIES).to_csv("t.csv", index=False)
    cli("ingest", "t.csv", "t.zarr")
    for catalogue in ("t.csv", "t.zarr"):
        assert_same(run(catalogue), run(BARE))
        assert_same(run(catalogue, links=HALO), twin())
    assert "--column flux=FLUX_R" in cli("run", "t.csv").err
    assert_same(run("t.csv", columns={"flux": "FLUX_R"}))


def test_a_vector_of_bands_is_asked_about(cli):
    table = Table.from_pandas(BARE)
    table["PETROMAG"] = np.column_stack([np.roll(SKY["mag"], band - 2) for band in range(5)])
    table.write("t.fits")
    asked = cli("survey", "t.fits", "-o", "out")
    asked.refused("PETROMAG has 5 values in each row")
    assert cli(*shlex.split(asked.err.splitlines()[-1])[1:]).status == 0
    assert_same(dmcl.open_result("out/result.zarr"), twin())
    assert "The first is taken" in cli("ingest", "t.fits", "t.zarr").err
