"""How near a twin's figures are to the truth of N-body mocks, and what it gives and costs on GAMA.

python benchmarks/twins.py [PART ...]
"""

import statistics
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from astropy.table import Table
from common import DATA, heading, row, run_chosen, watch
from simulations import ECO_TEST, View, view, view_with_flaws, without_flaws

import dmcl
from dmcl.twins import counts, fitting, selection

KINDS = ("complete", "narrow", "broad", "desi")
SCORES = ("purity", "completeness")
FEWEST = 20  # haloes or groups in a bin that is compared


def views_of(name):
    """All of one file, since G15's other one is deeper."""
    whole = view_with_flaws(name)
    complete = View(name, without_flaws(whole.table), whole.geometry)
    return [complete if kind == "complete" else whole.flawed(kind) for kind in KINDS]


def twinned(seen):
    """The run, which sees no truth; and its twin's summary, selection function and mock."""
    shown = seen.table.drop(columns=["halo_id", "log_halo_mass", "central"], errors="ignore")
    result = dmcl.find_groups(shown, dmcl.HaloLinks(), **seen.geometry)
    with tempfile.TemporaryDirectory() as folder:
        summary = dmcl.twin(result, folder)
        return (
            result,
            summary,
            Table.read(Path(folder, "selection.ecsv")).to_pandas(),
            pd.read_parquet(Path(folder, "twin.parquet")),
        )


def judged(seen):
    """The selection function, with the `truth` and its `noise`. A mock lists no halo without a galaxy."""

    def of_those_seen(table, result, redshifts, _):
        return counts.count_matches(table, result, redshifts, 0)

    with mock.patch.object(fitting, "count_matches", of_those_seen):
        result, summary, table, _ = twinned(seen)
    truth = seen.table.assign(true_redshift=view(seen.name.split()[0]).table["redshift"])
    truth = {"log_halo_mass": np.zeros(len(truth))} | {name: truth[name].to_numpy() for name in truth}
    true = of_those_seen(truth, result, np.unique(table[["min_redshift", "max_redshift"]]), None)
    top, bottom = np.hstack([true[name].reshape(2, -1) for name in (*SCORES, "found", "false")])
    table["truth"] = top / np.where(bottom >= FEWEST, bottom, np.nan)
    table["noise"] = (
        np.where(
            table["quantity"].isin(SCORES), 0, table["truth"] * (1 - table["truth"]) / np.maximum(bottom, 1)
        )
        ** 0.5
    )
    return table.assign(
        view=seen.name,
        miss=table["value"] - table["truth"],
        fit=summary["fit"]["rms_miss"],
        matches=summary["fit"]["matches"],
    )


def compare(views):
    heading("Five or more: the truth, and the twin", "Purity", "Completeness", "The fit's rms miss")
    tables = []
    for seen in views:
        tables.append(table := judged(seen))
        rich = table[table["quantity"].isin(SCORES) & (table["min_multiplicity"] == 5)].itertuples()
        fit = f"{table['fit'][0]:.1f}{'' if table['matches'][0] else ', no match'}"
        row(seen.name, *(f"{each.truth:.2f}, {each.value:.2f} ± {each.error:.2f}" for each in rich), fit)
    heading(
        "All their bins",
        "Compared",
        "Mean miss",
        "Rms miss",
        "Of which the method's",
        "Within the error",
        "Within twice it",
    )
    for name, some in pd.concat(tables).dropna(subset="miss").groupby("quantity", sort=False):
        error = np.hypot(some["error"], some["noise"])
        own = (some["miss"] ** 2 - error**2).mean() + selection.METHOD_ERRORS[name] ** 2
        figures = (
            f"{some['miss'].mean():+.3f}",
            f"{(some['miss'] ** 2).mean() ** 0.5:.3f}",
            f"{max(own, 0) ** 0.5:.3f}",
        )
        row(name, len(some), *figures, *(f"{(abs(some['miss']) <= k * error).mean():.0%}" for k in (1, 2)))


def fitted():
    """The views that the twin was built on, and that give METHOD_ERRORS."""
    others = ["sage-cone", "illustris-cone", "eco-5002-0", "eco-5002-1", "eco-5002-2", "eco-0"]
    compare([*views_of("sage-far"), *views_of("illustris-far"), *map(view, others)])


def held_out():
    compare(map(view, ECO_TEST))


def g15():
    """Each count is multiplied by its twin's number of such haloes, over that twin's of such groups."""
    heading(
        "G15",
        "Groups of five or more",
        "Over the complete field's",
        "Corrected",
        "Over the complete field's",
        "The fit's rms miss",
    )
    first = None
    for kind, seen in zip(KINDS, views_of("gama-g15"), strict=True):
        result, summary, _, twin = twinned(seen)
        scores, found = (
            dmcl.score(twin["group_id"], twin["halo_id"]),
            int((result.groups["multiplicity"] >= 5).sum()),
        )
        corrected = round(found * scores.haloes_at_least(5) / scores.groups_at_least(5))
        first = first or (found, corrected)
        fit = f"{summary['fit']['rms_miss']:.1f}{'' if summary['fit']['matches'] else ', no match'}"
        row(kind, found, f"{found / first[0]:.2f}", corrected, f"{corrected / first[1]:.2f}", fit)


def cost():
    """Whole commands in turn. Each figure is the median of three, after one that compiles."""
    with tempfile.TemporaryDirectory() as folder:
        survey = "survey", DATA / "surveys" / "gama-g09.parquet", "-o", f"{folder}/out", "--overwrite"
        twin = "twin", f"{folder}/out/result.zarr", "-o", f"{folder}/twin", "--overwrite"
        turns = [[watch(*command)[0] for command in (survey, twin)] for _ in range(4)][1:]
    one, other = map(statistics.median, zip(*turns, strict=True))
    heading("G09", "dmcl survey (s)", "dmcl twin (s)", "Ratio")
    row("", one, other, other / one)


if __name__ == "__main__":
    run_chosen(fitted, held_out, g15, cost)
