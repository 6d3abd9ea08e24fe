"""Parquet files, streamed by row groups."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dmcl.formats.column import Column
from dmcl.formats.readers.arrow import is_vector, shape_of, to_numpy, units_of
from dmcl.formats.readers.remote import RemoteFile
from dmcl.formats.readers.source import BATCH_ROWS, Frame, Part, Request, Source, TypedPart, describe_columns


@dataclass
class _RowGroups(TypedPart):
    origin: str
    path: Path | RemoteFile
    groups: list[int]
    first_row: int
    batch_rows: int = BATCH_ROWS

    def head(self, rows: int) -> Part:
        return replace(self, batch_rows=rows)

    def count(self, any_column: Column) -> int:
        with open_file(self.path) as file:
            return sum(file.metadata.row_group(group).num_rows for group in self.groups)

    def frames(self, columns: list[Column]) -> Iterator[Frame]:
        with open_file(self.path) as file:
            names = [column.name for column in columns]
            for batch in file.iter_batches(self.batch_rows, self.groups, names, use_threads=False):
                yield {column: to_numpy(batch[column.name]) for column in columns}


def runs_of(sizes: list[int]) -> Iterator[tuple[list[int], int]]:
    """Pieces of these sizes, gathered into parts: their numbers, and the first row."""
    numbers, first, end = [], 0, 0
    for number, size in enumerate(sizes):
        numbers.append(number)
        end += size
        if end - first >= BATCH_ROWS // 2 or number == len(sizes) - 1:
            yield numbers, first
            numbers, first = [], end


def open_file(path: Path | RemoteFile) -> pq.ParquetFile:
    if isinstance(path, RemoteFile):
        return pq.ParquetFile(path.open(), pre_buffer=True)  # which joins neighbouring ranges
    return pq.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False)


def open_parquet(path: Path | RemoteFile, request: Request) -> Source:
    with open_file(path) as file:
        schema, metadata = file.schema_arrow, file.metadata
        shapes = {field.name: _shape(file, field) for field in schema}
    sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    anywhere = path.absolute() if isinstance(path, Path) else path
    parts: list[Part] = [_RowGroups(str(path), anywhere, *run) for run in runs_of(sizes)]
    columns, stated = describe_columns(shapes, units_of(schema))
    return with_range_index(Source(str(path), columns, parts, metadata.num_rows, stated), schema)


def _shape(file: pq.ParquetFile, field: pa.Field) -> tuple[int, ...]:
    if not is_vector(field.type):
        return ()
    return shape_of(
        next((batch[0] for batch in file.iter_batches(1, columns=[field.name])), pa.array([], field.type))
    )


@dataclass
class _Indexed(TypedPart):
    origin: str
    part: TypedPart
    index: Column
    values: range  # from this part's first row on
    first_row: int | None
    any_column: Column  # to count rows by

    def head(self, rows: int) -> Part:
        return replace(self, part=cast(TypedPart, self.part.head(rows)))

    def frames(self, columns: list[Column]) -> Iterator[Frame]:
        stored, done = [column for column in columns if column != self.index] or [self.any_column], 0
        for frame in self.part.frames(stored):
            values = self.values[done : (done := done + len(frame[stored[0]]))]
            yield {column: frame[column] for column in stored} | {
                self.index: np.arange(values.start, values.stop, values.step)
            }


def with_range_index(source: Source, schema: pa.Schema) -> Source:
    """pandas keeps an index of evenly spaced numbers only in the metadata. One with a name is a column."""
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index.get("name") and Column.of(index["name"]) not in source.columns:
            column, values = Column.of(index["name"]), range(index["start"], index["stop"], index["step"])
            if len(values) == source.rows:  # otherwise another program has cut the table since
                source.columns.append(column)
                source.parts = [
                    _Indexed(
                        part.origin,
                        cast(TypedPart, part),
                        column,
                        values[part.first_row :],
                        part.first_row,
                        Column(schema.names[0]),
                    )
                    for part in source.parts
                ]
    return source
