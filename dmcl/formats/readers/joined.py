"""Tables side by side, row for row, streamed although each is cut into parts in its own way."""

import bisect
import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array, offsets, overlaps
from dmcl.errors import BadValueError, DmclError
from dmcl.formats.column import Column
from dmcl.formats.readers.opening import explained_read_errors
from dmcl.formats.readers.source import Part, Source, Values, as_numbers

SAME_ORDER = "They need the same rows in the same order: match the tables by id first"
_COUNTED_AT_ONCE = 4  # parts
_DECIMAL = re.compile(rb"\s*[-+]?\d*[.,]\d+([eEdD][-+]?\d+)?\s*")


class Addition(NamedTuple):
    """A table, and what it adds to a catalogue."""

    source: Source
    columns: Mapping[Column, Column]  # its own, by the names that they get
    ids: Mapping[Column, Column]  # its own, by the catalogue's that they must equal


@dataclass(frozen=True)
class _Side:
    """One table's share of some rows."""

    name: str
    pieces: list[tuple[Part, slice]]  # each part, and its rows that count
    columns: Mapping[Column, Column]
    ids: Mapping[Column, Column]

    def batches(
        self, numbers: list[Column], labels: list[Column], forgiven: list[Column]
    ) -> Iterator[Values]:
        for part, rows in self.pieces:
            done = 0
            try:
                with explained_read_errors(part.origin, was_readable=True):
                    for values in part.batches(numbers, labels, forgiven):
                        wanted = values.taken(slice(max(rows.start - done, 0), rows.stop - done))
                        yield from [wanted] if wanted.rows else []
                        if (done := done + values.rows) >= rows.stop:
                            break
            except BadValueError as bad:
                raise bad.located(part.locate(done + bad.row)) from None


@dataclass
class _Joined(Part):
    sides: list[_Side]  # the catalogue's first
    rows: int
    is_head: bool = False  # only a look at the values, which need not check the ids

    def __post_init__(self) -> None:
        self.origin, self.first_row = self.sides[0].pieces[0][0].origin, None

    @property
    def decimal_comma(self) -> bool:
        return self.sides[0].pieces[0][0].decimal_comma

    def head(self, rows: int) -> Part:
        return replace(self, rows=min(rows, self.rows), is_head=True)

    def paths(self) -> list[Path]:
        return [path for side in self.sides for path in side.pieces[0][0].paths()]

    def locate(self, row: int) -> str:
        for part, rows in self.sides[0].pieces:
            if row < rows.stop - rows.start:
                return part.locate(rows.start + row)
            row -= rows.stop - rows.start
        return self.origin

    def batches(
        self, numbers: Sequence[Column], labels: Sequence[Column], forgiven: Collection[Column] = ()
    ) -> Iterator[Values]:
        batches = self._batches(numbers, labels, forgiven)
        if not self.is_head:
            return batches
        whole = list(batches)  # as one, so that it has the same rows whichever columns are read
        return iter(
            [
                Values(
                    {name: np.concatenate([batch.numbers[name] for batch in whole]) for name in numbers},
                    {name: np.concatenate([batch.labels[name] for batch in whole]) for name in labels},
                    whole[0].text,
                )
            ]
        )

    def _batches(
        self, numbers: Sequence[Column], labels: Sequence[Column], forgiven: Collection[Column]
    ) -> Iterator[Values]:
        sides = [replace(side, ids={}) if self.is_head else side for side in self.sides]
        ids = [column for side in sides for column in side.ids]
        streams = {}
        for number, side in enumerate(sides):
            own = [
                [side.columns[c] for c in each if c in side.columns]
                for each in (numbers, [*labels, *ids], forgiven)
            ]
            own[1] = list(dict.fromkeys([*own[1], *side.ids.values()]))
            if own[0] or own[1]:
                streams[number] = side.batches(*own)
        done = 0
        for pieces in _in_step(streams, self.rows, self.origin):
            joined = Values()
            for number, values in pieces.items():
                self._add(joined, sides[number], values)
                self._check_ids(joined, sides[number], values, done)
            done += joined.rows
            yield joined

    def _add(self, joined: Values, side: _Side, values: Values) -> None:
        has_other_mark = side.pieces[0][0].decimal_comma != self.decimal_comma
        for name, own in side.columns.items():
            if own in values.numbers:
                joined.numbers[name] = values.numbers[own]
            if own in values.labels:
                joined.labels[name] = labels = values.labels[own]
                if own in values.text:
                    joined.text.add(name)
                elif has_other_mark and labels.dtype.kind == "S":
                    joined.labels[name] = _with_other_decimal_mark(labels)

    def _check_ids(self, joined: Values, side: _Side, values: Values, done: int) -> None:
        for name, own in side.ids.items():
            first, second = joined.labels[name], values.labels[own]
            if len(rows := differing(name, first, second)):
                ours, theirs = (_shown(ids[rows[0]]) for ids in (first, second))
                raise DmclError(
                    f"{self.locate(done + rows[0])}: {name} is {ours}, but in the same row of {side.name} it "
                    f"is {theirs}. {SAME_ORDER}."
                )


