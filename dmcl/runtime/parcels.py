"""Sending a stage's arguments to a cluster: what all its tasks share goes once, through the workspace."""

import hashlib
import io
import pickle
from collections.abc import Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from dmcl.errors import DamagedStoreError
from dmcl.runtime.shuffle import common_parts, share_of
from dmcl.store.workspace import Workspace

_LARGEST_INLINE = 8000  # bytes; a smaller parcel is not worth a request


class Parcel(NamedTuple):
    """The common parts of a stage's arguments, pickled."""

    content: bytes  # unless it is in the workspace
    key: str = ""
    end: int = 0
    digest: bytes = b""  # it comes from the client, so nothing else in a store can ever be unpickled

    def unpack(self, workspace: Workspace, shares: bytes) -> Any:
        content = self.content or workspace.read(self.key, 0, self.end)["pickle"].tobytes()
        if not self.content and hashlib.sha256(content).digest() != self.digest:
            raise DamagedStoreError(f"The work file {self.key} has been changed. Run the command again.")
        return _Unpickler(shares, pickle.loads(content)).load()


class _Pickler(cloudpickle.Pickler):
    slots: dict[int, int]

    def persistent_id(self, value: object) -> int | None:
        return self.slots.get(id(value))


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, common: list[object]) -> None:
        super().__init__(io.BytesIO(content))
        self._common = common

    def persistent_load(self, slot: int) -> object:
        return self._common[slot]


class Packer:
    def __init__(self, workspace: Workspace, folder: str, arguments: Sequence[object]) -> None:
        self._arguments, self._common = arguments, [part for a in arguments for part in common_parts(a)]
        self._slots = {id(part): slot for slot, part in enumerate(self._common)}
        self.parcel = Parcel(content := cloudpickle.dumps(self._common))
        if len(content) > _LARGEST_INLINE:
            end = workspace.write(f"{folder}/0", [{"pickle": np.frombuffer(content, np.uint8)}])[-1]
            self.parcel = Parcel(b"", f"{folder}/0", int(end), hashlib.sha256(content).digest())

    def shares(self, indices: Sequence[int]) -> bytes:
        """Each task's arguments by its index, with only a number in place of what the parcel has."""
        pickler = _Pickler(file := io.BytesIO())
        pickler.slots = self._slots
        pickler.dump({index: [share_of(each, index) for each in self._arguments] for index in indices})
        return file.getvalue()
