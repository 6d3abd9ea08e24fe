"""A model of the time that `dmcl survey --tables parquet` takes on a cluster. `steering.py` feeds it.

Its parts are added, as though none overlapped. It leaves out latency, and workers of unequal speed.
"""

import math
from typing import NamedTuple

import numpy as np

GALAXIES_A_TILE = 500_000  # about what a thread of 2 GiB takes


class Costs(NamedTuple):
    work: float  # a worker's CPU seconds for each galaxy
    tile: float  # and for each tile, however small
    start: float  # the CPU seconds of the client and the scheduler for any run
    thread: float  # and for each thread that they steer
    bytes: float  # read and written for each galaxy

    @classmethod
    def fitted(cls, run, crowds):
        """From a run of a few large tiles, and runs of one small tile a thread, by their threads."""
        thread, start = np.polyfit(list(crowds), [r.client + r.scheduler for r in crowds.values()], 1)
        work, most = run.workers / run.galaxies, max(crowds)
        tile = (crowds[most].workers - work * crowds[most].galaxies) / most
        return cls(*map(float, (work, tile, start, thread, run.read + run.written)))

    def steering(self, threads):
        return self.start + self.thread * threads


def projected(costs, galaxies, cores, bandwidth=math.inf):
    """Seconds, by part. The bandwidth is that of the shared storage in all, in bytes a second."""
    tiles_a_core = math.ceil(galaxies / cores / GALAXIES_A_TILE)
    return {
        "Work": costs.work * galaxies / cores + costs.tile * tiles_a_core,
        "Steering": costs.steering(cores),
        "Storage": costs.bytes * galaxies / bandwidth,
    }
