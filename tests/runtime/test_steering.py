"""The client only steers: what it sends and gets follows the cluster's threads, and not the tiles."""

import collections
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np
import pandas as pd
import pytest
from catalogues import clumpy_box
from flawed import complete, photometric

import dmcl
from dmcl.runtime.job import Job
from dmcl.runtime.parcels import Packer
from dmcl.runtime.resources import Resources
from dmcl.runtime.shuffle import Each, as_totals
from dmcl.runtime.workers import Workers, start_workers
from dmcl.store.folder import Folder
from dmcl.store.workspace import MemoryWorkspace, StoredWorkspace

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

LOOPBACK = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def threads():
    """Twenty of them, in this process."""
    quiet = {"worker_dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.Client(n_workers=2, threads_per_worker=10, **quiet, **LOOPBACK) as client:
        yield client


def test_a_survey_takes_one_light_task_a_thread_a_stage_and_the_client_removes_nothing(tmp_path, monkeypatch):
    table, area = complete(3000)
    photometric(table, 0.01).sample(frac=1, random_state=0).to_parquet(path := tmp_path / "t.parquet")
    expected = dmcl.find_groups(path, dmcl.HaloLinks(), area=area)
    assert len(expected.groups)  # which it works out now
    run, sent, remove, removed = Workers._run, {}, Folder.remove, []

    def spy(self, label, calls, *rest):
        sent[label] = [len(pickle.dumps(call)) for call in calls]
        return run(self, label, calls, *rest)

    def note_removal(self, key):
        try:
            distributed.get_worker()
        except ValueError:
            removed.append(key)
        remove(self, key)

    monkeypatch.setattr(Workers, "_run", spy)
    monkeypatch.setattr(Folder, "remove", note_removal)
    quiet = {"worker_dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.Client(n_workers=2, threads_per_worker=1, **quiet, **LOOPBACK):
        found = dmcl.find_groups(path, dmcl.HaloLinks(), area=area, tile_size=800, output=tmp_path / "r.zarr")
    for name in ("members", "groups"):
        assert getattr(found, name).as_array().tobytes() == getattr(expected, name).as_array().tobytes()
    assert max(map(len, sent.values())) == 2
    assert {label: sizes for label, sizes in sent.items() if max(sizes) > 20_000} == {}
    assert [label[3:] for label in sent if "round_3" in label] == [
        f"round_3.haloes.{step}" for step in ("exchange_margins", "accumulate", "finalize_border")
    ]
    assert not [key for key in removed if key.count("/") > 1]


def count(task, weights):
    return {"own": task.index, **as_totals({"sum": weights * task.index})}


def test_a_large_cluster_sums_its_totals_before_they_reach_the_client(threads, tmp_path, monkeypatch):
    storage, run, received = Folder(str(tmp_path)), Workers._run, []
    storage.write("work/fingerprint", [b"run"])
    monkeypatch.setattr(Workers, "_run", lambda *given: received.extend(done := run(*given)) or done)
    with start_workers(Resources()) as workers:
        stage = Job(StoredWorkspace(storage, "run"), workers).map(count, 50, np.arange(5000))
    assert np.array_equal(stage.total("sum"), np.arange(5000) * sum(range(50)))
    assert stage.stack("own").tolist() == list(range(50))
    assert len(received) == 5
    assert sum("+sum" in result for part in received for result in part.values()) == 5


def test_nothing_but_the_clients_own_parcel_is_unpickled(tmp_path):
    workspace = StoredWorkspace(Folder(str(tmp_path)), "run")
    packer = Packer(workspace, "parcel", [np.zeros(5000), Each("abc")])
    (model, own), shares = packer.parcel.unpack(workspace, packer.shares([1]))[1], packer.shares([1])
    assert (len(model), own) == (5000, "b") and len(shares) < 100
    other = Packer(workspace, "parcel", [np.ones(5000)]).parcel
    with pytest.raises(dmcl.DmclError, match="has been changed"):
        packer.parcel._replace(end=other.end).unpack(workspace, shares)


def deal(task, tasks):
    recipient = np.random.default_rng(task.index).integers(tasks, size=3000 if task.index % 7 else 5)
    task.post_far("rows", {"to": recipient, "name": task.index * 3000 + np.arange(len(recipient))}, recipient)


def test_rows_that_go_everywhere_arrive_in_far_fewer_messages_than_tasks_squared():
    with start_workers(Resources(workers=1)) as workers:
        job = Job(MemoryWorkspace(), workers)
        far = job.map(deal, 300, 300).far_shuffle("rows")
        (inbox,) = job.deliver(far)
    messages = sum(leg.addresses.shape[1] for leg in (inbox, far.first_leg, inbox.relayed))
    assert messages < 2.2 * 300**1.5
    arrived = [inbox.for_task(k).read() for k in range(300)]
    assert all((table["to"] == k).all() for k, table in enumerate(arrived))
    names = collections.Counter(np.concatenate([table["name"] for table in arrived]).tolist())
    assert set(names.values()) == {1} and len(names) == 257 * 3000 + 43 * 5


def test_relays_change_no_result(tmp_path, monkeypatch):
    positions, halo = clumpy_box(1, 6000, 50)
    table = pd.DataFrame(positions, columns=list("xyz"))
    table = table.assign(halo=halo.astype(str), abs_mag=-20 + positions[:, 0] % 1)
    options = {"box": 50, "truth": "halo", "links": dmcl.HaloLinks()}
    expected, deliver, relayed = dmcl.find_groups(table, **options), Job.deliver, []
    monkeypatch.setattr("dmcl.stages.ingest._SMALLEST_ROW_CHUNK", 1)
    monkeypatch.setattr("dmcl.runtime.shuffle._MOST_DIRECT", 1)
    monkeypatch.setattr(Job, "deliver", lambda *given: relayed.append(done := deliver(*given)) or done)
    found = dmcl.find_groups(table, **options, tile_size=200, output=tmp_path / "r.zarr")
    assert sum(any(each.relayed for each in delivered) for delivered in relayed) >= 4
    assert found.summary["vi"] == expected.summary["vi"]
    for name in ("members", "groups"):
        assert getattr(found, name).as_array().tobytes() == getattr(expected, name).as_array().tobytes()


def test_tasks_whose_workers_all_left_go_to_those_that_come_later(threads, monkeypatch):
    monkeypatch.setattr("dmcl.runtime.stranded._PATIENCE", 0.05)
    monkeypatch.setattr(Workers, "homes", lambda self: ["tcp://127.0.0.1:1"])  # a worker that has gone
    with start_workers(Resources()) as workers, ThreadPoolExecutor() as pool:
        threads.cluster.scale(0)
        wait_for(lambda: not threads.nthreads())
        done = pool.submit(workers.map, "late", abs, [-1, -2])
        wait_for(lambda: threads.cluster.scheduler.unrunnable)
        threads.cluster.scale(1)
        try:
            assert done.result(30) == [1, 2]
        except TimeoutError:
            threads.close()  # or the pool would wait for ever
            raise


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
