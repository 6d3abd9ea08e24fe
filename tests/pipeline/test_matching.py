"""Matches to another catalogue, against brute force in Astropy."""

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from catalogues import box_table
from scipy.spatial.transform import Rotation

import dmcl
from dmcl.store.chunked import ChunkedTable

pytestmark = [pytest.mark.xdist_group("matching"), pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")]

LIGHT = 299_792.458


def places(table, prefix=""):
    return SkyCoord(*(np.array(table[prefix + name]) for name in ("ra", "dec")), unit="deg")


def turned(table, dec):
    """From about (180, 0) to RA = 0 and this declination."""
    vectors = Rotation.from_euler("zy", [180, -dec], degrees=True).apply(places(table).cartesian.xyz.value.T)
    return table.assign(
        ra=np.degrees(np.arctan2(vectors[:, 1], vectors[:, 0])) % 360,
        dec=np.degrees(np.arcsin(vectors[:, 2])),
    )


@pytest.fixture(scope="module")
def galaxies(survey_mock):
    table = pd.DataFrame(survey_mock[0])
    return table.assign(redshift=table["true_redshift"]).drop(columns=["redshift_error", "true_redshift"])


@pytest.fixture(scope="module")
def clusters(galaxies):
    """The true haloes of three or more, a little out of place."""
    haloes = (
        galaxies.groupby("halo_id")
        .filter(lambda halo: len(halo) > 2)
        .groupby("halo_id")[["ra", "dec", "redshift"]]
        .median()
    )
    return (haloes + np.random.default_rng(0).normal(0, [0.005, 0.005, 0.001], haloes.shape)).reset_index(
        drop=True
    )


@pytest.fixture(scope="module")
def result(galaxies, tmp_path_factory):
    """In order on the sky, and in many tiles."""
    path = tmp_path_factory.mktemp("matching") / "r.zarr"
    return dmcl.find_groups(galaxies.sort_values("ra"), dmcl.HaloLinks(), tile_size=250, output=path)


def brute_force(groups, rows, radius=None, velocity=2000, angle=3, min_multiplicity=2):
    groups = groups[groups["multiplicity"] >= min_multiplicity].to_pandas()
    distance = FlatLambdaCDM(100, 0.272).comoving_distance
    apart = places(groups, "central_")[:, None].separation(places(rows))
    ours, theirs = groups["redshift"].to_numpy()[:, None], rows["redshift"].to_numpy()
    separation, speed = apart.rad * distance(ours).value, LIGHT * (theirs - ours) / (1 + ours)
    own = radius or groups["r200"].clip(0.5, 3).to_numpy()[:, None]
    along = np.nan_to_num(speed) / np.hypot(
        velocity, 3 * LIGHT * groups["redshift_error"].to_numpy()[:, None] / (1 + ours)
    )
    is_near = np.where(
        theirs > 0, apart.rad * distance(np.nan_to_num(theirs)).value <= (radius or 3), apart.arcmin <= angle
    )
    cost = np.where(
        is_near & (separation <= own) & (abs(along) <= 1), np.hypot(separation / own, along), np.inf
    )
    found = np.tile([-1, np.nan, np.nan, 0, np.nan], (len(rows), 1))
    for size in sorted(set(groups["multiplicity"]), reverse=True):
        while np.isfinite(left := np.where(groups[["multiplicity"]] == size, cost, np.inf)).any():
            g, k = np.unravel_index(left.argmin(), left.shape)
            found[k] = groups["group_id"][g], separation[g, k], speed[g, k], size, groups["log_m200"][g]
            cost[g], cost[:, k] = np.inf, np.inf
    return found


@pytest.mark.parametrize(
    "options", [{}, {"radius": 4, "velocity": 9000, "angle": 10}, {"min_multiplicity": 5, "radius": 0.2}]
)
def test_matches_are_those_of_brute_force_with_and_without_redshifts(result, clusters, options):
    rows = pd.concat(
        [clusters, clusters[::3] + 0.002, clusters[::2].assign(redshift=np.nan) + 0.02], ignore_index=True
    )
    matches = dmcl.match(result, rows, **options)
    assert matches.colnames == ["group_id", "separation", "velocity_offset", "multiplicity", "log_m200"]
    np.testing.assert_allclose(matches.to_pandas(), brute_force(result.groups, rows, **options), atol=1e-5)
    matched = matches["group_id"][matches["group_id"] >= 0]
    assert 20 < len(matched) == len(set(matched)) == matches.meta["matched"] < len(rows)


@pytest.mark.parametrize("dec", [0, 90, -90])
def test_the_matches_are_the_same_across_ra_zero_and_at_the_poles(galaxies, clusters, survey_mock, dec):
    def matched(turn):
        result = dmcl.find_groups(turn(galaxies), area=survey_mock[1], tile_size=700)
        return dmcl.match(result, turn(clusters))

    here, there = matched(lambda table: table), matched(lambda table: turned(table, dec))
    assert here.meta["matched"] > len(clusters) / 2 and np.isnan(here["log_m200"]).all()
    np.testing.assert_allclose(there.to_pandas(), here.to_pandas(), atol=1e-6)
    assert there.meta["chance"] == pytest.approx(here.meta["chance"], abs=0.03)


@pytest.mark.parametrize("columns", [["ra", "dec", "redshift"], ["ra", "dec"]])
def test_the_chance_is_the_share_of_random_places_that_match(result, columns):
    randoms = result.randoms(6000)[columns]
    found = [dmcl.match(result, randoms[k::30]).meta for k in range(30)]
    share = sum(each["matched"] for each in found) / 6000
    assert share > 0.01
    assert np.mean([each["chance"] for each in found]) == pytest.approx(share, rel=0.3)


def test_a_few_rows_read_few_tiles_and_lose_no_match(result, clusters, monkeypatch):
    read, plain = set(), ChunkedTable.read
    monkeypatch.setattr(
        ChunkedTable,
        "read",
        lambda table, chunk, *rest: read.add((table.path, chunk)) or plain(table, chunk, *rest),
    )
    groups, tables = result.groups, result._store.tables
    for number in np.flatnonzero(clusters["redshift"] > 0.2)[::6]:
        read.clear()
        matches = dmcl.match(result, row := clusters[number : number + 1], radius=0.5)
        np.testing.assert_allclose(matches.to_pandas(), brute_force(groups, row, radius=0.5), atol=1e-5)
        assert 0 < sum(path.endswith("tiles") for path, _ in read) < len(tables["tiles"].counts) / 3


def test_the_command_reads_a_published_layout_and_keeps_its_order_and_names(cli, result, clusters):
    sky, store = places(clusters), result._store.storage.location
    table = pd.DataFrame(
        {
            "Name": [f"=J{k}" for k in clusters.index],
            "RAJ2000": sky.ra.to_string("hour", sep=":"),
            "DEJ2000": sky.dec.to_string(sep=":"),
            "z": clusters["redshift"],
        }
    )
    table.loc[0, "z"], table.loc[1, ["RAJ2000", "DEJ2000"]] = -99, ""
    table.to_csv("clusters.csv", index=False)
    outcome = cli("match", store, "clusters.csv", "-o", "m.ecsv", "--json")
    written = Table.read("m.ecsv")
    assert outcome.json == {
        "rows": len(table),
        "matched": np.sum(written["group_id"] >= 0),
        "chance": written.meta["chance"],
    }
    assert "1 rows have no position" in outcome.err and written["group_id"][1] == -1
    assert list(written["id"]) == list(table["Name"]) and written["velocity_offset"].unit == "km/s"
    assert np.mean(written["group_id"] == dmcl.match(result, clusters)["group_id"]) > 0.97
    assert "Matched by chance" in cli("match", store, "clusters.csv", "-o", "m.fits").out


def test_rows_elsewhere_and_no_rows_match_nothing(cli, result, clusters):
    store = result._store.storage.location
    clusters.assign(dec=60).to_parquet("far.parquet")
    clusters[:0].to_parquet("none.parquet")
    outcome = cli("match", store, "far.parquet", "-o", "far.fits", "--json")
    assert outcome.json == {"rows": len(clusters), "matched": 0, "chance": None}
    assert "No row lies inside" in outcome.err
    assert cli("match", store, "none.parquet", "-o", "none.fits", "--json").json["rows"] == 0


def test_bad_input_is_refused(cli, result, clusters, tmp_path):
    store = result._store.storage.location
    dmcl.find_groups(box_table(), box=20, output="box.zarr")
    clusters.to_csv("c.csv", index=False)
    pd.DataFrame(box_table()).to_csv("box.csv", index=False)
    pd.DataFrame({"name": ["a", "b"], "mass": [1e14, 2e14]}).to_csv("masses.csv", index=False)
    clusters.rename(columns={"redshift": "Zfof"}).to_csv("odd.csv", index=False)
    cli("match", "box.zarr", "c.csv", "-o", "m.fits").refused("a box")
    cli("match", store, "box.csv", "-o", "m.fits").refused("no sky positions", "--column ra=")
    cli("match", store, "masses.csv", "-o", "m.fits").refused("no column", "--column")
    cli("match", store, "odd.csv", "-o", "m.fits").refused("--column redshift=Zfof")
    cli("match", store, "c.csv", "-o", "c.csv", "--overwrite").refused("is the input")
    cli("match", store, "c.csv", "-o", "box.csv").refused("already exists")
    for flag in ("--radius", "--velocity", "--angle", "--min-multiplicity"):
        cli("match", store, "c.csv", "-o", "m.fits", flag, 0).refused(flag[2:].replace("-", "_"))
    assert not (tmp_path / "m.fits").exists()
    assert "by position alone" in cli("match", store, "odd.csv", "-o", "m.fits", "--column", "redshift=").err
