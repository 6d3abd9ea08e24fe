"""The named, typed values that rounds keep for each galaxy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from dmcl.core.tables import Array, Table

_BLOCK = 8192  # rows that stay in the cache while their fields are filled


class Record:
    """Numbers that lie side by side, so that a kernel finds a galaxy's in one or two cache lines."""

    def __init__(self, *names: str, kind: type = np.float64) -> None:
        self.names, self.plain = names, np.dtype((kind, (len(names),)))
        self.dtype = np.dtype([(name, kind) for name in names], align=True)

    def zeros(self, count: int) -> Array:
        return np.zeros(count, self.dtype)

    def pack(self, **fields: Array) -> Array:
        packed = np.empty(len(fields[self.names[0]]), self.dtype)
        for first in range(0, len(packed), _BLOCK):
            block = packed[first : first + _BLOCK]
            for name in self.names:
                block[name] = fields[name][first : first + _BLOCK]
        return packed


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    kind: Record | DTypeLike = np.float64

    def is_in(self, galaxies: Table) -> bool:
        return self.name in galaxies

    def of(self, galaxies: Table) -> Array:
        """Its values. A table holds records as a 2-D array, which compresses well, and this is a view."""
        values = galaxies[self.name]
        if isinstance(self.kind, Record):
            return np.ascontiguousarray(values).view(self.kind.dtype).reshape(len(values))
        return values

    @property
    def record(self) -> Record:
        assert isinstance(self.kind, Record)
        return self.kind

    def column(self, values: Array) -> Table:
        """The inverse of `of`."""
        kind = self.kind.dtype if isinstance(self.kind, Record) else np.dtype(self.kind)
        if (values.dtype, values.shape[1:]) != (kind.base, kind.shape):
            raise TypeError(f"{self.name} is declared as {kind}, and was given {values.dtype} {values.shape}")
        return {self.name: values.view(self.kind.plain) if isinstance(self.kind, Record) else values}
