"""Feather (Arrow IPC) files, streamed by record batches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa

from dmcl.formats.column import Column
from dmcl.formats.readers.arrow import shape_of, to_numpy, units_of
from dmcl.formats.readers.parquet import runs_of, with_range_index
from dmcl.formats.readers.source import BATCH_ROWS, Frame, Part, Request, Source, TypedPart, describe_columns


@dataclass
class _Batches(TypedPart):
    origin: str
    path: Path
    numbers: list[int]
    first_row: int

    def head(self, rows: int) -> Part:
        return replace(self, numbers=self.numbers[:1])

    def frames(self, columns: list[Column]) -> Iterator[Frame]:
        with pa.memory_map(str(self.path)) as file:
            names = pa.ipc.open_file(file).schema.names
            options = pa.ipc.IpcReadOptions(
                included_fields=sorted(names.index(column.name) for column in columns), use_threads=False
            )
            reader = pa.ipc.open_file(file, options=options)
            table = pa.Table.from_batches([reader.get_batch(number) for number in self.numbers])
            for first in range(0, len(table), BATCH_ROWS):
                yield {c: to_numpy(table[c.name].slice(first, BATCH_ROWS)) for c in columns}


def open_feather(path: Path, request: Request) -> Source:
    with pa.memory_map(str(path)) as file:
        reader = pa.ipc.open_file(file)
        schema, count = reader.schema, reader.num_record_batches
        first = reader.get_batch(0) if count else schema.empty_table()
        narrow = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(included_fields=[0]))
        sizes = [narrow.get_batch(number).num_rows for number in range(count)]
        columns, units = describe_columns(
            {name: shape_of(first[name]) for name in schema.names}, units_of(schema)
        )
    parts: list[Part] = [_Batches(str(path), path.absolute(), *run) for run in runs_of(sizes)]
    return with_range_index(Source(str(path), columns, parts, sum(sizes), units), schema)
