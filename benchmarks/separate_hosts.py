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


def measure(hosts, name, galaxies, *options):
    box = json.loads(hosts.dmcl("mock", CATALOGUE, "--galaxies", galaxies, "--json", "--overwrite"))["box"]
    run = ("run", CATALOGUE, "--box", box, "--truth", "halo_id", "-o", f"s3://groups/{name}.zarr", *options)
    requests, traffic = hosts.requests(), hosts.traffic()
    seconds = timed(lambda: hosts.dmcl(*run, "--scheduler", SCHEDULER))[0]
    row(name, f"{galaxies:,}", seconds, hosts.requests() - requests, (hosts.traffic() - traffic) / 1e6)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, separate_hosts(folder) as hosts:
        heading("Run", "Galaxies", "Seconds", "Requests", "MB")
        measure(hosts, "warm-up", 20_000)
        measure(hosts, "million", 10**6)
