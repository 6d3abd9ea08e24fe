"""Streaming tables to CSV, ECSV, FITS, Parquet and HDF5."""

import io
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dmcl.core.tables import NULL, Array, Table, length
from dmcl.errors import DmclError
from dmcl.formats.writers.fits import write_fits
from dmcl.formats.writers.stream import Stream, as_records

Location = str | os.PathLike[str]

_SIGNED_ANGLE = re.compile(rb"[-+]\d{1,3}([: ])\d\d?(\1\d\d?)?(\.\d*)?")  # which can run nothing


def check_table_suffix(path: Location) -> None:
    if Path(path).suffix.lower() not in _WRITERS:
        raise DmclError(
            f"The suffix of {path} names no table format. Use .csv, .ecsv, .fits, .parquet or .hdf5."
        )


def write_table(path: Path, stream: Stream) -> None:
    _WRITERS[path.suffix.lower()](path, stream)


def _arrow(chunk: Table, with_gaps: Collection[str] = ()) -> Any:
    import pyarrow as pa

    from dmcl.formats.readers.arrow import from_numpy

    arrays = [
        pa.array(column, mask=column == NULL)
        if name in with_gaps
        else pa.array(column)
        if column.dtype == bool
        else from_numpy(column)
        for name, column in chunk.items()
    ]
    return pa.Table.from_arrays(arrays, names=list(chunk))


def _defuse_formulas(text: Array) -> Array:
    """Put an apostrophe before text that a spreadsheet would run."""
    first = np.strings.lstrip(text, b" ").astype("S1")
    risky = np.isin(first, [b"=", b"+", b"-", b"@", b"\t", b"\r", b"\n"])
    risky &= ~((first == b"-") & np.strings.isdigit(np.strings.replace(text, b"-", b"", 1)))
    risky[risky] = [not _SIGNED_ANGLE.fullmatch(value) for value in text[risky].tolist()]
    return np.where(risky, np.strings.add(b"'", text), text) if risky.any() else text


def _quoted(name: bytes) -> bytes:
    return b'"' + name.replace(b'"', b'""') + b'"' if re.search(rb'[",\r\n]', name) else name


def _write_rows(file: BinaryIO, chunk: Table, delimiter: str) -> None:
    from pyarrow import csv

    csv.write_csv(_arrow(chunk), file, csv.WriteOptions(include_header=False, delimiter=delimiter))


def _write_csv(path: Path, stream: Stream) -> None:
    with path.open("wb") as file:
        for number, chunk in enumerate(stream.converted(stream.as_text).chunks()):
            if not number:
                names = _defuse_formulas(np.array([name.encode() for name in chunk], "S"))
                file.write(b",".join(map(_quoted, names.tolist())) + b"\n")
            if length(chunk):
                _write_rows(
                    file,
                    {n: _defuse_formulas(c) if c.dtype.kind == "S" else c for n, c in chunk.items()},
                    ",",
                )


def _write_ecsv(path: Path, stream: Stream) -> None:
    header = io.StringIO()
    stream.header_table().write(header, format="ascii.ecsv")
    with path.open("wb") as file:
        file.write(header.getvalue().encode())
        for chunk in stream.converted(stream.as_text).chunks():
            _write_rows(file, chunk, " ")


def parquet_bytes(stream: Stream) -> memoryview:
    import pyarrow as pa

    _write_parquet(sink := pa.BufferOutputStream(), stream)
    return memoryview(sink.getvalue()).cast("B")


def _write_parquet(path: Path | BinaryIO, stream: Stream) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    dtype = stream.dtype()
    fields, metadata = [], {}
    for name in dtype.names or ():
        is_text = dtype[name].kind == "S"
        unit = {"unit": stream.units[name]} if name in stream.units else None
        fields.append(
            pa.field(name, pa.string() if is_text else pa.from_numpy_dtype(dtype[name]), metadata=unit)
        )
        if is_text:
            metadata[f"table::len::{name}"] = str(dtype[name].itemsize)  # Astropy asks for it
    schema = pa.schema(fields, metadata)
    with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for chunk in stream.chunks():
            writer.write_table(_arrow(chunk, stream.with_gaps).cast(schema))


class _Patient(io.FileIO):
    """HDF5 crashes if it has to close a file after a failed write, so the error is kept for afterwards."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while len(rest) and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return memoryview(data).nbytes

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def _write_hdf5(path: Path, stream: Stream) -> None:
    import h5py

    dtype = stream.dtype()
    with _Patient(path, "w+") as raw, h5py.File(raw, "w") as file:
        table = file.create_dataset("table", (0,), dtype, maxshape=(None,), chunks=(4096,))
        table.attrs.update(
            {f"unit_{name}": unit for name, unit in stream.units.items() if name in (dtype.names or ())}
        )
        table.attrs.update({f"null_{name}": NULL for name in stream.with_gaps})
        for chunk in stream.chunks():
            if raw.error:
                break
            table.resize((len(table) + length(chunk),))
            table[len(table) - length(chunk) :] = as_records(chunk, dtype)
    if raw.error:
        raise raw.error


_WRITERS = {
    ".csv": _write_csv,
    ".ecsv": _write_ecsv,
    ".fits": write_fits,
    ".parquet": _write_parquet,
    ".hdf5": _write_hdf5,
    ".h5": _write_hdf5,
}
