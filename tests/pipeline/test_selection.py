"""Randoms and exported footprints."""

import tracemalloc

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.io import fits
from astropy.table import Table
from astropy_healpix import HEALPix
from catalogues import box_table
from mocpy import MOC
from scipy.stats import ks_2samp, kstest

import dmcl
from dmcl.pipeline import selection

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")


def uniform(count=3000, seed=0):
    """Of constant density from z = 0.05 to 0.15, in a field across RA = 0 with a hole."""
    random, cosmology = np.random.default_rng(seed), FlatLambdaCDM(100, 0.272)
    redshifts = np.linspace(0.05, 0.15, 200)
    volumes = cosmology.comoving_volume(redshifts).value
    table = pd.DataFrame(
        {
            "ra": random.uniform(-5, 5, count) % 360,
            "dec": np.degrees(np.arcsin(random.uniform(0.7, 0.8, count))),
            "redshift": np.interp(random.uniform(volumes[0], volumes[-1], count), volumes, redshifts),
            "abs_mag": random.normal(-20, 1, count),
        }
    )
    return table[from_the_hole(table) > 1.5]


def places(table):
    return SkyCoord(np.array(table["ra"]), np.array(table["dec"]), unit="deg")


def from_the_hole(table):
    return places(table).separation(SkyCoord(0, 49, unit="deg")).deg


def write_map(path, galaxies, frame="icrs"):
    """Half as complete in its odd pixels."""
    sky, values = HEALPix(128, frame=frame), np.zeros(12 * 128**2, np.float32)
    pixels = np.unique(sky.skycoord_to_healpix(places(galaxies)))[3:]
    values[pixels] = 0.9 - 0.45 * (pixels % 2)
    cards = {
        "PIXTYPE": "HEALPIX",
        "ORDERING": "RING",
        "NSIDE": 128,
        "COORDSYS": "C" if frame == "icrs" else "G",
    }
    Table({"completeness": values}, meta=cards).write(path)
    return sky, values


@pytest.mark.parametrize("masses", [False, True])
def test_randoms_fill_the_field_evenly_but_not_its_hole(masses):
    galaxies, others = uniform(), uniform(30_000, seed=1)
    randoms = dmcl.find_groups(galaxies, masses=masses).randoms()
    assert randoms.colnames == ["ra", "dec", "redshift"] and len(randoms) == 10 * len(galaxies)
    assert np.mean(from_the_hole(randoms) < 1.2) < 0.001
    assert ks_2samp((randoms["ra"] + 180) % 360, (others["ra"] + 180) % 360).statistic < 0.03
    for name in ("dec", "redshift"):
        assert ks_2samp(randoms[name], others[name]).statistic < 0.03


def test_randoms_follow_a_given_density_and_not_the_galaxies():
    result = dmcl.find_groups(uniform(), number_density=([0.05, 0.1, 0.1001, 0.15], [0.03, 0.03, 0.01, 0.01]))
    inner, middle, outer = FlatLambdaCDM(100, 0.272).comoving_volume([0.05, 0.1, 0.15]).value
    expected = 3 * (middle - inner) / (3 * (middle - inner) + outer - middle)
    assert np.mean(result.randoms(50_000)["redshift"] < 0.1) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("error", [0.0, 0.03])
def test_randoms_follow_a_flux_limit_to_its_ends_but_not_a_wall(survey_mock, error):
    table, random = pd.DataFrame(survey_mock[0])[["ra", "dec", "redshift"]], np.random.default_rng(0)
    table = table.assign(redshift=abs(random.normal(table["redshift"], error)), redshift_error=error)
    redshift = dmcl.find_groups(table, dmcl.CylinderLinks()).randoms(50_000)["redshift"]
    assert ks_2samp(redshift, table["redshift"]).statistic < 0.06
    assert np.mean(redshift > table["redshift"].quantile(0.98)) == pytest.approx(0.02, abs=0.012)
    table.loc[:400, "redshift"] = random.uniform(0.2, 0.201, 401)
    redshift = dmcl.find_groups(table, dmcl.CylinderLinks()).randoms(50_000)["redshift"]
    assert np.mean((redshift > 0.2) & (redshift < 0.201)) < 0.01


@pytest.mark.parametrize("frame", ["icrs", "galactic"])
def test_randoms_follow_a_maps_completeness(tmp_path, frame):
    sky, values = write_map(tmp_path / "map.fits", uniform(), frame)
    randoms = dmcl.find_groups(uniform(), footprint=tmp_path / "map.fits").randoms(40_000)
    pixels, across, _ = sky.skycoord_to_healpix(places(randoms), return_offsets=True)
    assert np.mean(values[pixels] == 0) < 1e-3
    assert np.mean(pixels % 2) == pytest.approx(values[1::2].sum() / values.sum(), abs=0.01)
    assert kstest(across, "uniform").statistic < 0.015


