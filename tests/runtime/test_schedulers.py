import os
import signal
import subprocess
import sys

import dask.dataframe
import distributed
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from brute_force import fixed_links, markov_groups
from catalogues import box_table, clumpy_box, weighted_graph

import dmcl
from dmcl.runtime.workers import Workers


def test_the_whole_api_runs_on_an_active_client(client, small_mock):
    positions = clumpy_box(0)[0]
    weights, links = fixed_links(positions, 1.0, 20), dmcl.FixedLinks(1.0)
    frame = dask.dataframe.from_pandas(pd.DataFrame(positions, columns=list("xyz")), npartitions=3).persist()
    with distributed.get_task_stream() as stream:
        result = dmcl.find_groups(frame, links, inflation=2, box=20, tile_size=90)
    assert np.array_equal(result.group_id, markov_groups(weights, 2))
    assert {"ingest.read", "link.link", "cluster.markov"} <= {
        task["key"][0].split("-")[0][3:] for task in stream.data if "." in task["key"][0]
    }
    spans = client.run_on_scheduler(
        lambda dask_scheduler: list(dask_scheduler.extensions["spans"].spans_search_by_name)
    )
    assert ("dmcl", "01.ingest.read") in map(tuple, spans)

    matrix = dmcl.link_matrix(positions, links, box=20, tile_size=90)
    assert np.array_equal(dmcl.markov_cluster(matrix), result.group_id)

    graph = scipy.sparse.csr_array(weighted_graph(7, 800, 9))
    blockwise = dmcl.markov_cluster(graph, 3, tile_size=300)
    assert client.get_events("dmcl")[-2][1]["changed"] == 0
    tuned = dmcl.tune(small_mock[0], "fixed", truth="halo_id", box=small_mock[1], inflation=1)

    client.close()
    assert np.array_equal(blockwise, dmcl.markov_cluster(graph, 3))
    assert (
        tuned.links
        == dmcl.tune(small_mock[0], "fixed", truth="halo_id", box=small_mock[1], inflation=1).links
    )


def test_a_killed_worker_costs_only_time(client, tmp_path):
    marker = tmp_path / "killed"

    def die_once_while_linking():
        from dmcl.stages import linking

        publish = linking.publish_block

        def publish_then_die(task, *arguments):
            publish(task, *arguments)
            if task.index == 2 and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)

        linking.publish_block = publish_then_die

    client.run(die_once_while_linking)
    positions = clumpy_box(2)[0]
    result = dmcl.find_groups(positions, dmcl.FixedLinks(1.0), inflation=2, box=20, tile_size=60)
    assert marker.exists()
    assert np.array_equal(result.group_id, markov_groups(fixed_links(positions, 1.0, 20), 2))


def test_an_unfit_worker_is_named_before_work_starts(client, cli, box_csv, tmp_path):
    odd_one = min(client.scheduler_info()["workers"])
    run = ("run", box_csv, "--box", 20, "-o", "result.zarr", "--scheduler", client.scheduler.address)

    def blind():
        from dmcl.store import locations

        locations.open_storage = lambda location: locations.Folder(location + "-elsewhere")

    def age():
        import dmcl.version

        dmcl.version.__version__ = "0.0.1"

    client.run(blind, workers=[odd_one])
    cli(*run).refused(odd_one, "cannot see the store")
    client.run(age, workers=[odd_one])
    cli(*run).refused(odd_one, "has dmcl 0.0.1")
    assert not (tmp_path / "result.zarr").exists()


def test_bad_input_on_a_cluster_leaves_nothing(client, cli, box_csv, tmp_path):
    client.write_scheduler_file(tmp_path / "scheduler.json")
    box_csv.write_text(box_csv.read_text() + "7,1,oops,1,3\n")
    cli("run", box_csv, "-o", "result.zarr", "--scheduler", "scheduler.json").refused("'oops'")
    assert not (tmp_path / "result.zarr").exists()


def test_dashboard_is_on_loopback(box_csv):
    command = [
        sys.executable,
        "-m",
        "dmcl",
        "run",
        box_csv,
        "--box",
        "20",
        "--dashboard",
        "--workers",
        "1",
        "--json",
    ]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Dashboard: http://127.0.0.1:" in finished.stderr
    assert f'"groups": {dmcl.find_groups(box_table(), box=20).summary["groups"]},' in finished.stdout


def test_a_missing_scheduler_file_is_refused(cli, box_csv):
    cli("run", box_csv, "--scheduler", "absent.json").refused("absent.json", "does not exist")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_tls_settings_are_honoured(cli, box_csv, tmp_path):
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=localhost",
        "-days",
        "1",
    ]
    subprocess.run([*request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = {"ca-file": certificate} | {
        role: {"key": key, "cert": certificate} for role in ("client", "scheduler", "worker")
    }
    options = {
        "host": "127.0.0.1",
        "protocol": "tls://",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with dask.config.set(
        {"distributed.comm.tls": dask.config.merge(dask.config.get("distributed.comm.tls"), tls)}
    ):
        cluster = distributed.LocalCluster(
            n_workers=1, processes=False, security=distributed.Security(), **options
        )
        summary = cli("run", box_csv, "--box", 20, "--scheduler", cluster.scheduler_address, "--json").json
        tasks = cluster.scheduler.n_tasks
    assert tasks > 10
    with cluster:
        cli("run", box_csv, "--scheduler", cluster.scheduler_address).refused("Cannot connect", "tls")
    assert summary["groups"] == dmcl.find_groups(box_csv, box=20).summary["groups"]


LOOPBACK = {
    "protocol": "tcp://",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


def test_an_adaptive_cluster_grows_from_nothing(box_csv):
    expected = dmcl.find_groups(box_csv).group_id
    with (
        distributed.LocalCluster(n_workers=0, processes=False, **LOOPBACK) as cluster,
        distributed.Client(cluster),
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        assert np.array_equal(dmcl.find_groups(box_csv).group_id, expected)


def test_inside_a_task_it_runs_there(box_csv):
    expected = dmcl.find_groups(box_csv).group_id
    with distributed.Client(n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK) as client:
        for future in client.map(dmcl.find_groups, [box_csv, str(box_csv)]):
            assert np.array_equal(future.result(timeout=60).group_id, expected)


def test_tuning_outlasts_its_only_worker(small_mock, monkeypatch):
    options = {"truth": "halo_id", "box": small_mock[1], "inflation": 1}
    expected, run, replaced = dmcl.tune(small_mock[0], "fixed", **options).links, Workers._run, []
    with distributed.Client(n_workers=1, processes=False, **LOOPBACK) as client:

        async def replace():
            (worker,) = client.cluster.workers.values()
            await worker.close()
            return await distributed.Worker(
                client.scheduler.address, host="127.0.0.1", dashboard_address="127.0.0.1:0"
            )

        def replace_then_run(self, label, *arguments):
            if label == "tune.trials" and not replaced:
                replaced.append(client.sync(replace))
            return run(self, label, *arguments)

        monkeypatch.setattr(Workers, "_run", replace_then_run)
        assert dmcl.tune(small_mock[0], "fixed", **options).links == expected
        client.sync(replaced[0].close)
