"""How a store is built, resumed and replaced.

A run writes only below `work/RUN_ID`, so a late task of an earlier run cannot touch it. One write of the
record commits it, and its tables are then moved into place in steps that any later command can finish.
"""

import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from dmcl.errors import DmclError, ResumableError
from dmcl.formats.writers.tables import Location
from dmcl.store.lease import LOCK_FILES, Lease, leased
from dmcl.store.locations import open_storage
from dmcl.store.ownership import refuse_foreign, remove_litter
from dmcl.store.pending_exports import PENDING_EXPORTS, note_pending, read_pending
from dmcl.store.record import FORMAT_VERSION
from dmcl.store.store import ROOT, TABLES, Store, finish_swap, read_record, write_record
from dmcl.store.workspace import FINGERPRINT, WORK
from dmcl.version import __version__


class Construction:
    """A store being written. A finished store that it replaces stays whole until `commit`."""

    def __init__(self, lease: Lease, fingerprint: str, overwrite: bool, exports: Sequence[Location]) -> None:
        self.lease, self.storage, self.exports = lease, lease.storage, exports
        self.fingerprint = f"{__version__} {FORMAT_VERSION} {fingerprint}"
        refuse_foreign(self.storage)
        remove_litter(self.storage)
        # The same command, stopped after its commit, has only its swap left to do.
        self.is_done = (read_record(self.storage) or {}).get("fingerprint") == self.fingerprint
        if pending := read_pending(self.storage):  # or its table files
            self.is_done |= pending.fingerprint == self.fingerprint
        record = finish_swap(self.storage)
        self.replacing = record is not None and record["complete"]
        if self.replacing and not (overwrite or self.is_done):
            raise DmclError(
                f"{self.storage.location} already exists. Choose another output, or give --overwrite."
            )
        run_id, earlier = "", ""
        with suppress(FileNotFoundError):
            run_id, _, earlier = self.storage.read(FINGERPRINT).tobytes().decode("latin-1").partition(" ")
        self.resumed = earlier == self.fingerprint and record is not None
        self.store = Store(self.storage, run_id=run_id)

    def restart(self) -> None:
        self.discard()
        if not self.replacing:
            write_record(self.storage, {"complete": False})
        self.store, self.resumed = Store(self.storage, run_id=uuid.uuid4().hex), False
        self.storage.write(FINGERPRINT, [f"{self.store.run_id} {self.fingerprint}".encode()])

    def discard(self) -> None:
        self.lease.confirm()
        self.storage.remove(FINGERPRINT)  # first, so that a half-removed run is never resumed
        present = self.storage.entries()
        for name in (WORK,) if self.replacing else (WORK, PENDING_EXPORTS, *TABLES, ROOT):
            if name in present:
                self.storage.remove(name)

    def withdraw(self) -> None:
        """If the run that took over has finished, nobody else will remove what this one wrote since."""
        with suppress(DmclError):
            present = self.storage.entries()
            if (read_record(self.storage) or {}).get("complete") and not any(
                LOCK_FILES.fullmatch(name) and name != self.lease.key for name in present
            ):
                self.storage.remove(f"{WORK}/{self.store.run_id}")
                if not self.storage.sizes(WORK):
                    self.storage.remove(WORK)

    def commit(self) -> None:
        store = self.store
        sizes = self.storage.sizes(store.prefix.rstrip("/"))
        for table in store.tables.values():
            table.note_sizes(sizes)
        record = store.as_data() | {"complete": True, "run_id": store.run_id}
        self.lease.confirm()
        if self.exports:
            note_pending(self.storage, self.fingerprint, store.run_id, self.exports)
        swap = {"replacement": record, "from": store.prefix, "fingerprint": self.fingerprint}
        write_record(self.storage, {"complete": False, "cleared": not self.replacing, **swap})
        store.seal = finish_swap(self.storage)
        for name, table in store.tables.items():
            table.path = name
        if (
            not self.exports and PENDING_EXPORTS in self.storage.entries()
        ):  # of the run that this one replaced
            self.storage.remove(PENDING_EXPORTS)


@contextmanager
def constructing(
    location: str | os.PathLike[str],
    fingerprint: str,
    overwrite: bool,
    exports: Sequence[Location] = (),
    then: Callable[[Store], object] = lambda store: None,
) -> Iterator[Construction]:
    """Lock a store, and resume the work in it if that had the same fingerprint.

    Bad input leaves nothing behind. Any other failure leaves the completed work to resume from.
    `exports` are the files that the caller will write once the store is whole. `then` is given the
    whole store while it is still locked.
    """
    storage = open_storage(location)
    refuse_foreign(storage)  # before the lease, which is itself a write
    with leased(storage) as lease:
        construction = Construction(lease, fingerprint, overwrite, exports)
        if construction.is_done:
            yield construction
            return
        try:
            if not construction.resumed:
                construction.restart()
            yield construction
        except DmclError as error:
            if not isinstance(error, ResumableError) and not construction.resumed:
                construction.discard()
            raise
        else:
            construction.commit()
            then(construction.store)
        finally:
            if lease.is_lost:
                construction.withdraw()
