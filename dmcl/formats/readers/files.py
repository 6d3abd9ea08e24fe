"""Opening files that may be compressed."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&|\x17rE8)": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def _opener(path: Path) -> Callable[..., Any] | None:
    with path.open("rb") as file:
        start = file.read(8)
    return next((opener for magic, opener in _OPENERS.items() if re.match(magic, start)), None)


def is_compressed(path: Path) -> bool:
    return _opener(path) is not None


def open_bytes(path: Path) -> IO[bytes]:
    return (_opener(path) or open)(path, "rb")
