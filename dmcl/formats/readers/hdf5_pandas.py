"""Data frames in pandas' HDF5 stores. Nothing is unpickled, so columns of Python objects are left out."""

import pickletools
from typing import NamedTuple

import h5py

from dmcl.errors import DmclError


class Place(NamedTuple):
    """Where a column is."""

    dataset: str
    field: str | None = None
    element: int | None = None
    levels: str | None = None  # the dataset of values, if this one holds only their numbers


def is_frame(node: h5py.HLObject) -> bool:
    return isinstance(node, h5py.Group) and node.attrs.get("pandas_type") in (b"frame", b"frame_table")


def _strings(pickled: object) -> list[str]:
    """The strings and numbers in a pickled list, found by listing its instructions without running any."""
    if not isinstance(pickled, bytes):
        return []
    literals = [(code.name, value) for code, value, _ in pickletools.genops(bytes(pickled))]
    return [str(value) for name, value in literals if name.endswith(("UNICODE", "STRING", "INT", "INT1"))]


def frame_places(frame: h5py.Group) -> dict[str, Place]:
    return _table_places(frame) if frame.attrs["pandas_type"] == b"frame_table" else _fixed_places(frame)


def _fixed_places(frame: h5py.Group) -> dict[str, Place]:
    places = {}
    name = frame["axis1"].attrs.get("name") if "axis1" in frame else None
    if isinstance(name, bytes) and name != b"N." and frame["axis1"].dtype.kind in "iuS":
        places[name.decode()] = Place(frame["axis1"].name)
    for level in range(int(frame.attrs.get("axis1_nlevels", 0))):  # a MultiIndex
        values, numbers = (frame[f"axis1_{part}{level}"] for part in ("level", "label"))
        if (
            isinstance(name := values.attrs.get("name"), bytes)
            and name != b"N."
            and values.dtype.kind in "iufS"
        ):
            places[name.decode()] = Place(numbers.name, levels=values.name)
    for block in range(int(frame.attrs["nblocks"])):
        values = frame[f"block{block}_values"]
        if values.ndim == 2 and values.dtype.kind in "iufb" and "value_type" not in values.attrs:
            for element, item in enumerate(frame[f"block{block}_items"][:].tolist()):
                name = item.decode() if isinstance(item, bytes) else str(item)
                places[name] = Place(values.name, element=element)
    return places


def _table_places(frame: h5py.Group) -> dict[str, Place]:
    table, places = frame["table"], {}
    info = _strings(frame.attrs.get("info"))
    if "index_name" in info[:-1]:
        places[info[info.index("index_name") + 1]] = Place(table.name, "index")
    for field in table.dtype.names[1:]:
        names, shape = _strings(table.attrs.get(f"{field}_kind")), table.dtype[field].shape
        if len(names) != (shape[0] if shape else 1):
            raise DmclError(
                f"The column names of {frame.file.filename} cannot be read. Save it with to_parquet."
            )
        if table.attrs.get(f"{field}_meta") != b"category":  # whose values are only codes
            places |= {name: Place(table.name, field, k if shape else None) for k, name in enumerate(names)}
    return places
