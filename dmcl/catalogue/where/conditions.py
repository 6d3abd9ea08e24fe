"""Conditions on a table's rows, and their values. `expressions.py` makes them from text.

A test of a missing number is neither true nor false, as in SQL, so `not (mag > 19)` means `mag <= 19`.
"""

import contextlib
import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from dmcl.core.tables import Array
from dmcl.errors import BadValueError
from dmcl.formats.column import Column
from dmcl.formats.readers.source import Values, as_numbers

Literal = int | float | bytes

COMPARISONS: dict[str, Callable[..., Array]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}

OPERATIONS: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
}

_LOGICALS = ([b"false", b"f"], [b"true", b"t"])


class Numbers(NamedTuple):
    values: Array  # integers where the column has only those, so that a long id keeps its digits
    is_known: Array


class _Cells:
    """One batch of a column, converted once to what the tests need."""

    def __init__(self, column: Column, values: Array, decimal_comma: bool) -> None:
        self._column, self._values, self._decimal_comma = column, values, decimal_comma
        self.is_text = values.dtype.kind == "S"

    @functools.cached_property
    def text(self) -> Array:
        if not self.is_text:
            raise BadValueError(
                self._column, 0, "holds numbers, and is compared with text. Leave out the quotes"
            )
        return np.strings.strip(self._values)

    @functools.cached_property
    def is_blank(self) -> Array:
        from dmcl.formats.readers.text_values import MISSING

        return np.isin(self.text, [m.encode() for m in MISSING]) if self.is_text else np.isnan(self._values)

    @functools.cached_property
    def numbers(self) -> Numbers:
        if (odd := ~(self.any_numbers.is_known | self.is_blank)).any():
            value = self.text[odd][0].decode(errors="replace")[:60]
            problem = f"holds {value!r}, and is tested as a number. Compare it with text in quotes"
            raise BadValueError(self._column, np.flatnonzero(odd)[0], problem)
        return self.any_numbers

    @functools.cached_property
    def any_numbers(self) -> Numbers:
        """Text that is no number is not known. Each distinct value is parsed once, since a flag has few."""
        if not self.is_text:
            return Numbers(self._values, ~self.is_blank)
        text, place = np.unique(np.where(self.is_blank, b"0", self.text), return_inverse=True)
        lowered = np.strings.lower(text)
        text = np.select([np.isin(lowered, words) for words in _LOGICALS], [b"0", b"1"], text)
        for dtype in (np.int64, np.uint64):
            with contextlib.suppress(ValueError, OverflowError):
                return Numbers(text.astype(dtype)[place], ~self.is_blank)
        try:
            values = as_numbers(self._column, text, False, self._decimal_comma)[place]
        except BadValueError:
            values = as_numbers(self._column, text, True, self._decimal_comma)[place]
        return Numbers(values, ~(self.is_blank | np.isnan(values)))


Cells = Mapping[Column, _Cells]


def cells_of(raw: Values, decimal_comma: bool) -> Cells:
    return {column: _Cells(column, values, decimal_comma) for column, values in raw.labels.items()}


class Truth(NamedTuple):
    """A row may be neither."""

    is_true: Array
    is_false: Array

    @classmethod
    def of(cls, holds: Array, is_known: Array | bool = True) -> "Truth":
        return cls(holds & is_known, ~holds & is_known)


class Condition(Protocol):
    def judge(self, cells: Cells) -> Truth: ...


@dataclass(frozen=True)
class Bits:
    """A column's whole numbers, with only these bits."""

    column: Column
    mask: int

    def numbers(self, cells: Cells) -> Numbers:
        values, is_known = cells[self.column].numbers
        values = np.where(is_known, values, 0)
        if values.dtype.kind == "f":
            if (odd := (abs(values) > 2**53) | (np.floor(values) != values)).any():
                problem = f"holds {values[odd][0]:g}, and its bits are tested. That needs whole numbers"
                raise BadValueError(self.column, np.flatnonzero(odd)[0], problem)
            values = values.astype(np.int64)
        return Numbers(values.astype(np.uint64) & np.uint64(self.mask), is_known)


@dataclass(frozen=True)
class Arithmetic:
    """In floating point. It is not known where a column is missing, or where it divides by 0."""

    first: "Column | Arithmetic | float"
    sign: str
    second: "Column | Arithmetic | float"

    def numbers(self, cells: Cells) -> Numbers:
        a, b = (_numbers(each, cells) for each in (self.first, self.second))
        with np.errstate(all="ignore"):
            values = OPERATIONS[self.sign](a.values.astype(float), b.values.astype(float))
        return Numbers(values, a.is_known & b.is_known & np.isfinite(values))


def _numbers(subject: Column | Bits | Arithmetic | float, cells: Cells) -> Numbers:
    if isinstance(subject, int | float):
        return Numbers(np.array(subject, float), np.array(True))
    return cells[subject].numbers if isinstance(subject, Column) else subject.numbers(cells)


@dataclass(frozen=True)
class Comparison:
    subject: Column | Bits | Arithmetic
    sign: str
    value: Literal

    def judge(self, cells: Cells) -> Truth:
        compare = COMPARISONS[self.sign]
        if isinstance(self.value, bytes) and isinstance(self.subject, Column):
            return Truth.of(compare(cells[self.subject].text, self.value))
        values, is_known = _numbers(self.subject, cells)
        with np.errstate(over="ignore"):  # the value takes the column's type, so 19.8 equals a float32's 19.8
            return Truth.of(compare(values, self.value), is_known)


@dataclass(frozen=True)
class ColumnComparison:
    """As numbers in the rows where both are, and otherwise as text."""

    first: Column
    sign: str
    second: Column

    def judge(self, cells: Cells) -> Truth:
        first, second, compare = cells[self.first], cells[self.second], COMPARISONS[self.sign]
        are_text = first.is_text and second.is_text
        a, b = (each.any_numbers if are_text else each.numbers for each in (first, second))
        holds = compare(a.values, b.values)
        if are_text:
            holds = np.where(a.is_known & b.is_known, holds, compare(first.text, second.text))
        return Truth.of(holds, ~(first.is_blank | second.is_blank))


@dataclass(frozen=True)
class IsNull:
    column: Column

    def judge(self, cells: Cells) -> Truth:
        return Truth.of(cells[self.column].is_blank)


@dataclass(frozen=True)
class Not:
    condition: Condition

    def judge(self, cells: Cells) -> Truth:
        is_false, is_true = self.condition.judge(cells)
        return Truth(is_true, is_false)


@dataclass(frozen=True)
class All:
    conditions: tuple[Condition, ...]

    def judge(self, cells: Cells) -> Truth:
        return functools.reduce(
            lambda a, b: Truth(a.is_true & b.is_true, a.is_false | b.is_false),
            (condition.judge(cells) for condition in self.conditions),
        )


def any_of(conditions: list[Condition]) -> Condition:
    return conditions[0] if len(conditions) == 1 else Not(All(tuple(map(Not, conditions))))


def all_of(conditions: list[Condition]) -> Condition:
    return conditions[0] if len(conditions) == 1 else All(tuple(conditions))
