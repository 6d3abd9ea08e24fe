"""What every reader gives: named columns, and parts that tasks can read on their own."""

import copy
import logging
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dmcl.catalogue.names import has_positions
from dmcl.errors import BadValueError, DmclError, Question
from dmcl.tables import Array, Table

BATCH_ROWS = 1 << 19
MAX_COLUMNS = 10_000

Frame = Mapping[str, Array] | Array  # gives an array, masked or not, for each column name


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
        self, numbers: Sequence[str], labels: Sequence[str], forgiven: Collection[str] = ()
    ) -> Iterator[Table]:
        """Tables of bounded size. Missing numbers are NaN; labels are numbers or UTF-8 bytes.

        A name in both lists gives its labels under `label_key(name)`, as does any other label.
        In the `forgiven` columns, text that is no number is missing instead of an error.
        """

    def head(self, rows: int) -> "Part":
        """A part that starts with the same rows, and may be much cheaper to read."""
        return self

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


def label_key(name: str) -> str:
    return f"\0{name}"


def text_key(name: str) -> str:
    """A batch has this key too if the format says that those labels are text, whatever they look like."""
    return f"\1{name}"


def _holds_text(values: Array) -> bool:
    if values.dtype.kind != "O":
        return values.dtype.kind in "SUT"
    return any(isinstance(value, str | bytes) for value in np.ma.compressed(values)[:1000])


class TypedPart(Part):
    """A part of a format whose columns have types."""

    declares_text = True  # a column of strings is text, whatever they look like

    @abstractmethod
    def frames(self, columns: list[str]) -> Iterator[Frame]:
        """Frames of bounded size that hold these columns."""

    def batches(
        self, numbers: Sequence[str], labels: Sequence[str], forgiven: Collection[str] = ()
    ) -> Iterator[Table]:
        for frame in self.frames(list(dict.fromkeys(_split(name)[0] for name in [*numbers, *labels]))):
            table = {name: as_numbers(name, _component(frame, name), name in forgiven) for name in numbers}
            for name in labels:
                values = _component(frame, name)
                table[label_key(name)] = as_labels(values)
                if self.declares_text and _holds_text(values):
                    table[text_key(name)] = table[label_key(name)]
            yield table


class Simulation(NamedTuple):
    """What a simulation code's header says."""

    box: list[float]  # no side, one or three
    length_unit: str  # of the box, and of positions that state none; "" for that of the positions
    little_h: float | None


@dataclass
class Source:
    name: str
    columns: list[str]  # a vector column `pos` appears as pos[0], pos[1], ...
    parts: list[Part]
    rows: int  # an estimate for text
    units: dict[str, str] = field(default_factory=dict)
    unnamed: str = ""  # why the columns have only numbers, if so
    ucds: dict[str, str] = field(default_factory=dict)
    declared: dict[str, str] = field(default_factory=dict)  # role -> column, where the format names them
    simulation: Simulation | None = None
    table: str = ""  # the one that was read, of several

    def __post_init__(self) -> None:
        check_width(self.name, len(self.columns))


def join_sources(sources: Sequence[Source]) -> Source:
    """Pieces of one catalogue. An empty piece may lack its columns."""
    first, *others = [source for source in sources if source.rows] or sources[:1]
    for other in others:
        differing = ", ".join(sorted(map(shown, set(other.columns) ^ set(first.columns)))[:5])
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


def describe_columns(
    shapes: dict[str, tuple[int, ...]], units: Mapping[str, object]
) -> tuple[list[str], dict[str, str]]:
    """Column names and units, from the shape of one row's value. Short vectors are spread out."""
    columns, stated = [], {}
    for name, shape in shapes.items():
        spread = [f"{name}\u200b[{k}]" for k in range(shape[0])] if len(shape) == 1 and shape[0] <= 16 else []
        for column in spread if math.prod(shape) != 1 else [name]:
            columns.append(column)
            if units.get(name):
                stated[column] = str(units[name])
    return columns, stated


def shown(name: str) -> str:
    """A column's name as users see and type it."""
    base = name.rstrip("\u200b")
    return base.replace("\u200b[", "[") + (f" ({len(name) - len(base) + 1})" if base != name else "")


def _split(name: str) -> tuple[str, int | None]:
    # The invisible mark tells an element of a vector from a column that is really called `pos[0]`.
    base, mark, element = name.rpartition("\u200b[")
    return (base, int(element[:-1])) if mark else (name, None)


def _component(frame: Frame, name: str) -> Array:
    base, element = _split(name)
    values = frame[base]
    values = values if np.ma.isMaskedArray(values) else np.asarray(values)
    return values.reshape(len(values)) if element is None else values[:, element]


def as_numbers(name: str, values: Array, is_forgiven: bool, decimal_comma: bool = False) -> Array:
    if values.dtype.kind in "SUOT":
        from dmcl.catalogue.readers.arrow import from_numpy
        from dmcl.catalogue.readers.text_values import parse_numbers

        return parse_numbers(name, from_numpy(as_labels(values).astype("S")), decimal_comma, is_forgiven)
    if values.dtype.kind not in "iuf":
        raise BadValueError(name, 0, f"holds {values.dtype} values, not numbers. Choose another column")
    numbers = np.array(np.ma.getdata(values), np.float64)
    if np.ma.is_masked(values):
        numbers[np.ma.getmaskarray(values)] = np.nan
    return numbers


def as_labels(values: Array) -> Array:
    labels = np.asarray(np.ma.getdata(values))
    if np.ma.is_masked(values):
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


def choose_table(path: object, names: list[str], wanted: str | None, columns: Sequence[Sequence[str]]) -> int:
    """The position among a file's tables of the one to read: by default, the only one with positions."""
    listed = ", ".join(names)
    if wanted is not None:
        wanted = wanted.strip("/").lower()
        matches = [k for k, name in enumerate(names) if wanted in name.lower().split(" or ")]
        matches = matches or [k for k, name in enumerate(names) if name.lower().endswith(f"/{wanted}")]
        if len(matches) != 1:
            raise DmclError(f"{path} has no single table {wanted!r}. Give --table one of: {listed}.")
        return matches[0]
    if not names:
        raise DmclError(f"{path} holds no table. Give a file with one row per galaxy.")
    fitting = [k for k in range(len(names)) if has_positions(columns[k])] or range(len(names))
    if len(fitting) > 1:
        first = names[fitting[0]].split(" or ")[-1]
        raise Question(f"{path} holds several tables. Choose with --table: {listed}.", ["--table", first])
    if len(names) > 1:
        logging.getLogger("dmcl").info(
            "Of the tables in %s, only %s has positions.", path, names[fitting[0]].split(" or ")[-1]
        )
    return fitting[0]
