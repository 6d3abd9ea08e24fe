"""Tables that are already in memory, or that Astropy or NumPy must load whole."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dmcl.catalogue.readers.files import open_bytes
from dmcl.catalogue.readers.source import (
    Frame,
    Part,
    Source,
    TypedPart,
    choose_table,
    describe_columns,
    row_ranges,
)
from dmcl.errors import DmclError
from dmcl.tables import AXES, Array

_PART_ROWS = 1 << 17


@dataclass
class Slice(TypedPart):
    origin: str
    columns: dict[str, Array]
    first_row: int | None

    def frames(self, columns: list[str]) -> Iterator[Frame]:
        yield self.columns


@dataclass
class _Partition(TypedPart):
    origin: str
    dependency: Any
    first_row: int | None = None

    def frames(self, columns: list[str]) -> Iterator[Frame]:
        frame = self.dependency.rename(columns=str)
        for first, end in row_ranges(len(frame)):
            yield {name: _from_pandas(frame[name].iloc[first:end]) for name in columns}


@dataclass
class _NpyRows(TypedPart):
    origin: str
    path: Path
    first_row: int
    end: int

    def frames(self, columns: list[str]) -> Iterator[Frame]:
        yield array_frame(np.load(self.path, mmap_mode="r")[self.first_row : self.end])


def array_columns(
    dtype: np.dtype[np.void], shape: tuple[int, ...], origin: str
) -> tuple[dict[str, tuple[int, ...]], str]:
    """The columns of an array, and why they have no names, if so."""
    if dtype.names and len(shape) == 1:
        return {name: dtype[name].shape for name in dtype.names}, ""
    if len(shape) != 2 or shape[1] < 2 or (shape[0] == 3 and shape[1] > 16):
        raise DmclError(
            f"{origin} has shape {shape}. Give one row per galaxy: shape (N, 3), or named columns."
        )
    return dict.fromkeys(_array_names(shape[1]), ()), "" if shape[1] == 3 else "it is a plain array"


def _array_names(width: int) -> list[str]:
    return list(AXES) if width == 3 else [f"col{k + 1}" for k in range(width)]


def array_frame(array: Array) -> dict[str, Array]:
    if array.dtype.names:
        return {name: array[name] for name in array.dtype.names}
    return dict(zip(_array_names(array.shape[1]), array.T, strict=True))


def _from_pandas(series: Any) -> Array:
    missing = series.isna().to_numpy()
    if series.dtype.kind == "f":
        return series.to_numpy(getattr(series.dtype, "numpy_dtype", None), na_value=np.nan)
    if missing.any():
        return np.ma.array(series.to_numpy(object), mask=missing)
    return series.to_numpy()


def as_column(values: Any) -> Array:
    """One column of any table library, as a NumPy array that may be masked."""
    if hasattr(values, "isna"):
        return _from_pandas(values)
    if type(values).__module__.startswith("pyarrow"):
        from dmcl.catalogue.readers.arrow import to_numpy

        return to_numpy(values)
    if np.any(getattr(values, "mask", False)):
        return np.ma.array(np.asarray(getattr(values, "unmasked", values)), mask=np.asarray(values.mask))
    array = np.asarray(values)
    # NumPy would round a list of very large whole numbers to floats.
    is_rounded = isinstance(values, list | tuple) and array.dtype.kind == "f" and np.any(abs(array) > 2**53)
    return np.array(values, object) if is_rounded else array


def open_memory(catalogue: Any, name: str = "the catalogue") -> Source:
    if hasattr(catalogue, "to_delayed") and hasattr(catalogue, "columns"):
        partitions: list[Part] = [_Partition(name, partition) for partition in catalogue.to_delayed()]
        return Source(name, [str(column) for column in catalogue.columns], partitions, len(catalogue))
    unnamed = ""
    names = getattr(catalogue, "colnames", None) or getattr(catalogue, "column_names", None)
    if names or isinstance(catalogue, Mapping) or hasattr(catalogue, "iloc"):
        given = {str(key): catalogue[key] for key in names or catalogue.keys()}
        units = {key: getattr(values, "unit", None) for key, values in given.items()}
        columns = {key: as_column(values) for key, values in given.items()}
    else:
        array = as_column(catalogue)
        unnamed = array_columns(array.dtype, array.shape, name)[1]
        columns = array_frame(array)
        units = dict.fromkeys(columns, getattr(catalogue, "unit", None))
    columns = {key: values for key, values in columns.items() if values.ndim}
    lengths = {len(values) for values in columns.values()}
    if len(lengths) != 1:
        raise DmclError(f"The columns of {name} have lengths {sorted(lengths)}. Give columns of one length.")
    rows = lengths.pop()
    parts: list[Part] = [
        Slice(name, {key: values[first:end] for key, values in columns.items()}, first)
        for first, end in row_ranges(rows, _PART_ROWS)
    ]
    described, stated = describe_columns({key: values.shape[1:] for key, values in columns.items()}, units)
    return Source(name, described, parts, rows, stated, unnamed)


def open_npy(path: Path, table: str | None) -> Source:
    array = np.load(path, mmap_mode="r")
    shapes, unnamed = array_columns(array.dtype, array.shape, str(path))
    parts: list[Part] = [_NpyRows(str(path), path.absolute(), *span) for span in row_ranges(len(array))]
    return Source(str(path), describe_columns(shapes, {})[0], parts, len(array), {}, unnamed)


def open_ipac(path: Path, table: str | None) -> Source:
    from astropy.io import ascii as astropy_ascii

    with open_bytes(path) as file:
        lines = file.read().decode("utf-8-sig", "replace").splitlines()
    rows = [line for line in lines if line.strip() and not line.startswith(("\\", "|"))]
    bars = [k for k, mark in enumerate(next(line for line in lines if line.startswith("|"))) if mark == "|"]
    # Astropy drops a character that lies under a bar. Such a character belongs to a neighbouring value.
    spills_left = any(row[k : k + 1].strip() and row[k + 1 : k + 2].strip() for row in rows for k in bars)
    spills_right = any(
        row[k : k + 1].strip() and row[max(k - 1, 0) : k].strip() for row in rows for k in bars
    )
    if (spills_left and spills_right) or any(row[bars[-1] + 1 :].strip() for row in rows):
        raise DmclError(f"Values in the IPAC table {path} cross its column bars. Align them with the header.")
    definition = "right" if spills_left else "left"
    with warnings.catch_warnings(action="ignore"):
        return open_memory(
            astropy_ascii.read(lines, format="ipac", guess=False, definition=definition), str(path)
        )


def open_votable(path: Path, table: str | None) -> Source:
    from astropy.io import votable

    with warnings.catch_warnings(action="ignore"), open_bytes(path) as file:
        tables = list(votable.parse(file).iter_tables())
        names = [f"{k + 1} or {found.name}" if found.name else str(k + 1) for k, found in enumerate(tables)]
        return open_memory(
            tables[choose_table(path, names, table)].to_table(use_names_over_ids=True), str(path)
        )
