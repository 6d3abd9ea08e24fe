"""Stopping glibc from handing every freed array back to the system, only to fault it in again.

That costs a tenth of a run by default, and more than doubles it under the setting that Dask gives its
workers. It is a setting of the whole process, so Python's own is left alone.
"""

import ctypes
import platform
from collections.abc import Mapping

# By environment variable: the number that mallopt knows it by, and our value in bytes.
_SETTINGS = {
    "MALLOC_TRIM_THRESHOLD_": (-1, 128 << 20),
    "MALLOC_TOP_PAD_": (-2, 64 << 20),
    "MALLOC_MMAP_THRESHOLD_": (-3, 32 << 20),
}
_DEFAULT = 128 << 10  # of each, once any is set


def set_allocator(values: Mapping[str, int]) -> None:
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        for name, (number, _) in _SETTINGS.items():
            libc.mallopt(number, values[name])
        libc.malloc_trim(0)


def keep_freed_memory() -> None:
    set_allocator({name: value for name, (_, value) in _SETTINGS.items()})


def starting_settings() -> dict[str, int] | None:
    """Those that this process began with. Without any, glibc adapts them, which cannot be put back."""
    import psutil

    given = {name: text for name, text in psutil.Process().environ().items() if name in _SETTINGS}
    if not given or not all(text.isdecimal() for text in given.values()):
        return None
    return {name: int(given.get(name, _DEFAULT)) for name in _SETTINGS}
