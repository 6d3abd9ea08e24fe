"""The arrays of numbers in a file or a table, whose rows tasks can read a few at a time."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.errors import DmclError
from dmcl.formats.readers.files import is_compressed, open_bytes
from dmcl.formats.readers.remote import RemoteFile
from dmcl.formats.readers.source import row_ranges

_BATCH_VALUES = 1 << 21
_PART_ROWS = 1 << 16
_LONGEST_GRID = 100_000

Reader = Callable[[], Iterator[Array]]  # of some rows, in batches


class Vectors(NamedTuple):
    """A column whose every row is as many numbers."""

    width: int
    parts: list[tuple[int, Reader]]  # each with its number of rows

    @property
    def rows(self) -> int:
        return sum(rows for rows, _ in self.parts)


@dataclass
class Contents:
    """Each is by its path, such as data/yvals."""

    vectors: dict[str, Vectors] = field(default_factory=dict)
    small: dict[str, Callable[[], Any]] = field(
        default_factory=dict
    )  # what may be a grid, or a layout's name
    header: dict[str, object] = field(default_factory=dict)


def batch_rows(width: int) -> int:
    return max(1, _BATCH_VALUES // width)


def _as_floats(values: Array) -> Array:
    return np.ma.filled(values.astype(np.float64), np.nan)


def _in_parts(rows: int, width: int, read: Callable[..., Iterator[Array]], *where: object) -> Vectors:
    spans = row_ranges(rows, _PART_ROWS)
    return Vectors(
        width, [(end - first, functools.partial(read, *where, first, end)) for first, end in spans]
    )


def _slices(first: int, end: int, width: int) -> Iterator[slice]:
    return (slice(at, min(at + batch_rows(width), end)) for at in range(first, end, batch_rows(width)))


def _read_hdf5(
    path: Path, name: str, member: str | None, width: int, first: int, end: int
) -> Iterator[Array]:
    from dmcl.formats.readers.hdf5 import open_file, read_dataset

    with open_file(path) as file:
        for rows in _slices(first, end, width):
            values = read_dataset(file[name], rows, [member] if member else ())
            yield _as_floats(values[member] if member else values)


def _whole_hdf5(path: Path, name: str) -> Array:
    from dmcl.formats.readers.hdf5 import open_file

    with open_file(path) as file:
        return np.asarray(file[name][()])


def hdf5_contents(path: Path) -> Contents:
    import h5py

    from dmcl.formats.readers.hdf5 import open_file

    found = Contents()

    def accumulate(name: str, node: h5py.HLObject) -> None:
        if "pandas_type" in node.attrs:
            raise DmclError(
                f"{path} was written by pandas, which keeps PDFs as pickles. Opening those can run any code, "
                "so dmcl never does. If you trust the file, have qp write it as .hdf5 or .fits."
            )
        found.header.update(node.attrs)
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return
        if node.size <= _LONGEST_GRID and not node.dtype.names:
            found.small[name] = functools.partial(_whole_hdf5, path, name)
        for member in node.dtype.names or [None]:
            kind = node.dtype[member] if member else node.dtype
            if len(shape := node.shape + kind.shape) == 2 and kind.base.kind in "iuf" and shape[1]:
                where = path, name, member, shape[1]
                found.vectors[f"{name}/{member}" if member else name] = _in_parts(*shape, _read_hdf5, *where)

    with open_file(path) as file:
        found.header.update(file.attrs)
        file.visititems(accumulate)
    return found


def _read_fits(path: Path, extension: int, number: int, first: int, end: int) -> Iterator[Array]:
    from dmcl.formats.readers.fits import stream_rows

    return (
        _as_floats(values).reshape(len(values), -1)
        for values in stream_rows(path, extension, number, first, end)
    )


def _read_image(path: Path, extension: int, first: int, end: int) -> Iterator[Array]:
    from astropy.io import fits

    with open_bytes(path) as stream, fits.open(stream, memmap=False) as file:
        for rows in _slices(first, end, file[extension].shape[1]):
            yield _as_floats(file[extension].section[rows])


def _whole_fits(path: Path, extension: int, number: int | None) -> Array:
    from astropy.io import fits

    with open_bytes(path) as stream, fits.open(stream, memmap=False) as file:
        return np.array(file[extension].data if number is None else file[extension].data.field(number))


def fits_contents(path: Path) -> Contents:
    from astropy.io import fits

    found = Contents()

    def add(name: str, shape: tuple[int, ...], extension: int, number: int | None, is_numeric: bool) -> None:
        if np.prod(shape) <= _LONGEST_GRID:
            found.small[name] = functools.partial(_whole_fits, path, extension, number)
        if len(shape) == 2 and shape[1] and is_numeric:
            read = (
                functools.partial(_read_image, path, extension)
                if number is None
                else functools.partial(_read_fits, path, extension, number)
            )
            whole = Vectors(shape[1], [(shape[0], functools.partial(read, 0, shape[0]))])
            found.vectors[name] = whole if is_compressed(path) else _in_parts(*shape, read)

    with open_bytes(path) as stream, fits.open(stream, memmap=False) as file:
        for extension, hdu in enumerate(file):
            found.header |= {key: hdu.header[key] for key in hdu.header if "Z" in key}
            title = hdu.name or str(extension)
            if hdu.is_image and hdu.shape:
                add(title, hdu.shape, extension, None, True)
            elif isinstance(hdu, fits.BinTableHDU):
                for number, column in enumerate(hdu.columns):
                    kind, is_outside = hdu.columns.dtype[number], column.format.p_format is not None
                    shape = (hdu.header["NAXIS2"], *kind.shape)
                    add(
                        f"{title}/{column.name}",
                        shape,
                        extension,
                        number,
                        kind.base.kind in "iuf" and not is_outside,
                    )
    return found


def _from_arrow(column: Any, width: int) -> Array:
    """A row of another length, or none, is not a number."""
    import pyarrow.compute as pc

    from dmcl.formats.readers.arrow import from_numpy, to_numpy

    is_whole = np.ma.filled(to_numpy(pc.list_value_length(column)), 0) == width
    values = np.full((len(column), width), np.nan)
    values[is_whole] = _as_floats(
        to_numpy(pc.list_flatten(column.take(from_numpy(np.flatnonzero(is_whole)))))
    ).reshape(-1, width)
    return values


def _arrow_width(columns: Iterator[Any]) -> int:
    import pyarrow.compute as pc

    return next(filter(None, (pc.max(pc.list_value_length(each)).as_py() for each in columns)), 0)


def _read_parquet(path: Path | RemoteFile, name: str, width: int, groups: list[int]) -> Iterator[Array]:
    from dmcl.formats.readers.parquet import open_file

    with open_file(path) as file:
        for batch in file.iter_batches(batch_rows(width), groups, [name], use_threads=False):
            yield _from_arrow(batch[0], width)


def parquet_contents(path: Path | RemoteFile) -> Contents:
    from dmcl.formats.readers.arrow import is_vector
    from dmcl.formats.readers.parquet import open_file, runs_of
    from dmcl.formats.readers.units_in_yaml import columns_in_yaml

    with open_file(path) as file:
        metadata = {key.decode(): text.decode() for key, text in (file.schema_arrow.metadata or {}).items()}
        found = Contents(header=dict(metadata))
        if "table_meta_yaml" in metadata:  # as Astropy writes a table's header
            found.header |= _pairs(columns_in_yaml(metadata["table_meta_yaml"])[1].get("meta"))
        sizes = [file.metadata.row_group(group).num_rows for group in range(file.metadata.num_row_groups)]
        for name in (each.name for each in file.schema_arrow if is_vector(each.type)):
            if width := _arrow_width(batch[0] for batch in file.iter_batches(256, columns=[name])):
                parts: list[tuple[int, Reader]] = [
                    (
                        sum(sizes[k] for k in groups),
                        functools.partial(_read_parquet, path, name, width, groups),
                    )
                    for groups, _ in runs_of(sizes)
                ]
                found.vectors[name] = Vectors(width, parts)
    return found


def _pairs(meta: Any) -> dict[str, object]:
    """Of a mapping, or of YAML's ordered one."""
    if isinstance(meta, list):
        return {
            key: value for each in meta for key, value in (each.items() if isinstance(each, dict) else [each])
        }
    return dict(meta) if isinstance(meta, Mapping) else {}


