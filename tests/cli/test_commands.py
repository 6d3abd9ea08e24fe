import os
import pty
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from astropy.table import Table

import dmcl
from dmcl.cli import output
from dmcl.runtime.progress import track


def test_run_export_info_and_score_agree(cli, box_csv, tmp_path):
    summary = cli(
        "run", box_csv, "--box", 20, "--truth", "halo", "-o", "r.zarr", "--members", "m.csv", "--json"
    ).json
    members = pd.read_csv("m.csv")
    assert list(members) == ["id", "group_id", "multiplicity"]
    assert members["id"].tolist() == list(range(100, 400))
    assert (summary["galaxies"], summary["groups"]) == (300, members["group_id"].nunique())
    assert {"ingest", "link", "cluster", "score"} <= set(summary["seconds"])

    assert cli("export", "r.zarr", "--members", "again.csv", "--groups", "g.csv").status == 0
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "m.csv").read_text()
    assert pd.read_csv("g.csv")["multiplicity"].sum() == 300
    facts = cli("info", "r.zarr", "--json").json
    assert (facts["format_version"], facts["dmcl_version"], facts["vi"]) == (
        6,
        dmcl.__version__,
        summary["vi"],
    )
    assert facts["input"]["files"][0]["bytes"] == box_csv.stat().st_size
    assert "link_length=1.1" in cli("info", "r.zarr").out

    members.assign(halo=pd.read_csv(box_csv)["halo"]).to_csv("both.csv")
    assert (
        cli("score", "both.csv", "--found", "group_id", "--truth", "halo", "--json").json["vi"]
        == summary["vi"]
    )


def test_an_ingested_store_runs_like_its_file(cli, box_csv):
    assert cli("ingest", box_csv, "in.zarr", "--box", 20, "--truth", "halo", "--tile-size", 70).status == 0
    assert cli("info", "in.zarr", "--json").json["tiles"] == 5
    direct = dmcl.find_groups(box_csv, box=20, truth="halo")
    assert cli("run", "in.zarr", "--json").json["vi"] == direct.score().vi
    cli("run", "in.zarr", "--box", 20, "--truth", "halo", "-o", "r.zarr")
    assert (dmcl.open_result("r.zarr").members == direct.members).all()
    cli("run", "in.zarr", "--box", 30).refused("ingested with box 20")
    cli("run", "in.zarr", "-o", "in.zarr", "--overwrite").refused("is the input")
    cli("export", "in.zarr", "--members", "m.csv").refused("no groups")


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        (("--truth", "host"), "no column 'host'"),
        (("--column", "x=east"), "no column 'east'"),
        (("--column", "east=x"), "not a column role"),
        (("--column", "x"), "ROLE=NAME"),
        (("--inflation", 0.5), "inflation is 0.5"),
        (("--link-length", -1), "link_length is -1"),
        (("--links", "magic"), "no link model"),
        (("--b-perp", 0.1), "no parameter b_perp"),
        (("--box", 2), "far outside the box"),
        (("--tile-size", 0), "tile_size is 0"),
        (("--workers", -2), "workers is -2"),
        (("--memory-limit", "lots"), "such as 4GiB"),
        (("--groups", "g.xlsx"), "names no table format"),
        (("--groups", "m.csv"), "both m.csv"),
        (("--groups", "box.csv", "--overwrite"), "is the input"),
        (("--params", "absent.toml"), "absent.toml"),
        (("--area", 10), "for sky coordinates"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(cli, box_csv, tmp_path, options, phrase):
    cli("run", "box.csv", "-o", "r.zarr", "--members", "m.csv", *options).refused(phrase)
    assert list(tmp_path.iterdir()) == [box_csv]


def test_nothing_is_overwritten_unasked(cli, box_csv, tmp_path):
    first = cli("run", box_csv, "-o", "r.zarr", "--members", "m.csv", "--json").json
    cli("run", box_csv, "-o", "r.zarr").refused("--overwrite")
    cli("run", box_csv, "--members", "m.csv").refused("--overwrite")
    assert cli("info", "r.zarr", "--json").json["groups"] == first["groups"]
    second = cli(
        "run", box_csv, "--links", "fixed", "-o", "r.zarr", "--members", "m.csv", "--overwrite", "--json"
    ).json
    assert (
        cli("info", "r.zarr", "--json").json["groups"]
        == second["groups"]
        == pd.read_csv("m.csv")["group_id"].nunique()
        != first["groups"]
    )
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "chapter.tex").touch()
    cli("run", box_csv, "-o", "thesis", "--overwrite").refused("not a dmcl store")
    assert [path.name for path in (tmp_path / "thesis").iterdir()] == ["chapter.tex"]


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "parquet", "hdf5"])
@pytest.mark.parametrize("rows", [0, 1, 2])
@pytest.mark.parametrize("header", ["id,x,y,z,halo", "id,ra,dec,z,halo"])
def test_tiny_catalogues(cli, tmp_path, header, rows, suffix):
    (tmp_path / "tiny.csv").write_text("\n".join([header, "a,1,1,1,0", "b,9,9,2,1"][: rows + 1]))
    outputs = ("-o", "r.zarr", "--members", f"m.{suffix}", "--groups", f"g.{suffix}")
    summary = cli(
        "run", "tiny.csv", "--truth", "halo", *(("--area", 5) if "ra" in header else ()), *outputs, "--json"
    ).json
    assert (summary["galaxies"], summary["groups"], summary["links"], summary["vi"]) == (
        rows,
        rows,
        0,
        0 if rows else None,
    )
    for name in "mg":
        assert Table.read(f"{name}.{suffix}")["group_id"].tolist() == list(range(rows))
    assert cli("info", "r.zarr").status == 0


