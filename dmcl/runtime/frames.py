"""A guard against a deadlock of Python 3.11 (CPython's gh-106883), which can freeze one of Dask's workers.

Dask's profiler calls `sys._current_frames`, which holds the interpreter's list of threads. If the garbage
collector starts inside it while another thread starts or ends, each waits for the other. Python 3.12 never
collects there.
"""

import gc
import sys
from types import FrameType

_plain = sys._current_frames  # noqa: SLF001


def _without_collecting() -> dict[int, FrameType]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return _plain()
    finally:
        if was_enabled:
            gc.enable()


def guard_frames(is_guarded: bool) -> None:
    if sys.version_info < (3, 12):
        sys._current_frames = _without_collecting if is_guarded else _plain  # noqa: SLF001
