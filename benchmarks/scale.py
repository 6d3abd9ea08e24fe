"""Survey scale: memory, time per galaxy, known answers, and scaling with workers.

The catalogues and results take about 30 GB in the temporary folder (set TMPDIR).
"""

import functools
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.sparse
from common import (
    CORES,
    DATA,
    G09_AREA,
    ILLUSTRIS_BOX,
    SAGE_BOX,
    command,
    disk_bytes,
    heading,
    highest,
    median_time,
    repeated_g09,
    require,
    row,
    run_chosen,
    tiled_illustris,
    watch,
)

import dmcl

SCRATCH = tempfile.TemporaryDirectory(prefix="dmcl-benchmark-")
FOLDER = Path(SCRATCH.name)
RESULT = FOLDER / "result.zarr"
PROCESSES = ("--dashboard", "--workers", CORES)


@functools.cache
def mock(galaxies, *options):
    """Its path, and the option that gives its geometry."""
    path = FOLDER / f"mock-{galaxies}{''.join(map(str, options))}.parquet"
    seconds, peak, made = command("mock", path, "--galaxies", galaxies, *options)
    print(f"Made {made['galaxies']:,} galaxies in {seconds:.0f} s and {peak:.2f} GiB.", file=sys.stderr)
    return path, *(("--area", made["area"]) if "area" in made else ("--box", made["box"]))


def run(*arguments, repeats=1):
    """The median seconds, the highest memory and the summary of a run to a fresh store."""
    runs = []
    for _ in range(repeats):
        shutil.rmtree(RESULT, ignore_errors=True)
        runs.append(command("run", *arguments, "-o", RESULT))
    return statistics.median(each[0] for each in runs), max(each[1] for each in runs), runs[-1][2]


def sizes():
    path, *box = mock(10**7)
    wide = pd.read_parquet(path, columns=["id", *"xyz", "halo_id"])
    heading("Bytes per galaxy, of 10^7 with ids and a truth", "Stored", "On disk at most", "Exchanged")
    for dtype, order in (("float32", "by halo"), ("float32", "shuffled"), ("float64", "shuffled")):
        frame = wide.astype(dict.fromkeys("xyz", dtype))
        frame = frame.sample(frac=1, random_state=0) if order == "shuffled" else frame
        frame.to_parquet(FOLDER / "sized.parquet", index=False)
        with highest(lambda: disk_bytes(RESULT), 0.2) as on_disk:
            run(FOLDER / "sized.parquet", *box, "--truth", "halo_id")
        exchanged = sum(dmcl.open_result(RESULT)._store.record.run.outcome.bytes_exchanged.values())
        row(
            f"{dtype}, {order}",
            *(size / len(frame) for size in (disk_bytes(RESULT), max(on_disk), exchanged)),
        )
        shutil.rmtree(RESULT)


def hundred_million():
    run(*mock(10**5), "--truth", "halo_id")
    heading("Galaxies", "Seconds", "Microseconds per galaxy", "Peak GiB", "VI")
    for galaxies, repeats in ((10**7, 3), (10**8, 1)):
        seconds, peak, summary = run(*mock(galaxies), "--truth", "halo_id", repeats=repeats)
        row(f"{galaxies:,}", seconds, seconds / galaxies * 1e6, peak, f"{summary['vi']:.4f}")
    heading("From the larger result", "Seconds", "Peak GiB", "MB")
    for *arguments, path in (
        ("report", RESULT, "-o", FOLDER / "page.html"),
        ("export", RESULT, "--members", FOLDER / "members.parquet"),
    ):
        row(
            arguments[0],
            *watch(*arguments, path)[:2],
            path.stat().st_size / 1e6,
        )
        path.unlink()


def known_answer():
    path = FOLDER / "illustris-13.parquet"
    pq.write_table(pa.Table.from_pandas(tiled_illustris(13)), path)
    one = command("run", DATA / "illustris.csv", "--box", ILLUSTRIS_BOX, "--truth", "halo_id")[2]
    heading(
        "illustris.csv x 13^3",
        "Groups over one box's",
        "Links over one box's",
        "VI minus one box's",
        "Seconds",
        "Peak GiB",
    )
    for name, options in (("threads", ()), ("worker processes", PROCESSES)):
        seconds, peak, many = run(path, "--box", 13 * ILLUSTRIS_BOX, "--truth", "halo_id", *options)
        require(
            many["groups"] == 13**3 * one["groups"] and abs(many["vi"] - one["vi"]) < 1e-12,
            "the tiled box differs",
        )
        row(
            name,
            *(f"{many[key] / one[key]:g}" for key in ("groups", "links")),
            many["vi"] - one["vi"],
            seconds,
            peak,
        )