def test_randoms_depend_on_their_seed_alone_and_come_in_pieces(cli, monkeypatch):
    monkeypatch.setattr(selection, "_PIECE", 2000)
    result = dmcl.find_groups(uniform(), masses=True, output="r.zarr")
    other = dmcl.find_groups(uniform()[::-1], masses=True, tile_size=300)
    assert cli("randoms", "r.zarr", "-o", "r.parquet", "--count", "5e3", "--seed", 4).status == 0
    written = pd.read_parquet("r.parquet")
    assert not written.duplicated("ra").any()
    pd.testing.assert_frame_equal(written, other.randoms(7000, seed=4).to_pandas()[:5000])
    assert not np.isin(result.randoms(5000, seed=5)["ra"], written["ra"]).any()
    peaks = []
    for count in (10_000, 200_000):
        tracemalloc.start()
        result.randoms(count, output="r.fits", overwrite=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert len(Table.read("r.fits")) == 200_000 and peaks[1] < peaks[0] + 500_000


@pytest.mark.parametrize(
    "given", ["measured", "no masses", "area", "density", "randoms", "moc", "icrs", "galactic"]
)
def test_a_run_given_its_own_footprint_finds_the_same_groups(survey_mock, tmp_path, given):
    table = pd.DataFrame(survey_mock[0])[["ra", "dec", "redshift", "apparent_mag"]][:2500]
    links, kept = (
        None if given == "no masses" else dmcl.HaloLinks(),
        {"number_density": 0.003} if given == "density" else {},
    )
    options = {
        "area": {"area": 0.8 * survey_mock[1]},
        "randoms": {"footprint": table[::2]},
        "moc": {
            "footprint": MOC.from_lonlat(
                table["ra"].to_numpy()[::2] * u.deg, table["dec"].to_numpy()[::2] * u.deg, max_norder=8
            )
        },
    }.get(given, {})
    if given in ("icrs", "galactic"):
        write_map(tmp_path / "map.fits", table, given)
        options = {"footprint": tmp_path / "map.fits"}
    first = dmcl.find_groups(table, links, **options, **kept)
    first.export(footprint=tmp_path / "used.fits")
    again = dmcl.find_groups(table, links, footprint=tmp_path / "used.fits", **kept)
    assert first.summary["largest_group"] > 5
    pd.testing.assert_frame_equal(again.groups.to_pandas(), first.groups.to_pandas(), check_exact=True)
    again.export(footprint=tmp_path / "twice.fits")
    assert (tmp_path / "twice.fits").read_bytes() == (tmp_path / "used.fits").read_bytes()


def test_mocpy_reads_an_exported_footprint_and_an_edited_one_counts_as_given(cli):
    galaxies = uniform()
    dmcl.find_groups(galaxies, masses=True, output="r.zarr")
    assert cli("export", "r.zarr", "--footprint", "used.fits").status == 0
    moc = MOC.from_fits("used.fits")
    assert moc.contains_skycoords(places(galaxies)).all()
    assert not moc.contains_skycoords(SkyCoord([0, 20], [49, 49], unit="deg")).any()
    with fits.open("used.fits") as hdus:
        hdus[1].data = hdus[1].data[1:]
        hdus.writeto("edited.fits")
    area = dmcl.find_groups(galaxies, footprint="edited.fits").summary["area"]
    assert area == pytest.approx(MOC.from_fits("edited.fits").sky_fraction * 41252.96, rel=1e-4)


def test_bad_requests_are_refused_and_nothing_is_lost(cli, tmp_path):
    dmcl.find_groups(box_table(), box=20, output="box.zarr")
    dmcl.find_groups(uniform(), output="sky.zarr")
    dmcl.find_groups(uniform()[:3], area=10, output="few.zarr")
    (tmp_path / "old.fits").write_text("mine")
    for command, flag in (("randoms", "-o"), ("export", "--footprint")):
        cli(command, "box.zarr", flag, "new.fits").refused("a box")
        cli(command, "few.zarr", flag, "new.fits").refused("too few", "--footprint")
        cli(command, "sky.zarr", flag, "old.fits").refused("already exists", "--overwrite")
        cli(command, "sky.zarr", flag, "new.png").refused(".fits")
    for flag, value in (("--count", 0), ("--count", 2.5), ("--count", "nan"), ("--seed", -1)):
        cli("randoms", "sky.zarr", "-o", "new.fits", flag, value).refused(flag[2:], "whole number")
    cli("export", "sky.zarr", "--groups", "new.fits", "--footprint", "new.fits").refused("its own file")
    assert (tmp_path / "old.fits").read_text() == "mine" and not list(tmp_path.glob("*new*"))
