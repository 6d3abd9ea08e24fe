"""A store's tables as lazy Dask data frames."""

import uuid
from collections.abc import Sequence
from typing import Any

import dask.dataframe
import numpy as np
import pandas as pd

from dmcl.core.tables import NULL, Array
from dmcl.errors import DmclError
from dmcl.store.exports import read_chunk, stream_table
from dmcl.store.store import Store


class _Reader:
    """Dask narrows `columns` to those that are needed."""

    def __init__(self, store: Store, name: str, wanted: list[str], scratch: object) -> None:
        self._store, self._name, self._wanted, self._token = store, name, wanted, uuid.uuid4().hex
        self._with_gaps = stream_table(store, name).with_gaps
        self._scratch = scratch  # a temporary folder, which must outlast the frame

    def __dask_tokenize__(self) -> str:
        return self._token

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_scratch": None}

    def __call__(self, chunk: int | None, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Without a chunk, it gives no rows."""
        store, name, names = self._store, self._name, self._wanted if columns is None else list(columns)
        with_gaps, starts = self._with_gaps, store.table(name).starts
        index = pd.RangeIndex(0) if chunk is None else pd.RangeIndex(*starts[chunk : chunk + 2])
        with store.unreplaced():
            read = read_chunk(store, name, chunk, names)
        return pd.DataFrame({each: _as_pandas(read[each], each in with_gaps) for each in names}, index)


def _as_pandas(column: Array, has_gaps: bool) -> Any:
    if column.dtype.kind == "S":
        return pd.array(np.strings.decode(column).tolist(), "string[pyarrow]")
    return pd.arrays.IntegerArray(column, column == NULL) if has_gaps else column


def lazy_frame(store: Store, name: str, columns: Sequence[str] | None, scratch: object) -> Any:
    known = list(stream_table(store, name).descriptions)
    wanted = known if columns is None else [columns] if isinstance(columns, str) else list(columns)
    if unknown := [each for each in wanted if each not in known]:
        raise DmclError(f"The {name} have no column {unknown[0]!r}. They have: {', '.join(known)}.")
    starts = store.table(name).starts.tolist()
    read = _Reader(store if store.storage else store.in_memory(), name, wanted, scratch)
    if len(starts) == 1:
        return dask.dataframe.from_pandas(read(None), npartitions=1)
    divisions = (*starts[:-1], starts[-1] - 1)
    return dask.dataframe.from_map(read, range(len(starts) - 1), meta=read(None), divisions=divisions)
