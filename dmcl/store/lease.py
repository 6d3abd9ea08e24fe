"""Keeping other runs out of a store, on any storage: it needs no file locks, and no clocks that agree.

Each run writes a key of its own and keeps rewriting it. It holds the store once every other such key is gone
or has stopped changing. No run ever writes another's key, so a lease that was taken over cannot come back.
"""

import json
import logging
import os
import re
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from dmcl.errors import DmclError, ResumableError
from dmcl.store.storage import Storage

HEARTBEAT_SECONDS = 2.0
STALE_SECONDS = 30.0
LOCK_FILES = re.compile(r"dmcl\.lock(\.[0-9a-f]{32})*(\.partial)?")

_LEASE = re.compile(r"dmcl\.lock\.[0-9a-f]{32}")


def _machine() -> str:
    """What makes a process number mean the same to two runs. Containers may share a host's name."""
    try:
        space = (
            Path("/proc/sys/kernel/random/boot_id").read_text().strip(),
            Path("/proc/self/ns/pid").readlink(),
        )
    except OSError:
        return f"{socket.gethostname()} {psutil.boot_time()}"
    return f"{socket.gethostname()} {space[0]} {space[1]}"


def _died_here(holder: dict[str, Any]) -> bool:
    if holder.get("machine") != _machine():
        return False
    try:
        return bool(psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return not _exists(holder["pid"])


def _exists(pid: int) -> bool:
    """With hidepid, /proc does not show another user's process. Signal 0 sends nothing, and finds it."""
    if os.name != "posix":
        return bool(psutil.pid_exists(pid))
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True


class Lease:
    def __init__(self, storage: Storage) -> None:
        self.storage, self.key = storage, f"dmcl.lock.{uuid.uuid4().hex}"
        self._holds = self.is_lost = False
        self._beats, self._writing = 0, threading.Lock()

    def check(self) -> None:
        """As far as the last heartbeat showed."""
        if self.is_lost:
            raise ResumableError(
                f"Another run took over {self.storage.location} while this one was stalled, so this one has "
                "stopped. Let the other finish."
            )

    def confirm(self) -> None:
        """Before a step that must not be made by two runs. It keeps them out for STALE_SECONDS more."""
        self.renew()
        self.check()

    def renew(self) -> None:
        with self._writing:
            if self._holds and self.key not in self.storage.entries() and self._is_gone():
                self.is_lost = True
            if self.is_lost:
                return
            self._beats += 1
            state = {"machine": _machine(), "pid": os.getpid(), "holds": self._holds, "beat": self._beats}
            self.storage.write(self.key, [json.dumps(state).encode()])
            if self._holds:
                self.is_lost = any(other.get("holds") for other in self._others().values())

    def _is_gone(self) -> bool:
        """A listing may be stale, and a read is not."""
        try:
            self.storage.read(self.key)
        except FileNotFoundError:
            return True
        return False

    def _others(self) -> dict[str, dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        for key in filter(_LEASE.fullmatch, set(self.storage.entries()) - {self.key}):
            try:
                found[key] = dict(json.loads(self.storage.read(key).tobytes()))
            except FileNotFoundError:
                continue
            except (ValueError, TypeError):  # a power cut emptied it
                found[key] = {}
        return found

    def acquire(self) -> None:
        seen: dict[str, tuple[object, float]] = {}
        is_told = False
        while others := {key: other for key, other in self._others().items() if not _died_here(other)}:
            now = time.monotonic()
            for key, other in others.items():
                if seen.setdefault(key, (other, now))[0] != other:
                    if other.get("holds") or key < self.key:  # of two that start together, one goes on
                        raise DmclError(
                            f"Another run is writing {self.storage.location}. Wait for it, or choose another "
                            "output."
                        )
                    seen[key] = other, now
            quiet = min(now - seen[key][1] for key in others)
            if quiet > STALE_SECONDS:
                break
            if quiet > 2 * HEARTBEAT_SECONDS and not is_told:
                is_told = True
                logging.getLogger("dmcl").info(
                    "An earlier run left %s locked. Taking over if it stays silent for %g seconds.",
                    self.storage.location,
                    STALE_SECONDS,
                )
            time.sleep(HEARTBEAT_SECONDS / 10)
        # Whoever arrives from now on sees this key, and waits or gives up.
        for key in filter(LOCK_FILES.fullmatch, self.storage.entries()):
            if not key.startswith(self.key) and self._is_abandoned(key, others):
                self.storage.remove(key)
        self._holds = True
        self.confirm()

    def _is_abandoned(self, key: str, silent: dict[str, dict[str, Any]]) -> bool:
        """A newcomer's key is not: removing it would let two newcomers miss each other."""
        return key in silent or not _LEASE.fullmatch(key) or _died_here(self._others().get(key, {}))


@contextmanager
def leased(storage: Storage) -> Iterator[Lease]:
    lease, finished, is_new = Lease(storage), threading.Event(), not storage.exists()

    def beat() -> None:
        while not finished.wait(HEARTBEAT_SECONDS):
            with suppress(DmclError):
                lease.renew()

    heartbeat = threading.Thread(target=beat, name="dmcl-lease", daemon=True)
    heartbeat.start()
    try:
        lease.renew()
        lease.acquire()
        yield lease
    finally:
        finished.set()
        heartbeat.join()
        with suppress(DmclError):  # a key that is left behind lapses
            storage.remove(lease.key)
        if is_new:
            storage.remove_if_empty()
