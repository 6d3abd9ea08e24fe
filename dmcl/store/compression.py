"""Making arrays small without changing a bit: narrower types, and Blosc's LZ4 over shuffled bytes."""

import numpy as np

from dmcl.core.tables import Array

COMPRESSOR, LEVEL = "lz4", 5  # Zstandard saves a tenth more, and takes three times as long
LARGEST_BYTES = (1 << 31) - 64  # that Blosc takes at once

_HEADER_BYTES = 16
_GLANCE = 64  # values


def as_bytes(array: Array) -> Array:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def narrowed(array: Array) -> Array:
    """The same values in four bytes each, if all of them fit."""
    values = array.reshape(-1)
    if values.dtype == np.int64 and len(values) and values.view(np.uint64).max() < 1 << 32:
        return array.astype(np.uint32)
    if values.dtype == np.float64 and _as_single(values[:_GLANCE]) is not None:
        return array if (single := _as_single(array)) is None else single
    return array


def _as_single(array: Array) -> Array | None:
    with np.errstate(all="ignore"):
        single = array.astype(np.float32)
        is_exact = (single == array).all() or single.astype(np.float64).tobytes() == array.tobytes()
    return single if is_exact else None


def compress(array: Array) -> bytes:
    """A Blosc frame, which says itself whether it is shuffled. Scattered zeros do better if it is not."""
    from numcodecs import blosc

    values = np.ascontiguousarray(array).reshape(-1) if array.dtype.kind in "iuf" else as_bytes(array)
    glance = values[:: max(1, len(values) // _GLANCE)]
    is_sparse = values.dtype.kind == "f" and 2 * np.count_nonzero(glance) < len(glance)
    shuffle = blosc.NOSHUFFLE if is_sparse else blosc.SHUFFLE
    return bytes(blosc.compress(values, COMPRESSOR.encode(), LEVEL, shuffle))


def decompress(frame: Array, size: int | None = None) -> Array:
    """Writable bytes. A frame that is not whole, or not of this `size`, is a ValueError."""
    from numcodecs import blosc

    _, content, _, stored = np.frombuffer(frame[:_HEADER_BYTES].tobytes(), "<u4").tolist()
    if stored != len(frame) or size not in (None, content) or content > LARGEST_BYTES:
        raise ValueError("not a whole frame")
    result = np.empty(content, np.uint8)
    try:
        blosc.decompress(frame, result)
    except RuntimeError as error:
        raise ValueError(str(error)) from None
    return result
