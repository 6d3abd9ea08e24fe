"""Streaming tables to CSV, ECSV, FITS, Parquet and HDF5."""

import copy
import functools
import io
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dmcl.errors import DmclError, warn
from dmcl.tables import NULL, Array, Table, length

Location = str | os.PathLike[str]

_SIGNED_ANGLE = re.compile(rb"[-+]\d{1,3}([: ])\d\d?(\1\d\d?)?(\.\d*)?")  # which can run nothing


@dataclass
class Stream:
    """A table that can be read more than once, in at least one chunk."""

    chunks: Callable[[], Iterable[Table]]
    units: Mapping[str, str]
    descriptions: Mapping[str, str] = field(default_factory=dict)
    keywords: Mapping[str, object] = field(default_factory=dict)
    ucds: Mapping[str, str] = field(default_factory=dict)
    with_gaps: Collection[str] = ()  # whole numbers, of which NULL is missing

    def converted(self, convert: Callable[[str, Array], Array]) -> "Stream":
        def chunks() -> Iterable[Table]:
            return (
                {name: convert(name, column) for name, column in chunk.items()} for chunk in self.chunks()
            )

        return replace(self, chunks=chunks)

    def as_text(self, name: str, column: Array) -> Array:
        """Logicals and gaps, as Astropy spells them."""
        if name in self.with_gaps:
            return np.where(column == NULL, b"", column.astype("S"))
        return np.where(column, b"True", b"False") if column.dtype == bool else column

    def dtype(self) -> np.dtype[np.void]:
        """One row's type. Formats with fixed-width text cost a first pass to find the widest."""
        chunks = iter(self.chunks())
        kinds = {name: column.dtype for name, column in next(chunks).items()}
        if any(kind.kind == "S" for kind in kinds.values()):
            for chunk in chunks:
                kinds = {name: np.promote_types(kind, chunk[name].dtype) for name, kind in kinds.items()}
        return np.dtype(list(kinds.items()))

    def header_table(self) -> Any:
        from astropy.table import Table as AstropyTable

        return self.label(AstropyTable(np.empty(0, self.dtype())))

    def label(self, table: Any) -> Any:
        """Describe an Astropy table of these columns. Standard units cannot carry h, so descriptions do."""
        table.meta.update(copy.deepcopy(dict(self.keywords)))
        for name, column in table.columns.items():
            notes = [self.descriptions[name]] if name in self.descriptions else []
            if unit := self.units.get(name):
                column.unit = standard = re.sub(r"/h\d?$", "", unit)
                notes += [f"In {unit}: the value is for h = 1"] if standard != unit else []
            column.description = ". ".join(notes) or None
        return table


def check_table_suffix(path: Location) -> None:
    if Path(path).suffix.lower() not in _WRITERS:
        raise DmclError(
            f"The suffix of {path} names no table format. Use .csv, .ecsv, .fits, .parquet or .hdf5."
        )


def write_table(path: Path, stream: Stream) -> None:
    _WRITERS[path.suffix.lower()](path, stream)


def _records(chunk: Table, dtype: np.dtype[np.void]) -> Array:
    records = np.empty(length(chunk), dtype)
    for name, column in zip(dtype.names or (), chunk.values(), strict=True):
        records[name] = column
    return records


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


def _write_fits(path: Path, stream: Stream) -> None:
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
    with path.open("wb") as file:
        file.write(fits.PrimaryHDU().header.tostring().encode())
        header_at = file.tell()
        file.write(header.tostring().encode())
        for chunk in stream.converted(
            lambda _, c: np.where(c, b"T", b"F") if c.dtype == bool else c
        ).chunks():
            file.write(_records(chunk, dtype).tobytes())
            rows += length(chunk)
        file.write(bytes(-file.tell() % 2880))
        header["NAXIS2"] = rows
        file.seek(header_at)
        file.write(header.tostring().encode())


def _write_parquet(path: Path, stream: Stream) -> None:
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
            table[len(table) - length(chunk) :] = _records(chunk, dtype)
    if raw.error:
        raise raw.error


_WRITERS = {
    ".csv": _write_csv,
    ".ecsv": _write_ecsv,
    ".fits": _write_fits,
    ".parquet": _write_parquet,
    ".hdf5": _write_hdf5,
    ".h5": _write_hdf5,
}
