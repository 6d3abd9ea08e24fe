"""How kernels are compiled."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from dmcl.kernels.cache import KernelCache, cache_folder

# No fastmath: IEEE arithmetic gives the same bits in scalar and vector code, on every processor.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., object]) -> Any:
    """Compile on first use, release the GIL and cache the result."""
    compiled = numba.njit(**_OPTIONS)(function)
    if folder := cache_folder():
        compiled._cache = KernelCache(function, folder)  # noqa: SLF001
    return compiled


def helper(function: Callable[..., object]) -> Any:
    """A small function that only kernels call; the compiler inlines it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


class _CompileNotice(event.Listener):
    shown = False

    def on_start(self, started: event.Event) -> None:
        if not self.shown and started.data["dispatcher"].py_func.__module__.startswith("dmcl."):
            self.shown = True
            later = "later runs skip this" if cache_folder() else "set NUMBA_CACHE_DIR to do it only once"
            logging.getLogger("dmcl").info(
                "Compiling for this machine, which takes about half a minute; %s.", later
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
