"""FITS tables in any extension, gzipped or not, streamed by rows."""

import itertools
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from dmcl.core.tables import Array
from dmcl.errors import DmclError
from dmcl.formats.column import Column, columns_named
from dmcl.formats.readers.files import is_compressed, open_bytes
from dmcl.formats.readers.source import (
    BATCH_ROWS,
    Bits,
    Frame,
    Part,
    Request,
    Source,
    TypedPart,
    choose_table,
    describe_columns,
    row_ranges,
)
from dmcl.formats.readers.units_in_yaml import unit_with_h

_BATCH_BYTES = 64 << 20
_BLOCK = 2880
_STRUCTURE = re.compile(r"XTENSION|BITPIX|NAXIS\d?|[PG]COUNT|TFIELDS|T(FORM|BCOL|NULL|SCAL|ZERO|DIM)\d+")
_USED = re.compile(rf"{_STRUCTURE.pattern}|EXTNAME|ZIMAGE|(TTYPE|TUNIT|TCOMM|(TB?)?UCD)\d+")


@dataclass
class _Rows(TypedPart):
    origin: str
    path: Path
    header: str
    data_offset: int
    ranges: list[tuple[int, int]]
    first_row: int | None
    columns: list[Column]

    def head(self, rows: int) -> Part:
        first, end = self.ranges[0]
        return replace(self, ranges=[(first, min(end, first + rows))])

    def count(self, any_column: Column) -> int:
        return self.ranges[-1][1] - self.ranges[0][0]

    def frames(self, columns: list[Column]) -> Iterator[Frame]:
        header = fits.Header.fromstring(self.header)
        width = header["NAXIS1"]
        with open_bytes(self.path) as file:
            file.seek(self.data_offset + self.ranges[0][0] * width)
            for first, end in self.ranges:
                data = file.read((end - first) * width)
                if len(data) < (end - first) * width:
                    raise DmclError(f"{self.origin} ends before its last row. Fetch or copy it again.")
                table = _table_of(header, data, end - first)
                yield {column: _values(table.data, self.columns.index(column)) for column in columns}


@dataclass
class _ColumnRows(TypedPart):
    """Of a column-oriented table, whose one row holds each whole column in a cell."""

    origin: str
    path: Path
    cells: dict[Column, tuple[str, int]]  # a header for that column alone, and its offset
    first_row: int
    end: int

    def frames(self, columns: list[Column]) -> Iterator[Frame]:
        frame: dict[Column, Array] = {}
        for column in columns:
            alone = _Rows(
                self.origin, self.path, *self.cells[column], [(self.first_row, self.end)], 0, [column]
            )
            frame |= next(alone.frames([column]))
        yield frame


def _rows_in_cells(header: fits.Header, shapes: dict[Column, tuple[int, ...]]) -> int:
    """0, unless the table is column-oriented."""
    lengths = {shape[0] if shape else 1 for shape in shapes.values()}
    return min(lengths) if header["NAXIS2"] == 1 and len(lengths) == 1 and min(lengths) > 3 else 0


def _of_one_row(header: fits.Header, shapes: dict[Column, tuple[int, ...]]) -> dict[Column, tuple[int, ...]]:
    return {name: shape[1:] for name, shape in shapes.items()} if _rows_in_cells(header, shapes) else shapes


