"""`dmcl survey` on a deep photometric catalogue: 28,000 galaxies a square degree to z = 1, with broad errors.

The catalogue is `simulations.deep_cone`, repeated over the sky with errors drawn anew. `sizes` takes
about 500 bytes a galaxy in the temporary folder (set TMPDIR). DMCL_GALAXIES sets its larger catalogue.
"""

import compileall
import functools
import io
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from common import DATA, command, disk_bytes, heading, highest, row, run_chosen, timed, watch
from simulations import PHOTOMETRIC, deep_cone

import dmcl
from dmcl.mock import flaws

SCRATCH = tempfile.TemporaryDirectory(prefix="dmcl-benchmark-")
FOLDER = Path(SCRATCH.name)
SIDE = 1.2  # degrees, of one field
MOST_ROWS = 16  # of fields, which keeps them near the equator
PDF_SHARE = 1 / 3
LARGEST = int(float(os.environ.get("DMCL_GALAXIES", "1e8")))
REVISION = os.environ.get("DMCL_REVISION", "84e8ebe")  # 0.2.0, the last with only version 1 of the model


def fields(galaxies):
    one, random = deep_cone(SIDE).table, np.random.default_rng(0)
    count = max(1, round(galaxies / len(one)))
    rows = min(math.isqrt(count), MOST_ROWS)
    true, magnitude = one["redshift"].to_numpy(), one["apparent_mag"].to_numpy()
    error = flaws.stated_errors(true, magnitude, PHOTOMETRIC["broad"], np.median(magnitude))
    for column, line in np.ndindex(math.ceil(count / rows), rows):
        field = {
            "ra": one["ra"] - 170 + SIDE * column,
            "dec": one["dec"] + SIDE * (line - (rows - 1) / 2),
            "redshift": flaws.with_tails(true, error, random),
            "redshift_error": error,
            "apparent_mag": magnitude,
        }
        yield pd.DataFrame(field), true, random


def write_survey(path, galaxies, pdfs=None):
    """With `pdfs`, a file for qp, a third of the galaxies have a PDF in place of a redshift."""
    tables = None
    with h5py.File(pdfs or io.BytesIO(), "w") as file:
        file["meta/pdf_name"], file["meta/pdf_version"] = np.array([b"mixmod"]), np.array([0])
        shape = {"shape": (0, 2), "dtype": "f4", "maxshape": (None, 2), "chunks": (1 << 16, 2)}
        arrays = [file.create_dataset(f"data/{name}", **shape) for name in flaws.Pdfs._fields]
        for field, true, random in fields(galaxies):
            if pdfs:
                has_pdf = random.random(len(field)) < PDF_SHARE
                drawn = flaws.pdfs_of(true, field["redshift_error"].to_numpy(), random)
                field.loc[has_pdf, ["redshift", "redshift_error"]] = np.nan
                for array, values in zip(arrays, drawn, strict=True):
                    array.resize(len(array) + len(field), axis=0)
                    array[-len(field) :] = np.where(has_pdf[:, None], values, np.nan)
            table = pa.Table.from_pandas(field, preserve_index=False)
            tables = tables or pq.ParquetWriter(path, table.schema, use_dictionary=False)
            tables.write_table(table)
    tables.close()


@functools.cache
def catalogue(galaxies, with_pdfs):
    """The arguments that name it."""
    path = FOLDER / f"deep-{galaxies}-{with_pdfs}.parquet"
    write_survey(path, galaxies, pdfs := path.with_suffix(".hdf5") if with_pdfs else None)
    return (path, "--pdfs", pdfs) if with_pdfs else (path,)


def survey(*arguments, name="out", **environment):
    shutil.rmtree(FOLDER / name, ignore_errors=True)
    return command("survey", *arguments, "-o", FOLDER / name, **environment)


