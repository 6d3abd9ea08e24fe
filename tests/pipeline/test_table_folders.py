"""Tables that the workers write, and lazy ones, against the single files and an independent HEALPix."""

import subprocess
import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from catalogues import clumpy_sky
from mocpy import MOC

import dmcl
from dmcl.store.folder import Folder

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

KEEP = ["name", "count", "flag", "recipient", "ra"]
SURVEY = ("survey", "t.parquet", "-o", "out", "--area", 36, "--tile-size", 150)


@pytest.fixture(autouse=True)
def catalogue(tmp_path, monkeypatch):
    """Across RA = 0, with text, gaps, logicals, a row without a position, and chunks of 150 rows."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dmcl.stages.ingest._SMALLEST_ROW_CHUNK", 1)
    monkeypatch.setattr("dmcl.stages.table_parts._ROWS_PER_PIXEL", 100)
    table = pd.DataFrame(clumpy_sky(0, 1600)).assign(id=np.arange(1600) + 10**12, recipient=0.5)
    table["ra"] = ((table["ra"] + 180) % 360).mask(table.index == 7)
    table["name"] = [f"G\u00e9{'x' * (k // 300)}{k}" for k in table.index]
    table["count"], table["flag"] = pd.array(table.index, "Int64"), table.index % 2 == 0
    table.loc[3, "count"] = pd.NA
    table.to_parquet("t.parquet")


def run(tables="fits", **options):
    return dmcl.run_survey("t.parquet", "out", area=36, tile_size=150, keep=KEEP, tables=tables, **options)


def single_file(result, name):
    result.export(**{name: "whole.parquet"}, overwrite=True)
    return pd.read_parquet("whole.parquet")


def read_all(files):
    return pd.concat([pq.ParquetFile(file).read().to_pandas() for file in files], ignore_index=True)


def test_parquet_parts_in_order_of_name_are_the_table():
    result = run("parquet")
    assert sorted(path.name for path in Path("out").iterdir()) == [
        *("groups.parquet", "members.parquet", "report.html", "result.zarr")
    ]
    for name in ("members", "groups"):
        files, whole = sorted(Path(f"out/{name}.parquet").iterdir()), single_file(result, name)
        assert len(files) > 2
        pd.testing.assert_frame_equal(read_all(files), whole, check_dtype=False)
        pd.testing.assert_frame_equal(pd.read_parquet(f"out/{name}.parquet"), whole)


def check_hats(folder, whole, key):
    files = sorted(folder.glob("dataset/*/*/*.parquet"))
    listed = pd.read_csv(folder / "partition_info.csv")
    assert len(files) == len(listed) > 3
    for order, pixel in listed.to_numpy().tolist():
        rows = read_all(
            [folder / f"dataset/Norder={order}/Dir={pixel // 10000 * 10000}/Npix={pixel}.parquet"]
        )
        cell = MOC.from_healpix_cells(np.array([pixel]), order, order)
        assert cell.contains_lonlat(rows["ra"].to_numpy() * u.deg, rows["dec"].to_numpy() * u.deg).all()
        assert 0 < len(rows) <= 100 and rows["_healpix_29"].is_monotonic_increasing
        assert (rows["_healpix_29"].to_numpy() >> 2 * (29 - order) == pixel).all()
    placed, unplaced = read_all(files), read_all(sorted(folder.glob("unplaced/*")))
    assert f"hats_nrows={len(placed)}\n" in (folder / "hats.properties").read_text()
    assert pq.read_schema(folder / "dataset/_common_metadata").names == list(placed)
    assert unplaced["ra"].isna().all() and len(unplaced) == whole["ra"].isna().sum()
    found = pd.concat([placed.drop(columns="_healpix_29"), unplaced]).sort_values(key, ignore_index=True)
    pd.testing.assert_frame_equal(found[list(whole)], whole, check_dtype=False)


def test_hats_has_every_row_in_its_own_pixel(monkeypatch):
    monkeypatch.setattr("dmcl.runtime.shuffle._MOST_DIRECT", 1)
    result = run("hats", where="dec < 2.5")
    for name, key in (("members", "id"), ("groups", "group_id")):
        check_hats(Path(f"out/{name}.hats"), single_file(result, name), key)


def test_a_store_without_positions_in_its_members_gives_hats_too(cli):
    expected = single_file(run(), "members")[["id", "ra", "dec", "redshift", "input_ra"]]
    cli("run", "t.parquet", "--area", 36, "-o", "r.zarr", "--tile-size", 200, "--keep", "ra")
    assert cli("export", "r.zarr", "--members", "m.hats", "--groups", "g.parquet", "--parts").status == 0
    check_hats(Path("m.hats"), expected, "id")
    assert len(pd.read_parquet("g.parquet")) == dmcl.open_result("r.zarr").summary["groups"]
    dmcl.find_groups("t.parquet", area=36, keep=["ra"]).export(members="memory.hats")
    check_hats(Path("memory.hats"), expected, "id")


def test_on_a_cluster_the_client_reads_no_rows_of_the_result(client, monkeypatch):
    read, keys = Folder.read, []
    monkeypatch.setattr(Folder, "read", lambda self, key, *rest: keys.append(key) or read(self, key, *rest))
    result = run("parquet")
    assert keys and not [key for key in keys if "members/" in key or "groups/" in key]
    pd.testing.assert_frame_equal(pd.read_parquet("out/groups.parquet"), single_file(result, "groups"))
    assert result.to_dask("members")["multiplicity"].max().compute() == result.summary["largest_group"]


KILLED = """
import os, signal, sys
from dmcl.cli.main import main
from dmcl.store.folder import Folder
write = Folder.write
def write_then_die(self, key, pieces):
    write(self, key, pieces)
    if key.endswith(".parquet") and "groups" in self.address:
        os.kill(os.getpid(), signal.SIGKILL)
