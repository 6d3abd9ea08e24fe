"""The bytes that a process keeps of a run's own objects, so that it need not fetch them from storage again.

A task that runs twice writes the same bytes, so what was kept stays true. A stage that changes objects must
call `Storage.rewritten`. Everything is still written to storage first, so a lost worker loses nothing.
"""

import threading
import uuid
from collections import OrderedDict
from dataclasses import dataclass, field

import numpy as np

from dmcl.core.tables import Array

# By cache, key and range; a whole object has no size. The least recently used come first.
_PIECES: OrderedDict[tuple["ObjectCache", str, int, int | None], bytes] = OrderedDict()
_LOCK = threading.Lock()
_held = 0


@dataclass(frozen=True)
class ObjectCache:
    """It travels with each task. A resumed run has a new one, and so sees any damage in the store."""

    prefix: str  # of the keys to keep
    capacity: int  # bytes in each process
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    rewrites: int = 0  # nothing is recalled from before the last

    def keep(self, key: str, content: bytes, offset: int = 0, size: int | None = None) -> None:
        global _held
        if not key.startswith(self.prefix) or len(content) > self.capacity:
            return
        with _LOCK:
            _held += len(content) - len(_PIECES.pop((self, key, offset, size), b""))
            _PIECES[self, key, offset, size] = content
            while _held > self.capacity:
                _held -= len(_PIECES.popitem(last=False)[1])

    def recall(self, key: str, offset: int, size: int | None) -> Array | None:
        with _LOCK:
            for place, start in (((self, key, 0, None), offset), ((self, key, offset, size), 0)):
                if place in _PIECES:
                    _PIECES.move_to_end(place)
                    return np.frombuffer(_PIECES[place], np.uint8)[start:][:size].copy()
        return None

    def forget(self) -> None:
        global _held
        with _LOCK:
            for place in [place for place in _PIECES if place[0].name == self.name]:
                _held -= len(_PIECES.pop(place))


def forget_all() -> None:
    global _held
    with _LOCK:
        _PIECES.clear()
        _held = 0