def measure_size(galaxies):
    given, out = catalogue(galaxies, True), FOLDER / "out"
    shutil.rmtree(out, ignore_errors=True)
    with highest(lambda: disk_bytes(out), max(1, galaxies / 10**7)) as on_disk:
        seconds, peak, summary = survey(*given)
    store, count = dmcl.open_result(out / "result.zarr")._store, summary["galaxies"]
    costs = store.record.run.outcome
    tables = sum((out / name).stat().st_size for name in ("members.fits", "groups.fits"))
    sizes = (disk_bytes(out / "result.zarr"), tables, max(on_disk), sum(costs.bytes_exchanged.values()))
    counts = len(store.tables["tiles"].counts), sum(costs.tasks.values())
    row(f"{count:,}", round(seconds), seconds / count * 1e6, peak, *(s / count for s in sizes), *counts)
    print(summary["seconds"], summary["warnings"], file=sys.stderr, flush=True)


def sizes():
    survey(*catalogue(10**5, True))
    heading(
        "Galaxies",
        "Seconds",
        "Microseconds per galaxy",
        "Peak GiB",
        "Bytes per galaxy: the store",
        "the FITS tables",
        "on disk at most",
        "exchanged",
        "Tiles",
        "Tasks",
    )
    for galaxies in sorted({10**7, LARGEST}):
        measure_size(galaxies)


def two_workers():
    """Two runs that share nothing show what this machine's second core is worth."""
    survey(*catalogue(10**5, False))
    given = catalogue(10**7, False)
    heading("10^7 galaxies", "One worker (s)", "Two workers (s)", "Gain")
    before = survey(*given, "--workers", 1)[0]
    threads, processes = (survey(*given, "--workers", 2, *more)[0] for more in ((), ("--dashboard",)))
    with ThreadPoolExecutor(2) as pool:
        both, _ = timed(lambda: list(pool.map(lambda n: survey(*given, "--workers", 1, name=n), "ab")))
    after = survey(*given, "--workers", 1)[0]  # the machine's speed drifts
    taken = {"threads": threads, "worker processes": processes, "two separate runs, per run": both / 2}
    for name, seconds in taken.items():
        row(name, f"{before:.0f} and {after:.0f}", seconds, (before + after) / 2 / seconds)


@functools.cache
def revisions(earlier):
    """The environment variables that run this checkout, "now", and a git revision."""
    archive = subprocess.run(["git", "archive", earlier, "dmcl"], capture_output=True, check=True).stdout
    (FOLDER / "earlier").mkdir()
    subprocess.run(["tar", "x", "-C", FOLDER / "earlier"], input=archive, check=True)
    roots = {"now": Path(dmcl.__file__).parents[1], earlier: FOLDER / "earlier"}
    for root in roots.values():
        compileall.compile_dir(root / "dmcl", quiet=1)  # as an install does
    return {name: {"PYTHONPATH": str(root), "PYTHONSAFEPATH": "1"} for name, root in roots.items()}


def against_revision():
    """Taking turns with the git revision DMCL_REVISION. Each figure is the median of three."""
    roots = revisions(REVISION)

    def seconds(name, path, is_first):
        cache = FOLDER / f"cache-{name}"
        if is_first:
            shutil.rmtree(cache, ignore_errors=True)
        where = roots[name] | {"NUMBA_CACHE_DIR": str(cache)}
        return watch("survey", path, "-o", FOLDER / name, "--overwrite", **where)[0]

    g09, (deep,) = DATA / "surveys" / "gama-g09.parquet", catalogue(2 * 10**6, False)
    heading("dmcl survey", "Now (s)", f"{REVISION} (s)", "Ratio")
    for title, *job in (("G09, first", g09, True), ("G09", g09, False), ("2 x 10^6, deep", deep, False)):
        for name in roots if job[0] == deep else ():
            seconds(name, *catalogue(10**5, False), False)  # compiles what only such a survey needs
        turns = [[seconds(name, *job) for name in roots] for _ in range(3)]
        now, earlier = map(statistics.median, zip(*turns, strict=True))
        row(title, now, earlier, now / earlier)


if __name__ == "__main__":
    run_chosen(against_revision, two_workers, sizes)