def _read_memory(values: Any, width: int) -> Iterator[Array]:
    for rows in _slices(0, len(values), width):
        if type(values).__module__.startswith("pyarrow"):
            yield _from_arrow(values[rows], width)
        elif values.ndim == 2:
            yield _as_floats(values[rows])
        else:  # a column of lists
            blank = np.full(width, np.nan)
            yield np.array([each if np.shape(each) == (width,) else blank for each in values[rows]], float)


def vectors_in_memory(values: Any) -> Vectors | None:
    if type(values).__module__.startswith("pyarrow"):
        from dmcl.formats.readers.arrow import is_vector

        width = _arrow_width(iter([values])) if is_vector(values.type) else 0
    else:
        values = (
            values
            if np.ma.isMaskedArray(values)
            else np.asarray(values, object if isinstance(values, list) else None)
        )
        are_lists = values.ndim == 1 and values.dtype.kind == "O"
        lengths = (
            (len(each) for each in values if np.ndim(each) == 1 and len(each)) if are_lists else iter(())
        )
        width = values.shape[1] if values.ndim == 2 else next(lengths, 0)
    if not width:
        return None
    spans = row_ranges(len(values), _PART_ROWS)
    return Vectors(
        width,
        [(end - first, functools.partial(_read_memory, values[first:end], width)) for first, end in spans],
    )


def memory_contents(table: Any) -> Contents:
    """Of a table, or of the mapping of mappings that qp makes."""
    found = Contents(header=_pairs(getattr(table, "meta", None) or getattr(table, "attrs", None)))

    def accumulate(prefix: str, group: Any) -> None:
        names = getattr(group, "colnames", None) or getattr(group, "column_names", None)
        for name in names or getattr(getattr(group, "dtype", None), "names", None) or group.keys():
            if isinstance(values := group[name], Mapping):
                accumulate(f"{prefix}{name}/", values)
                continue
            if prefix:
                found.small[f"{prefix}{name}"] = functools.partial(np.asarray, values)
            if vectors := vectors_in_memory(values):
                found.vectors[f"{prefix}{name}"] = vectors

    if hasattr(table, "to_delayed") or isinstance(table, os.PathLike):
        raise DmclError("PDFs cannot be read from a Dask frame or an LSDB catalogue. Give its Parquet files.")
    if not (
        hasattr(table, "keys")
        or hasattr(table, "column_names")
        or getattr(getattr(table, "dtype", None), "names", None)
    ):
        raise DmclError(
            "pdfs is none of the forms that dmcl reads. Give a file, a column's name, a qp ensemble, or a "
            "pair of a grid of redshifts and an array with a row for each galaxy."
        )
    accumulate("", table)
    return found
