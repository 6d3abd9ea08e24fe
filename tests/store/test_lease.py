import errno
import fcntl
import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import dmcl
from dmcl.stages import linking
from dmcl.store import lease
from dmcl.store.folder import Folder

ELSEWHERE = f"dmcl.lock.{'a' * 32}"


@pytest.fixture
def storage(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(lease, "STALE_SECONDS", 1.0)
    return Folder(str(tmp_path / "r.zarr"))


def on_another_node(storage):
    """With a process number that is alive here, and a clock far behind."""
    state = {"machine": "node-7", "pid": os.getpid(), "holds": True, "beat": time.monotonic_ns()}
    storage.write(ELSEWHERE, [json.dumps(state).encode()])
    os.utime(storage.root / ELSEWHERE, (0, 0))


def test_a_dead_run_on_another_node_is_taken_over_without_file_locks(storage, box_csv, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    for name in ("flock", "lockf"):
        monkeypatch.setattr(fcntl, name, unsupported)
    on_another_node(storage)
    dmcl.find_groups(box_csv, output=storage.root)
    assert not [name for name in storage.entries() if "lock" in name]


def test_a_live_run_on_another_node_is_not(storage):
    on_another_node(storage)
    threading.Timer(0.3, on_another_node, [storage]).start()
    with pytest.raises(dmcl.DmclError, match="Another run is writing"), lease.leased(storage):
        pass
    assert storage.entries() == [ELSEWHERE]


def test_of_runs_that_start_together_one_holds_the_store(storage):
    storage.root.mkdir()
    for _ in range(5):
        start, refused = threading.Barrier(4), threading.Semaphore(0)

        def contend(_, start=start, refused=refused):
            start.wait()
            try:
                with lease.leased(storage):
                    return all(refused.acquire(timeout=10) for _ in range(3))
            except dmcl.DmclError:
                refused.release()

        with ThreadPoolExecutor(4) as pool:
            assert [held for held in pool.map(contend, range(4)) if held is not None] == [True]


def test_a_run_that_was_taken_over_stops_and_does_not_take_the_store_back(storage, box_csv, monkeypatch):
    publish = linking.publish_block

    def stall(*arguments):
        (own,) = (name for name in storage.entries() if lease._LEASE.fullmatch(name))
        on_another_node(storage)
        storage.remove(own)
        publish(*arguments)

    monkeypatch.setattr(linking, "publish_block", stall)
    with pytest.raises(dmcl.DmclError, match="Another run took over"):
        dmcl.find_groups(box_csv, output=storage.root)
    assert sorted(storage.entries()) == [ELSEWHERE, "work", "zarr.json"]
    with pytest.raises(dmcl.DmclError, match="unfinished"):
        dmcl.open_result(storage.root)


def test_a_run_that_was_taken_over_leaves_nothing_in_the_finished_store(storage, box_csv, monkeypatch):
    publish = linking.publish_block

    def stall(*arguments):
        monkeypatch.setattr(linking, "publish_block", publish)
        storage.remove(next(name for name in storage.entries() if lease._LEASE.fullmatch(name)))
        dmcl.find_groups(box_csv, box=20, output=storage.root)
        publish(*arguments)

    monkeypatch.setattr(linking, "publish_block", stall)
    with pytest.raises(dmcl.DmclError):
        dmcl.find_groups(box_csv, output=storage.root)
    assert "work" not in storage.entries()
    assert dmcl.open_result(storage.root).summary["parameters"]["box"] == 20


def test_one_stale_listing_does_not_end_a_run(storage, monkeypatch):
    with lease.leased(storage) as held, monkeypatch.context() as patch:
        patch.setattr(storage, "entries", list)
        held.confirm()
        assert not held.is_lost


def test_a_live_run_that_proc_hides_is_not_dead(monkeypatch):
    def hidden(pid):
        raise psutil.NoSuchProcess(pid)

    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    monkeypatch.setattr(psutil, "Process", hidden)
    assert not lease._died_here({"machine": lease._machine(), "pid": os.getpid()})
    assert lease._died_here({"machine": lease._machine(), "pid": ended.pid})
