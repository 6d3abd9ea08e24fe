import csv

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

import dmcl
from dmcl.formats.readers import text

SUFFIXES = ["csv", "ecsv", "fits", "parquet", "hdf5"]


def with_ids(tmp_path, ids):
    with (tmp_path / "in.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [("x", "y", "z", "id"), *((k, 0.5, 0.5, value) for k, value in enumerate(ids))]
        )
    return dmcl.find_groups(tmp_path / "in.csv", output=tmp_path / "r.zarr")


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ([2**53 + 1, 2**62 + 1, -3], None),
        (["007", "7", "0x1"], None),
        (["1.0", "2.000000000000000000e+00", f"{2**53 + 1}.0"], [1, 2, 2**53 + 1]),
        (["1.0", "1.5", "1.50"], None),
        (["1.23E+17", "1.24E+17", "x"], None),
        ([str(2**64 - 1), "1e5", "x"], None),
        (['NGC 1, "core"', "\u03c9 Cen", "NA"], None),
    ],
)
def test_ids_survive_exactly(tmp_path, written, expected, suffix):
    with_ids(tmp_path, written)
    path = tmp_path / f"out.{suffix}"
    dmcl.open_result(tmp_path / "r.zarr").export(members=path)
    if suffix == "csv":
        assert pd.read_csv(path, dtype=str, keep_default_na=False)["id"].tolist() == list(
            map(str, expected or written)
        )
    elif suffix == "fits" and not str(written).isascii():
        assert [text.encode().decode("unicode_escape") for text in Table.read(path)["id"].tolist()] == written
    else:
        assert Table.read(path)["id"].tolist() == (expected or written)


def test_one_text_id_far_down_makes_them_all_text(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    ids = [*map(str, range(40)), "2.0", *map(str, range(40)), "last"]
    assert with_ids(tmp_path, ids).members["id"].tolist() == ids


def test_floats_become_integers_unless_they_have_lost_digits():
    catalogue = {"x": [0, 1], "y": [0, 1], "z": [0, 1]}
    assert dmcl.find_groups(catalogue | {"id": [3.0, 2.0**53]}).members["id"].tolist() == [3, 2**53]
    for rounded in (np.array([1, 2.0**60]), np.array([1, 2**25], np.float32)):
        with pytest.raises(dmcl.DmclError, match="kept all its digits"):
            dmcl.find_groups(catalogue | {"id": rounded}, columns={"id": "id"})
        unasked = dmcl.find_groups(catalogue | {"id": rounded})
        assert "kept all its digits" in unasked.summary["warnings"][0]
        assert "id" not in unasked.members.colnames


def test_unsigned_fits_ids(tmp_path):
    Table({"x": [0, 1], "y": [0, 1], "z": [0, 1], "id": np.array([1, 2**62 + 1], np.uint64)}).write(
        tmp_path / "in.fits"
    )
    assert dmcl.find_groups(tmp_path / "in.fits").members["id"].tolist() == [1, 2**62 + 1]


def test_text_ids_never_become_formulas(tmp_path):
    result = with_ids(tmp_path, ["=1+1", "+SUM(A1)", "-2+3", "@x", "-5", "a=b"])
    result.export(members=tmp_path / "out.csv", groups=tmp_path / "groups.ecsv")
    assert pd.read_csv(tmp_path / "out.csv")["id"].tolist() == [
        "'=1+1",
        "'+SUM(A1)",
        "'-2+3",
        "'@x",
        "-5",
        "a=b",
    ]
    assert result.members["id"][0] == "=1+1"


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_sky_tables_open_in_astropy_with_their_units(tmp_path, survey_mock, suffix):
    result = dmcl.find_groups(survey_mock[0], area=survey_mock[1])
    result.export(members=tmp_path / f"m.{suffix}", groups=tmp_path / f"g.{suffix}")
    members, groups = Table.read(tmp_path / f"m.{suffix}"), Table.read(tmp_path / f"g.{suffix}")
    for written, table in ((members, result.members), (groups, result.groups)):
        assert written.colnames == table.colnames
        assert all(np.array_equal(written[name], table[name]) for name in table.colnames)
    if suffix in ("fits", "ecsv"):
        assert [str(groups[name].unit) for name in ("ra", "r50", "velocity_dispersion", "mass_proxy")] == [
            "deg",
            "Mpc",
            "km / s",
            "solMass",
        ]
        assert b"In Mpc/h" in (tmp_path / f"g.{suffix}").read_bytes()