def _in_step(streams: Mapping[int, Iterator[Values]], rows: int, origin: str) -> Iterator[dict[int, Values]]:
    """The same rows of each stream, cut wherever one of them ends a batch."""
    waiting = dict.fromkeys(streams, Values())
    while rows and streams:
        waiting = {
            key: values if values.rows else next(streams[key], values) for key, values in waiting.items()
        }
        if not (size := min(rows, *(values.rows for values in waiting.values()))):
            raise DmclError(f"{origin}, or a table joined to it, changed while it was read. Run dmcl again.")
        yield {key: values.taken(slice(size)) for key, values in waiting.items()}
        waiting, rows = {key: values.taken(slice(size, None)) for key, values in waiting.items()}, rows - size


def _with_other_decimal_mark(text: Array) -> Array:
    swap = bytes.maketrans(b",.", b".,")
    return np.array([v.translate(swap) if _DECIMAL.fullmatch(v) else v for v in text.tolist()], text.dtype)


def differing(name: Column, first: Array, second: Array) -> Array:
    """The rows. An id may be text in one table and a number in the other, as 7, 007 or 7.0."""
    if first.dtype.kind == second.dtype.kind == "i":
        return np.flatnonzero(first != second)
    texts = [np.strings.strip(ids.astype("S")) for ids in (first, second)]
    if not len(rows := np.flatnonzero(texts[0] != texts[1])):
        return rows
    a, b = (as_numbers(name, text[rows], is_forgiven=True) for text in texts)
    is_rounded = "f" in (first.dtype.kind, second.dtype.kind)
    return rows[~((a == b) & (is_rounded | (abs(a) < 2**53)))]


def _shown(label: np.generic) -> str:
    return repr(label.decode(errors="replace")) if isinstance(label, bytes) else str(label)


def _starts(source: Source) -> Array:
    """Of its parts, among all its rows."""
    if any(part.dependency is not None for part in source.parts):
        raise DmclError("A Dask frame or an LSDB catalogue cannot be joined. Add the columns to it yourself.")
    if not source.columns:
        raise DmclError(f"{source.name} has no columns to join. Give a table with one row per galaxy.")
    with explained_read_errors(source.name), ThreadPoolExecutor(_COUNTED_AT_ONCE) as pool:
        return offsets(list(pool.map(lambda part: part.count(source.columns[0]), source.parts)))


def _cuts(starts: list[Array]) -> list[int]:
    """The catalogue's, but only after one of each other table's: so no part is read more than twice."""
    cuts, others = [0], [each.tolist() for each in starts[1:]]
    for row in starts[0].tolist():
        if all(bisect.bisect(each, row) > bisect.bisect(each, cuts[-1]) for each in others):
            cuts.append(row)
    return cuts


def side_by_side(catalogue: Source, additions: Sequence[Addition]) -> Source:
    tables = [Addition(catalogue, {column: column for column in catalogue.columns}, {}), *additions]
    starts = [_starts(table.source) for table in tables]
    rows = int(starts[0][-1])
    for table, own in zip(tables, starts, strict=True):
        if own[-1] != rows:
            raise DmclError(
                f"{table.source.name} has {own[-1]:,} rows, and {catalogue.name} has {rows:,}. {SAME_ORDER}."
            )

    def side(table: Addition, own: Array, first: int, stop: int) -> _Side:
        pieces = [
            (table.source.parts[k], slice(span.start, min(span.stop, int(own[k + 1] - own[k]))))
            for k, span in overlaps(own, first, stop)
            if own[k + 1] > own[k]
        ]
        return _Side(table.source.name, pieces, table.columns, table.ids)

    parts: list[Part] = [
        _Joined([side(*each, first, stop) for each in zip(tables, starts, strict=True)], stop - first)
        for first, stop in itertools.pairwise(_cuts(starts))
    ]
    named = [(name, table.source, own) for table in tables for name, own in table.columns.items()]
    return replace(
        catalogue,
        columns=[name for name, _, _ in named],
        parts=parts,
        rows=rows,
        units={name: source.units[own] for name, source, own in named if own in source.units},
        ucds={name: source.ucds[own] for name, source, own in named if own in source.ucds},
    )
