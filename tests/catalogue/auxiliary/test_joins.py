"""--join gives the groups of the table that has all the columns."""

import shlex

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from counterparts import BOX, SKY, assert_same, run

import dmcl
from dmcl.catalogue import peek
from dmcl.formats.readers import fits as fits_reader
from dmcl.formats.readers import parquet, text

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

PLACES, REST = SKY[["id", "ra", "dec"]], SKY[["id", "redshift", "mag"]]


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Each format in parts or batches of its own small size."""
    monkeypatch.setattr(text, "BLOCK_BYTES", 700)
    monkeypatch.setattr(fits_reader, "BATCH_ROWS", 37)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 100)
    monkeypatch.setattr(peek, "_WHOLE_ROWS", 100)

    def save(frame, name):
        path = tmp_path / name
        if ".csv" in name:
            frame.to_csv(path, index=False, **({"sep": ";", "decimal": ","} if "comma" in name else {}))
        elif ".parquet" in name:
            frame.to_parquet(path, row_group_size=11)
        else:
            Table.from_pandas(frame).write(path)
        return path

    return save


@pytest.mark.parametrize("first", ["a.csv", "a.fits", "a.fits.gz", "comma.csv"])
@pytest.mark.parametrize("second", ["b.csv", "b.parquet", "b.csv.gz"])
def test_tables_cut_in_any_way_are_joined_row_for_row(write, first, second):
    third = {"quality": np.arange(150) / 2}
    result = run(write(PLACES, first), join=[write(REST, second), third], keep="quality")
    assert_same(result)
    assert np.array_equal(result.members["quality"], third["quality"])


def test_a_name_that_is_taken_gets_the_tables_before_it(write):
    joined = write(SKY[["redshift", "mag"]], "better.csv")
    first = SKY.assign(redshift=SKY["redshift"][::-1].to_numpy())
    assert run(first, join=joined).summary["columns"]["redshift"] == "redshift"
    assert_same(run(first, join=joined, columns={"redshift": "better/redshift"}))


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        (REST[:-1], "has 149 rows, and .* has 150"),
        (REST.iloc[[*range(100), 101, 100, *range(102, 150)]], "data row 101: id is 1100, but .* '1101'"),
        (REST.assign(redshift=REST["redshift"].astype(str).mask(REST.index == 3, "x")), "b.csv, data row 4"),
    ],
)
def test_tables_that_do_not_match_are_refused(write, rest, cause):
    with pytest.raises(dmcl.DmclError, match=cause):
        run(write(PLACES, "a.fits"), join=write(rest, "b.csv"))


def test_long_ids_must_agree_in_every_digit_and_short_ones_in_value(write):
    assert_same(run(PLACES, join=write(REST.astype({"id": float}), "b.csv")))
    with pytest.raises(dmcl.DmclError, match="same order"):
        run(PLACES.assign(id=2**60), join=write(REST.assign(id=2**60 + 1), "c.csv"))


def save_extensions(path, **frames):
    hdus = [fits.BinTableHDU(Table.from_pandas(frame), name=name) for name, frame in frames.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)


def test_the_redshifts_of_another_extension_are_joined_unasked_if_ids_vouch_for_them(tmp_path):
    places = SKY.drop(columns="redshift").rename(columns={"ra": "TARGET_RA", "dec": "TARGET_DEC"})
    fibres = PLACES.rename(columns={"ra": "FIBER_RA", "dec": "FIBER_DEC"})
    save_extensions(
        tmp_path / "t.fits", REDSHIFTS=SKY[["id", "redshift"]], FIBERMAP=places, EXP_FIBERMAP=fibres
    )
    assert_same(run(tmp_path / "t.fits"))


@pytest.mark.parametrize("join", ["REST", "t.fits[2]", "t.fits"])
def test_an_extension_is_joined_by_name(cli, join):
    save_extensions("t.fits", PLACES=PLACES, REST=REST.drop(columns="id"))
    assert cli("ingest", "t.fits", "t.zarr", "--join", join).status == 0
    assert_same(run("t.zarr", join=join))
    cli("run", "t.zarr", "--join", "other").refused("Ingest it again")
    cli("run", "t.fits", "--join", "other").refused("--join other is no file", "2 or REST")


def test_a_joined_file_of_several_tables_is_asked_about_and_never_overwritten(cli):
    PLACES.to_csv("a.csv", index=False)
    save_extensions("b.fits", REST=REST, LOG=REST[:3])
    command = shlex.split(cli("run", "a.csv", "--join=b.fits", "--groups", "g.fits").err.splitlines()[-1])
    assert cli(*command[1:]).status == 0
    assert "Joined b.fits REST" in Table.read("g.fits").meta["HISTORY"]
    cli(*command[1:], "--members", "b.fits", "--overwrite").refused("is the input")


def test_any_dataset_of_the_same_length_is_named_by_its_path(tmp_path):
    masses = np.random.default_rng(0).lognormal(23, 1, (150, 2))
    with h5py.File(tmp_path / "t.hdf5", "w") as file:
        file["InputHalos/HaloCentre"], file["InputHalos/Index"] = BOX[["x", "y", "z"]], np.arange(150)
        file["Sphere/50kpc/Mass"], file["Sphere/50kpc/Profile"] = masses, np.zeros(400)
        file["Bound/Particles"] = np.arange(150) % 9
    options = {"links": dmcl.HaloLinks(), "box": 20}
    result = run(
        tmp_path / "t.hdf5",
        columns={"stellar_mass": "Sphere/50kpc/Mass[1]"},
        where="Bound/Particles",
        **options,
    )
    twin = run(BOX.assign(stellar_mass=masses[:, 1], n=np.arange(150) % 9), where="n", **options)
    assert_same(result, twin, ids=False)


def test_a_cluster_and_another_order_give_the_same_for_a_joined_selected_survey(write, survey_mock, client):
    mock = pd.DataFrame(survey_mock[0])[:2500]
    table = mock[["id", "ra", "dec"]].assign(
        FLUX_R=10 ** (9 - 0.4 * mock["apparent_mag"]),
        TYPE=np.where(mock.index % 9, "DEV", "PSF"),
        Z_SPEC=mock["true_redshift"].where(mock.index % 3 == 0, -99),
        Z_PHOT_MEAN=mock["redshift"],
        Z_PHOT_STD=mock["redshift_error"],
    )
    options = {"links": dmcl.HaloLinks(), "where": "TYPE != 'PSF'", "redshift_where": "id & 7"}
    shuffled = table.sample(frac=1, random_state=0)
    files = write(shuffled.iloc[:, :5], "a.fits"), write(shuffled.iloc[:, [0, 5, 6, 7]], "b.parquet")
    found = run(files[0], join=files[1], tile_size=700, **options).members[np.argsort(shuffled.index)]
    client.close()
    expected = run(table, **options).members
    assert dmcl.score(found["group_id"], expected["group_id"]).vi == 0
    assert np.array_equal(found["log_m200"], expected["log_m200"], equal_nan=True)


@pytest.mark.parametrize(
    "shared", [["ra", "dec"], ["NUMBER"], ["Seq"], ["LS_ID"], ["IDENT"], ["Name"], ["size"]]
)
def test_any_column_that_both_tables_have_shows_another_order(write, shared):
    numbered = dict.fromkeys(("NUMBER", "Seq", "LS_ID", "IDENT"), SKY["id"])
    table = SKY.assign(**numbered, Name="J" + SKY["id"].astype(str), size=SKY["ra"] / 7)
    first, rest = (
        write(table[list({"id", "ra", "dec", *shared})], "a.fits"),
        table[[*shared, "redshift", "mag"]],
    )
    result = run(first, join=write(rest, "b.csv"))
    assert_same(result)
    assert not result.summary["warnings"]
    with pytest.raises(dmcl.DmclError, match="same order"):
        run(first, join=write(rest.sort_values("redshift"), "c.csv"))


def test_tables_that_number_their_rows_in_their_own_ways_are_only_doubted():
    first, rest = PLACES.assign(NUMBER=SKY.index), REST.drop(columns="id").assign(NUMBER=SKY.index * 2)
    assert "NUMBER differs" in run(first, join=rest).summary["warnings"][0]
    nearly = rest.assign(RAJ2000=SKY["ra"] + 1e-4, DEJ2000=SKY["dec"])
    assert not run(first, join=nearly).summary["warnings"]
    strayed = nearly.assign(DEJ2000=SKY["dec"] + (SKY.index > 140))
    assert (
        "9 of 150 rows" in run(first, join=strayed, columns={"ra": "ra", "dec": "dec"}).summary["warnings"][0]
    )
