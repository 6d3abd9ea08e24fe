"""--keep: every value comes out as it went in."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.io.votable.ucd import check_ucd
from astropy.table import MaskedColumn, Table

import dmcl
from dmcl.formats.readers import text
from dmcl.groups.columns import COLUMNS

POSITIONS = {"x": [0.0, 5, 10], "y": [0.0, 0, 0], "z": [0.0, 0, 0]}


def same(found, expected):
    return found.dtype.kind == np.asarray(expected[0]).dtype.kind and str(found.tolist()) == str(expected)


@pytest.mark.parametrize("block_bytes", [12, text.BLOCK_BYTES])
@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["1", "-2", "9007199254740993"], [1, -2, 9007199254740993]),
        (["1", "2", "2.5e3"], [1.0, 2.0, 2500.0]),
        (["1", "", "NaN"], [1.0, np.nan, np.nan]),
        (["1", "2.50", "007"], None),
        (["9007199254740993", "", "1"], [9007199254740993, None, 1]),
        (["9007199254740993", "nan", "1"], None),
        (["True", "False", "True"], [True, False, True]),
        (["True", "1", "0"], None),
        (["1", "2", "123456789012345678901"], None),
        (["12", "1e5", "\u03c9 Cen"], None),
    ],
)
def test_a_column_of_text_takes_the_form_that_loses_nothing(
    tmp_path, monkeypatch, written, expected, block_bytes
):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    pd.DataFrame(POSITIONS | {"note": written}).to_csv(tmp_path / "in.csv", index=False)
    members = dmcl.find_groups(tmp_path / "in.csv", keep=["note"], output=tmp_path / "r.zarr").members
    assert same(members["note"], expected or written)


@pytest.mark.parametrize("suffix", ["fits", "parquet", "ecsv", "hdf5"])
def test_typed_columns_keep_their_types_and_units(tmp_path, suffix):
    given = {"name": ["12", "13", "14"], "flux": [1.0, 2.0, 3e30], "count": [1, 2, 2**60]}
    Table(POSITIONS | given, units={"flux": "mJy"}).write(
        tmp_path / f"in.{suffix}", **({"serialize_meta": True, "path": "t"} if suffix == "hdf5" else {})
    )
    members = dmcl.find_groups(tmp_path / f"in.{suffix}", keep=list(given)).members
    assert members.colnames == ["group_id", "multiplicity", *given]
    assert all(same(members[name], values) for name, values in given.items())
    assert members["flux"].unit == "mJy"


def test_missing_whole_numbers_are_masked():
    for catalogue in (
        Table(POSITIONS | {"n": MaskedColumn([1, 2, 3], mask=[0, 1, 0])}),
        pa.table(POSITIONS | {"n": [1, None, 3]}),
        pd.DataFrame(POSITIONS | {"n": pd.array([1, None, 3], "Int64")}),
    ):
        assert same(dmcl.find_groups(catalogue, keep="n").members["n"], [1, None, 3])


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "parquet", "hdf5"])
def test_awkward_names_and_text_stay_text_in_every_export(cli, suffix):
    given = {
        "=A1": ["=1+1", 'a,"b"', "c"],
        "Multiplicity": [7, 8, 9],
        "\u03c3, v/c": [0.5, 1.5, 2.5],
        "id": [4, 5, 6],
    }
    table = pa.table(POSITIONS | given)
    schema = pa.schema(
        [
            field.with_metadata({"unit": "furlong/hour"}) if "v/c" in field.name else field
            for field in table.schema
        ]
    )
    pq.write_table(table.cast(schema), "in.parquet")
    keep = [word for name in [*given, "x"] for word in ("--keep", name)]
    assert cli("run", "in.parquet", *keep, "--members", f"m.{suffix}").status == 0
    members, quote = Table.read(f"m.{suffix}"), "'" * (suffix == "csv")
    sigma = "\\u03c3, v/c" if suffix == "fits" else "\u03c3, v/c"
    assert members.colnames == [
        "id",
        "group_id",
        "multiplicity",
        f"{quote}=A1",
        "input_Multiplicity",
        sigma,
        "x",
    ]
    assert np.array(members[f"{quote}=A1"], str).tolist() == [f"{quote}=1+1", 'a,"b"', "c"]
    assert members[sigma].tolist() == [0.5, 1.5, 2.5]


def test_an_ingested_store_holds_only_the_columns_that_it_was_asked_to(cli, box_csv):
    cli("run", box_csv, "--keep", "colour").refused("no column 'colour' for --keep")
    cli("ingest", box_csv, "in.zarr", "--keep", "halo")
    cli("run", "in.zarr", "--keep", "x").refused("does not hold the column 'x'")
    cli("run", "in.zarr", "--keep", "halo", "--members", "m.csv")
    assert pd.read_csv("m.csv")["halo"].equals(pd.read_csv(box_csv)["halo"])


def test_decimal_commas_are_numbers_where_the_file_uses_them(tmp_path):
    (tmp_path / "in.csv").write_text("x;y;z;mass;code\n0,5;0,5;0,5;11,5;1.5\n5,5;0,5;0,5;12;2,5\n")
    members = dmcl.find_groups(tmp_path / "in.csv", keep=["mass", "code"]).members
    assert same(members["mass"], [11.5, 12.0])
    assert same(members["code"], ["1.5", "2,5"])


TYPED = {"ok": [True, False, True], "n": [2**60, None, -3], "angle": ["-12:30:01.2", "+01 02 03", "-1+2"]}


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "parquet"])
def test_logicals_gaps_and_angles_come_through_every_export(tmp_path, suffix):
    dmcl.find_groups(pa.table(POSITIONS | TYPED), keep=list(TYPED), output=tmp_path / "r.zarr")
    dmcl.open_result(tmp_path / "r.zarr").export(members=(path := tmp_path / f"m.{suffix}"))
    if suffix == "parquet":
        assert pq.read_table(path, columns=list(TYPED)).to_pydict() == TYPED
        return
    members = Table.read(path, **({"character_as_bytes": False} if suffix == "fits" else {}))
    assert same(members["ok"], ["True", "False", "True"] if suffix == "csv" else TYPED["ok"])
    assert same(members["n"], TYPED["n"])
    assert same(members["angle"], [*TYPED["angle"][:2], "'" * (suffix == "csv") + "-1+2"])


@pytest.fixture
def awkward_fits(tmp_path):
    result = dmcl.find_groups(
        pa.table(POSITIONS | TYPED | {"id": ["M\u00fcller", "a\tb", "c"]}), keep=list(TYPED)
    )
    with pytest.warns(dmcl.DmclWarning, match="letters in id are escaped"):
        result.export(members=tmp_path / "m.fits", groups=tmp_path / "g.fits")
    return tmp_path / "m.fits", tmp_path / "g.fits"


def test_fits_has_only_ascii_and_standard_ucds(awkward_fits):
    assert fits.getdata(awkward_fits[0])["id"].tolist() == ["M\\xfcller", "a\\tb", "c"]
    assert "pos.cartesian.x" in fits.getheader(awkward_fits[1], 1)["TUCD*"].values()
    ucds = {column.ucd for table in COLUMNS.values() for column in table.values() if column.ucd}
    assert len(ucds) > 10 and all(check_ucd(ucd, check_controlled_vocabulary=True) for ucd in ucds)


@pytest.mark.skipif(not shutil.which("fitsverify"), reason="fitsverify is not installed")
def test_fitsverify_finds_no_error(awkward_fits):
    assert subprocess.run(["fitsverify", "-q", *awkward_fits], check=False).returncode == 0