def two_workers():
    heading("10^7 galaxies", "One worker (s)", "Two workers (s)", "Ratio", "Without start-up")
    for name, options in (("threads", ()), ("worker processes", ("--dashboard",))):
        one, two = (
            run(*mock(10**7), "--truth", "halo_id", "--workers", count, *options, repeats=3)
            for count in (1, 2)
        )
        row(
            name,
            one[0],
            two[0],
            one[0] / two[0],
            sum(one[2]["seconds"].values()) / sum(two[2]["seconds"].values()),
        )


def percolating():
    path, side = FOLDER / "uniform.parquet", 100.0
    pd.DataFrame(np.random.default_rng(0).random((1_100_000, 3)) * side, columns=list("xyz")).to_parquet(path)
    model = (path, "--box", side, "--links", "fixed", "--link-length", 1.1)
    component = run(*model, "--inflation", 1)[2]["largest_group"]
    heading("One component, inflation 1.6", "Nodes", "Links", "Groups", "Iterations", "Seconds", "Peak GiB")
    found = []
    for name, options in (
        ("two processes of 2 GiB", (*PROCESSES, "--memory-limit", "4496MiB")),
        ("threads, other blocks", ("--tile-size", 9000)),
    ):
        seconds, peak, summary = run(*model, "--inflation", 1.6, *options)
        found.append(dmcl.open_result(RESULT).group_id)
        row(
            name,
            f"{component:,}",
            f"{summary['links']:,}",
            f"{summary['groups']:,}",
            summary["mcl"]["iterations"],
            seconds,
            peak,
        )
    require(np.array_equal(*found), "the blocks changed the groups")


def hard_graphs():
    leaves, members, random = 50_000, 5_000, np.random.default_rng(0)
    graphs = {
        "Star of 50,000 leaves": scipy.sparse.coo_array(
            (np.ones(leaves), (np.zeros(leaves, int), 1 + np.arange(leaves))), (leaves + 1,) * 2
        ),
        "Clump of 5,000, equal weights": np.triu(np.ones((members, members)), 1),
        "Clump of 5,000, weights 0.5 to 1": np.triu(random.uniform(0.5, 1, (members, members)), 1),
    }
    heading("Graph", "Clusters", "Seconds", "Peak GiB")
    for name, graph in graphs.items():
        scipy.sparse.save_npz(FOLDER / "graph.npz", scipy.sparse.csr_array(graph), compressed=False)
        seconds, peak, _ = watch("cluster", FOLDER / "graph.npz", "-o", FOLDER / "clusters", "--overwrite")
        row(name, len((FOLDER / "clusters").read_text().splitlines()), seconds, peak)


def photometric():
    heading("Survey mock, 70% photometric", "Seconds", "Peak GiB", "VI")
    seconds, peak, summary = run(*mock(10_500_000, "--survey"), "--truth", "halo_id")
    row(f"{summary['galaxies']:,}", seconds, peak, summary["vi"])
    heading("G09 repeated", "Galaxies", "Seconds", "Microseconds per galaxy")
    for times in (1, 5, 20):
        galaxies = repeated_g09(times)[["ra", "dec", "redshift"]]
        seconds, _ = median_time(lambda: dmcl.find_groups(galaxies, area=times * G09_AREA).group_id, 5)  # noqa: B023
        row(times, f"{len(galaxies):,}", seconds, seconds / len(galaxies) * 1e6)


def calibrated_on(*kind):
    """A parameter file, from a small mock of this kind."""
    parameters = FOLDER / "calibrated.toml"
    fit = ("--truth", "halo_id", "--links", "calibrated", "-o", parameters, "--overwrite")
    command("tune", *mock(20_000, "--seed", 1, *kind), *fit)
    return parameters


def calibrated_cost():
    heading(
        "2 x 10^6 galaxies, whole command", "Plain model (s)", "Calibrated (s)", "Ratio", "Without start-up"
    )
    for plain, kind in (
        ("density", ()),
        ("cylinder", ("--survey", "--spectroscopic-fraction", 1)),
        ("cylinder", ("--survey",)),
    ):
        parameters = calibrated_on(*kind)
        base, fitted = (
            run(*mock(2_000_000, *kind), *model, repeats=3)
            for model in (("--links", plain), ("--params", parameters))
        )
        ratio = sum(fitted[2]["seconds"].values()) / sum(base[2]["seconds"].values())
        row(" ".join(map(str, (plain, *kind))), base[0], fitted[0], fitted[0] / base[0], ratio)


