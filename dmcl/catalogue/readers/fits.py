"""FITS tables in any extension, gzipped or not, streamed by rows."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from dmcl.catalogue.readers.files import is_compressed, open_bytes
from dmcl.catalogue.readers.source import (
    BATCH_ROWS,
    Frame,
    Part,
    Source,
    TypedPart,
    choose_table,
    describe_columns,
    row_ranges,
)
from dmcl.errors import DmclError
from dmcl.tables import Array

_BATCH_BYTES = 64 << 20
_BLOCK = 2880


@dataclass
class _Rows(TypedPart):
    origin: str
    path: Path
    header: str
    data_offset: int
    ranges: list[tuple[int, int]]
    first_row: int | None

    def frames(self, columns: list[str]) -> Iterator[Frame]:
        header = fits.Header.fromstring(self.header)
        width = header["NAXIS1"]
        with open_bytes(self.path) as file:
            file.seek(self.data_offset + self.ranges[0][0] * width)
            for first, end in self.ranges:
                data = file.read((end - first) * width)
                if len(data) < (end - first) * width:
                    raise DmclError(f"{self.origin} ends before its last row. Fetch or copy it again.")
                table = _table_of(header, data, end - first)
                yield {name: _values(table, name) for name in columns}


def _table_of(header: fits.Header, data: bytes, rows: int) -> fits.BinTableHDU | fits.TableHDU:
    """Let Astropy decode some rows as if they were a whole table."""
    header["NAXIS2"], header["PCOUNT"] = rows, 0
    kind = fits.BinTableHDU if header["XTENSION"] != "TABLE" else fits.TableHDU
    return kind.fromstring(
        header.tostring().encode() + data + bytes(-len(data) % _BLOCK), uint=True, character_as_bytes=True
    )


def _values(table: fits.BinTableHDU | fits.TableHDU, name: str) -> Array:
    values, null = np.asarray(table.data[name]), table.columns[name].null
    if values.dtype.kind == "S":
        return np.strings.rstrip(values)  # trailing blanks are padding in FITS
    return np.ma.masked_equal(values, null) if isinstance(null, int) else values


def open_fits(path: Path, table: str | None) -> Source:
    with (
        warnings.catch_warnings(action="ignore"),
        open_bytes(path) as file,
        fits.open(file, memmap=False) as hdus,
    ):
        found = [(k, hdu) for k, hdu in enumerate(hdus) if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        names = [f"{k} or {hdu.name}" if hdu.name else str(k) for k, hdu in found]
        hdu = found[choose_table(path, names, table)][1]
        header, offset = hdu.header.copy(), hdu.fileinfo()["datLoc"]
        shapes = {column.name: hdu.columns.dtype[column.name].shape for column in hdu.columns}
        units = {column.name: column.unit for column in hdu.columns}
    columns, stated = describe_columns(shapes, units)
    ranges = row_ranges(header["NAXIS2"], max(1, min(BATCH_ROWS, _BATCH_BYTES // max(1, header["NAXIS1"]))))
    stretches = [ranges] if is_compressed(path) else [[rows] for rows in ranges]
    parts: list[Part] = [
        _Rows(str(path), path.absolute(), header.tostring(), offset, s, s[0][0]) for s in stretches
    ]
    return Source(str(path), columns, parts, header["NAXIS2"], stated)
