"""Run a dmcl command on workers that Slurm starts.

    python deploy/slurm.py --jobs 20 --cores 8 --memory 32GiB -- run mock.parquet --box 4000 -o result.zarr

Site settings (queue, account, interface) can also go in Dask's jobqueue.yaml.
"""

import argparse
import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

from dmcl.cli.main import main as dmcl

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--jobs", type=int, required=True)
    parser.add_argument("--cores", type=int, required=True, help="per job")
    parser.add_argument("--memory", required=True, help="per job; allow 2GiB per core")
    parser.add_argument("--queue")
    parser.add_argument("--walltime")
    parser.add_argument("--host", help="an address of this machine that the workers can reach")
    parser.add_argument("--dashboard-address", default="127.0.0.1:8787")
    parser.add_argument("command", nargs="+", help="dmcl's arguments, after --")
    given = parser.parse_args()

    # Workers that share this machine's loopback address must listen there too.
    on_loopback = ["--host", given.host] if given.host == "127.0.0.1" else []
    with SLURMCluster(
        n_workers=0,
        cores=given.cores,
        processes=given.cores,
        memory=given.memory,
        queue=given.queue,
        walltime=given.walltime,
        scheduler_options={"host": given.host, "dashboard_address": given.dashboard_address},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *on_loopback],
    ) as cluster:
        cluster.scale(jobs=given.jobs)
        with Client(cluster) as client:
            print("Dashboard:", client.dashboard_link, file=sys.stderr)
            sys.argv[1:] = given.command
            dmcl()
