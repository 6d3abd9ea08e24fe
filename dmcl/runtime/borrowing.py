"""What dmcl changes in a cluster's worker, and how it is put back.

Each task makes the change itself, so it reaches workers that join late, and the scheduler holds nothing.
"""

import threading
from collections.abc import Callable
from typing import TypeVar

from dmcl.runtime.allocator import keep_freed_memory, set_allocator, starting_settings
from dmcl.runtime.frames import guard_frames
from dmcl.store.object_cache import forget_all

Value = TypeVar("Value")

_LINGER = 60.0  # seconds without a task, after which the client is taken to have died

_lock = threading.Lock()
_running = 0
_timer: threading.Timer | None = None
_found: dict[str, int] | None = None  # the allocator's settings, while they are changed


def on_borrowed_worker(call: Callable[..., Value], *arguments: object) -> Value:
    global _running, _timer, _found
    with _lock:
        _running += 1
        if _timer:
            _timer.cancel()
        elif _running == 1:
            guard_frames(True)
            if _found := starting_settings():
                keep_freed_memory()
    try:
        return call(*arguments)
    finally:
        with _lock:
            _running -= 1
            if not _running:
                _timer = threading.Timer(_LINGER, give_back)
                _timer.daemon = True
                _timer.start()


def give_back() -> None:
    """Unless another run's task is using this worker, which then does it."""
    global _timer, _found
    with _lock:
        if _running or not _timer:
            return
        _timer.cancel()
        forget_all()
        guard_frames(False)
        if _found:
            set_allocator(_found)
        _timer = _found = None
