"""Arrow arrays as NumPy arrays, through their buffers: Arrow's own conversion imports pandas."""

import numpy as np
import pyarrow as pa

from dmcl.core.tables import Array
from dmcl.formats.readers.units_in_yaml import units_in_yaml


def to_numpy(column: pa.Array | pa.ChunkedArray) -> Array:
    """Numbers, logicals, UTF-8 bytes, or a 2-D array of vectors; masked where null."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    kind = column.type
    if pa.types.is_dictionary(kind):
        return to_numpy(column.dictionary_decode())
    if is_vector(kind):
        width = getattr(kind, "list_size", None) or (len(column[0]) if len(column) else 3)
        if column.null_count or set(np.unique(to_numpy(column.value_lengths())).tolist()) - {width}:
            raise ValueError("a vector column has missing or uneven rows")
        return to_numpy(column.flatten()).reshape(-1, width)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        letter = "f" if pa.types.is_floating(kind) else "i" if pa.types.is_signed_integer(kind) else "u"
        values = _buffer(column, 1, f"{letter}{kind.byte_width}", len(column))
    elif pa.types.is_boolean(kind):
        values = _buffer(column.cast(pa.uint8()), 1, "u1", len(column)).astype(bool)
    else:
        is_bytes = (
            pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind)
        )
        values = _fixed_width(column.cast(pa.large_binary() if is_bytes else pa.large_string()))
    if not column.null_count:
        return values
    return np.ma.array(values, mask=to_numpy(column.is_null().cast(pa.uint8())).astype(bool))


def is_vector(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def shape_of(column: pa.Array | pa.ChunkedArray) -> tuple[int, ...]:
    """Of one row's value, going by the first row."""
    if not is_vector(column.type):
        return ()
    return (len(column[0].as_py() or []) if len(column) else getattr(column.type, "list_size", 3),)


def units_of(schema: pa.Schema) -> dict[str, str]:
    units = units_in_yaml((schema.metadata or {}).get(b"table_meta_yaml", b"").decode())
    for field in schema:
        if unit := (field.metadata or {}).get(b"unit") or (field.metadata or {}).get(b"units"):
            units[field.name] = unit.decode()
    return units


def _buffer(column: pa.Array, which: int, dtype: str, count: int) -> Array:
    if not len(column):
        return np.zeros(count, dtype)
    return np.frombuffer(column.buffers()[which], dtype, count, column.offset * np.dtype(dtype).itemsize)


def _fixed_width(text: pa.Array) -> Array:
    bounds = _buffer(text, 1, "i8", len(text) + 1)
    lengths = np.diff(bounds)
    width = max(1, int(lengths.max(initial=0)))
    if width > 1024:
        raise ValueError(f"a label is {width:,} bytes long, and the limit is 1,024")
    padded = np.zeros((len(text), width), np.uint8)
    if bounds[-1] > bounds[0]:
        characters = np.frombuffer(text.buffers()[2], np.uint8, int(bounds[-1]))
        padded[np.arange(width) < lengths[:, None]] = characters[bounds[0] :]
    return padded.view(f"S{width}").reshape(-1)


def from_numpy(values: Array) -> pa.Array:
    """The reverse, for numbers and UTF-8 bytes."""
    values = np.ascontiguousarray(values)
    if values.dtype.kind != "S":
        return pa.Array.from_buffers(
            pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)]
        )
    lengths = np.strings.str_len(values)
    padded = values.view(np.uint8).reshape(len(values), values.itemsize)
    characters = padded[np.arange(values.itemsize) < lengths[:, None]]
    bounds = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    return pa.Array.from_buffers(
        pa.string(), len(values), [None, pa.py_buffer(bounds), pa.py_buffer(characters)]
    )
