"""The figures of docs/trust.md, with their numbers: each column by depth, redshift and redshift error.

python benchmarks/trust_figures.py [mocks] [real_sky]
"""

import functools
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, heading, row, run_chosen
from flawed_surveys import left_out
from masses import found_in, joined, match_clusters, with_truth
from matplotlib.figure import Figure
from simulations import view

import dmcl
from dmcl.mock import flaws

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
ERRORS = (0, 0.001, 0.0035, 0.01, 0.018, 0.03)  # over 1 + z, at the median magnitude
REDSHIFTS = (0.0, 0.1, 0.2, 0.3, 0.4)
AXES = ("Magnitude limit", "Redshift", "Redshift error / (1 + z)")
COLOURS = ("#0072b2", "#d55e00", "#009e73")
RICH = 5  # members


def with_error(table, scale):
    true, magnitude = table["redshift"].to_numpy(), table["apparent_mag"].to_numpy()
    error = flaws.stated_errors(true, magnitude, scale, np.median(magnitude))
    blurred = flaws.with_tails(true, error, np.random.default_rng(5))
    return table.drop(columns="cz_err", errors="ignore").assign(redshift=blurred, redshift_error=error)


def surveys(table, limits, find):
    """For each of AXES, and each value along it: the galaxies, their groups, and a range of redshift."""
    table, everywhere = table.assign(spectrum=table["redshift"]), (-np.inf, np.inf)
    whole = find(table)
    by_limit = {limit: find(table[table["apparent_mag"] < limit]) for limit in limits[:-1]}
    by_error = {scale: find(with_error(table, scale)) if scale else whole for scale in ERRORS}
    return (
        {limit: (*found, everywhere) for limit, found in (by_limit | {limits[-1]: whole}).items()},
        {(low + high) / 2: (*whole, (low, high)) for low, high in pairwise(REDSHIFTS)},
        {scale: (*found, everywhere) for scale, found in by_error.items()},
    )


def band(values):
    """The median, and the ends of the central 68%."""
    return tuple(values.quantile([0.5, 0.16, 0.84])) if values.count() >= 5 else (np.nan,) * 3


def draw(name, measured, panels):
    """`measured` has each series along each axis. A panel is a label, the ideal value, and its series."""
    figure = Figure(figsize=(10, 2.1 * len(panels) + 0.5), layout="constrained")
    grid = figure.subplots(len(panels), len(AXES), sharex="col", sharey="row")
    for plots, (label, ideal, series) in zip(grid, panels, strict=True):
        plots[0].set_ylabel(label)
        for plot, by_value in zip(plots, measured, strict=True):
            if ideal is not None:
                plot.axhline(ideal, color="0.7", linewidth=0.8)
            for each, colour in zip(series, COLOURS, strict=False):
                middle, *ends = np.array([np.atleast_1d(figures[each]) for figures in by_value.values()]).T
                plot.plot(list(by_value), middle, "o-", color=colour, markersize=4, label=each)
                if ends:
                    plot.fill_between(list(by_value), *ends, color=colour, alpha=0.15, linewidth=0)
        plots[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    for plot, axis in zip(grid[-1], AXES, strict=True):
        plot.set_xlabel(axis)
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / f"{name}.png", dpi=90)

    names = [each for _, _, series in panels for each in series]
    heading(name, *names)
    for axis, by_value in zip(AXES, measured, strict=True):
        for value, figures in by_value.items():
            row(f"{axis} {value:g}", *(_cell(figures[each]) for each in names))


def _cell(figure):
    return f"{figure:.2f}" if np.isscalar(figure) else f"{figure[0]:+.2f} ± {(figure[2] - figure[1]) / 2:.2f}"


