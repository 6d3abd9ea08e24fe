"""Delimited text (CSV, TSV, blank-separated, ECSV), streamed in blocks through Arrow's parser."""

import codecs
import math
import re
import sys
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
from pyarrow import csv

from dmcl.errors import DmclError
from dmcl.formats.column import Column
from dmcl.formats.readers.arrow import to_numpy
from dmcl.formats.readers.files import is_compressed, open_bytes
from dmcl.formats.readers.source import Part, Request, Source, Values
from dmcl.formats.readers.text_layout import MAX_LINE, NO_HEADER, Layout, decode, find_layout
from dmcl.formats.readers.text_values import MISSING, parse_numbers

BLOCK_BYTES = 16 << 20

_COMMENT = re.compile(rb"^[ \t]*#.*\n?", re.MULTILINE)
_BLANK_ROW = re.compile(rb'^[ \t,;|"\x1a]*\n', re.MULTILINE)
_MAY_BE_BLANK = re.compile(rb'\n[ \t,;|"\x1a]+\n')
_ROW_COUNT = re.compile(rb"(?m)^\(\d+ rows?( affected)?\)\s*\Z")  # as SQL's clients end a table
_QUOTED_OR_SPACES = re.compile(rb'("[^"]*")| +')
_QUOTED_OR_BLANKS = re.compile(rb'("[^"]*")|[ \t]+')


