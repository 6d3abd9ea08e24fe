"""HDF5: a compound table, a group of equally long columns, or an N x 3 dataset."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py

from dmcl.catalogue.readers.memory import array_columns, array_frame
from dmcl.catalogue.readers.source import (
    Frame,
    Part,
    Source,
    TypedPart,
    choose_table,
    describe_columns,
    row_ranges,
)
from dmcl.catalogue.readers.units_in_yaml import units_in_yaml

_ASTROPY_HEADER = ".__table_column_meta__"


@dataclass
class _Rows(TypedPart):
    origin: str
    path: Path
    node: str
    first_row: int
    end: int

    def frames(self, columns: list[str]) -> Iterator[Frame]:
        rows = slice(self.first_row, self.end)
        with h5py.File(self.path, "r", locking=False) as file:
            node = file[self.node]
            if isinstance(node, h5py.Group):
                yield {name: node[name][rows] for name in columns}
            else:
                yield node.fields(columns)[rows] if node.dtype.names else array_frame(node[rows])


def _is_column(node: h5py.HLObject) -> bool:
    plain = isinstance(node, h5py.Dataset) and node.ndim in (1, 2) and not node.dtype.names
    return plain and not node.name.endswith(_ASTROPY_HEADER)


def _tables(group: h5py.Group) -> Iterator[h5py.Group | h5py.Dataset]:
    columns = [node for node in group.values() if _is_column(node)]
    if len(columns) > 1:
        yield group
    elif columns and columns[0].ndim == 2:
        yield columns[0]
    for node in group.values():
        if isinstance(node, h5py.Group):
            yield from _tables(node)
        elif isinstance(node, h5py.Dataset) and node.dtype.names and node.ndim == 1:
            yield node


def _unit(node: h5py.Dataset) -> str:
    unit = next((value for key, value in node.attrs.items() if key.lower() in ("unit", "units")), "")
    return unit.decode() if isinstance(unit, bytes) else str(unit)


def open_hdf5(path: Path, table: str | None) -> Source:
    unnamed = ""
    with h5py.File(path, "r", locking=False) as file:
        if table is not None and table in file:
            node = file[table]
        else:
            tables = list(_tables(file))
            node = tables[choose_table(path, [found.name.strip("/") or "/" for found in tables], table)]
        if isinstance(node, h5py.Group):
            datasets = {name: child for name, child in node.items() if _is_column(child)}
            # Beside the columns there may be short arrays of metadata.
            lengths = Counter(len(child) for child in datasets.values())
            rows = max(lengths, default=0)
            shapes = {name: child.shape[1:] for name, child in datasets.items() if len(child) == rows}
            units = {name: _unit(datasets[name]) for name in shapes}
        else:
            rows = len(node)
            shapes, unnamed = array_columns(node.dtype, node.shape, str(path))
            header = file.get(node.name + _ASTROPY_HEADER, [])
            units = dict.fromkeys(shapes, "" if node.dtype.names else _unit(node))
            units |= units_in_yaml("\n".join(line.decode() for line in header))
        parts: list[Part] = [_Rows(str(path), path.absolute(), node.name, *span) for span in row_ranges(rows)]
    columns, stated = describe_columns(shapes, units)
    return Source(str(path), columns, parts, rows, stated, unnamed)
