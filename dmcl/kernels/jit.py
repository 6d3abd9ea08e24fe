"""How kernels are compiled and where the machine code is cached."""

import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_PACKAGE = Path(__file__).parent.parent
_ROOMS_WITH_KERNELS = ("kernels", "cosmos", "links", "groups")
# No fastmath: IEEE arithmetic gives the same bits in scalar and vector code, on every processor.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@functools.cache
def _cache_folder() -> str | None:
    """A writable folder named after the kernels' source.

    Numba's own cache lives inside the install, which may be read-only, and misses a change to a
    function that a kernel calls from another file.
    """
    sources = sorted(path for room in _ROOMS_WITH_KERNELS for path in (_PACKAGE / room).rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for base in filter(None, [numba.config.CACHE_DIR, user_cache]):
        folder = Path(base, "dmcl", digest)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def kernel(function: Callable[..., object]) -> Any:
    """Compile on first use, release the GIL and cache the result."""
    folder = _cache_folder()
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        return numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = previous


def helper(function: Callable[..., object]) -> Any:
    """A small function that only kernels call; the compiler inlines it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


class _CompileNotice(event.Listener):
    shown = False

    def on_start(self, started: event.Event) -> None:
        if not self.shown and started.data["dispatcher"].py_func.__module__.startswith("dmcl."):
            self.shown = True
            later = "later runs reuse them" if _cache_folder() else "set NUMBA_CACHE_DIR to keep them"
            logging.getLogger("dmcl").info("Compiling kernels for this machine; %s.", later)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
