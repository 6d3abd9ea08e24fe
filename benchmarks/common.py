"""Data and instruments that the benchmarks share."""

import functools
import json
import os
import statistics
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

import dmcl
from dmcl.core.tables import concatenate
from dmcl.mock.catalogues import DENSITY, BoxMock, SurveyMock, numbered

DATA = Path(os.environ.get("DMCL_DATA", Path(__file__).parents[2] / "shared" / "data"))
ILLUSTRIS_BOX, SAGE_BOX, ECO_AREA, G09_AREA = 75.0, 62.5, 4811.0, 60.0
CORES = 2
GIB = 2**30

warnings.simplefilter("ignore", dmcl.DmclWarning)


@functools.cache
def one_box() -> pd.DataFrame:
    """Illustris, or without the catalogues dmcl's mock of that size."""
    if DATA.is_dir():
        return pd.read_csv(DATA / "illustris.csv")
    mock = BoxMock(round(DENSITY * ILLUSTRIS_BOX**3))
    require(mock.box == ILLUSTRIS_BOX, "the mock has another side")
    return pd.DataFrame(concatenate(list(numbered(mock.blocks()))))


@functools.cache
def one_field() -> pd.DataFrame:
    """GAMA G09, or without the catalogues dmcl's mock of that area."""
    if not DATA.is_dir():
        usual = SurveyMock()
        mock = SurveyMock(round(usual.galaxies * G09_AREA / usual.area), spectroscopic_fraction=1)
        return pd.DataFrame(concatenate(list(mock.blocks())))[["ra", "dec", "redshift", "apparent_mag"]]
    names = {"RA": "ra", "DEC": "dec", "Z": "redshift", "Rpetro": "apparent_mag"}
    return pd.read_csv(DATA / "as-published" / "g09_galaxies.dat", sep=" ", usecols=names).rename(
        columns=names
    )


def tiled_illustris(times: int) -> pd.DataFrame:
    """times^3 copies of the box, with fresh halo ids. A halo that crosses a face is made whole first."""
    one, box = one_box(), ILLUSTRIS_BOX
    shifts, columns = box * np.indices((times,) * 3).reshape(3, -1, 1), {}
    for axis, shift in zip("xyz", shifts, strict=True):
        whole = one[axis] - box * np.round(
            (one[axis] - one.groupby("halo_id")[axis].transform("first")) / box
        )
        columns[axis] = (whole.to_numpy() + shift).ravel() % (times * box)
    haloes = one["halo_id"].to_numpy() + (one["halo_id"].max() + 1) * np.arange(times**3)[:, None]
    return pd.DataFrame(columns | {"halo_id": haloes.ravel()})


def cuspy_clumps(points: int, seed: int = 0) -> tuple[np.ndarray, float]:
    """Particles at unit mean density, and their box. Four in five are in cuspy haloes."""
    random, box = np.random.default_rng(seed), points ** (1 / 3)
    sizes = np.minimum(200 / random.random(points) ** (1 / 0.9), 100_000).astype(int)
    sizes = sizes[np.cumsum(sizes) <= 0.8 * points]
    halo = np.repeat(np.arange(len(sizes)), sizes)
    # Each is 200 times denser than the mean, and its density falls as r^-2.
    radius = (3 * sizes / (800 * np.pi))[halo] ** (1 / 3) * random.random(len(halo))
    direction = random.standard_normal((len(halo), 3))
    offsets = direction * (radius / np.linalg.norm(direction, axis=1))[:, None]
    clumped = random.random((len(sizes), 3))[halo] * box + offsets
    return random.permutation(np.vstack([clumped, random.random((points - len(halo), 3)) * box])) % box, box


def repeated_g09(times: int) -> pd.DataFrame:
    """GAMA G09 below z = 0.5, repeated around the equator."""
    one = one_field().query("redshift < 0.5")
    copies = [one.assign(ra=(one["ra"] + 18 * copy) % 360) for copy in range(times)]
    return pd.concat(copies, ignore_index=True)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    outcome = work()
    return time.perf_counter() - started, outcome


def median_time(work: Callable[[], Any], repeats: int, warm_up: bool = True) -> tuple[float, Any]:
    runs = [timed(work) for _ in range(repeats + warm_up)][warm_up:]
    return statistics.median(seconds for seconds, _ in runs), runs[-1][1]


def disk_bytes(folder):
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                total += Path(parent, name).stat().st_size
    return total


@contextmanager
def highest(read: Callable[[], int], seconds: float) -> Iterator[list[int]]:
    """Readings taken this often, for the caller to take the highest of."""
    readings, ended = [0], threading.Event()

    def keep_reading() -> None:
        while not ended.wait(seconds):
            readings.append(read())

    threading.Thread(target=keep_reading, daemon=True).start()
    try:
        yield readings
    finally:
        ended.set()


def watch(*arguments: Any, **environment: str) -> tuple[float, float, str]:
    """A dmcl command's seconds, the peak of its processes' summed resident memory in GiB, and its output."""
    command = [sys.executable, "-m", "dmcl", *arguments]
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
    )
    while True:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
        with suppress(subprocess.TimeoutExpired):
            printed, messages = process.communicate(timeout=0.1)
            break
    if process.returncode:
        raise SystemExit(f"{command} failed:\n{messages}")
    return time.perf_counter() - started, peak / GIB, printed


def command(*arguments: Any, **environment: str) -> tuple[float, float, dict[str, Any]]:
    """`watch`, with --json."""
    seconds, peak, printed = watch(*arguments, "--json", **environment)
    return seconds, peak, json.loads(printed)


def differing(a: Any, b: Any) -> int:
    """How many rows are in groups that the two labellings do not share."""
    frame = pd.DataFrame({"a": a, "b": b})
    sizes = [frame.groupby(keys)["a"].transform("size") for keys in ("a", "b", ["a", "b"])]
    return int(((sizes[0] != sizes[2]) | (sizes[1] != sizes[2])).sum())


def require(condition: bool, what: str) -> None:
    if not condition:
        raise SystemExit(f"The answers disagree: {what}")


def row(*cells: Any) -> None:
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )


def half_width(values):
    """Of the central 68%."""
    return np.diff(np.quantile(values, [0.16, 0.84]))[0] / 2


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def run_chosen(*benchmarks: Callable[[], None], needs_data: bool = True) -> None:
    """Those named on the command line, or all, on two cores."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    if needs_data and not DATA.is_dir():
        raise SystemExit("Set DMCL_DATA to the folder that docs/appendix/catalogues.md describes.")
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    names = [name for name in sys.argv[1:] if name != "--quick"]
    if unknown := set(names) - set(by_name):
        raise SystemExit(f"There is no benchmark {unknown.pop()}. Choose from: {', '.join(by_name)}.")
    for name in names or by_name:
        by_name[name]()
