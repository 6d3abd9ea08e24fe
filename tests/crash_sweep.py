"""Stop a run at each of its storage operations in turn, and check what is left.

    python tests/crash_sweep.py FOLDER STORE kill|error first|overwrite [SAMPLE]

On S3, where each operation is slow, the catalogue has one tile, and in a folder two.
Every run is a forked process, so that a kill is a real one. This process itself never touches the store.
"""

import contextlib
import errno
import io
import itertools
import json
import os
import pickle
import random
import re
import signal
import sys
import threading
import traceback
from pathlib import Path

import pandas as pd
from catalogues import box_table

import dmcl
from dmcl.cli.main import main
from dmcl.errors import machine_fault
from dmcl.store import lease
from dmcl.store.locations import open_storage
from dmcl.store.store import ROOT, TABLES

OPERATIONS = ("write", "read", "sizes", "entries", "remove", "remove_keys", "move", "copy")
OLD, NEW = 0.5, 1.0  # linking lengths


def forked(function, *arguments):
    """What it returns, or None if it was killed."""
    ours, theirs = os.pipe()
    if not (child := os.fork()):
        try:
            os.write(theirs, pickle.dumps((True, function(*arguments))))
        except BaseException:
            os.write(theirs, pickle.dumps((False, traceback.format_exc())))
        os._exit(0)
    os.close(theirs)
    with os.fdopen(ours, "rb") as pipe:
        answer = pipe.read()
    if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL:
        return None
    is_returned, value = pickle.loads(answer)
    assert is_returned, value
    return value


def command(store, length, *more):
    """The exit status, and what was said."""
    sys.argv = ["dmcl", "run", "box.csv", "--box", "20", "--links", "fixed", "--link-length", str(length)]
    sys.argv += ["--tile-size", "100" if "://" in store else "60", "--workers", "1", "-o", store, *more]
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as said:
        try:
            main()
        except SystemExit as stopped:
            return stopped.code, said.getvalue()


def faulty(store, fault, fatal, *more):
    """As `command`, and the number of operations that it made."""
    kind, numbers = type(open_storage(store)), itertools.count()

    def failing(operation):
        def run(*arguments):
            if threading.current_thread().name != "dmcl-lease" and next(numbers) == fatal:
                if fault == "kill":
                    os.kill(os.getpid(), signal.SIGKILL)
                raise machine_fault("use", store, OSError(errno.EIO, "Input/output error"))
            return operation(*arguments)

        return run

    for name in OPERATIONS:
        if hasattr(kind, name):
            setattr(kind, name, failing(getattr(kind, name)))
    return *command(store, NEW, *more), next(numbers)


def contents(result):
    return result.members.as_array().tobytes(), result.groups.as_array().tobytes()


def opened(store):
    try:
        return contents(dmcl.open_result(store))
    except dmcl.DmclError:
        return None


def everything(storage):
    return {key: storage.read(key).tobytes() for key in storage.sizes("")}


def reset(store, keys):
    storage = open_storage(store)
    for name in storage.entries():
        storage.remove(name)
    for key, content in keys.items():
        storage.write(key, [content])


def state(store):
    """What is in the store, apart from the names that each run draws."""
    storage = open_storage(store)
    keys = storage.sizes("")
    record = json.loads(storage.read(ROOT).tobytes())["attributes"]["dmcl"] if ROOT in keys else {}
    flags = tuple(record.get(name) for name in ("complete", "cleared")), "replacement" in record
    return frozenset(re.sub("[0-9a-f]{32}", "", key) for key in keys), flags


def check_and_finish(store, old, new, looks_first, more):
    """Looking finishes a swap, so half of the time the same command is left to do that."""
    found = opened(store) if looks_first else "unseen"
    assert found in ("unseen", old, new), "a result that is neither the old one nor the new one"
    if found != new:
        status, said = command(store, NEW, *more)
        assert status == 0 or (found == "unseen" and "already exists" in said), said
    assert opened(store) == new
    storage = open_storage(store)
    left = {name for name in storage.entries() if not lease.LOCK_FILES.fullmatch(name)} - {ROOT, *TABLES}
    assert left == ({"notes.txt"} if old else set()), left
    assert not old or storage.read("notes.txt").tobytes() == b"precious"


def sweep(store, fault, mode, sample=None):
    pd.DataFrame(box_table(galaxies=100)).drop(columns="id").to_csv("box.csv", index=False)
    old, new = (contents(dmcl.find_groups("box.csv", dmcl.FixedLinks(n), box=20)) for n in (OLD, NEW))
    assert old != new
    dmcl.find_groups("box.csv", dmcl.FixedLinks(OLD), box=20, output="warm.zarr")  # so that no child imports
    if "://" in store:
        import obstore  # noqa: F401
    keys, more = {}, ["--overwrite"] * (mode == "overwrite")
    if more:
        assert forked(command, store, OLD)[0] == 0
        keys = forked(lambda: everything(open_storage(store))) | {"notes.txt": b"precious"}
    neighbour = store + "-notes"
    forked(reset, neighbour, {"a": b"precious"})

    def others():
        files = {p: p.read_bytes() for p in Path().rglob("*") if p.is_file() and p.parts[0] != store}
        return files, forked(lambda: everything(open_storage(neighbour)))

    before = others()
    forked(reset, store, keys)
    status, said, count = forked(faulty, store, fault, -1, *more)
    assert status == 0, said
    steps, checked = range(count), set()
    if sample:  # half of them from the commit and the swap
        chance = random.Random(f"{fault} {mode}")
        steps = chance.sample(steps[:-25], int(sample) // 2) + chance.sample(steps[-25:], int(sample) // 2)
    for step in steps:
        print(f"{step} of {count}", file=sys.stderr, flush=True)
        forked(reset, store, keys)
        stopped = forked(faulty, store, fault, step, *more)
        assert stopped is None if fault == "kill" else stopped[0] in (0, 2), stopped
        if (left := forked(state, store)) not in checked:  # a stop at a read leaves what the last one did
            checked.add(left)
            forked(check_and_finish, store, old if more else None, new, len(checked) % 2, more)
            assert others() == before
    print(len(steps))


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    sweep(*sys.argv[2:])
