"""What a cluster costs beyond the work itself, and the time that this projects for 10^9 galaxies.

Each run is `dmcl survey` on the deep survey of `deep_survey.py`, on a plain LocalCluster that dmcl did
not start. Bytes read are counted by Linux, and so leave out what a worker recalls from its own memory.
"""

import functools
import json
import math
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow.parquet as pq
from common import CORES, GIB, heading, row, run_chosen, timed
from deep_survey import FOLDER, catalogue, revisions
from projection import Costs, projected

RELEASE = os.environ.get("DMCL_REVISION", "003a5d5")  # 0.3.1
PARQUET = ("--tables", "parquet")
TINY, SMALL, LARGE = 10**5, 10**6, int(float(os.environ.get("DMCL_GALAXIES", "1e7")))

# It answers each line of its input with the size of each task since the last.
CLUSTER = """
import json, sys, cloudpickle, distributed

class Sizes(distributed.SchedulerPlugin):
    sizes = []
    def start(self, scheduler):
        self.tasks = scheduler.tasks
    def transition(self, key, start, finish, *rest, **more):
        if finish == "processing":
            self.sizes.append(len(cloudpickle.dumps(self.tasks[key].run_spec)) if weighs else 0)

workers, threads, weighs = map(int, sys.argv[1:])
where = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0")
with distributed.LocalCluster(n_workers=workers, threads_per_worker=threads, **where) as cluster:
    plugin = Sizes()
    plugin.start(cluster.scheduler)
    cluster.scheduler.add_plugin(plugin)
    print(cluster.scheduler_address, flush=True)
    for _ in sys.stdin:
        print(json.dumps(plugin.sizes), flush=True)
        plugin.sizes.clear()
"""


class Usage(NamedTuple):
    """CPU is in seconds. Without a cluster, the client does the workers' work."""

    galaxies: int
    seconds: float
    client: float
    client_gib: float
    workers: float
    scheduler: float
    read: float  # bytes a galaxy
    written: float
    task_sizes: list[int]


def spent(*processes):
    """Their CPU seconds, bytes read and bytes written so far."""
    each = [(sum(p.cpu_times()[:2]), (io := p.io_counters()).read_chars, io.write_chars) for p in processes]
    return np.sum(each or np.zeros((1, 3)), axis=0)


def survey(version, galaxies, *arguments, cluster=None, name="out"):
    shutil.rmtree(FOLDER / name, ignore_errors=True)
    given = ["survey", *catalogue(galaxies, False), "-o", FOLDER / name, "--json", *arguments]
    given += ["--scheduler", cluster.address] if cluster else []
    scheduler, workers = ([cluster], cluster.children(recursive=True)) if cluster else ([], [])
    before, started, peak = np.array([spent(*workers), spent(*scheduler)]), time.perf_counter(), 0
    with (FOLDER / f"{name}.log").open("w+") as log:
        command = list(map(str, [sys.executable, "-m", "dmcl", *given]))
        client = psutil.Popen(command, stdout=subprocess.PIPE, stderr=log, env=environment(version))
        while client.poll() is None:
            with suppress(psutil.Error):
                own, peak = spent(client), max(peak, client.memory_info().rss)
            time.sleep(0.1)
        seconds = time.perf_counter() - started
        if client.returncode:
            log.seek(0)
            raise SystemExit(f"{command} failed:\n{log.read()}")
    theirs, steering = np.array([spent(*workers), spent(*scheduler)]) - before
    count, sizes = json.load(client.stdout)["galaxies"], []
    if cluster:
        print(file=cluster.stdin, flush=True)
        sizes = json.loads(cluster.stdout.readline())
    usage = Usage(
        count, seconds, own[0], peak / GIB, theirs[0], steering[0], *(own + theirs)[1:] / count, sizes
    )
    print(version, arguments, *(f"{value:.4g}" for value in usage[:-1]), len(sizes), file=sys.stderr)
    return usage


def environment(version):
    return os.environ | revisions(RELEASE)[version]


