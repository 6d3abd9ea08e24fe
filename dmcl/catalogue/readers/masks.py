"""Masks that Astropy saves as a second column: `z` holds values, and `z.mask` says which are hidden."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmcl.catalogue.readers.source import Part, Source, as_labels, label_key, text_key
from dmcl.tables import Table

_HIDDEN = [b"True", b"true", b"TRUE", b"T", b"1"]


@dataclass
class _Masked(Part):
    part: Part
    masks: dict[str, str]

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

    def locate(self, row: int) -> str:
        return self.part.locate(row)

    def batches(
        self, numbers: Sequence[str], labels: Sequence[str], forgiven: Collection[str] = ()
    ) -> Iterator[Table]:
        masks = {name: self.masks[name] for name in (*numbers, *labels) if name in self.masks}
        for table in self.part.batches(numbers, list(dict.fromkeys([*labels, *masks.values()])), forgiven):
            for name, mask in masks.items():
                flags = table[label_key(mask)]
                is_hidden = np.isin(flags, _HIDDEN) if flags.dtype.kind == "S" else flags != 0
                if name in table:
                    table[name] = np.where(is_hidden, np.nan, table[name])
                for key in {label_key(name), text_key(name)} & table.keys():
                    table[key] = as_labels(np.ma.array(table[key], mask=is_hidden))
            yield table


def with_masks(source: Source) -> Source:
    columns = set(source.columns)
    masks = {name: re.sub(r"(\u200b\[\d+\])?\Z", r".mask\1", name, count=1) for name in columns}
    masks = {name: mask for name, mask in masks.items() if mask in columns}
    return replace(source, parts=[_Masked(part, masks) for part in source.parts]) if masks else source
