import errno
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from catalogues import box_table

import dmcl
from dmcl.runtime import job, limits
from dmcl.stages import linking
from dmcl.store import folder
from dmcl.store.lease import leased

RUN = ("run", "box.csv", "--box", 20, "--truth", "halo", "--tile-size", 80, "-o", "result.zarr")

KILLED_RUN = """
import itertools, os, signal, sys
from dmcl.cli.main import main
from dmcl.store.folder import Folder

writes, write, fatal = itertools.count(), Folder.write, int(sys.argv.pop())
def write_until_killed(*arguments):
    if next(writes) == fatal:
        os.kill(os.getpid(), signal.SIGKILL)
    write(*arguments)
Folder.write = write_until_killed
main()
"""


def contents(result):
    return result.members.as_array().tobytes(), result.groups.as_array().tobytes(), result.score().vi


@pytest.fixture
def expected(box_csv):
    return contents(dmcl.find_groups(box_csv, box=20, truth="halo"))


@pytest.fixture
def interrupt(cli, box_csv, monkeypatch):
    """Runs until linking starts."""

    def run(*options):
        with monkeypatch.context() as patch:
            patch.setattr(linking, "publish_block", lambda *_: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                cli(*RUN, *options)

    return run


@pytest.mark.parametrize("writes", [9, 60, 130, 170])
def test_the_same_command_resumes_after_kill_9(cli, expected, monkeypatch, writes):
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_RUN, *map(str, RUN), str(writes)], capture_output=True
    )
    assert killed.returncode == -signal.SIGKILL
    cli("info", "result.zarr").refused("unfinished")
    cli("export", "result.zarr", "--members", "m.csv").refused("unfinished")

    stages, run_task = [], job._Step.run
    monkeypatch.setattr(
        job._Step, "run", lambda step, *arguments: stages.append(step.name) or run_task(step, *arguments)
    )
    assert "Resuming" in cli(*RUN, "--workers", 1).err
    assert stages and not any("ingest.read" in stage for stage in stages)
    assert contents(dmcl.open_result("result.zarr")) == expected


def test_changed_parameters_start_afresh(cli, box_csv, interrupt):
    interrupt()
    assert "Resuming" not in cli(*RUN, "--sigma", 0.5).err
    fresh = dmcl.find_groups(box_csv, dmcl.DensityLinks(sigma=0.5), box=20, truth="halo")
    assert contents(dmcl.open_result("result.zarr")) == contents(fresh)


def test_changed_input_starts_afresh_even_with_the_same_size_and_time(cli, box_csv, interrupt, expected):
    interrupt()
    status, lines = box_csv.stat(), box_csv.read_text().splitlines(keepends=True)
    box_csv.write_text("".join(lines[:1] + lines[:0:-1]))
    os.utime(box_csv, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert "Resuming" not in cli(*RUN).err
    assert (
        expected
        != contents(dmcl.open_result("result.zarr"))
        == contents(dmcl.find_groups(box_csv, box=20, truth="halo"))
    )


@pytest.mark.parametrize("pattern", ["*accumulate/own/1", "next/tiles/x/c/2/0", "next/rows/id/c/0"])
@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: bytes(len(data))], ids=["cut", "zeroed"]
)
def test_damaged_unfinished_work_is_done_again(cli, tmp_path, interrupt, expected, pattern, damage):
    interrupt()
    (victim,) = (tmp_path / "result.zarr").glob(f"work/*/{pattern}")
    victim.write_bytes(damage(victim.read_bytes()))
    assert "damaged; starting again" in cli(*RUN, *["--members", "m.csv"] * ("rows" not in pattern)).err
    assert "rows" in pattern or len(pd.read_csv("m.csv")) == 300
    assert contents(dmcl.open_result("result.zarr")) == expected


