"""A hook through which the command line draws progress bars."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Tracker = Callable[[str, int], AbstractContextManager[Callable[[], None]]]


@contextmanager
def _silent(label: str, steps: int) -> Iterator[Callable[[], None]]:
    yield lambda: None


tracker: ContextVar[Tracker] = ContextVar("tracker", default=_silent)


def track(label: str, steps: int) -> AbstractContextManager[Callable[[], None]]:
    """Gives a function to call, from any thread, after each step."""
    return tracker.get()(label, steps)
