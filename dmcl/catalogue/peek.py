"""A look at a catalogue's values, by which its columns are judged."""

import contextlib
import functools
from collections.abc import Sequence

import numpy as np

from dmcl.catalogue.readers.formats import explained_read_errors
from dmcl.catalogue.readers.source import Part, Source, as_numbers, label_key
from dmcl.errors import BadValueError, DmclError, ResumableError, retried
from dmcl.tables import Array, Table

_WHOLE_ROWS = 50_000  # a catalogue this small is looked at whole, so that no order of its rows matters
_PARTS, _ROWS_OF_EACH = 6, 1500


def _first_batch(part: Part, names: Sequence[str]) -> Table | None:
    with explained_read_errors(part.origin):
        return next(part.batches([], names), None)


class Peek:
    def __init__(self, source: Source) -> None:
        self.source = source
        self._pieces: dict[str, list[Array]] = {}
        self._numbers: dict[str, Array] = {}

    @functools.cached_property
    def _parts(self) -> list[Part]:
        parts = self.source.parts
        count = 1 if parts and parts[0].dependency is not None else _PARTS
        if self.source.rows <= _WHOLE_ROWS and (count > 1 or len(parts) <= _PARTS):
            return [part.resolved() for part in parts]
        chosen = np.unique(np.linspace(0, len(parts) - 1, min(count, len(parts))).astype(int))
        return [parts[k].head(_PARTS * _ROWS_OF_EACH // len(chosen)).resolved() for k in chosen]

    def load(self, names: Sequence[str]) -> None:
        """Several columns in one pass. What cannot be read looks empty, and is reported if a run needs it."""
        if not (names := [name for name in dict.fromkeys(names) if name not in self._pieces]):
            return
        self._pieces |= {name: [] for name in names}
        for part in self._parts:
            try:
                batch = retried(functools.partial(_first_batch, part, names))
            except ResumableError:
                raise
            except DmclError:
                for name in names if len(names) > 1 else ():
                    del self._pieces[name]
                    self.load([name])
                return
            for name in names if batch else ():
                self._pieces[name].append((batch or {})[label_key(name)])

    def labels(self, name: str) -> list[Array]:
        """Pieces of a column, as numbers or UTF-8 text."""
        self.load([name])
        return self._pieces[name]

    def numbers(self, name: str) -> Array:
        """NaN for whatever is no number."""
        if name not in self._numbers:
            found, has_commas = [np.empty(0)], bool(self._parts) and self._parts[0].decimal_comma
            for piece in self.labels(name):
                values = np.full(len(piece), np.nan)
                with contextlib.suppress(BadValueError, ValueError):
                    values = as_numbers(name, piece, True, has_commas)
                found.append(values)
            self._numbers[name] = np.concatenate(found)
        return self._numbers[name]

    def quantiles(self, name: str, *shares: float, above: float = -np.inf) -> Array:
        """Of the distinct values, so that a placeholder counts once. NaN if there are none."""
        values = self.numbers(name)
        values = np.unique(values[np.isfinite(values) & (values > above)])
        return np.quantile(values, shares) if len(values) else np.full(len(shares), np.nan)

    def median(self, name: str, above: float = -np.inf) -> float:
        return float(self.quantiles(name, 0.5, above=above)[0])

    def is_empty(self, name: str) -> bool:
        """Whether it has rows, and no number in any."""
        values = self.numbers(name)
        return bool(len(values)) and not np.isfinite(values).any()

    def agree(self, first: str, second: str, tolerance: float, factors: tuple[float, float] = (1, 1)) -> bool:
        """Whether two columns say the same in nearly every row that either has."""
        a, b = self.numbers(first) * factors[0], self.numbers(second) * factors[1]
        is_known = np.isfinite(a) & np.isfinite(b) if len(a) == len(b) else np.zeros(0, bool)
        is_alike = is_known.any() and np.count_nonzero(is_known) > 0.9 * np.count_nonzero(
            np.isfinite(a) | np.isfinite(b)
        )
        return bool(is_alike and np.mean(abs(a - b)[is_known] <= tolerance) > 0.98)
