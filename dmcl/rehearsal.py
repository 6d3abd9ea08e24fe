"""Compiling the later kernels of a survey in a second process, while its first run compiles the others.

The compiler uses one core. Each call here only leaves its kernel in the cache, so the worst that a wrong one
can do is to save no time. Run as `python -m dmcl.rehearsal`.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_DONE = "rehearsed"  # a file in the cache


@contextmanager
def rehearsing() -> Iterator[None]:
    """It does nothing after the first time, or without a cache and a second core."""
    from dask.system import CPU_COUNT

    from dmcl.kernels.cache import cache_folder

    folder, process = cache_folder(), None
    if folder and CPU_COUNT > 1 and not (folder / _DONE).exists():
        try:
            (folder / _DONE).touch()
            quiet = subprocess.DEVNULL
            # From this folder, it imports this very dmcl, and nothing from the user's.
            process = subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=quiet,
                stdout=quiet,
                stderr=quiet,
                cwd=Path(__file__).parents[1],
            )
        except OSError:
            pass
    try:
        yield
    finally:
        if process:
            process.kill()
            process.wait()


def rehearse() -> None:
    """After the odds, from the last that a run needs, so that the two processes meet in the middle."""
    import numpy as np

    from dmcl.haloes import centrals, posterior
    from dmcl.haloes.sky import odds
    from dmcl.kernels.healpix import disc_shares
    from dmcl.kernels.markov import cluster_graph
    from dmcl.kernels.network import Network
    from dmcl.kernels.properties import sky_properties

    none, table, bounds = np.empty(0), np.empty((0, 8)), np.zeros(1, np.int64)
    odds.rehearse()
    sky_properties(table, bounds)
    centrals.rehearse()
    disc_shares(bounds, table, none, table)
    posterior.rehearse()
    cluster_graph(3, np.array([0, 1], np.uint32), np.array([1, 2], np.uint32), np.ones(2), 2.0)
    Network(np.ones((1, 4)), np.ones((2, 1)), none).probability(np.ones((1, 1), np.float32))


if __name__ == "__main__":
    import gc

    gc.disable()  # as the compiler makes many objects, and this process is short-lived
    rehearse()
