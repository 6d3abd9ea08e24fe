"""No command loses a user's file, or hands back another run's result."""

import errno
import itertools
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import dmcl
from dmcl.catalogue.converter import Converter
from dmcl.formats.readers import text
from dmcl.stages import ingest
from dmcl.store import construction
from dmcl.store.folder import Folder

FIRST, SECOND = ({"box": 20, "links": dmcl.FixedLinks(length)} for length in (0.5, 1.0))


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    "name", ["lock", "lock/notes.txt", "lockman_hole.fits", "zarr.json.old", "work/a.py", "dmcl.lock.txt"]
)
def test_a_users_folder_is_refused_and_left_as_it_was(cli, box_csv, tmp_path, name):
    (tmp_path / "mine" / name).parent.mkdir(parents=True)
    (tmp_path / "mine" / name).write_text("precious")
    before = snapshot(tmp_path)
    cli("run", box_csv, "-o", "mine", "--overwrite").refused("not a dmcl store")
    assert snapshot(tmp_path) == before


def test_a_users_empty_folder_outlasts_bad_input(cli, box_csv, tmp_path):
    (tmp_path / "mine").mkdir()
    cli("run", box_csv, "--box", 2, "-o", "mine").refused("outside the box")
    assert (tmp_path / "mine").is_dir()


@pytest.mark.parametrize(
    "command",
    [
        "run cat --members cat/a.csv",
        "run cat/*.csv --groups cat/a.csv",
        "run ~/cat/a.csv --members cat/a.csv",
        "run cat/a.csv --members ~/cat/a.csv",
        "run link.csv --members cat/a.csv",
        "run box.csv --number-density cat/a.csv --members cat/a.csv",
        "run box.csv --params p.csv --members p.csv",
        "tune box.csv --truth halo -o box.csv",
        "tune p.trials.csv --truth halo -o p.toml",
        "compare models.csv --truth halo -o .",
        "cluster link.csv -o cat/a.csv",
    ],
)
def test_no_output_replaces_an_input(cli, box_csv, tmp_path, monkeypatch, command):
    if "~" in command:
        monkeypatch.setenv("HOME", str(tmp_path))
    Path("cat").mkdir()
    for name in ("cat/a.csv", "p.trials.csv", "models.csv"):
        shutil.copy(box_csv, name)
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "density-v1.toml", "p.csv")
    Path("link.csv").symlink_to("cat/a.csv")
    before = snapshot(tmp_path)
    cli(*command.split(), "--overwrite").refused("is the input")
    assert snapshot(tmp_path) == before


def test_a_result_does_not_export_over_its_catalogue(box_csv):
    result = dmcl.find_groups(box_csv)
    for write in (
        lambda: result.export(members=box_csv, overwrite=True),
        lambda: result.report(box_csv, overwrite=True),
    ):
        with pytest.raises(dmcl.DmclError, match="is the input"):
            write()