def against_truth(galaxies, groups, redshifts):
    def sizes(*keys):
        return galaxies.groupby(list(keys))["halo_id"].transform("size")

    shared, in_halo = sizes("group_id", "halo_id"), sizes("halo_id")
    galaxies = with_truth(galaxies, groups).assign(
        in_halo=in_halo,
        purity=shared.groupby(galaxies["group_id"]).transform("max") / galaxies["multiplicity"],
        completeness=shared.groupby(galaxies["halo_id"]).transform("max") / in_halo,
        halo_redshift=galaxies.groupby("halo_id")["spectrum"].transform("mean"),
    )
    galaxies = galaxies[galaxies["spectrum"].between(*redshifts)]
    centrals, satellites = (galaxies[galaxies["is_central"] == flag] for flag in (1, 0))
    rich, several = (centrals[centrals["multiplicity"] >= least] for least in (RICH, 2))
    placed = groups.loc[rich["group_id"]].set_index(rich.index)
    pull = (placed["redshift"] - rich["halo_redshift"]) / placed["redshift_error"]
    return {
        "purity": galaxies["purity"][galaxies["multiplicity"] >= RICH].mean(),
        "completeness": galaxies["completeness"][galaxies["in_halo"] >= RICH].mean(),
        "rightly central or satellite": (galaxies["is_central"] == galaxies["central"]).mean(),
        "five or more members": band(rich["miss"]),
        "singles": band(centrals["miss"][centrals["multiplicity"] == 1]),
        "log_m200_error": (abs(rich["miss"]) <= rich["log_m200_error"])[rich["miss"].notna()].mean(),
        "redshift_error": (abs(pull) <= 1).mean() if "redshift_error" in galaxies else np.nan,
        "p_member": (satellites["p_member"] - satellites["with_central"]).mean(),
        "p_central": (galaxies["p_central"] - galaxies["central"]).mean(),
        "p_real": (several["p_real"] - several["is_real"]).mean(),
    }


def measure(axes, judge):
    return [{value: judge(*found) for value, found in by_value.items()} for by_value in axes]


def mocks():
    """Each simulation is left out of the fits that it is scored with. Illustris has no true masses."""
    shares = ("Share", 1, ["purity", "completeness", "rightly central or satellite"])
    probabilities = ("Mean chance less\nthe true share", 0, ["p_member", "p_central", "p_real"])
    masses = ("log_m200 less\nthe truth", 0, ["five or more members", "singles"])
    errors = ("Share within\nthe error", 0.68, ["log_m200_error", "redshift_error"])
    for name, panels in (
        ("sage", [shares, masses, errors, probabilities]),
        ("illustris", [shares, probabilities]),
    ):
        each = view(f"{name}-far")
        with left_out(name) as links:
            find = functools.partial(found_in, links=links, **each.geometry)
            draw(name, measure(surveys(each.table, (19, 20, 21), find), against_truth), panels)


def real_sky():
    """G09, beside the eFEDS clusters, and beside its own groups at full depth with all spectra."""
    table = pd.read_parquet(DATA / "surveys" / "gama-g09.parquet")
    clusters = pd.read_csv(DATA / "clusters" / "masses.csv").query("catalogue == 'eFEDS' and field == 'g09'")

    def find(seen):
        result = dmcl.find_groups(seen, dmcl.HaloLinks())
        return joined(seen, result)[0], result

    axes = surveys(table, (17.8, 18.8, 19.8), find)
    whole = axes[2][0][0].set_index("id")

    def judge(galaxies, result, redshifts):
        chosen = clusters[clusters["redshift"].between(*redshifts)]
        matches = match_clusters(chosen, result)
        galaxies = galaxies[galaxies["spectrum"].between(*redshifts)].set_index("id")
        before = whole.loc[galaxies.index]
        was_rich = (before["is_central"] == 1) & (before["multiplicity"] >= RICH)
        is_satellite = galaxies["is_central"] == 0
        return {
            "less eFEDS's": band(matches["miss"]),
            "less that with all the data": band((galaxies["log_m200"] - before["log_m200"])[was_rich]),
            "satellites": is_satellite.mean(),
            "their mean p_member": galaxies["p_member"][is_satellite].mean(),
            "clusters matched": len(matches),
        }

    panels = [
        ("log_m200", 0, ["less eFEDS's"]),
        ("log_m200", 0, ["less that with all the data"]),
        ("Share", None, ["satellites", "their mean p_member"]),
        ("Number", None, ["clusters matched"]),
    ]
    draw("gama", measure(axes, judge), panels)


if __name__ == "__main__":
    run_chosen(mocks, real_sky)
