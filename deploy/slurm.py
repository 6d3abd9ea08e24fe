"""Run a dmcl command on workers that Slurm starts.

    python deploy/slurm.py --jobs 20 --cores 8 --memory 32GiB -- run mock.parquet --box 4000 -o result.zarr

Each worker retires before its job's --walltime, and a new job takes its place, so a run may take longer.
Site settings (queue, account, interface) can also go in Dask's jobqueue.yaml.
"""

import argparse
import re
import signal
import sys
import threading

from dask_jobqueue import SLURMCluster
from distributed import Client

from dmcl.cli.main import main as dmcl


def seconds_of(walltime: str) -> int:
    if not (parts := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", walltime)):
        sys.exit(f"--walltime is {walltime}. Give it as HH:MM:SS or D-HH:MM:SS.")
    return sum(
        int(count or 0) * unit for count, unit in zip(parts.groups(), (86400, 3600, 60, 1), strict=True)
    )


def replace_jobs(cluster: SLURMCluster, client: Client, jobs: int, ended: threading.Event) -> None:
    """Submit a new job for each whose workers have all left. Dask's `adapt` does not notice those."""
    working: set[str] = set()
    while not ended.wait(5):
        names = {worker["name"] for worker in client.scheduler_info(n_workers=-1)["workers"].values()}
        present = (names | {name.rpartition("-")[0] for name in names}) & set(cluster.worker_spec)
        if gone := working - present:
            cluster.sync(cluster.scale_down, list(gone))
            cluster.scale(jobs=jobs)
        working = present


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--jobs", type=int, required=True)
    parser.add_argument("--cores", type=int, required=True, help="per job")
    parser.add_argument("--memory", required=True, help="per job; allow 2GiB per core")
    parser.add_argument("--queue")
    parser.add_argument("--walltime", default="01:00:00", help="of each job, as [D-]HH:MM:SS")
    parser.add_argument("--host", help="an address of this machine that the workers can reach")
    parser.add_argument("--dashboard-address", default="127.0.0.1:8787")
    parser.add_argument("command", nargs="+", help="dmcl's arguments, after --")
    given = parser.parse_args()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # dask_jobqueue's would exit with status 0

    # Workers that share this machine's loopback address must listen there too.
    on_loopback = ["--host", given.host] if given.host == "127.0.0.1" else []
    # They retire between 70% and 90% of the way, so that they do not all leave at once.
    walltime = seconds_of(given.walltime)
    lifetime = ["--lifetime", f"{0.8 * walltime:g}s", "--lifetime-stagger", f"{0.1 * walltime:g}s"]
    with SLURMCluster(
        n_workers=0,
        cores=given.cores,
        processes=given.cores,
        memory=given.memory,
        queue=given.queue,
        walltime=given.walltime,
        scheduler_options={"host": given.host, "dashboard_address": given.dashboard_address},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *on_loopback, *lifetime],
    ) as cluster:
        cluster.scale(jobs=given.jobs)
        with Client(cluster) as client:
            print("Dashboard:", client.dashboard_link, file=sys.stderr)
            sys.argv[1:], ended = given.command, threading.Event()
            replacing = threading.Thread(target=replace_jobs, args=(cluster, client, given.jobs, ended))
            replacing.start()
            try:
                dmcl()
            finally:
                ended.set()
                replacing.join()
