"""The columns about each group's central, against Astropy, Colossus and pandas."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM

import dmcl
from dmcl.groups.centred import Centring
from dmcl.haloes.constants import Constants
from dmcl.pipeline import older_stores
from dmcl.store.folder import Folder
from dmcl.store.store import read_record, write_record

pytestmark = [pytest.mark.xdist_group("centred"), pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")]

COSMOLOGY = FlatLambdaCDM(100, 0.272)
NEW = {"members": "separation", "groups": "central_ra"}  # the first of each table's


def modulus(redshift):
    return COSMOLOGY.distmod(np.asarray(redshift)).value


@pytest.fixture(scope="module")
def catalogue(survey_mock):
    """Shuffled, across RA = 0, with text for ids, and with gaps in its redshifts and stellar masses."""
    table = pd.DataFrame(survey_mock[0]).sample(frac=1, random_state=0, ignore_index=True)
    random = np.random.default_rng(0).random((3, len(table)))
    return table[["dec", "redshift_error", "apparent_mag"]].assign(
        id=[f"G{number}" for number in table["id"]],
        ra=(table["ra"] - 180) % 360,
        redshift=table["redshift"].mask(random[0] < 0.1),
        stellar_mass=np.where(random[1] < 0.05, np.nan, 10 ** (9 + 2 * random[2])),
        star=random[1] > 0.98,
    )


@pytest.fixture(scope="module")
def store(catalogue, tmp_path_factory):
    path, options = (
        tmp_path_factory.mktemp("centred") / "r.zarr",
        {"missing_redshifts": "infer", "tile_size": 900},
    )
    dmcl.find_groups(catalogue, dmcl.HaloLinks(), where="star == 0", output=path, **options)
    return path


@pytest.fixture(scope="module")
def tables(catalogue, store):
    """The galaxies of the sample, with their members' columns; and their groups."""
    result = dmcl.open_result(store)
    galaxies = catalogue.join(result.members.to_pandas().drop(columns="id"))[~catalogue["star"]]
    return galaxies, result.groups.to_pandas().set_index("group_id").loc[np.unique(galaxies["group_id"])]


def test_members_offsets_are_from_the_central_and_the_groups_redshift(tables):
    galaxies, groups = tables
    own = groups.loc[galaxies["group_id"]]
    central, redshift = galaxies.loc[own["central_row"]], own["redshift"].to_numpy()
    places = [SkyCoord(*each[["ra", "dec"]].to_numpy().T, unit="deg") for each in (galaxies, central)]
    expected = (
        places[0].separation(places[1]).rad * COSMOLOGY.comoving_distance(np.nan_to_num(redshift)).value
    )
    assert np.count_nonzero(expected) > 500
    np.testing.assert_allclose(galaxies["separation"], expected, atol=1e-6)
    speeds = 299_792.458 * (galaxies["redshift"] - redshift) / (1 + redshift)
    np.testing.assert_allclose(galaxies["velocity_offset"], speeds, atol=1e-6)
    np.testing.assert_allclose(own[["central_ra", "central_dec"]], central[["ra", "dec"]], atol=1e-9)


def test_each_kind_of_redshift_is_told_apart_and_the_spectra_are_counted(tables):
    galaxies, groups = tables
    source = np.select(
        [
            galaxies["redshift"].isna() & (galaxies["multiplicity"] == 1),
            galaxies["redshift"].isna(),
            galaxies["redshift_error"] > 0.001,
        ],
        [-1, 2, 1],
    )
    assert np.bincount(source + 1).min() > 10
    assert np.array_equal(galaxies["redshift_source"], source)
    assert np.array_equal(
        groups["spectra"], pd.Series(source == 0).groupby(galaxies["group_id"].to_numpy()).sum()
    )


