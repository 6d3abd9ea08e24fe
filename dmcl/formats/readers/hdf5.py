"""HDF5: a compound table, a group of equally long columns, an N x 3 dataset, or a pandas frame."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from dmcl.core.tables import Array
from dmcl.errors import DmclError
from dmcl.formats.column import Column
from dmcl.formats.readers.hdf5_headers import read_simulation, read_whole, unit_of
from dmcl.formats.readers.hdf5_pandas import Place, frame_places, is_frame
from dmcl.formats.readers.memory import array_columns
from dmcl.formats.readers.source import (
    Frame,
    Part,
    Request,
    Source,
    TypedPart,
    choose_table,
    describe_columns,
    join_sources,
    natural_order,
    row_ranges,
)
from dmcl.formats.readers.units_in_yaml import units_in_yaml

_ASTROPY_HEADER = ".__table_column_meta__"
_PIECE = re.compile(r"(?i)(?<![a-z])(core|cpu|task|rank|proc|node|chunk|file|part)([_-]?)\d+(?=/|$)")


def open_file(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:  # HDF5 wants the same settings as any handle that this process already has
        return h5py.File(path, "r")


@dataclass
class _Rows(TypedPart):
    origin: str
    path: Path
    places: dict[str, Place]
    first_row: int
    end: int

    def head(self, rows: int) -> Part:
        return replace(self, end=min(self.end, self.first_row + rows))

    def count(self, any_column: Column) -> int:
        return self.end - self.first_row

    def frames(self, columns: list[Column]) -> Iterator[Frame]:
        rows, places, frame = slice(self.first_row, self.end), {c: self.places[c.name] for c in columns}, {}
        with open_file(self.path) as file:
            for name in {place.dataset for place in places.values()}:
                here = {column: place for column, place in places.items() if place.dataset == name}
                fields = sorted({place.field for place in here.values() if place.field})
                values = read_dataset(file[name], rows, fields)
                for column, (_, field, element, levels) in here.items():
                    chosen = values[field] if field else values
                    chosen = chosen if element is None else chosen[:, element]
                    frame[column] = (
                        np.ma.array(read_dataset(file[levels])[chosen], mask=chosen < 0) if levels else chosen
                    )
        yield frame


def read_dataset(dataset: h5py.Dataset, rows: slice = slice(None), fields: Sequence[str] = ()) -> Array:
    _check_filters(dataset)
    return dataset.fields(fields)[rows] if fields else dataset[rows]


def _check_filters(dataset: h5py.Dataset) -> None:
    """HDF5 itself says only that it cannot read the data."""
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise DmclError(
                f"{dataset.file.filename} is compressed with {name.decode(errors='replace') or code}, which "
                "h5py cannot undo. Save it with zlib (in pandas, complib='zlib'), or as Parquet."
            )


def _is_column(node: h5py.HLObject) -> bool:
    plain = isinstance(node, h5py.Dataset) and node.ndim in (1, 2) and not node.dtype.names
    return plain and not node.name.endswith(_ASTROPY_HEADER)


def _tables(group: h5py.Group, seen: set[h5py.Group]) -> Iterator[h5py.HLObject]:
    seen.add(group)
    columns = [node for node in group.values() if _is_column(node)]
    if is_frame(group) or len(columns) > 1:
        yield group
    elif columns and columns[0].ndim == 2:
        yield columns[0]
    for node in () if is_frame(group) else group.values():
        if isinstance(node, h5py.Group) and node not in seen:
            yield from _tables(node, seen)
        elif isinstance(node, h5py.Dataset) and node.dtype.names and node.ndim == 1:
            yield node


def open_hdf5(path: Path, request: Request) -> Source:
    with open_file(path) as file:
        source = _chosen_table(path, file, request)
        source.simulation, source.whole = read_simulation(file), read_whole(file, source.table)
        return replace(source, siblings=_of_length(file, source.rows))


def _chosen_table(path: Path, file: h5py.File, request: Request) -> Source:
    table = request.table
    if table is None and "Header" in file and isinstance(file.get("Subhalo"), h5py.Group):
        table = "Subhalo"  # Subfind's galaxies; its groups are their haloes
    if table is not None and table in file:
        return replace(_source(path, file[table], request), table=table)
    # A table that is written in one piece for each core is one table.
    pieces: dict[str, list[Source]] = defaultdict(list)
    for node in sorted(_tables(file, set()), key=lambda node: natural_order(node.name)):
        pieces[_PIECE.sub(r"\1\2*", node.name.strip("/")) or "/"].append(_source(path, node, request))
    names = list(pieces)
    chosen = names[choose_table(path, names, request, [pieces[name][0].columns for name in names])]
    return replace(join_sources(pieces[chosen]), table=chosen if len(names) > 1 else "")


def _of_length(file: h5py.File, rows: int) -> dict[str, list[Column]]:
    """The columns of each group and each compound table that have this many rows."""
    shapes: dict[str, dict[str, tuple[int, ...]]] = defaultdict(dict)

    def accumulate(name: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Dataset) and node.shape and len(node) == rows and not is_frame(node.parent):
            if _is_column(node):
                group, _, own = name.rpartition("/")
                shapes[group or "/"][own] = node.shape[1:]
            elif node.dtype.names and node.ndim == 1:
                shapes[name] = {field: node.dtype[field].shape for field in node.dtype.names}

    file.visititems(accumulate)
    return {name: describe_columns(each, {})[0] for name, each in shapes.items()}


def _source(path: Path, node: h5py.HLObject, request: Request) -> Source:
    unnamed, units = "", {}
    if is_frame(node):
        for child in node.values():
            if isinstance(child, h5py.Dataset) and child.dtype.kind != "O":
                _check_filters(child)
        places = frame_places(node)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(places, ())
    elif isinstance(node, h5py.Group):
        datasets = _columns(node, request)
        places = {name: Place(dataset.name) for name, dataset in datasets.items()}
        shapes = {name: dataset.shape[1:] for name, dataset in datasets.items()}
        units = {name: unit_of(dataset) for name, dataset in datasets.items()}
    else:
        shapes, unnamed = array_columns(node.dtype, node.shape, str(path))
        places = {
            n: Place(node.name, n) if node.dtype.names else Place(node.name, None, k)
            for k, n in enumerate(shapes)
        }
        units = dict.fromkeys(shapes, "" if node.dtype.names else unit_of(node))
        units |= units_in_yaml(
            "\n".join(line.decode() for line in node.file.get(node.name + _ASTROPY_HEADER, []))
        )
    rows = next((len(node.file[place.dataset]) for place in places.values()), 0)
    parts: list[Part] = [_Rows(str(path), path.absolute(), places, *span) for span in row_ranges(rows)]
    columns, stated = describe_columns(shapes, units)
    return Source(str(path), columns, parts, rows, stated, unnamed)


def _columns(group: h5py.Group, request: Request) -> dict[str, h5py.Dataset]:
    """The datasets of the length that suits. Beside them there may be metadata, or lists of particles."""
    by_length: dict[int, dict[str, h5py.Dataset]] = defaultdict(dict)
    for name, child in group.items():
        if _is_column(child):
            by_length[len(child)][name] = child

    if request.rows in by_length:
        return by_length[request.rows]

    def merit(rows: int) -> tuple[bool, int]:
        shapes = {name: child.shape[1:] for name, child in by_length[rows].items()}
        return request.suits(describe_columns(shapes, {})[0]), rows

    return by_length[max(by_length, key=merit, default=0)]
