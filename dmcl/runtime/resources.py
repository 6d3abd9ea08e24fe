"""What a run may use. None of it changes the groups."""

from dataclasses import dataclass

from dask.utils import parse_bytes

from dmcl.core.checks import checked_count
from dmcl.errors import DmclError

_MAX_TILE_SIZE = 1 << 28  # a tile and its margin are indexed with 32 bits


@dataclass(frozen=True)
class Resources:
    workers: int | None = None
    tile_size: int | None = None
    memory_limit: int | str | None = None  # for this process, or each worker process of a cluster

    def __post_init__(self) -> None:
        if self.tile_size is not None:
            size = min(checked_count("tile_size", self.tile_size), _MAX_TILE_SIZE)
            object.__setattr__(self, "tile_size", size)
        if self.workers is not None:
            object.__setattr__(self, "workers", checked_count("workers", self.workers))
        if self.memory_limit is not None:
            checked_bytes(self.memory_limit)


def checked_bytes(value: int | str) -> int:
    try:
        size = parse_bytes(value)
    except (ValueError, TypeError, AttributeError):
        size = 0
    if size < 100 << 20:
        raise DmclError(f"memory_limit is {value!r}. Give a size with its unit, such as 4GiB.")
    return size
