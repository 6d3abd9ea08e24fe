"""A hook through which the command line draws progress bars, and a forecast of the time left."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

_QUIET_SECONDS = 20.0  # between two forecasts
_LEAST_SHARE = 0.05  # of a run, from which to judge its pace

Tracker = Callable[[str, int], AbstractContextManager[Callable[[], None]]]


@contextmanager
def _silent(label: str, steps: int) -> Iterator[Callable[[], None]]:
    yield lambda: None


tracker: ContextVar[Tracker] = ContextVar("tracker", default=_silent)


def track(label: str, steps: int) -> AbstractContextManager[Callable[[], None]]:
    """Gives a function to call, from any thread, after each step."""
    return tracker.get()(label, steps)


class Forecast:
    """Logs the time left, from how far a run has come and how long that took."""

    def __init__(self, milestones: Mapping[str, tuple[float, int]]) -> None:
        """By phase: the share of a run's time that has passed at its end, and its usual number of stages."""
        self._milestones = milestones
        self._stages: Counter[str] = Counter()
        self._started = self._told = time.monotonic()
        self._first = 0.0  # the share that an earlier try had done

    def passed(self, phase: str, number: int, is_recalled: bool) -> None:
        if phase not in self._milestones:
            return
        self._stages[phase] += 1
        end, stages = self._milestones[phase]
        start = max((share for share, _ in self._milestones.values() if share < end), default=0.0)
        share, now = start + (end - start) * min(self._stages[phase] / stages, 1), time.monotonic()
        if is_recalled:
            self._first, self._started = share, now
        elif now - self._told > _QUIET_SECONDS and self._first + _LEAST_SHARE < share < 1:
            self._told, left = now, (now - self._started) * (1 - share) / (share - self._first)
            text = f"{left / 60:.0f} minutes" if left > 100 else f"{10 * math.ceil(left / 10)} seconds"
            logging.getLogger("dmcl").info(
                f"Stage {number} is done. About {text} are left before the tables are written."
            )
