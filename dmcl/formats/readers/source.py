"""What every reader gives: named columns, and parts that tasks can read on their own."""

import copy
import logging
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.errors import BadValueError, DmclError, Question
from dmcl.formats.column import Column

BATCH_ROWS = 1 << 19
MAX_COLUMNS = 10_000
_LONGEST_VECTOR, _MOST_BITS = 16, 256

Frame = Mapping[Column, Array]  # whole columns, masked or not


@dataclass(frozen=True)
class Request:
    """What the caller wants of a file, where that settles which table or header line is read."""

    table: str | None
    by_number: bool  # the user counts a text file's columns between its delimiters
    suits: Callable[[Sequence[Column]], bool]  # whether a table of these columns is of the kind wanted
    is_id: Callable[[Column], bool]
    may_suit: Callable[[Sequence[Column]], bool] = lambda _: False  # if no table suits
    rows: int | None = None  # that it should have, if a group's columns have several lengths


@dataclass
class Values:
    """Some rows of the columns asked for."""

    numbers: dict[Column, Array] = field(default_factory=dict)  # NaN where they are missing
    labels: dict[Column, Array] = field(default_factory=dict)  # numbers, or UTF-8 bytes
    text: set[Column] = field(default_factory=set)  # labels that the format declares to be text

    @property
    def rows(self) -> int:
        return next((len(values) for values in (self.numbers | self.labels).values()), 0)

    def taken(self, rows: Array | slice) -> "Values":
        numbers, labels = (
            {c: values[rows] for c, values in each.items()} for each in (self.numbers, self.labels)
        )
        return Values(numbers, labels, self.text)


class Part(ABC):
    """A stretch of a catalogue's rows."""

    origin: str  # the file, for messages
    first_row: int | None  # within the file, where known
    dependency: Any = None  # a Dask object whose value the task needs

    @property
    def decimal_comma(self) -> bool:
        return False

    @abstractmethod
    def batches(
        self, numbers: Sequence[Column], labels: Sequence[Column], forgiven: Collection[Column] = ()
    ) -> Iterator[Values]:
        """Batches of bounded size. In `forgiven` numbers, text that is none is missing, and no error."""

    def head(self, rows: int) -> "Part":
        """A part that starts with the same rows, and may be much cheaper to read."""
        return self

    def count(self, any_column: Column) -> int:
        """Its rows."""
        return sum(values.rows for values in self.batches([], [any_column]))

    def paths(self) -> list[Path]:
        """The local files that it reads."""
        return [path] if isinstance(path := getattr(self, "path", None), Path) else []

    def given(self, value: object) -> "Part":
        """A copy in which `value` stands for the dependency."""
        part = copy.copy(self)
        part.dependency = value
        return part

    def resolved(self) -> "Part":
        return self if self.dependency is None else self.given(self.dependency.compute())

    def locate(self, row: int) -> str:
        if self.first_row is None:
            return self.origin
        return f"{self.origin}, data row {self.first_row + row + 1:,}"


def _holds_text(values: Array) -> bool:
    if values.dtype.kind != "O":
        return values.dtype.kind in "SUT"
    return any(isinstance(value, str | bytes) for value in np.ma.compressed(values)[:1000])


class TypedPart(Part):
    """A part of a format whose columns have types."""

    declares_text = True  # a column of strings is text, whatever they look like

    @abstractmethod
    def frames(self, columns: list[Column]) -> Iterator[Frame]:
        """Frames of bounded size that hold these columns."""

    def batches(
        self, numbers: Sequence[Column], labels: Sequence[Column], forgiven: Collection[Column] = ()
    ) -> Iterator[Values]:
        for frame in self.frames(list(dict.fromkeys(column.whole for column in [*numbers, *labels]))):
            yield Values(
                {c: as_numbers(c, _component(frame, c), c in forgiven) for c in numbers},
                {c: as_labels(_component(frame, c)) for c in labels},
                {c for c in labels if self.declares_text and _holds_text(_component(frame, c))},
            )


class Simulation(NamedTuple):
    """What a simulation code's header says."""

    box: list[float]  # no side, one or three
    length_unit: str  # of the box, and of positions that state none; "" for that of the positions
    little_h: float | None
    redshift: float | None = None
    omega_m: float | None = None


class Whole(NamedTuple):
    """The size of a catalogue in several files, by its header."""

    files: int
    rows: int | None


@dataclass
class Source:
    name: str
    columns: list[Column]  # a vector column `pos` appears as pos[0], pos[1], ...
    parts: list[Part]
    rows: int  # an estimate for text
    units: dict[Column, str] = field(default_factory=dict)
    unnamed: str = ""  # why the columns have only numbers, if so
    ucds: dict[Column, str] = field(default_factory=dict)
    declared: dict[str, Column] = field(default_factory=dict)  # HATS names its ra and dec
    simulation: Simulation | None = None
    table: str = ""  # the one that was read, of several
    siblings: dict[str, list[Column]] = field(default_factory=dict)  # the file's tables of this many rows
    whole: Whole | None = None

    def __post_init__(self) -> None:
        check_width(self.name, len(self.columns))


def by_path(source: Source) -> dict[Column, tuple[str, Column]]:
    """The columns of the file's tables of this length, as TABLE/NAME: each one's table and name there."""
    return {
        replace(own, name=f"{table}/{own.name}".replace("//", "/")): (table, own)
        for table, columns in source.siblings.items()
        for own in columns
    }


