"""Run a dmcl command under MPI: rank 0 schedules, rank 1 runs the command, and the others work.

    mpiexec -n 34 python deploy/mpi.py run 'mock/*.parquet' --box 4000 -o result.zarr --memory-limit 2GiB

--memory-limit is that of each worker. Without it, each has its core's share of its node's memory.
Set DMCL_INTERFACE (such as ib0) to choose the network.
"""

import argparse
import os

from dask_mpi import initialize
from distributed import Client
from mpi4py import MPI

from dmcl.cli.main import main as dmcl

if __name__ == "__main__":
    if MPI.COMM_WORLD.size < 3:
        raise SystemExit("This needs three ranks or more: a scheduler, the command and a worker.")
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--memory-limit", default="auto")
    initialize(
        interface=os.environ.get("DMCL_INTERFACE"),
        memory_limit=parser.parse_known_args()[0].memory_limit,
        dashboard=False,
        dashboard_address="127.0.0.1:0",
    )
    with Client() as client:
        client.wait_for_workers(MPI.COMM_WORLD.size - 2)
        dmcl()
