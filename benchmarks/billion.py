"""The paper's best model on 10^8 and 10^9 galaxies, made on the fly from copies of the Illustris box.

Give the copies along a side to run other sizes. The larger takes 30 GB in the temporary folder (set TMPDIR).
"""

import sys
import tempfile
import time
from pathlib import Path

import dask.dataframe
import numpy as np
import pandas as pd
import psutil
from common import CORES, GIB, ILLUSTRIS_BOX, disk_bytes, heading, highest, require, row, tiled_illustris

import dmcl

GRID = 2.0**-11  # Mpc/h. Its multiples are exact in float32 up to 8,192, so every copy is the same
COPIES_PER_PART = 128


def one_box():
    """Its haloes are whole, and so may stick out."""
    one = tiled_illustris(1)
    for axis in "xyz":
        apart = one[axis] - one.groupby("halo_id")[axis].transform("first")
        one[axis] = np.round((one[axis] - ILLUSTRIS_BOX * np.round(apart / ILLUSTRIS_BOX)) / GRID) * GRID
    return one


def copies(first, one, times):
    numbers = np.arange(first, min(first + COPIES_PER_PART, times**3))[:, None]
    columns = {
        axis: (one[axis].to_numpy() + ILLUSTRIS_BOX * cell).ravel().astype("float32")
        for axis, cell in zip("xyz", np.unravel_index(numbers, (times,) * 3), strict=True)
    }
    haloes = one["halo_id"].to_numpy() + (one["halo_id"].max() + 1) * numbers
    return pd.DataFrame(columns | {"halo_id": haloes.ravel()}, copy=False)


def run(one, times, output):
    frame = dask.dataframe.from_map(copies, range(0, times**3, COPIES_PER_PART), args=(one, times))
    return dmcl.find_groups(frame, box=times * ILLUSTRIS_BOX, truth="halo_id", workers=CORES, output=output)


def measure(one, single, times):
    with tempfile.TemporaryDirectory(prefix="dmcl-benchmark-") as folder:
        started = time.perf_counter(), time.process_time()
        with (
            highest(lambda: psutil.Process().memory_info().rss, 0.25) as memory,
            highest(lambda: disk_bytes(folder), times / 16) as disk,
        ):
            result = run(one, times, Path(folder, "result.zarr"))
        seconds, busy = time.perf_counter() - started[0], time.process_time() - started[1]
        many, costs, stored = result.summary, result._store.record.run.outcome, disk_bytes(folder)
        tiles = len(result._store.tables["tiles"].counts)
    is_right = all(many[key] == times**3 * single[key] for key in ("groups", "links"))
    require(is_right and abs(many["vi"] - single["vi"]) < 1e-12, "the tiled box differs")
    count = many["galaxies"]
    sizes = (size / count for size in (stored, max(disk), sum(costs.bytes_exchanged.values())))
    pace = (each / count * 1e6 for each in (seconds, busy))
    row(f"{count:,}", round(seconds), *pace, max(memory) / GIB, *sizes, tiles, sum(costs.tasks.values()))
    print(many["seconds"], costs.bytes_exchanged, file=sys.stderr, flush=True)


if __name__ == "__main__":
    one = one_box()
    with tempfile.TemporaryDirectory() as folder:
        single = run(one, 1, Path(folder, "result.zarr")).summary
    heading(
        "Galaxies",
        "Seconds",
        "Microseconds per galaxy",
        "Of processor time",
        "Peak GiB",
        "Bytes per galaxy: stored",
        "on disk at most",
        "exchanged",
        "Tiles",
        "Tasks",
    )
    for times in map(int, sys.argv[1:] or (28, 61)):
        measure(one, single, times)