def halo_cost():
    heading(
        "Survey mock, 70% photometric",
        "Calibrated (s)",
        "Halo links (s)",
        "Ratio",
        "Microseconds per galaxy",
        "Peak GiB",
    )
    parameters = calibrated_on("--survey")
    run(*mock(20_000, "--survey"), "--links", "halo")
    for galaxies in (1_050_000, 10_500_000):
        fitted, halo = (
            run(*mock(galaxies, "--survey"), *model)
            for model in (("--params", parameters), ("--links", "halo"))
        )
        count = halo[2]["galaxies"]
        row(f"{count:,}", fitted[0], halo[0], halo[0] / fitted[0], halo[0] / count * 1e6, halo[1])


def missed_cost():
    """The same mock with all its spectra, and with those that DESI's fibres would miss."""
    heading("Survey mock of 10^7", "Seconds", "Over the complete survey", "Peak GiB")
    survey, links = ("--survey", "--subhaloes"), ("--links", "halo", "--memory-limit", "4GiB")
    flaws = {"--spectroscopic-fraction": 1, "--fibres": "desi", "--photometric-error": 0.018}
    complete, fibres, photometric = ((*survey, *flaw) for flaw in flaws.items())
    run(*mock(20_000, *fibres), *links, "--missing-redshifts", "infer")
    runs = {
        "complete": run(*mock(10_500_000, *complete), *links),
        "DESI's losses, inferred": run(*mock(10_500_000, *fibres), *links, "--missing-redshifts", "infer"),
        "70% with broad errors": run(*mock(10_500_000, *photometric), *links),
    }
    for title, (seconds, peak, _) in runs.items():
        row(title, seconds, seconds / runs["complete"][0], peak)


def dmcl_seconds(*arguments, **environment):
    return watch(*arguments, **environment)[0]


def warm_seconds(*arguments):
    return median_time(lambda: watch(*arguments, "--overwrite"), 3)[0]


def survey_cost():
    g09 = DATA / "surveys" / "gama-g09.parquet"
    survey = warm_seconds("survey", g09, "-o", FOLDER / "g09")
    plain = warm_seconds("run", g09, "--links", "cylinder", "-o", RESULT)
    plain += warm_seconds("report", RESULT, "-o", FOLDER / "page.html")
    heading("Catalogue", "dmcl survey (s)", "The cylinder and a report (s)", "Ratio")
    row("G09", survey, plain, survey / plain)


def dense_tuning():
    tune = ("--truth", "halo_id", "--links", "density", "-o", FOLDER / "tuned.toml")
    dense = warm_seconds("tune", DATA / "sage-deep.csv", "--box", SAGE_BOX, *tune)
    usual = warm_seconds("tune", *mock(20_000), *tune)
    heading("Tuning, 20,000 galaxies", "sage-deep (s)", "The box mock (s)", "Ratio")
    row("density links", dense, usual, dense / usual)


def whole_commands():
    path, _, box = mock(10**7)
    frame = pd.read_parquet(path, columns=list("xyz"))
    labels, _ = median_time(lambda: dmcl.find_groups(frame, box=box).group_id, 3)
    tables, _ = median_time(lambda: dmcl.find_groups(frame, box=box).groups, 3)
    stored = run(path, "--box", box, repeats=3)[0]
    heading("Command", "Seconds", "Target")
    row("10^7 in memory, to labels", labels, "")
    row("10^7 in memory, to the group table", tables, "")
    row("10^7 from Parquet to Zarr", f"{stored:.3g} ({stored / labels:.2f}x, {stored / tables:.2f}x)", "2x")

    small = (
        "run",
        DATA / "illustris.csv",
        "--box",
        ILLUSTRIS_BOX,
        "--truth",
        "halo_id",
        "-o",
        RESULT,
        "--members",
        FOLDER / "m.csv",
        "--overwrite",
    )
    row("dmcl --help", statistics.median(dmcl_seconds("--help") for _ in range(9)), 0.3)
    row("Warm run on illustris.csv", statistics.median(dmcl_seconds(*small) for _ in range(5)), 2.5)
    row(
        "The same with nothing compiled",
        dmcl_seconds(*small, NUMBA_CACHE_DIR=str(FOLDER / f"cache-{time.time()}")),
        30,
    )
    comparing = ("compare", *mock(20_000), "--truth", "halo_id", "-o", FOLDER / "compared", "--overwrite")
    row("compare on the 20,000-galaxy mock", min(dmcl_seconds(*comparing) for _ in range(2)), 60)


if __name__ == "__main__":
    run_chosen(
        hundred_million,
        sizes,
        known_answer,
        two_workers,
        percolating,
        hard_graphs,
        photometric,
        calibrated_cost,
        halo_cost,
        missed_cost,
        survey_cost,
        dense_tuning,
        whole_commands,
    )
