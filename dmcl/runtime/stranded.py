"""Freeing tasks whose preferred worker left while no other was running.

Dask then waits for that very worker, even though the task allows others.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_PATIENCE = 5.0  # seconds between two looks


@contextmanager
def freeing_stranded(client: Any, token: str) -> Iterator[None]:
    """Only the tasks whose keys hold the token are touched."""

    # Nested, so that it travels by value to a scheduler that has no dmcl.
    def free(dask_scheduler: Any) -> None:
        stranded = [task for task in dask_scheduler.unrunnable if token in str(task.key)]
        for task in stranded:
            task.worker_restrictions = None
        dask_scheduler.transitions({task.key: "processing" for task in stranded}, f"dmcl-{token}")

    def watch() -> None:
        while not ended.wait(_PATIENCE):
            with suppress(Exception):  # the stage itself reports a scheduler that is gone
                client.run_on_scheduler(free)

    ended = threading.Event()
    threading.Thread(target=watch, name="dmcl-stranded", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
