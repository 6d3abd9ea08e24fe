"""Masks that Astropy saves as a second column: `z` holds values, and `z.mask` says which are hidden."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmcl.formats.column import Column
from dmcl.formats.readers.source import Part, Source, Values, as_labels

_HIDDEN = [b"True", b"true", b"TRUE", b"T", b"1"]


@dataclass
class _Masked(Part):
    part: Part
    masks: dict[Column, Column]

    def __post_init__(self) -> None:
        self.origin, self.first_row, self.dependency = (
            self.part.origin,
            self.part.first_row,
            self.part.dependency,
        )

    @property
    def decimal_comma(self) -> bool:
        return self.part.decimal_comma

    def given(self, value: Any) -> Part:
        return replace(self, part=self.part.given(value))

    def head(self, rows: int) -> Part:
        return replace(self, part=self.part.head(rows))

    def count(self, any_column: Column) -> int:
        return self.part.count(any_column)

    def locate(self, row: int) -> str:
        return self.part.locate(row)

    def batches(
        self, numbers: Sequence[Column], labels: Sequence[Column], forgiven: Collection[Column] = ()
    ) -> Iterator[Values]:
        masks = {column: self.masks[column] for column in (*numbers, *labels) if column in self.masks}
        for values in self.part.batches(numbers, list(dict.fromkeys([*labels, *masks.values()])), forgiven):
            for column, mask in masks.items():
                flags = values.labels[mask]
                is_hidden = np.isin(flags, _HIDDEN) if flags.dtype.kind == "S" else flags != 0
                if column in values.numbers:
                    values.numbers[column] = np.where(is_hidden, np.nan, values.numbers[column])
                if column in values.labels:
                    values.labels[column] = as_labels(np.ma.array(values.labels[column], mask=is_hidden))
            yield values


def with_masks(source: Source) -> Source:
    columns = set(source.columns)
    masks = {c: mask for c in columns if (mask := replace(c, name=f"{c.name}.mask")) in columns}
    return replace(source, parts=[_Masked(part, masks) for part in source.parts]) if masks else source