def test_a_swap_stopped_at_any_step_leaves_one_whole_result(box_csv, tmp_path, monkeypatch):
    old, new = (
        dmcl.find_groups(box_csv, **options).groups.as_array().tobytes() for options in (FIRST, SECOND)
    )
    commit, steps = construction.Construction.commit, []
    without_lease = shutil.ignore_patterns("dmcl.lock*")  # which would seem to be held, by this process

    def commit_and_keep_each_state(self):
        def caching(operation):
            def run(*arguments):
                steps.append(
                    shutil.copytree(
                        self.storage.root, tmp_path / f"step-{len(steps)}.zarr", ignore=without_lease
                    )
                )
                operation(*arguments)

            return run

        with monkeypatch.context() as patch:
            for name in ("write", "remove", "move"):
                patch.setattr(Folder, name, caching(getattr(Folder, name)))
            commit(self)

    dmcl.find_groups(box_csv, **FIRST, output=tmp_path / "r.zarr")
    monkeypatch.setattr(construction.Construction, "commit", commit_and_keep_each_state)
    dmcl.find_groups(box_csv, **SECOND, output=tmp_path / "r.zarr", overwrite=True)
    monkeypatch.undo()
    again = shutil.copytree(steps[len(steps) // 2], tmp_path / "again.zarr")
    outcomes = [dmcl.open_result(step).groups.as_array().tobytes() for step in steps]
    assert len(steps) > 10
    assert outcomes == [old] * 2 + [new] * (len(steps) - 2)  # the lease is renewed, and then comes the commit
    with pytest.raises(dmcl.DmclError, match="already exists"):
        dmcl.find_groups(box_csv, **FIRST, output=again)
    assert dmcl.open_result(again).groups.as_array().tobytes() == new


def test_a_table_that_is_a_link_is_replaced_and_its_target_is_kept(box_csv, tmp_path):
    store = tmp_path / "r.zarr"
    dmcl.find_groups(box_csv, **FIRST, output=store)
    (store / "members").symlink_to((store / "members").rename(tmp_path / "elsewhere"))
    before = snapshot(tmp_path / "elsewhere")
    dmcl.find_groups(box_csv, **SECOND, output=store, overwrite=True)
    assert np.array_equal(dmcl.open_result(store).group_id, dmcl.find_groups(box_csv, **SECOND).group_id)
    assert snapshot(tmp_path / "elsewhere") == before


def test_a_result_never_gives_the_groups_of_the_run_that_replaced_it(box_csv, tmp_path):
    store = tmp_path / "r.zarr"
    stale = [dmcl.find_groups(box_csv, **FIRST, output=store), dmcl.open_result(store)]
    fresh = dmcl.find_groups(box_csv, **SECOND, output=store, overwrite=True)
    uses = [
        lambda result: result.group_id,
        lambda result: result.members,
        lambda result: result.groups,
        lambda result: result.export(members=tmp_path / "m.csv"),
        lambda result: result.report(tmp_path / "page.html"),
    ]
    for result, use in itertools.product(stale, uses):
        with pytest.raises(dmcl.DmclError, match="has been replaced"):
            use(result)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["box.csv", "r.zarr"]
    assert len(fresh.members) == 300


def test_a_fault_of_the_file_system_while_reading_keeps_the_work(cli, box_csv, monkeypatch):
    def stale(*arguments, **options):
        raise OSError(errno.ESTALE, "Stale file handle")

    with monkeypatch.context() as patch:
        patch.setattr(Converter, "_place_in_box", stale)
        cli("run", box_csv, "-o", "r.zarr").refused("Stale file handle", "same command again")
    assert "Resuming" in cli("run", box_csv, "-o", "r.zarr").err


def test_a_passing_fault_is_retried(box_csv, monkeypatch):
    expected, read, calls = dmcl.find_groups(box_csv).group_id, text.csv.read_csv, itertools.count()

    def stale_every_other_time(*arguments):
        if next(calls) % 2 == 0:
            raise OSError(errno.ESTALE, "Stale file handle")
        return read(*arguments)

    monkeypatch.setattr(text.csv, "read_csv", stale_every_other_time)
    assert np.array_equal(dmcl.find_groups(box_csv).group_id, expected)


def test_an_input_that_a_worker_cannot_see_keeps_the_work(cli, box_csv, monkeypatch):
    write, hidden = Folder.write, box_csv.with_name("hidden")

    def hide_then_write(*arguments):
        if box_csv.exists():
            box_csv.rename(hidden)
        write(*arguments)

    monkeypatch.setattr(Folder, "write", hide_then_write)
    cli("run", box_csv, "-o", "r.zarr").refused("can no longer be read")
    assert Path("r.zarr/work/fingerprint").exists()


def test_a_late_task_of_an_earlier_run_changes_nothing(box_csv, tmp_path, monkeypatch):
    """Every write of a stopped run is made again just before the next one's commit, and after it."""
    store, write, late = tmp_path / "r.zarr", Folder.write, []

    def keep(storage, key, pieces):
        content = b"".join(pieces)
        if "/" in key and key != "work/fingerprint":
            late.append((key, content))
        write(storage, key, [content])

    def replay(storage):
        for key, content in late:
            write(storage, key, [content])

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "write", keep)
        patch.setattr(construction.Construction, "commit", lambda self: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            dmcl.find_groups(box_csv, **FIRST, output=store)
    assert any("members/group_id/c" in key for key, _ in late)
    commit = construction.Construction.commit
    monkeypatch.setattr(
        construction.Construction, "commit", lambda self: (replay(self.storage), commit(self))
    )
    dmcl.find_groups(box_csv, **SECOND, output=store)
    replay(Folder(str(store)))
    assert np.array_equal(dmcl.open_result(store).group_id, dmcl.find_groups(box_csv, **SECOND).group_id)


def test_a_store_that_is_replaced_while_it_is_an_input_is_not_mixed_in(box_csv, tmp_path, monkeypatch):
    store, copy = tmp_path / "r.zarr", ingest._copy
    dmcl.find_groups(box_csv, **FIRST, output=store)
    earlier = dmcl.find_groups(store, dmcl.FixedLinks(1.0))

    def replace_then_copy(*arguments):
        monkeypatch.setattr(ingest, "_copy", copy)
        dmcl.find_groups({axis: [1.0] for axis in "xyz"}, output=store, overwrite=True)
        copy(*arguments)

    monkeypatch.setattr(ingest, "_copy", replace_then_copy)
    with pytest.raises(dmcl.DmclError, match="has been replaced"):
        dmcl.find_groups(store, workers=1)
    assert (
        earlier.groups.as_array().tobytes() == dmcl.find_groups(box_csv, **SECOND).groups.as_array().tobytes()
    )


def test_outputs_follow_links_pipes_and_home(cli, box_csv, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    Path("real.csv").write_text("old")
    Path("link.csv").symlink_to("real.csv")
    Path(".0123abcd.partial.link.csv").write_text("of a run that was killed")
    assert cli("run", box_csv, "--members=~/m.csv", "--groups", "link.csv", "--overwrite").status == 0
    assert Path("link.csv").is_symlink()
    assert Path("real.csv").read_text().startswith("group_id")
    os.mkfifo("pipe.csv")
    with ThreadPoolExecutor() as pool:
        piped = pool.submit(Path("pipe.csv").read_text)
        assert cli("run", box_csv, "--members", "pipe.csv").status == 0
    assert piped.result() == Path("home/m.csv").read_text()
    assert sorted(map(str, Path().iterdir())) == ["box.csv", "home", "link.csv", "pipe.csv", "real.csv"]


def test_no_export_goes_into_a_stores_own_files(cli, box_csv, tmp_path):
    cli("run", box_csv, "-o", "r.zarr")
    before = snapshot(tmp_path)
    cli("report", "r.zarr", "-o", "r.zarr/zarr.json", "--overwrite").refused("part of the store")
    cli("export", "r.zarr", "--members", "r.zarr/members/m.csv").refused("part of the store")
    assert snapshot(tmp_path) == before


def test_a_store_needs_no_vectored_writes(box_csv, tmp_path, monkeypatch):
    for name in ("writev", "preadv"):
        monkeypatch.delattr(os, name)
    dmcl.find_groups(box_csv, output=tmp_path / "r.zarr")
    assert np.array_equal(dmcl.open_result(tmp_path / "r.zarr").group_id, dmcl.find_groups(box_csv).group_id)
