"""How much memory this process is allowed: by its control groups, as in a container, and by Slurm."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_HIERARCHY = Path("/sys/fs/cgroup")


def allowed_memory() -> int | None:
    return min((limit for limit in (*_cgroup_limits(), _slurm_limit()) if limit > 0), default=None)


def _cgroup_limits() -> Iterator[int]:
    """Of its own group and of each above it, in either version of the hierarchy."""
    lines = []
    with suppress(OSError):
        lines = _MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, names = (
            (_HIERARCHY / "memory", ["memory.limit_in_bytes"])
            if controllers
            else (_HIERARCHY, ["memory.max", "memory.high"])
        )
        inner = Path(group.lstrip("/"))
        for file in (root / folder / name for folder in (inner, *inner.parents) for name in names):
            with suppress(OSError, ValueError):  # "max" is no limit
                yield int(file.read_text())


def _slurm_limit() -> int:
    def setting(name: str) -> int:
        value = os.environ.get(f"SLURM_{name}", "")
        return int(value) if value.isdecimal() else 0

    cores = setting("CPUS_ON_NODE") or setting("CPUS_PER_TASK") or 1
    return (setting("MEM_PER_NODE") or setting("MEM_PER_CPU") * cores) << 20
