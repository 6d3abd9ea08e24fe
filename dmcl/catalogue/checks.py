"""Checks of a catalogue's own columns, which count as it is read and speak once it has all been seen."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dmcl.catalogue.where.expressions import Expression
from dmcl.core.tables import Array
from dmcl.formats.column import Column
from dmcl.formats.readers.source import Values


class Check(Protocol):
    @property
    def columns(self) -> Sequence[Column]:
        """That it needs among the labels."""

    def tally(self, raw: Values, decimal_comma: bool) -> Array:
        """Integers that add up over the batches."""

    def warnings(self, total: Array) -> Iterator[str]:
        """It raises for what must be wrong."""


@dataclass(frozen=True)
class WordCheck:
    """Whether any row holds the text that a condition looks for."""

    option: str
    expression: Expression

    @property
    def columns(self) -> Sequence[Column]:
        return self.expression.columns

    def tally(self, raw: Values, decimal_comma: bool) -> Array:
        """For each word: the rows that hold it in any letter case, and in each of its `_spellings`."""
        counts = np.zeros((len(self.expression.words), 5), np.int64)
        columns = {column for column, _ in self.expression.words if raw.labels[column].dtype.kind == "S"}
        held = {c: np.unique(np.strings.strip(raw.labels[c]), return_counts=True) for c in columns}
        for row, (column, word) in zip(counts, self.expression.words, strict=True):
            if column in held:
                words, rows = held[column]
                matches = [np.strings.lower(words) == word.lower(), *(words == w for w in _spellings(word))]
                row[:] = [rows[each].sum() for each in matches]
        return counts

    def warnings(self, total: Array) -> Iterator[str]:
        words = self.expression.words
        for (column, word), (in_any_case, *spelt) in zip(words, total.tolist(), strict=True):
            listed = {other for of, other in words if of == column}
            counts = dict(zip(_spellings(word), spelt, strict=True))
            others = {other: rows for other, rows in counts.items() if other not in listed and rows}
            if others or (in_any_case and not any(spelt)):
                rows = sum(others.values()) or in_any_case
                held = " or ".join(repr(each.decode()) for each in others) or "it in another letter case"
                yield (
                    f"{self.option} looks for {word.decode()!r} in {column}, which {spelt[0] or 'no'} rows "
                    f"hold, while {rows:,} hold {held}. Text is compared in its own letter case, so write it "
                    "as the file does."
                )
        if words and not total.any():
            absent = " or ".join(f"{word.decode()!r} in {column}" for column, word in words[:3])
            logging.getLogger("dmcl").info("No row holds %s, which %s looks for.", absent, self.option)


def _spellings(word: bytes) -> tuple[bytes, ...]:
    return word, word.upper(), word.lower(), word.title()
