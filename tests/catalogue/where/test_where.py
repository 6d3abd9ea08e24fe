"""--where is as if the other rows were removed, and --redshift-where as if their redshifts were blank."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from counterparts import BOX, SKY, assert_same, run

import dmcl
from dmcl.formats.readers import text
from dmcl.stages import ingest

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

GALAXIES = "class == 'GALAXY' and flags & 4 == 0"


def with_others(galaxies, **spoilt):
    """Shuffled among twice as many rows that fail GALAXIES, whose values may be anything."""
    others = [{"class": "STAR", "flags": 0}, {"class": "GALAXY", "flags": 6, **spoilt}]
    frame = pd.concat([galaxies.assign(**each) for each in ({"class": "GALAXY", "flags": 3}, *others)])
    frame = frame.sample(frac=1, random_state=0).reset_index(drop=True)
    return frame, np.flatnonzero((frame["class"] == "GALAXY") & (frame["flags"] == 3))


def assert_as_if_removed(result, twin, rows):
    members, groups = result.members, result.groups
    assert twin.summary["largest_group"] > 2
    for table, own, expected in [
        (members, rows, twin.members),
        (groups, np.isin(groups["group_id"], rows), twin.groups),
    ]:
        for name, column in expected.columns.items():
            column = rows[column] if name == "group_id" or name.endswith("_row") else column
            assert np.array_equal(table[name][own], column, equal_nan=True), name
    others = np.setdiff1d(np.arange(len(members)), rows)
    assert np.array_equal(members["group_id"][others], others)
    assert np.all(members["multiplicity"][others] == 1)
    assert np.array_equal(groups["group_id"], np.unique(members["group_id"]))
    assert (result.summary["galaxies"], result.summary["groups"]) == (len(members), len(groups))
    return others


@pytest.mark.parametrize("suffix", ["csv", "fits", "parquet"])
def test_a_survey_is_as_if_the_other_rows_were_removed(survey_mock, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(text, "BLOCK_BYTES", 50_000)
    monkeypatch.setattr(ingest, "_SMALLEST_ROW_CHUNK", 700)
    frame, rows = with_others(pd.DataFrame(survey_mock[0])[::3].round(7), dec=555.0, halo_id=-1)
    Table.from_pandas(frame).write(path := tmp_path / f"t.{suffix}")
    options = {"links": dmcl.HaloLinks(), "truth": "halo_id"}
    result = run(path, where=GALAXIES, tile_size=400, output=tmp_path / "r.zarr", **options)
    twin = run(frame.iloc[rows], **options)
    others = assert_as_if_removed(result, twin, rows)
    assert result.members.colnames == [*twin.members.colnames[:-3], "excluded", *twin.members.colnames[-3:]]
    assert np.array_equal(np.flatnonzero(result.members["excluded"]), others)
    assert (
        np.all(result.members["no_redshift"][others]) and np.isnan(result.members["log_m200"][others]).all()
    )
    assert result.score().vi == result.score(frame["halo_id"]).vi == twin.score().vi
    assert result.summary["warnings"] == twin.summary["warnings"]


def test_a_box_flags_them_too_and_tunes_without_them(small_mock):
    frame, rows = with_others(BOX, x=np.nan)
    result = run(frame, box=20, where=GALAXIES, tile_size=40)
    others = assert_as_if_removed(result, run(frame.iloc[rows], box=20), rows)
    assert np.array_equal(np.flatnonzero(result.members["excluded"]), others)

    frame, rows = with_others(pd.DataFrame(small_mock[0])[::4], halo_id=np.nan)
    options = {"truth": "halo_id", "box": small_mock[1], "inflation": 1}
    tuned, twin = (
        dmcl.tune(frame, "fixed", where=GALAXIES, **options),
        dmcl.tune(frame.iloc[rows], "fixed", **options),
    )
    assert (tuned.links, tuned.scores.vi) == (twin.links, twin.scores.vi)


def test_distrusted_redshifts_are_missing():
    warn = np.where(np.arange(len(SKY)) % 5, 0, 4)
    result = run(SKY.assign(ZWARN=warn), redshift_where="zwarn == 0")
    assert_same(result, run(SKY.assign(redshift=SKY["redshift"].where(warn == 0))))
    assert result.summary["selection"]["distrusted"] == result.members["no_redshift"].sum() == 30


def test_the_outputs_record_the_conditions_as_text(cli, tmp_path):
    with_others(SKY)[0].to_csv("t.csv", index=False)
    where = f"{GALAXIES} and class != '<script>'"
    options = ["--where", where, "--redshift-where", "mag < 17"]
    assert cli("ingest", "t.csv", "t.zarr", *options).status == 0
    for catalogue in ("t.csv", "t.zarr"):
        selection = cli("survey", catalogue, "-o", "out", "--json", "--overwrite", *options).json["selection"]
        assert (selection["where"], selection["excluded"]) == (where, 300)
        history = "".join(Table.read("out/members.fits").meta["HISTORY"]).replace(" ", "")
        assert where.replace(" ", "") in history and "mag<17" in history
        page = (tmp_path / "out" / "report.html").read_text()
        assert "&lt;script&gt;" in page and "'<script>'" not in page
    assert "Left out by --where" in cli("info", "t.csv", *options).out
    cli("run", "t.zarr", "--where", "mag < 17").refused("Ingest it again")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--where", "class == 'galaxy'"], "No row passes"),
        (["--redshift-where", "flags > 9"], "No redshift passes"),
        (["--where", "class == GALAXY"], "text needs quotes"),
        (["--where", "class > 1"], "data row 1: column 'class' holds"),
        (["--where", "flags == 6"], "data row 3: column 'dec' holds 95"),
    ],
)
def test_a_condition_that_cannot_be_meant_is_refused(cli, options, cause):
    frame = SKY.assign(**{"class": "GALAXY", "flags": [0, 6, 6] * 50})
    frame["dec"] = frame["dec"].mask((frame.index == 2) & ("flags == 6" in options), 95)
    frame.to_csv("t.csv", index=False)
    cli("run", "t.csv", *options).refused(cause)


def test_conditions_given_several_times_must_all_hold(cli):
    SKY.to_csv("t.csv", index=False)
    summary = cli(
        "run", "t.csv", "--where", "id < 1010 or id >= 1030", "--where", "id >= 1005", "--json"
    ).json
    assert summary["selection"]["excluded"] == 25