def _by_column(path: Path, header: fits.Header, columns: list[Column], offset: int, rows: int) -> list[Part]:
    stored, cells = _table_of(header.copy(), b"", 0).columns.dtype, {}
    for number, column in enumerate(columns, 1):
        size, form = stored[number - 1].itemsize, header[f"TFORM{number}"].strip()
        alone = fits.BinTableHDU().header
        alone.update(NAXIS1=size // rows, TFIELDS=1, TTYPE1="c", TFORM1=f"{int(form[:-1]) // rows}{form[-1]}")
        alone.update(
            {f"{k}1": header[f"{k}{number}"] for k in ("TNULL", "TSCAL", "TZERO") if f"{k}{number}" in header}
        )
        cells[column], offset = (alone.tostring(), offset), offset + size
    return [_ColumnRows(str(path), path.absolute(), cells, *span) for span in row_ranges(rows, BATCH_ROWS)]


def _table_of(header: fits.Header, data: bytes, rows: int) -> fits.BinTableHDU | fits.TableHDU:
    """Let Astropy decode some rows as if they were a whole table."""
    header["NAXIS2"], header["PCOUNT"] = rows, 0
    kind = fits.BinTableHDU if header["XTENSION"] != "TABLE" else fits.TableHDU
    return kind.fromstring(
        header.tostring().encode() + data + bytes(-len(data) % _BLOCK), uint=True, character_as_bytes=True
    )


def _values(data: fits.FITS_rec, number: int) -> Array:
    """Scaled, and masked where the stored value is the column's null."""
    column, stored = data.columns[number], data.view(np.ndarray)[data.dtype.names[number]]
    values, null = np.asarray(data.field(number)), column.null
    if values.dtype.kind in "SU":
        return np.strings.rstrip(values)  # trailing blanks are padding in FITS
    if stored.dtype.kind == "S":  # an ASCII table
        return np.ma.array(values, mask=np.isin(np.strings.strip(stored), [b"", str(null).strip().encode()]))
    if not isinstance(null, int):
        return values
    # Against the standard, Astropy gives the null of an unsigned column as its value after scaling.
    return np.ma.array(values, mask=(stored == null) | ((values == null) & (values.dtype.kind == "u")))


def columns_in_memory(table: Any) -> tuple[dict[Column, Array], dict[Column, Any]]:
    """Of a table HDU or its data: the columns, and their units."""
    data = table if isinstance(table, fits.FITS_rec) else getattr(table, "data", None)
    if not isinstance(data, fits.FITS_rec):
        raise DmclError("This FITS object is no table. Give the table's HDU, its data, or the file's path.")
    columns = {Column(column.name): _values(data, number) for number, column in enumerate(data.columns)}
    return columns, {Column(column.name): column.unit for column in data.columns}


def _described(header: fits.Header, *keywords: str) -> list[str]:
    """One of these for each column, or ""."""
    numbers = range(1, header["TFIELDS"] + 1)
    return [
        next((str(header[f"{k}{n}"] or "") for k in keywords if f"{k}{n}" in header), "").strip()
        for n in numbers
    ]


def _tables(file: IO[bytes]) -> Iterator[tuple[int, fits.Header, int]]:
    """Each table's number, header and offset. Cards that we do not use, often malformed, are skipped."""
    for number in itertools.count():
        cards: list[bytes] = []
        while b"END".ljust(8) not in (card[:8] for card in cards[-36:]):
            if len(block := file.read(_BLOCK)) < _BLOCK or not (
                cards or block.startswith((b"SIMPLE", b"XTENSION"))
            ):
                return
            cards += [block[at : at + 80] for at in range(0, _BLOCK, 80)]
        texts = (re.sub(rb"[^ -~]", b"?", card).decode() for card in cards if card[8:10] == b"= ")
        header = fits.Header.fromstring("".join(text for text in texts if _USED.fullmatch(text[:8].rstrip())))
        if header.get("XTENSION") in ("BINTABLE", "TABLE", "A3DTABLE") and not header.get("ZIMAGE"):
            yield number, header, file.tell()
        sides = [header[f"NAXIS{axis + 1}"] for axis in range(header["NAXIS"])]
        size = abs(header["BITPIX"]) // 8 * (math.prod(sides) * bool(sides) + header.get("PCOUNT", 0))
        file.seek(max(size, 0) + -size % _BLOCK, os.SEEK_CUR)


def _stream(path: Path, extension: int, numbers: list[int], span: slice) -> Iterator[list[Array]]:
    """Some rows of columns, by their numbers from 0, in small pieces."""
    with open_bytes(path) as file:
        whole, offset = next((whole, offset) for k, whole, offset in _tables(file) if k == extension)
    header, shapes = _layout(whole)
    first, end, _ = span.indices(header["NAXIS2"])
    size = max(1, _BATCH_BYTES // 16 // max(1, header["NAXIS1"]))
    ranges = [(first + low, first + high) for low, high in row_ranges(end - first, size)]
    wanted = [list(shapes)[number] for number in numbers]
    for frame in _Rows(str(path), path, header.tostring(), offset, ranges, 0, list(shapes)).frames(wanted):
        yield [frame[column] for column in wanted]


def stream_columns(path: Path, extension: int, numbers: list[int]) -> Iterator[list[Array]]:
    """Vectors are laid end to end, as in a HEALPix map."""
    return ([values.ravel() for values in piece] for piece in _stream(path, extension, numbers, slice(None)))


def stream_rows(path: Path, extension: int, number: int, first: int, end: int) -> Iterator[Array]:
    return (piece[0] for piece in _stream(path, extension, [number], slice(first, end)))


def open_fits(path: Path, request: Request) -> Source:
    try:
        with open_bytes(path) as file:
            found = list(_tables(file))
        titles = [f"{k} or {whole['EXTNAME']}" if whole.get("EXTNAME") else str(k) for k, whole, _ in found]
        layouts = [_layout(whole) for _, whole, _ in found]
        tables = [describe_columns(_of_one_row(*layout), {})[0] for layout in layouts]
        chosen = choose_table(path, titles, request, tables)
        (_, whole, offset), (header, shapes) = found[chosen], layouts[chosen]
        units, ucds, notes = (
            dict(zip(shapes, _described(whole, *k), strict=True))
            for k in (["TUNIT"], ["TUCD", "TBUCD", "UCD"], ["TCOMM"])
        )
    except (fits.VerifyError, TypeError) as error:
        raise ValueError(f"its header is malformed ({error})") from None
    rows = header["NAXIS2"]
    units = {column: unit_with_h(unit, notes[column]) for column, unit in units.items()}
    columns, stated = describe_columns(_of_one_row(header, shapes), units)
    ranges = row_ranges(rows, max(1, min(BATCH_ROWS, _BATCH_BYTES // max(1, header["NAXIS1"]))))
    stretches = [ranges] if is_compressed(path) else [[rows] for rows in ranges]
    parts: list[Part] = [
        _Rows(str(path), path.absolute(), header.tostring(), offset, s, s[0][0], list(shapes))
        for s in stretches
    ]
    if in_cells := _rows_in_cells(header, shapes):
        parts, rows = _by_column(path, header, list(shapes), offset, in_cells), in_cells
    named = [title.split(" or ")[-1] for title in titles]
    siblings = {
        name if named.count(name) == 1 else str(number): each
        for name, (number, whole, _), each in zip(named, found, tables, strict=True)
        if whole["NAXIS2"] == rows and len(found) > 1
    }
    return Source(str(path), columns, parts, rows, stated, ucds=ucds, siblings=siblings)


def _layout(whole: fits.Header) -> tuple[fits.Header, dict[Column, tuple[int, ...]]]:
    """A header of only what decoding needs, and each column's shape."""
    header = fits.Header([(key, whole[key]) for key in whole if _STRUCTURE.fullmatch(key)])
    names = columns_named(_described(whole, "TTYPE"))
    header.update({f"TTYPE{number}": f"c{number}" for number in range(1, len(names) + 1)})
    dtype = _table_of(header.copy(), b"", 0).columns.dtype
    # A variable-length array lies outside its row, which holds only where. It is left out.
    shapes: dict[Column, tuple[int, ...]] = {}
    for number, (name, form) in enumerate(zip(names, _described(whole, "TFORM"), strict=True)):
        shapes[name] = (0,) if re.match(r"\d*[PQ]", form) else dtype[number].shape
        if bits := re.fullmatch(r"(\d*)X", form):  # which are stored as bytes, and read as logicals
            shapes[name] = Bits([int(bits[1] or 1)])
    return header, shapes