@pytest.mark.parametrize("replacing", [False, True])
def test_a_full_disk_damages_nothing(cli, expected, monkeypatch, replacing):
    if replacing:
        cli(*RUN, "--inflation", 1)
        earlier = contents(dmcl.open_result("result.zarr"))
    room, write_all = iter(range(120)), folder._write_all

    def write_while_there_is_room(*arguments):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_all(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(folder, "_write_all", write_while_there_is_room)
        cli(*RUN, "--overwrite").refused("No space left", "again")
    if replacing:
        assert contents(dmcl.open_result("result.zarr")) == earlier != expected
    assert "Resuming" in cli(*RUN, "--overwrite").err
    assert contents(dmcl.open_result("result.zarr")) == expected


def test_a_second_run_on_one_output_is_refused(cli, expected):
    with leased(folder.Folder("result.zarr")):
        cli(*RUN).refused("Another run is writing")
    assert cli(*RUN).status == 0
    assert contents(dmcl.open_result("result.zarr")) == expected


def test_bad_input_leaves_the_result_that_it_was_to_replace(cli, box_csv, expected):
    cli(*RUN)
    box_csv.write_text(box_csv.read_text() + "7,nan,1,1,3\n")
    cli(*RUN, "--overwrite").refused("data row 301", "NaN")
    assert contents(dmcl.open_result("result.zarr")) == expected


@pytest.mark.parametrize("links", [dmcl.FixedLinks(550), dmcl.DensityLinks(30, sigma=30)])
def test_an_absurd_number_of_links_is_refused(links, tmp_path):
    positions = np.random.default_rng(0).random((200_000, 3)) * 100
    with pytest.raises(dmcl.DmclError, match=r"about \d\.\de\+\d\d links.*different units"):
        dmcl.find_groups(positions, links, box=100, output=tmp_path / "result.zarr")
    assert not list(tmp_path.iterdir())


def test_a_memory_limit_picks_smaller_tiles_and_keeps_the_groups():
    frame = pd.DataFrame(box_table(galaxies=300))
    copies = pd.concat([frame.assign(x=frame["x"] + 30 * k) for k in range(1000)])
    free, tight = (
        dmcl.find_groups(copies, dmcl.FixedLinks(), workers=2, memory_limit=limit)
        for limit in (None, "150MiB")
    )
    assert tight._store.record.tile_size < free._store.record.tile_size
    assert tight._store.storage is not None
    assert np.array_equal(tight.group_id, free.group_id)


def test_an_empty_file_of_metadata_in_unfinished_work_is_made_again(cli, tmp_path, interrupt, expected):
    interrupt()
    next((tmp_path / "result.zarr").glob("work/*/next/tiles/x/zarr.json")).write_bytes(b"")
    assert cli(*RUN).status == cli("info", "result.zarr").status == 0
    assert contents(dmcl.open_result("result.zarr")) == expected


def test_another_version_starts_afresh(cli, interrupt, monkeypatch):
    interrupt()
    monkeypatch.setattr("dmcl.store.construction.__version__", "99")
    assert "Resuming" not in cli(*RUN).err


def test_a_run_stopped_after_its_commit_is_finished_with_its_exports(cli, expected, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(folder.Folder, "move", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cli(*RUN, "--members", "m.csv")
    assert "Finished the stopped run" in cli(*RUN, "--members", "m.csv").err
    assert len(pd.read_csv("m.csv")) == 300
    assert contents(dmcl.open_result("result.zarr")) == expected


@pytest.mark.parametrize("is_kept", [True, False])
def test_sigterm_is_a_clean_stop(cli, expected, tmp_path, monkeypatch, is_kept):
    (tmp_path / "temporary").mkdir()
    run = (*(RUN if is_kept else RUN[:-2]), "--members", "m.csv")
    with monkeypatch.context() as patch:
        patch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))
        patch.setattr("dmcl.runtime.execution._BYTES_PER_GALAXY_IN_MEMORY", 1 << 40)
        patch.setattr(
            "dmcl.pipeline.exports.write_table",
            lambda path, _: (path.touch(), signal.raise_signal(signal.SIGTERM)),
        )
        assert cli(*run).status == 128 + signal.SIGTERM
    left = {
        path.name for path in (*tmp_path.iterdir(), *tmp_path.glob("temporary/*"), *tmp_path.glob("*/*lock*"))
    }
    assert left == {"box.csv", "temporary", *["result.zarr"] * is_kept}
    assert ("Resuming" in cli(*run).err) == is_kept


@pytest.mark.parametrize("limit", ["cgroup 1", "cgroup 2", "node", "cpu"])
def test_the_memory_plan_follows_cgroups_and_slurm(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(limits, "_HIERARCHY", tmp_path)
    for name in ("MEM_PER_NODE", "MEM_PER_CPU"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)
    positions = np.random.default_rng(0).random((300_000, 3)) * 1000
    free = dmcl.find_groups(positions, dmcl.FixedLinks(), workers=2)
    if limit.startswith("cgroup"):
        is_old = limit == "cgroup 1"
        (tmp_path / "cgroup").write_text("3:cpu:/other\n4:memory:/job/step\n" if is_old else "0::/job/step\n")
        (step := tmp_path / ("memory/job" if is_old else "job") / "step").mkdir(parents=True)
        (step / "memory.max").write_text("max\n")
        (step.parent / ("memory.limit_in_bytes" if is_old else "memory.max")).write_text(f"{150 << 20}\n")
    else:
        monkeypatch.setenv(f"SLURM_MEM_PER_{limit.upper()}", "150" if limit == "node" else "75")
        monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    tight = dmcl.find_groups(positions, dmcl.FixedLinks(), workers=2)
    assert tight._store.record.tile_size < free._store.record.tile_size
    assert (free._store.storage, bool(tight._store.storage)) == (None, True)


@pytest.mark.parametrize(("name", "room"), [("g.hdf5", 3000), ("g.fits", 3000), ("g.fits", 12_000)])
def test_an_export_to_a_full_disk_is_an_error(box_csv, tmp_path, name, room):
    dmcl.find_groups(box_csv, output=tmp_path / "r.zarr")
    limit = f"import resource as r; r.setrlimit(r.RLIMIT_FSIZE, {room, room})"
    limited = f"{limit}; import dmcl.cli.main as m; m.main()"
    command = [sys.executable, "-B", "-c", limited, "export", "r.zarr", "--groups", name]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (finished.returncode, finished.stderr.count("\n")) == (2, 1), finished.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["box.csv", "r.zarr"]