@contextmanager
def plain_cluster(version, workers, threads=1, weighs=False):
    """One whose workers have already imported dmcl. Weighing the tasks adds to the scheduler's CPU."""
    command = [sys.executable, "-c", CLUSTER, *map(str, (workers, threads, int(weighs)))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with psutil.Popen(command, env=environment(version), **pipes) as cluster:
        cluster.address = cluster.stdout.readline().strip()
        survey(version, TINY, cluster=cluster)
        yield cluster


def beside_release():
    """10^6 galaxies, with FITS tables."""
    columns = []
    for version in ("now", RELEASE):
        survey(version, TINY)  # compiles
        local = survey(version, SMALL, "--workers", CORES)
        with plain_cluster(version, CORES, weighs=True) as cluster:
            run = survey(version, SMALL, cluster=cluster)
        columns.append(
            {
                "Seconds on two local threads": local.seconds,
                "Seconds on two worker processes": run.seconds,
                "Those workers' CPU, over that of the local run": run.workers / local.client,
                "Tasks for each thread of the cluster": len(run.task_sizes) // CORES,
                "The largest task, kB": round(max(run.task_sizes) / 1000),
                "Bytes read for each galaxy, by the local run": round(local.read),
                "Bytes read for each galaxy, on the cluster": round(run.read),
            }
        )
    heading("10^6 galaxies", "Now", RELEASE)
    for title in columns[0]:
        row(title, *(column[title] for column in columns))


def second_process():
    """Two runs that share nothing show what this machine's second core is worth."""
    galaxies = 2 * SMALL
    with plain_cluster("now", 1) as first, plain_cluster("now", 1) as second, ThreadPoolExecutor() as pool:
        run = functools.partial(survey, "now", galaxies, *PARQUET)
        one = run(cluster=first).seconds
        both = timed(lambda: list(pool.map(lambda c: run(cluster=c, name=f"run-{c.pid}"), (first, second))))[
            0
        ]
    with plain_cluster("now", 2) as cluster:
        two = run(cluster=cluster).seconds
    heading("2 x 10^6 galaxies", "Seconds per run", "Gain")
    for title, seconds in (("One process", one), ("Two processes", two), ("Two separate runs", both / 2)):
        row(title, seconds, one / seconds)


def many_threads(threads):
    """One small tile for each thread, so that the scheduler and the client have much to steer."""
    with plain_cluster("now", CORES, threads // CORES) as cluster:
        size = math.ceil(pq.read_metadata(*catalogue(TINY, False)).num_rows / threads)
        return survey("now", TINY, *PARQUET, "--tile-size", size, cluster=cluster)


def projection():
    """The costs are fitted on three runs. Two more, which are larger, test them."""
    with plain_cluster("now", CORES) as cluster:
        small, large = (survey("now", count, *PARQUET, cluster=cluster) for count in (SMALL, LARGE))
    crowds = {threads: many_threads(threads) for threads in (40, 100, 200)}
    project_from(small, large, crowds)


def project_from(small, large, crowds):
    heading("Galaxies", "Threads", "Tasks", "CPU: workers", "scheduler", "client", "Client GiB", "Bytes read")
    for threads, run in [(CORES, small), (CORES, large), *crowds.items()]:
        cpu = run.workers, run.scheduler, run.client
        row(f"{run.galaxies:,}", threads, len(run.task_sizes), *cpu, run.client_gib, round(run.read))

    costs = Costs.fitted(small, {threads: crowds[threads] for threads in (40, 100)})
    print(f"\n{costs}")
    heading("Not fitted on", "Predicted (s)", "Measured (s)")
    row(f"{large.galaxies:,} galaxies", sum(projected(costs, large.galaxies, CORES).values()), large.seconds)
    row("Steering 200 threads, CPU", costs.steering(200), crowds[200].scheduler + crowds[200].client)

    # A large survey outgrows the workers' caches, so it moves more bytes a galaxy.
    costs = costs._replace(bytes=large.read + large.written)
    heading("10^9 galaxies: cores", "GB/s", *projected(costs, 10**9, 100, 1e9), "Minutes")
    for cores, rate in ((100, 10), (1000, 10), (1000, 50)):
        parts = projected(costs, 10**9, cores, rate * 1e9).values()
        row(cores, rate, *map(round, parts), sum(parts) / 60)


if __name__ == "__main__":
    run_chosen(beside_release, second_process, projection, needs_data=False)