def test_sums_over_members_and_the_centrals_ids(tables, catalogue, store):
    galaxies, groups = tables
    by_group = galaxies.groupby("group_id")
    np.testing.assert_allclose(groups["richness"], by_group["p_member"].sum())
    np.testing.assert_allclose(
        groups["log_stellar_mass"], np.log10(by_group["stellar_mass"].sum(min_count=1))
    )
    every = dmcl.open_result(store).groups
    assert np.count_nonzero(every["central_row"] // 900 != every["group_id"] // 900) > 50
    assert list(every["central_id"]) == list(catalogue["id"][every["central_row"].data])


def colossus(log_m200m, redshift, omega_m, name):
    from colossus.cosmology import cosmology
    from colossus.halo.mass_adv import changeMassDefinitionCModel

    given = {
        "H0": 70,
        "Om0": omega_m,
        "Ob0": 0.165 * omega_m,
        "sigma8": 0.81,
        "ns": 0.965,
        "relspecies": False,
    }
    cosmology.setCosmology("flat", flat=True, persistence="", **given)
    return np.log10(
        changeMassDefinitionCModel(10**log_m200m, redshift, "200m", name[-4:], c_model="diemer19")[0]
    )


@pytest.mark.parametrize("omega_m", [0.2, 0.31, 0.5])
def test_other_mass_definitions_are_those_of_colossus(omega_m):
    masses = np.linspace(9.1, 15.6, 8)
    for name, conversion in Centring.of(None, omega_m, Constants().spectrum).conversions.items():
        for redshift in (0.0, 0.04, 0.37, 1.0, 4.0):
            ours = masses + conversion.at(np.full(8, np.log2(1 + redshift)), masses)
            np.testing.assert_allclose(ours, colossus(masses, redshift, omega_m, name), atol=0.003)


def test_each_groups_mass_is_converted_at_its_own_redshift(tables):
    groups = tables[1]
    for name in ("log_m200c", "log_m500c"):
        assert groups[name].isna().equals(groups["log_m200"].isna())
        for _, group in groups.nlargest(4, "multiplicity").iterrows():
            assert group[name] == pytest.approx(
                colossus(group["log_m200"], group["redshift"], 0.272, name), abs=0.003
            )


def second_brightest(galaxies, name):
    return galaxies.sort_values(name).groupby("group_id").head(2).groupby("group_id")[name].max()


def test_at_its_farthest_a_groups_second_member_lies_at_the_flux_limit(tables):
    galaxies, groups = tables
    second, placed = second_brightest(galaxies, "apparent_mag"), groups["redshift"].notna()
    assert groups["max_redshift"][~placed].isna().all()
    edge = groups["max_redshift"].mode()[0]  # at which the mock is cut off
    assert edge == pytest.approx(galaxies["redshift"].quantile(0.999), abs=0.01)
    groups = groups[placed & (groups["max_redshift"] < edge)]
    there = second[groups.index] + modulus(groups["max_redshift"]) - modulus(groups["redshift"])
    assert len(groups) > 3000
    np.testing.assert_allclose(there, galaxies["apparent_mag"].max(), atol=0.01)


def test_without_fluxes_the_limit_is_measured_and_a_volume_limited_sample_reaches_its_edge(survey_mock):
    table = pd.DataFrame(survey_mock[0])[["ra", "dec", "redshift", "apparent_mag"]]
    limit = table["apparent_mag"].max()
    table["abs_mag"] = table.pop("apparent_mag") - modulus(table["redshift"])
    result = dmcl.find_groups(table, masses=True, area=survey_mock[1])
    second = second_brightest(table.assign(group_id=result.group_id), "abs_mag").to_numpy()
    inside = np.array(result.groups["max_redshift"] < table["redshift"].quantile(0.95))
    misses = (second + modulus(result.groups["max_redshift"]) - limit)[inside]
    assert len(misses) > 2000 and abs(np.median(misses)) < 0.05 and np.quantile(abs(misses), 0.9) < 0.1

    edge = table["redshift"].median()
    sample = table[(table["redshift"] < edge) & (table["abs_mag"] < limit - modulus(edge))]
    reach = dmcl.find_groups(sample, masses=True, area=survey_mock[1]).groups["max_redshift"]
    assert np.mean(abs(reach / edge - 1) < 0.01) > 0.95


def without_new_columns(store, path):
    """As format 5 had it."""
    record = read_record(folder := Folder(str(shutil.copytree(store, path))))
    for table, first in NEW.items():
        names = list(columns := record["tables"][table]["columns"])
        for name in names[names.index(first) :]:
            del columns[name]
            shutil.rmtree(path / table / name)
    write_record(folder, record)
    return path


def test_an_older_store_gives_the_same_columns_by_every_way_out(store, tmp_path):
    new, old = dmcl.open_result(store), dmcl.open_result(without_new_columns(store, tmp_path / "old.zarr"))
    old.export(members=tmp_path / "members.parquet", groups=tmp_path / "groups.parquet", parts=True)
    for name in NEW:
        expected = getattr(new, name).to_pandas()
        for found in (
            getattr(old, name).to_pandas(),
            pd.read_parquet(tmp_path / f"{name}.parquet"),
            pickle.loads(pickle.dumps(old)).to_dask(name).compute(),
        ):
            pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-12)


def test_an_older_store_that_is_too_large_opens_as_it_was(store, tmp_path, monkeypatch):
    monkeypatch.setattr(older_stores, "_MOST_ROWS", 100)
    result = dmcl.open_result(without_new_columns(store, tmp_path / "old.zarr"))
    assert (result.members.colnames[-1], result.groups.colnames[-1]) == ("excluded", "redshift_error")


def test_an_older_stores_copied_column_keeps_its_name(catalogue, tmp_path):
    dmcl.find_groups(
        catalogue[:600].assign(Separation=7), masses=True, keep=["Separation"], output=tmp_path / "r.zarr"
    )
    members = dmcl.open_result(without_new_columns(tmp_path / "r.zarr", tmp_path / "old.zarr")).members
    assert members.colnames[-3:] == ["velocity_offset", "redshift_source", "Separation"]


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "fixtures").glob("store-*.zarr")), ids=lambda p: p.stem
)
def test_each_releases_store_has_them_if_it_has_masses_on_the_sky(path):
    result = dmcl.open_result(path)
    members, groups = result.members, result.groups
    assert ("richness" in groups.colnames) == ({"ra", "log_m200"} <= set(groups.colnames))
    if "richness" in groups.colnames:
        assert groups["richness"].sum() == pytest.approx(members["p_member"].sum())
        assert (
            not members["separation"][members["is_central"] == 1]
            .data[members["no_redshift"][members["is_central"] == 1] == 0]
            .any()
        )
        assert 0 < np.nanmax(members["separation"]) < 10