Folder.write = write_then_die
main()
"""


@pytest.mark.parametrize("tables", ["parquet", "hats"])
def test_a_kill_leaves_no_table_and_the_same_command_writes_them(cli, tables):
    command = (*SURVEY, "--tables", tables)
    assert subprocess.run([sys.executable, "-c", KILLED, *map(str, command)]).returncode == -9
    assert [path.name for path in Path("out").glob("[!.]*")] == ["result.zarr"]
    assert len(list(Path("out").glob(".*partial*"))) == 2
    assert "Finished the stopped run" in cli(*command).err
    assert len(list(Path("out").iterdir())) == 4
    cli(*command).refused("already exists")


def test_only_a_table_of_dmcls_is_replaced(cli, box_csv):
    assert cli(*SURVEY, "--tables", "parquet").status == 0
    export = ("export", "out/result.zarr", "--parts", "--members")
    cli(*export, "out/groups.parquet").refused("already exists")
    assert cli(*export, "out/groups.parquet", "--overwrite").status == 0
    assert len(pd.read_parquet("out/groups.parquet")) == 1600
    Path("out/members.parquet/notes.txt").write_text("precious")
    cli(*export, "out/members.parquet", "--overwrite").refused("notes.txt", "will not touch")
    cli("survey", "out/groups.parquet", *SURVEY[2:], "--tables", "parquet", "--overwrite").refused(
        "the input"
    )
    cli(*export, "m.fits").refused(".parquet")
    cli(*SURVEY, "--tables", "csv").refused("fits, parquet, hats")
    cli("run", box_csv, "--groups", "g.hats").refused("sky coordinates")
    assert "also holds groups.parquet and members.parquet" in cli(*SURVEY, "--overwrite").err


def test_an_unwieldy_file_is_warned_of_before_the_run(cli, monkeypatch):
    monkeypatch.setattr("dmcl.pipeline.exports._MOST_ROWS_IN_A_FILE", 1000)
    monkeypatch.setattr("dmcl.pipeline.run.execute", lambda *_, **__: sys.exit(3))
    assert "--tables parquet" in cli(*SURVEY).err
    assert "unwieldy" not in cli(*SURVEY, "--tables", "hats").err


@pytest.mark.parametrize("stored", [True, False])
def test_a_lazy_frame_is_the_table(stored):
    result = run() if stored else dmcl.find_groups("t.parquet", area=36, keep=KEEP, tile_size=150)
    for name in ("members", "groups"):
        frame = result.to_dask(name)
        whole = single_file(result, name)
        pd.testing.assert_frame_equal(frame.compute().astype(whole.dtypes), whole)
        assert frame.dtypes.equals(frame.compute().dtypes)
    assert result.to_dask("members", ["count", "id"]).loc[2:3].compute()["count"].tolist() == [2, pd.NA]
    for arguments, message in [(("rows",), "members, groups"), (("groups", ["mass"]), "no column 'mass'")]:
        with pytest.raises(dmcl.DmclError, match=message):
            result.to_dask(*arguments)


def test_a_lazy_frame_reads_only_what_is_computed_and_never_another_runs(monkeypatch):
    result, read, keys = run(), Folder.read, []
    monkeypatch.setattr(Folder, "read", lambda self, key, *rest: keys.append(key) or read(self, key, *rest))
    frame = result.to_dask("members")
    assert set(keys) <= {"zarr.json"}
    frame[frame["multiplicity"] > 1]["p_member"].mean().compute()
    assert {key.split("/")[1] for key in keys if "/" in key} == {"multiplicity", "p_member"}
    run(overwrite=True, inflation=1)
    with pytest.raises(dmcl.DmclError, match="replaced"):
        frame.compute()
