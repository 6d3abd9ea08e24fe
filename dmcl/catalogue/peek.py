"""A look at a catalogue's values, by which its columns are judged."""

import contextlib
import functools
import itertools
from collections.abc import Sequence

import numpy as np

from dmcl.catalogue.values import are_telling
from dmcl.core.tables import Array
from dmcl.errors import BadValueError, DmclError, ResumableError, retried
from dmcl.formats.column import Column
from dmcl.formats.readers.opening import explained_read_errors
from dmcl.formats.readers.source import Part, Source, Values, as_numbers

_WHOLE_ROWS = 50_000  # a catalogue this small is looked at whole, so that no order of its rows matters
_PARTS, _ROWS_OF_EACH = 6, 1500


def _batches(part: Part, names: Sequence[Column], most: int | None) -> list[Values]:
    with explained_read_errors(part.origin):
        return list(itertools.islice(part.batches([], names), most))


class Peek:
    def __init__(self, source: Source, is_thorough: bool = False) -> None:
        """A thorough one reads all of the few parts that it looks at."""
        self._is_thorough = is_thorough
        self.source = source
        self._pieces: dict[Column, list[Array]] = {}
        self._numbers: dict[Column, Array] = {}
        self._values: dict[Column, Array] = {}
        self._is_remote = any(part.dependency is not None for part in source.parts[:1])
        self.is_whole = source.rows <= _WHOLE_ROWS and not (self._is_remote and len(source.parts) > _PARTS)

    @functools.cached_property
    def _parts(self) -> list[Part]:
        parts = self.source.parts
        count = 1 if self._is_remote else _PARTS
        if self.is_whole:
            return [part.resolved() for part in parts]
        chosen = np.unique(np.linspace(0, len(parts) - 1, min(count, len(parts))).astype(int))
        if self._is_thorough:
            return [parts[k].resolved() for k in chosen]
        return [parts[k].head(_PARTS * _ROWS_OF_EACH // len(chosen)).resolved() for k in chosen]

    def load(self, names: Sequence[Column]) -> None:
        """Several columns in one pass. What cannot be read looks empty, and is reported if a run needs it."""
        if not (names := [name for name in dict.fromkeys(names) if name not in self._pieces]):
            return
        self._pieces |= {name: [] for name in names}
        for part in self._parts:
            try:
                batches = retried(
                    functools.partial(
                        _batches, part, names, None if self.is_whole else _PARTS if self._is_thorough else 1
                    )
                )
            except ResumableError:
                raise
            except DmclError:
                for name in names if len(names) > 1 else ():
                    del self._pieces[name]
                    self.load([name])
                return
            for name in names:
                self._pieces[name] += [batch.labels[name] for batch in batches]

    def labels(self, name: Column) -> list[Array]:
        """Pieces of a column, as numbers or UTF-8 text."""
        self.load([name])
        return self._pieces[name]

    def _as_numbers(self, name: Column, piece: Array) -> Array:
        with contextlib.suppress(BadValueError, ValueError):
            return as_numbers(name, piece, True, self.source.parts[0].decimal_comma)
        return np.full(len(piece), np.nan)

    def numbers(self, name: Column) -> Array:
        """NaN for whatever is no number. The rows are the same for every column."""
        if name not in self._numbers:
            self._numbers[name] = np.concatenate(
                [[], *(self._as_numbers(name, piece) for piece in self.labels(name))]
            )
        return self._numbers[name]

    def odd_text(self, name: Column) -> str:
        """A value that is neither a number nor missing, which would stop a run that names the column."""
        for piece in (piece for piece in self.labels(name) if piece.dtype.kind == "S"):
            try:
                as_numbers(name, piece, False, self.source.parts[0].decimal_comma)
            except BadValueError as bad:
                return str(piece[bad.row].decode(errors="replace"))[:40]
        return ""

    def _distinct(self, name: Column) -> Array:
        """A catalogue may start with all the rows that lack a value, so a sample without any is no answer."""
        if name not in self._values:
            values = np.unique(self.numbers(name)[np.isfinite(self.numbers(name))])
            pieces = (
                batch.labels[name]
                for part in self.source.parts
                for batch in part.resolved().batches([], [name])
            )
            if not (self.is_whole or are_telling(values)) and self.labels(name):
                with explained_read_errors(self.source.name):
                    for more in (self._as_numbers(name, piece) for piece in pieces):
                        if are_telling(values := np.union1d(values, more[np.isfinite(more)])):
                            break
            self._values[name] = values
        return self._values[name]

    def quantiles(self, name: Column, *shares: float, above: float = -np.inf) -> Array:
        """Of the distinct values, so that a placeholder counts once. NaN if there are none."""
        values = self._distinct(name)[self._distinct(name) > above]
        return np.quantile(values, shares) if len(values) else np.full(len(shares), np.nan)

    def median(self, name: Column, above: float = -np.inf) -> float:
        return float(self.quantiles(name, 0.5, above=above)[0])

    def is_empty(self, name: Column) -> bool:
        """Whether it has rows, and no number in any."""
        return bool(len(self.numbers(name))) and not len(self._distinct(name))

    def agree(
        self, first: Column, second: Column, tolerance: float, factors: tuple[float, float] = (1, 1)
    ) -> bool:
        """Whether two columns say the same in nearly every row that either has."""
        a, b = self.numbers(first) * factors[0], self.numbers(second) * factors[1]
        is_known = np.isfinite(a) & np.isfinite(b) if len(a) == len(b) else np.zeros(0, bool)
        is_alike = is_known.any() and np.count_nonzero(is_known) > 0.9 * np.count_nonzero(
            np.isfinite(a) | np.isfinite(b)
        )
        return bool(is_alike and np.mean(abs(a - b)[is_known] <= tolerance) > 0.98)
