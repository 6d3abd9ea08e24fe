"""Streaming a table to FITS."""

import functools
import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from dmcl.core.tables import NULL, Array, length
from dmcl.errors import warn
from dmcl.formats.writers.stream import Stream, as_records


def _is_fits_unit(unit: Any) -> bool:
    from astropy.units import UnrecognizedUnit

    try:
        return not isinstance(unit, UnrecognizedUnit) and unit.to_string("fits") is not None
    except ValueError:
        return False


def _in_ascii(escaped: set[str], name: str, column: Array) -> Array:
    """FITS allows only printable ASCII. The columns that had anything else are added to `escaped`."""
    if column.dtype.kind != "S":
        return column
    characters = np.ascontiguousarray(column).view(np.uint8).reshape(len(column), column.itemsize)
    is_odd = ((characters > 126) | ((characters < 32) & (characters > 0))).any(axis=1)
    if not is_odd.any():
        return column
    escaped.add(name)
    values = column.astype(object)
    values[is_odd] = [value.decode().encode("unicode_escape") for value in values[is_odd]]
    return values.astype("S")


def write_fits(path: Path, stream: Stream) -> None:
    from astropy.io import fits

    stream = stream.converted(functools.partial(_in_ascii, escaped := set[str]()))
    empty = stream.header_table()
    names = empty.colnames
    if escaped:
        warn(
            f"FITS holds only ASCII, so other letters in {', '.join(sorted(escaped))} are escaped, as in "
            "M\\xfcller. Export to .ecsv or .parquet to keep them."
        )
    empty.rename_columns(empty.colnames, [name.encode("unicode_escape").decode() for name in empty.colnames])
    for column in empty.itercols():
        if column.unit is not None and not _is_fits_unit(column.unit):
            column.unit, column.description = None, f"In {column.unit}".encode("unicode_escape").decode()
    empty.write(written := io.BytesIO(), format="fits")  # with descriptions as Astropy reads them back
    header = fits.getheader(io.BytesIO(written.getvalue()), 1)
    header["LONGSTRN"] = "OGIP 1.0"  # descriptions may continue over several cards
    kinds = [(c.name, "S1" if c.dtype == bool else c.dtype.newbyteorder(">")) for c in empty.itercols()]
    dtype, rows = np.dtype(kinds), 0
    for number, (name, column) in enumerate(zip(names, empty.itercols(), strict=True), 1):
        if name in stream.ucds:
            header[f"TUCD{number}"] = stream.ucds[name]
        if name in stream.with_gaps:
            header[f"TNULL{number}"] = NULL
        if column.description:
            header[f"TCOMM{number}"] = column.description  # and as TOPCAT does
    with path.open("wb") as file, ThreadPoolExecutor(1) as writer:
        file.write(fits.PrimaryHDU().header.tostring().encode())
        header_at = file.tell()
        writing = writer.submit(file.write, header.tostring().encode())
        for chunk in stream.converted(
            lambda _, c: np.where(c, b"T", b"F") if c.dtype == bool else c
        ).chunks():
            records = as_records(chunk, dtype)  # while the last are written, which takes as long
            writing.result()
            writing = writer.submit(file.write, records.view(np.uint8).data)
            rows += length(chunk)
        writing.result()
        file.write(bytes(-file.tell() % 2880))
        header["NAXIS2"] = rows
        file.seek(header_at)
        file.write(header.tostring().encode())