def join_sources(sources: Sequence[Source]) -> Source:
    """Pieces of one catalogue. An empty piece may lack its columns."""
    first, *others = [source for source in sources if source.rows] or sources[:1]
    for other in others:
        differing = ", ".join(sorted(map(str, set(other.columns) ^ set(first.columns)))[:5])
        if differing or other.units != first.units or other.simulation != first.simulation:
            what = (
                f"columns ({differing})"
                if differing
                else "units"
                if other.units != first.units
                else "headers"
            )
            raise DmclError(
                f"{first.name} and {other.name} differ in their {what}. Give files of one catalogue."
            )
        first.parts += other.parts
        first.rows += other.rows
        first.siblings = {name: each for name, each in first.siblings.items() if name in other.siblings}
    return first


def natural_order(name: object) -> list[int | str]:
    """A key by which part-2 comes before part-10."""
    return [int(run) if k % 2 else run for k, run in enumerate(re.split(r"([0-9]+)", str(name)))]


def check_width(origin: object, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DmclError(
            f"{origin} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Is it transposed? Give one row per galaxy."
        )


class Bits(tuple[int, ...]):
    """The shape of a vector of flags, which is spread out even if it is long."""


def describe_columns(
    shapes: Mapping[Any, tuple[int, ...]], units: Mapping[Any, object]
) -> tuple[list[Column], dict[Column, str]]:
    """From the shape of one row's value, by name or by column. Short vectors are spread out."""
    columns, stated = [], {}
    for key, shape in shapes.items():
        whole, longest = Column.of(key), _MOST_BITS if isinstance(shape, Bits) else _LONGEST_VECTOR
        elements = range(shape[0] if len(shape) == 1 and shape[0] <= longest else 0)
        for column in [whole] if math.prod(shape) == 1 else [replace(whole, element=k) for k in elements]:
            columns.append(column)
            if units.get(key):
                stated[column] = str(units[key])
    return columns, stated


def _component(frame: Frame, column: Column) -> Array:
    values = frame[column.whole]
    values = values if np.ma.isMaskedArray(values) else np.asarray(values)
    return values.reshape(len(values)) if column.element is None else values[:, column.element]


def as_numbers(column: Column, values: Array, is_forgiven: bool, decimal_comma: bool = False) -> Array:
    if values.dtype.kind in "SUOT":
        from dmcl.formats.readers.arrow import from_numpy
        from dmcl.formats.readers.text_values import parse_numbers

        return parse_numbers(column, from_numpy(as_labels(values).astype("S")), decimal_comma, is_forgiven)
    if values.dtype.kind not in "iuf":
        raise BadValueError(column, 0, f"holds {values.dtype} values, not numbers. Choose another column")
    numbers = np.array(np.ma.getdata(values), np.float64)
    if np.ma.is_masked(values):
        numbers[np.ma.getmaskarray(values)] = np.nan
    return numbers


def as_labels(values: Array) -> Array:
    labels = np.asarray(np.ma.getdata(values))
    if np.ma.is_masked(values) and labels.dtype.kind == "f":
        labels = np.where(np.ma.getmaskarray(values), np.nan, labels)
    elif np.ma.is_masked(values):
        labels = np.where(np.ma.getmaskarray(values), b"", labels.astype(object))
    if labels.dtype.kind == "b":
        return np.where(labels, b"True", b"False")
    if labels.dtype.kind in "iufS":
        return np.ascontiguousarray(labels, labels.dtype.newbyteorder("="))
    return np.array([_as_text(value) for value in labels.tolist()], "S")


def _as_text(value: object) -> bytes:
    if isinstance(value, bytes):
        return value
    return b"" if value is None or value != value else str(value).encode()


def row_ranges(rows: int, size: int = BATCH_ROWS) -> list[tuple[int, int]]:
    """At least one range, so that an empty table still has its columns read."""
    return [(first, min(first + size, rows)) for first in range(0, max(rows, 1), size)]


def choose_table(
    path: object, names: list[str], request: Request, columns: Sequence[Sequence[Column]]
) -> int:
    """The position among a file's tables of the one to read: by default, the only one that suits."""
    listed = ", ".join(names)
    if request.table is not None:
        wanted = request.table.strip("/").lower()
        matches = [k for k, name in enumerate(names) if wanted in name.lower().split(" or ")]
        matches = matches or [k for k, name in enumerate(names) if name.lower().endswith(f"/{wanted}")]
        if len(matches) != 1:
            raise DmclError(f"{path} has no single table {wanted!r}. Give --table one of: {listed}.")
        return matches[0]
    if not names:
        raise DmclError(f"{path} holds no table. Give a file with one row per galaxy.")
    suited = (
        [k for k in range(len(names)) if test(columns[k])] for test in (request.suits, request.may_suit)
    )
    fitting = next(filter(None, suited), range(len(names)))
    if len(fitting) > 1:
        first = names[fitting[0]].split(" or ")[-1]
        raise Question(f"{path} holds several tables. Choose with --table: {listed}.", ["--table", first])
    if len(names) > 1:
        logging.getLogger("dmcl").info(
            "Of the tables in %s, only %s has positions.", path, names[fitting[0]].split(" or ")[-1]
        )
    return fitting[0]
