"""Where compiled kernels are kept between runs. Whatever goes wrong with a cache, it is only a miss.

Numba's own lives inside the install, which may be read-only. It misses a change to a function that a kernel
calls from another file, and its one index per kernel can pair a key with another process's code.
"""

import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, serialize

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from (dmcl[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel_sources(package: Path) -> list[bytes]:
    """The files that define kernels, and all that those import, since a kernel compiles their values in."""
    texts = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).encode(): path.read_bytes()
        for path in package.rglob("*.py")
    }
    found = [name for name, text in texts.items() if b"dmcl.kernels.jit" in text]
    for name in found:  # which grows
        for home, names in _IMPORT.findall(texts[name]):
            imported = {home, *(home + b"." + each for each in re.findall(rb"\w+", names))}
            found += (imported & texts.keys()).difference(found)
    return [texts[name] for name in sorted(found)]


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder named after the kernels' source, the compiler and the kind of processor."""
    machine = f"{sys.implementation.cache_tag} {numba.__version__} {binding.get_host_cpu_name()}"
    digest = hashlib.sha256(b"".join([machine.encode(), *kernel_sources(_PACKAGE)]))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for base in filter(None, [numba.config.CACHE_DIR, user_cache]):
        folder = Path(base, "dmcl", digest.hexdigest()[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class KernelCache(caching.NullCache):
    """One file for each signature and processor, which starts with a digest of the rest."""

    def __init__(self, function: Any, folder: Path) -> None:
        self._folder, self._name = folder / function.__module__, function.__qualname__

    def _file(self, signature: object, codegen: Any) -> Path:
        key = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:24]
        return self._folder / f"{self._name}-{key}.nbi"

    def load_overload(self, sig: object, target_context: Any) -> Any:
        from numba.core.compiler import CompileResult

        target_context.refresh()
        try:
            content = self._file(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(content[32:]))  # noqa: SLF001

    def save_overload(self, sig: object, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        file, content = self._file(sig, cres.codegen), serialize.dumps(cres._reduce())  # noqa: SLF001
        partial = file.with_suffix(f".{uuid.uuid4().hex}")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(file)
        except OSError:
            with suppress(OSError):
                partial.unlink()
