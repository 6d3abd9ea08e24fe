"""Requests, bytes and seconds for a million galaxies on separate hosts, 20 ms from their S3.

It needs root and what tests/system/test_hosts.py needs.
"""

import json
import sys
import tempfile
from pathlib import Path

from common import heading, row, timed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "system"))
from hosts import SCHEDULER, separate_hosts

CATALOGUE = "s3://groups/mock.parquet"


def measure(hosts, name, galaxies, *kind):
    made = json.loads(hosts.dmcl("mock", CATALOGUE, "--galaxies", galaxies, *kind, "--json", "--overwrite"))
    output = f"s3://groups/{name}-{galaxies}"
    job = ("survey", CATALOGUE, "-o", output)
    if not kind:
        job = ("run", CATALOGUE, "--box", made["box"], "--truth", "halo_id", "-o", f"{output}.zarr")
    requests, before = hosts.requests(), hosts.traffic()
    seconds = timed(lambda: hosts.dmcl(*job, "--scheduler", SCHEDULER))[0]
    read, written = (round((now - then) / 1e6) for now, then in zip(hosts.traffic(), before, strict=True))
    row(name, f"{made['galaxies']:,}", seconds, hosts.requests() - requests, read, written)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, separate_hosts(folder) as hosts:
        heading("Run", "Galaxies", "Seconds", "Requests", "MB read", "MB written")
        for name in sys.argv[1:] or ("box", "survey"):
            for galaxies in (20_000, 10**6):  # the first also warms the workers
                measure(hosts, name, galaxies, *(("--survey",) if name == "survey" else ()))
