"""Stopping glibc from handing every freed array back to the system, only to fault it in again.

It saves a tenth of a large run. It is a setting of the whole process, so only the command line makes it.
"""

import ctypes
import platform

_MMAP_THRESHOLD, _TRIM_THRESHOLD = 32 << 20, 128 << 20
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3


def keep_freed_memory() -> None:
    if platform.system() == "Linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _MMAP_THRESHOLD)
        mallopt(_M_TRIM_THRESHOLD, _TRIM_THRESHOLD)
        mallopt(_M_TOP_PAD, _TRIM_THRESHOLD // 2)