TRIANGLES = [
    ("a", "b", 1),
    ("b", "c", 1),
    ("a", "c", 1),
    ("c", "007", 0.1),
    ("007", "e", 1),
    ("e", "f", 1),
    ("007", "f", 1),
    ("f", "g", 1),
]


@pytest.mark.parametrize(
    "line",
    [
        lambda a, b, w: f"{a}\t{b}\t{w}\n",
        lambda a, b, w: f"# both ways\r\n{a}  {b} {w * 100:e}\r\n{b} {a} {w * 100}\r\n\r\n",
        lambda a, b, w: f"{a} {b}\n" if w == 1 else f"{a} {b} {w}\n{a} {a} 9\n",
    ],
)
def test_cluster_reads_edge_lists(cli, tmp_path, line):
    (tmp_path / "graph").write_text("".join(line(*edge) for edge in TRIANGLES) + "alone\tme too\t0\n")
    assert cli("cluster", "graph", "-o", "out").status == 0
    assert (tmp_path / "out").read_text() == "007\te\tf\tg\na\tb\tc\nalone\nme too\n"


def test_cluster_reads_matrices(cli, tmp_path):
    matrix = scipy.sparse.coo_array(([1.0, 1.0], ([0, 2], [2, 0])), (3, 3))
    scipy.io.mmwrite("graph.mtx", matrix)
    scipy.sparse.save_npz("graph.npz", matrix)
    for name, expected in (("graph.mtx", "1\t3\n2\n"), ("graph.npz", "0\t2\n1\n")):
        assert cli("cluster", name, "-I", 1.5, "-o", "out", "--overwrite").status == 0
        assert (tmp_path / "out").read_text() == expected


@pytest.mark.parametrize(
    "line", ["a b -1", "a b nan", "a b 0,5", "a,b,1", "NGC 1 NGC 2 0.5", "source target weight"]
)
def test_cluster_refuses_bad_lines(cli, tmp_path, line):
    (tmp_path / "graph").write_text(f"x y 1\n{line}\n")
    cli("cluster", "graph", "-o", "out").refused("line 2")
    assert not (tmp_path / "out").exists()


def test_demo(cli, tmp_path):
    outcome = cli("demo")
    assert "20,000" in outcome.out
    assert outcome.err.endswith("report.html\n")
    assert np.array_equal(
        pd.read_csv("dmcl-demo/members.csv")["group_id"], dmcl.open_result("dmcl-demo/result.zarr").group_id
    )
    assert "<h2>Map" in (tmp_path / "dmcl-demo" / "report.html").read_text()
    assert dmcl.open_result("dmcl-demo/survey/result.zarr").summary["halo_scores"]["central_accuracy"] > 0.8


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "dmcl", "run", "--help"]
    finished = subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | {"NO_COLOR": "1"}
    )
    assert "--link-length" in finished.stdout
    assert not {"numpy", "dask", "numba"} & {
        line.split("|")[-1].strip() for line in finished.stderr.splitlines()
    }


def test_a_long_stage_shows_a_bar_on_a_terminal():
    script = """
import time
from dmcl.cli import output
from dmcl.runtime.progress import track
output._LONG_STAGE_SECONDS = 0
with output.messages(), track("link.link", 4) as advance:
    advance()
    time.sleep(1)
"""
    ours, theirs = pty.openpty()
    subprocess.run(
        [sys.executable, "-c", script], stderr=theirs, check=True, env=os.environ | {"TERM": "xterm"}
    )
    shown = os.read(ours, 1 << 16).decode(errors="replace")
    os.close(ours)
    os.close(theirs)
    assert "Linking galaxies" in shown
    assert "1/4" in shown


def test_cluster_takes_what_mcl_takes_and_writes_to_standard_output(tmp_path):
    (tmp_path / "graph").write_bytes(b"caf\xe9 b 1 extra\nb c 0.5 # a remark\nx y # no weight\n")
    command = [sys.executable, "-m", "dmcl", "cluster", "graph", "-o", "-"]
    assert (
        subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
        == b"caf\xe9\tb\tc\nx\ty\n"
    )
    assert [path.name for path in tmp_path.iterdir()] == ["graph"]


def test_a_log_names_each_long_stage_once_in_words(capsys, monkeypatch):
    monkeypatch.setattr(output, "_LONG_STAGE_SECONDS", 0)
    with output.messages():
        for label in ("link.exchange_margins", "link.link"):
            with track(label, 1):
                time.sleep(0.2)
    assert capsys.readouterr().err == "Linking galaxies...\n"
