"""A table on its way to a file, with what is said of its columns."""

import copy
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dmcl.core.tables import NULL, Array, Table, concatenate, length

_BLOCK = 2048  # records that stay in the cache while their fields are filled


@dataclass
class Stream:
    """A table that can be read more than once, in at least one chunk."""

    chunks: Callable[[], Iterable[Table]]
    units: Mapping[str, str]
    descriptions: Mapping[str, str] = field(default_factory=dict)
    keywords: Mapping[str, object] = field(default_factory=dict)
    ucds: Mapping[str, str] = field(default_factory=dict)
    with_gaps: Collection[str] = ()  # whole numbers, of which NULL is missing

    def converted(self, convert: Callable[[str, Array], Array]) -> "Stream":
        def chunks() -> Iterable[Table]:
            return (
                {name: convert(name, column) for name, column in chunk.items()} for chunk in self.chunks()
            )

        return replace(self, chunks=chunks)

    def as_text(self, name: str, column: Array) -> Array:
        """Logicals and gaps, as Astropy spells them."""
        if name in self.with_gaps:
            return np.where(column == NULL, b"", column.astype("S"))
        return np.where(column, b"True", b"False") if column.dtype == bool else column

    def dtype(self) -> np.dtype[np.void]:
        """One row's type. Formats with fixed-width text cost a first pass to find the widest."""
        chunks = iter(self.chunks())
        kinds = {name: column.dtype for name, column in next(chunks).items()}
        if any(kind.kind == "S" for kind in kinds.values()):
            for chunk in chunks:
                kinds = {name: np.promote_types(kind, chunk[name].dtype) for name, kind in kinds.items()}
        return np.dtype(list(kinds.items()))

    def as_table(self) -> Any:
        """All of it, as an Astropy table."""
        from astropy.table import Table as AstropyTable

        columns = concatenate(list(self.chunks()))
        text = {
            name: np.strings.decode(column) for name, column in columns.items() if column.dtype.kind == "S"
        }
        masked = {name: np.ma.masked_equal(columns[name], NULL) for name in self.with_gaps}
        return self.label(AstropyTable(columns | text | masked))

    def header_table(self) -> Any:
        from astropy.table import Table as AstropyTable

        return self.label(AstropyTable(np.empty(0, self.dtype())))

    def label(self, table: Any) -> Any:
        """Describe an Astropy table of these columns. Standard units cannot carry h, so descriptions do."""
        table.meta.update(copy.deepcopy(dict(self.keywords)))
        for name, column in table.columns.items():
            notes = [self.descriptions[name]] if name in self.descriptions else []
            if unit := self.units.get(name):
                column.unit = standard = re.sub(r"/h\d?$", "", unit)
                notes += [f"In {unit}: the value is for h = 1"] if standard != unit else []
            column.description = ". ".join(notes) or None
        return table


def as_records(chunk: Table, dtype: np.dtype[np.void]) -> Array:
    records = np.empty(length(chunk), dtype)
    for first in range(0, len(records), _BLOCK):
        rows = slice(first, first + _BLOCK)
        for name, column in zip(dtype.names or (), chunk.values(), strict=True):
            records[name][rows] = column[rows]
    return records