@dataclass
class _Lines(Part):
    """The lines that begin in a range of bytes, or all of them if the file cannot be cut."""

    origin: str
    path: Path
    layout: Layout
    span: tuple[int, int] | None
    first_row: int | None = 0
    head_bytes: int | None = None  # the size of the blocks, if only the first is wanted

    def head(self, rows: int) -> Part:
        size = min(int(rows * self.layout.line_bytes), BLOCK_BYTES)
        span = self.span and (self.span[0], min(self.span[1], self.span[0] + size))
        return replace(self, span=span, head_bytes=size)

    def batches(
        self, numbers: Sequence[Column], labels: Sequence[Column], forgiven: Collection[Column] = ()
    ) -> Iterator[Values]:
        with open_bytes(self.path) as file:
            for block in self._blocks(file):
                if cleaned := self._clean(block):
                    yield self._parse(cleaned, numbers, labels, forgiven)

    def locate(self, row: int) -> str:
        if self.span and self.span[0] > self.layout.skip:
            with self.path.open("rb") as file:
                sizes = [BLOCK_BYTES] * (self.span[0] // BLOCK_BYTES) + [self.span[0] % BLOCK_BYTES]
                before = sum(file.read(size).count(b"\n") for size in sizes)
            return f"{self.origin}, near line {before + row + 1:,}"
        return super().locate(row)

    def _blocks(self, file: IO[bytes]) -> Iterator[bytes]:
        if self.span:
            first, end = self.span
            file.seek(first)
            if first > self.layout.skip:  # the line under way belongs to the part before
                file.seek(first - 1)
                self._rest_of_line(file)
            block = file.read(max(0, end - file.tell()))
            yield block if not block or block.endswith(b"\n") else block + self._rest_of_line(file)
            return
        decoder = codecs.getincrementaldecoder(self.layout.encoding)() if self.layout.encoding else None
        pending, skip = b"", self.layout.skip
        left = sys.maxsize if self.layout.stop is None else self.layout.stop
        while data := file.read(min(self.head_bytes or BLOCK_BYTES, left)):
            left -= len(data)
            pending += decoder.decode(data).encode() if decoder else data
            pending, skip = pending[skip:], max(0, skip - len(pending))
            cut = max(pending.rfind(b"\n"), pending.rfind(b"\r")) + 1
            if len(pending) - cut > MAX_LINE:
                raise self._too_long()
            if cut := _outside_quotes(pending, cut):
                yield pending[:cut]
                pending = pending[cut:]
        yield pending

    @property
    def decimal_comma(self) -> bool:
        return self.layout.decimal_comma

    def _rest_of_line(self, file: IO[bytes]) -> bytes:
        rest = file.readline(MAX_LINE + 1)
        if len(rest) > MAX_LINE:
            raise self._too_long()
        return rest

    def _too_long(self) -> DmclError:
        return DmclError(
            f"{self.origin} has a line of over {MAX_LINE:,} bytes, the limit. Give one row per line."
        )

    def _clean(self, block: bytes) -> bytes:
        """UTF-8 rows with single delimiters, without comments and blank rows."""
        if not block.isascii():
            block = decode(block).encode()
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        block += b"" if block.endswith(b"\n") else b"\n"
        delimiter = self.layout.delimiter.encode()
        if b"row" in block[-40:]:
            block = _ROW_COUNT.sub(b"", block)
        if delimiter == b" ":
            has_tabs_in_cells = self.layout.is_ecsv
            if b'"' in block:
                blanks = _QUOTED_OR_SPACES if has_tabs_in_cells else _QUOTED_OR_BLANKS
                block = blanks.sub(lambda found: found[1] or b" ", block)
            else:
                block = re.sub(rb"  +", b" ", block if has_tabs_in_cells else block.replace(b"\t", b" "))
            block = block.replace(b" \n", b"\n").replace(b"\n ", b"\n").removeprefix(b" ")
        elif delimiter + b' "' in block:
            block = re.sub(
                rb'("[^"]*")|(?<=%s) +(?=")' % re.escape(delimiter), lambda found: found[1] or b"", block
            )
        if b"#" in block:
            block = _COMMENT.sub(self._drop_comment, block)
        if _MAY_BE_BLANK.search(block) or _BLANK_ROW.match(block):
            block = _BLANK_ROW.sub(b"", block)
        return block if block.strip() else b""

    def _drop_comment(self, comment: re.Match[bytes]) -> bytes:
        fields = comment[0].strip().split(self.layout.delimiter.encode())
        numbers = sum(re.fullmatch(rb'[\s"]*[-+.,\deEdD]*\d[\s"]*', value) is not None for value in fields)
        if len(fields) == len(self.layout.columns) and numbers >= 2 and fields[0][1:2].strip():
            raise DmclError(
                f"{self.origin}: the line {comment[0].decode().strip()[:80]!r} may be a comment or a row. "
                "Put a blank after the # if it is a comment, or its first value in double quotes if it "
                "is a row."
            )
        return b""

    def _parse(
        self, block: bytes, numbers: Sequence[Column], labels: Sequence[Column], forgiven: Collection[Column]
    ) -> Values:
        as_text = dict.fromkeys([*numbers, *labels], pa.string())
        try:
            rows = self._read(block, as_text | {c: pa.float64() for c in numbers if c not in labels})
        except pa.ArrowInvalid:
            rows = self._read(block, as_text)
        if b'"' in block and block.count(b'"') % 2 and _swallowed(block, rows):
            raise DmclError(f"{self.origin} has a double quote that is never closed. Close or remove it.")
        read = dict(zip(as_text, rows.columns, strict=False))
        values = Values(text=set(labels) & self.layout.text_columns)
        for column in numbers:
            values.numbers[column] = (
                parse_numbers(column, read[column], self.layout.decimal_comma, column in forgiven)
                if read[column].type == pa.string()
                else np.array(np.ma.filled(to_numpy(read[column]), np.nan))
            )
        for column in labels:
            text = to_numpy(read[column])
            values.labels[column] = text if column in values.text else np.strings.strip(text)
        return values

    def _read(self, block: bytes, types: dict[Column, pa.DataType]) -> pa.Table:
        """Those columns, in that order."""
        uneven = []

        def note_uneven(row: csv.InvalidRow) -> str:
            uneven.append(row)
            return "error"

        layout = self.layout
        keys = {column: str(number) for number, column in enumerate(layout.columns)}  # names may repeat
        try:
            return csv.read_csv(
                pa.BufferReader(block),
                csv.ReadOptions(
                    column_names=list(keys.values()), use_threads=False, block_size=len(block) + 1
                ),
                csv.ParseOptions(
                    delimiter=layout.delimiter, newlines_in_values=True, invalid_row_handler=note_uneven
                ),
                csv.ConvertOptions(
                    column_types={keys[column]: kind for column, kind in types.items()},
                    include_columns=[keys[column] for column in types],
                    null_values=MISSING,
                    decimal_point="," if layout.decimal_comma else ".",
                ),
            )
        except pa.ArrowInvalid:
            if not uneven:
                raise
        row = uneven[0]
        raise DmclError(
            f"{self.origin}: the row {row.text[:80]!r} has {row.actual_columns} values, and the table has "
            f"{row.expected_columns} columns. Complete the row, or start it with # if it is a remark."
        )


def _outside_quotes(data: bytes, cut: int) -> int:
    """The start of the row that holds `cut`, if that is inside a quoted cell that may yet be closed."""
    start, is_open = cut, data.count(b'"', 0, cut) % 2
    while is_open and start and cut - start < MAX_LINE:
        before = data.rfind(b"\n", 0, start - 1) + 1
        is_open ^= data.count(b'"', before, start) % 2
        start = before
    return cut if is_open else start


def _swallowed(block: bytes, rows: pa.Table) -> bool:
    """Whether some lines did not become rows."""
    return rows.num_rows < sum(1 for line in block.split(b"\n") if line)


def open_text(path: Path, request: Request) -> Source:
    layout, size = find_layout(path, request), path.stat().st_size
    if (layout.unnamed or len(layout.widths) > 1) and not (request.by_number and len(layout.widths) == 1):
        from dmcl.formats.readers.astropy_tables import open_commented_cds  # which is slow to import

        if described := open_commented_cds(path):
            return described
    if layout.unnamed and len(layout.widths) > 1:
        raise DmclError(
            f"The rows of {path} have from {min(layout.widths)} to {max(layout.widths)} values, so a blank "
            "one cannot be placed. Write nan for each missing value, or separate the values with commas."
        )
    compressed = is_compressed(path)
    spans: list[tuple[int, int] | None] = [None]
    if size > BLOCK_BYTES and not (
        compressed or layout.encoding or layout.stop or layout.has_wrapped_rows or _lacks_newlines(path)
    ):
        spans = [(first, first + BLOCK_BYTES) for first in range(layout.skip, size, BLOCK_BYTES)]
    parts: list[Part] = [_Lines(str(path), path.absolute(), layout, span) for span in spans]
    rows = math.ceil(size * (3 if compressed else 1) / layout.line_bytes) * layout.has_rows
    return Source(
        str(path),
        layout.columns,
        parts,
        rows,
        layout.units,
        layout.unnamed,
        layout.ucds,
        simulation=layout.simulation,
    )


def lend_header(pieces: list[Source]) -> None:
    """AHF under MPI, like `split`, leaves the header in the first file only."""
    first = pieces[0]
    if first.unnamed or not isinstance(lender := first.parts[0] if first.parts else None, _Lines):
        return
    for piece in pieces[1:]:
        parts = [part for part in piece.parts if isinstance(part, _Lines)]
        if parts and piece.unnamed == NO_HEADER and len(piece.columns) == len(first.columns):
            piece.columns, piece.units, piece.simulation = first.columns, first.units, first.simulation
            for part in parts:
                part.layout = replace(part.layout, columns=lender.layout.columns)


def _lacks_newlines(path: Path) -> bool:
    with path.open("rb") as file:
        return b"\n" not in file.read(MAX_LINE)
