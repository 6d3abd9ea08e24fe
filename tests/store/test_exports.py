"""Table files that a finished store still owes."""

import errno
import os
from pathlib import Path

import pytest

from dmcl.store import folder


def fail_once_to_publish(monkeypatch, name):
    replace = Path.replace

    def failing(partial, target):
        if Path(target).name == name:
            monkeypatch.setattr(Path, "replace", replace)
            raise OSError(errno.EIO, "Input/output error")
        return replace(partial, target)

    monkeypatch.setattr(Path, "replace", failing)


def test_the_same_command_finishes_the_exports_and_no_other_may(cli, box_csv, monkeypatch):
    command = ("run", box_csv, "-o", "r.zarr", "--members", "m.csv", "--groups", "g.csv")
    fail_once_to_publish(monkeypatch, "m.csv")
    cli(*command).refused("same command again")
    assert Path("g.csv").exists() and not Path("m.csv").exists()
    cli(*command, "--inflation", 1).refused("r.zarr already exists")
    Path("mine.csv").write_text("precious")
    cli(*command[:-1], "mine.csv").refused("mine.csv already exists")
    assert "Finished the stopped run" in cli(*command).err
    assert len(Path("m.csv").read_text().splitlines()) == 301
    assert not Path("r.zarr/dmcl.exports").exists()
    cli(*command).refused("already exists")


def test_a_later_run_cancels_what_was_owed(cli, box_csv, monkeypatch):
    command = ("run", box_csv, "-o", "r.zarr", "--members", "m.csv")
    fail_once_to_publish(monkeypatch, "m.csv")
    assert cli(*command).status == 2
    assert cli("run", box_csv, "-o", "r.zarr", "--inflation", 1, "--overwrite").status == 0
    cli(*command).refused("r.zarr already exists")


@pytest.mark.parametrize("ignores_case", [False, True])
def test_two_outputs_may_differ_only_in_case_where_the_file_system_does(cli, box_csv, ignores_case):
    Path("out").mkdir()
    if Path("OUT").exists():
        pytest.skip("this file system ignores letter case")
    if ignores_case:
        Path("OUT").symlink_to("out")
    outcome = cli("run", box_csv, "--members", "out/a.csv", "--groups", "out/A.csv")
    assert outcome.status == 2 * ignores_case


def test_no_single_write_is_over_the_limit(tmp_path, monkeypatch):
    sizes, writev = [], os.writev
    monkeypatch.setattr(folder, "_BYTES_PER_CALL", 10)
    monkeypatch.setattr(os, "writev", lambda file, pieces: sizes.append(writev(file, pieces)) or sizes[-1])
    folder.Folder(str(tmp_path)).write("key", [b"a" * 25, b"b" * 3, b"c" * 9])
    assert (tmp_path / "key").read_bytes() == b"a" * 25 + b"b" * 3 + b"c" * 9
    assert max(sizes) == 10
