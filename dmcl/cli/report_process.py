"""A second process for `dmcl survey`, which takes work that would hold up the run on one core.

On a machine's first run it compiles the later kernels. Then it loads Bokeh, and draws the report while the
run writes its tables. If it fails, the run does all that itself.
"""

import functools
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from dmcl.pipeline.survey import Reporter
    from dmcl.store.store import Store

_PRECOMPILED = "rehearsed"  # a file in the kernels' cache


@contextmanager
def report_process() -> Iterator["Reporter | None"]:
    """None without a second core."""
    from dask.system import CPU_COUNT

    process = _start() if CPU_COUNT > 1 else None
    if not (process and process.stdin and process.stdout):
        yield None
        return
    try:
        yield functools.partial(_order_report, process.stdin, process.stdout)
    finally:
        process.kill()
        process.communicate()


def _start() -> subprocess.Popen[bytes] | None:
    try:
        return subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=Path(__file__).parents[2],  # so that it imports this very dmcl, and nothing of the user's
            env=os.environ | {"BOKEH_VALIDATE_DOC": "no"},  # whose warnings nobody would see
        )
    except OSError:
        return None


def _order_report(orders: IO[bytes], answers: IO[bytes], store: "Store") -> Callable[[], str | None]:
    with suppress(OSError):
        pickle.dump(store, orders)
        orders.flush()

    def collect() -> str | None:
        with suppress(Exception):  # as stray output may raise anything
            return str(pickle.load(answers))
        return None

    return collect


def _marker() -> Path | None:
    from dmcl.kernels.cache import cache_folder

    return folder / _PRECOMPILED if (folder := cache_folder()) else None


def is_first_run() -> bool:
    return (marker := _marker()) is not None and not marker.exists()


def _claim_precompiling() -> bool:
    """True for one process on a machine."""
    if not (marker := _marker()):
        return False
    try:
        marker.touch(exist_ok=False)
    except OSError:
        return False
    return True


def _assist() -> None:
    """It ends after one report, or when the run's end closes its input."""
    import gc

    gc.disable()  # as imports and the compiler make many objects, and it does one job
    if _claim_precompiling():
        from dmcl.cli.precompile import precompile

        precompile()
    from dmcl.report.page import render_page, warm_up

    warm_up()
    pickle.dump(render_page(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
    sys.stdout.flush()


if __name__ == "__main__":
    _assist()
