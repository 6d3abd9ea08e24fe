"""Parquet files, streamed by row groups."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from dmcl.catalogue.readers.arrow import is_vector, to_numpy
from dmcl.catalogue.readers.source import BATCH_ROWS, Frame, Part, Source, TypedPart, describe_columns
from dmcl.catalogue.readers.units_in_yaml import units_in_yaml


@dataclass
class _RowGroups(TypedPart):
    origin: str
    path: Path
    groups: list[int]
    first_row: int | None

    def frames(self, columns: list[str]) -> Iterator[Frame]:
        with pq.ParquetFile(self.path, buffer_size=1 << 20, pre_buffer=False) as file:
            for batch in file.iter_batches(BATCH_ROWS, self.groups, columns, use_threads=False):
                yield {name: to_numpy(batch[name]) for name in columns}


def open_parquet(path: Path, table: str | None) -> Source:
    with pq.ParquetFile(path) as file:
        schema, metadata = file.schema_arrow, file.metadata
        shapes = {field.name: _shape(file, field) for field in schema}
    parts: list[Part] = []
    groups, first, end = [], 0, 0
    for group in range(metadata.num_row_groups):
        groups.append(group)
        end += metadata.row_group(group).num_rows
        if end - first >= BATCH_ROWS // 2 or group == metadata.num_row_groups - 1:
            parts.append(_RowGroups(str(path), path.absolute(), groups, first))
            groups, first = [], end
    units = units_in_yaml((schema.metadata or {}).get(b"table_meta_yaml", b"").decode())
    for field in schema:
        if unit := (field.metadata or {}).get(b"unit") or (field.metadata or {}).get(b"units"):
            units[field.name] = unit.decode()
    columns, stated = describe_columns(shapes, units)
    return Source(str(path), columns, parts, metadata.num_rows, stated)


def _shape(file: pq.ParquetFile, field: pa.Field) -> tuple[int, ...]:
    if not is_vector(field.type):
        return ()
    for batch in file.iter_batches(1, columns=[field.name]):
        return (len(batch[0][0].as_py() or []),)
    return (getattr(field.type, "list_size", 3),)
