"""Tables that are already in memory, and NumPy's files."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dmcl.core.tables import AXES, Array
from dmcl.errors import DmclError
from dmcl.formats.column import Column
from dmcl.formats.readers.source import (
    Frame,
    Part,
    Request,
    Source,
    TypedPart,
    describe_columns,
    row_ranges,
)
from dmcl.formats.readers.units_in_yaml import unit_with_h

_PART_ROWS = 1 << 17


@dataclass
class Slice(TypedPart):
    origin: str
    columns: dict[Column, Array]
    first_row: int | None
    declares_text: bool

    def head(self, rows: int) -> Part:
        return replace(self, columns={name: values[:rows] for name, values in self.columns.items()})

    def frames(self, columns: list[Column]) -> Iterator[Frame]:
        yield self.columns


@dataclass
class _Partition(TypedPart):
    origin: str
    dependency: Any
    first_row: int | None = None

    def head(self, rows: int) -> Part:
        return replace(self, dependency=self.dependency.head(rows))

    def frames(self, columns: list[Column]) -> Iterator[Frame]:
        frame = self.dependency.rename(columns=str)
        for first, end in row_ranges(len(frame)):
            yield {c: _from_pandas(frame[c.name].iloc[first:end]) for c in columns}


@dataclass
class _NpyRows(TypedPart):
    origin: str
    path: Path
    first_row: int
    end: int

    def head(self, rows: int) -> Part:
        return replace(self, end=min(self.end, self.first_row + rows))

    def frames(self, columns: list[Column]) -> Iterator[Frame]:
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


def array_frame(array: Array) -> dict[Column, Array]:
    if array.dtype.names:
        return {Column(name): array[name] for name in array.dtype.names}
    return dict(zip(map(Column, _array_names(array.shape[1])), array.T, strict=True))


def _from_pandas(series: Any) -> Array:
    missing = np.asarray(series.isna())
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
        from dmcl.formats.readers.arrow import to_numpy

        return to_numpy(values)
    if np.ma.isMaskedArray(values) and values.dtype.names:
        return values
    if np.any(getattr(values, "mask", False)):
        return np.ma.array(np.asarray(getattr(values, "unmasked", values)), mask=np.asarray(values.mask))
    array = np.asarray(values)
    # NumPy would round a list of very large whole numbers to floats.
    is_rounded = isinstance(values, list | tuple) and array.dtype.kind == "f" and np.any(abs(array) > 2**53)
    return np.array(values, object) if is_rounded else array


def open_memory(catalogue: Any, name: str = "the catalogue", declares_text: bool = True) -> Source:
    if hasattr(catalogue, "to_delayed") and hasattr(catalogue, "columns"):
        return _open_partitions(catalogue, name)
    unnamed, ucds = "", {}
    names = getattr(catalogue, "colnames", None) or getattr(catalogue, "column_names", None)
    if type(catalogue).__module__.startswith("astropy.io.fits"):
        from dmcl.formats.readers.fits import columns_in_memory

        columns, units = columns_in_memory(catalogue)
    elif names or isinstance(catalogue, Mapping) or hasattr(catalogue, "iloc"):
        given = _named_columns(catalogue, names or catalogue.keys())
        units = {
            key: unit_with_h(getattr(values, "unit", None), getattr(values, "description", None))
            for key, values in given.items()
        }
        if type(catalogue).__module__.startswith("pyarrow"):
            from dmcl.formats.readers.arrow import units_of

            units = {Column(key): unit for key, unit in units_of(catalogue.schema).items()}
        if hasattr(catalogue, "colnames"):
            ucds = {
                key: (getattr(values, "meta", None) or {}).get("ucd") or "" for key, values in given.items()
            }
        columns = {key: _column_or_nothing(values) for key, values in given.items()}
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
        Slice(name, {key: values[first:end] for key, values in columns.items()}, first, declares_text)
        for first, end in row_ranges(rows, _PART_ROWS)
    ]
    described, stated = describe_columns({key: values.shape[1:] for key, values in columns.items()}, units)
    return Source(name, described, parts, rows, stated, unnamed, ucds)


def _named_columns(table: Any, keys: Iterable[Any]) -> dict[Column, Any]:
    columns: dict[Column, Any] = {}
    for key in keys:
        values = table[key]
        if hasattr(values, "icrs"):  # a SkyCoord
            columns |= {Column(f"{key}.ra"): values.icrs.ra, Column(f"{key}.dec"): values.icrs.dec}
        else:
            columns[Column.of(key)] = values
    return columns


def _column_or_nothing(values: Any) -> Array:
    """A column of nested tables or uneven lists is left out, so that it blocks nothing."""
    try:
        return as_column(values)
    except (ValueError, NotImplementedError):
        return np.array(None)


def _open_partitions(frame: Any, name: str) -> Source:
    """A Dask frame or an LSDB catalogue."""
    declared = {}
    if hasattr(frame, "hc_structure"):
        hats = frame.hc_structure.catalog_info
        declared = {"ra": Column(hats.ra_column), "dec": Column(hats.dec_column)}
        frame = frame.to_dask_dataframe()
    parts: list[Part] = [_Partition(name, partition) for partition in frame.to_delayed()]
    return Source(name, [Column.of(key) for key in frame.columns], parts, len(frame), declared=declared)


def open_npy(path: Path, request: Request) -> Source:
    array = np.load(path, mmap_mode="r")
    shapes, unnamed = array_columns(array.dtype, array.shape, str(path))
    parts: list[Part] = [_NpyRows(str(path), path.absolute(), *span) for span in row_ranges(len(array))]
    return Source(str(path), describe_columns(shapes, {})[0], parts, len(array), {}, unnamed)
