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
from dmcl.runtime import job
from dmcl.stages import linking
from dmcl.store import folder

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

    stages, run_task = [], job._run_task
    monkeypatch.setattr(
        job, "_run_task", lambda *arguments: stages.append(arguments[3].stage) or run_task(*arguments)
    )
    assert "Resuming" in cli(*RUN, "--workers", 1).err
    assert not any("ingest.read" in stage for stage in stages)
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


@pytest.mark.parametrize("pattern", ["work/*settle_sums/own/1", "tiles/x/c/2/0", "rows/id/c/0"])
def test_damaged_unfinished_work_is_done_again(cli, tmp_path, interrupt, expected, pattern):
    interrupt()
    (victim,) = (tmp_path / "result.zarr").glob(pattern)
    victim.write_bytes(victim.read_bytes()[:-9])
    assert "damaged; starting again" in cli(*RUN, "--members", "m.csv").err
    assert len(pd.read_csv("m.csv")) == 300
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
    with folder.Folder("result.zarr").locked():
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
