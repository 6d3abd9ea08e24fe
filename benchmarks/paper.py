"""The claims of Stothert, Norberg & Baugh 2019, by `dmcl compare`. `large` draws docs/figures/paper.png.

python benchmarks/paper.py [large] [small] [splits]
"""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import BOXES, made
from common import heading, row, run_chosen
from matplotlib.figure import Figure

import dmcl
from dmcl.mock.catalogues import BoxMock
from dmcl.report.labels import COLOURS
from dmcl.runtime.options import Options
from dmcl.tuning.comparison import compare

SEEDS = (1, 2, 3)
MODELS = ("fixed FoF", "density FoF", "density MCL")  # those that the paper draws
FEWEST = 100  # haloes above a multiplicity, for a count that is good to a tenth


def compared(boxes):
    """Prints each one's tuned models, and returns their scores."""
    found = {}
    for name, (catalogue, box) in boxes.items():
        comparison = compare(catalogue, Options.of(box=box, truth="halo_id"))
        heading(name, "Parameters", "VI", "Held out", "Less the row above", "N(>=M): within 7% to", "Worst")
        for above, entry in pairwise([comparison.entries[0], *comparison.entries]):
            cuts, ratios = multiplicity_ratios(entry.trial.scores, 10)
            row(
                entry.name,
                ", ".join(f"{value:.3g}" for value in entry.trial.values.values()),
                "{:.4f} ± {:.4f}".format(*comparison.jackknife(entry.trial.lost)),
                f"{entry.tuning.held_out_vi:.4f}",
                "{:+.4f} ± {:.4f}".format(*comparison.jackknife(entry.trial.lost - above.trial.lost)),
                1 + np.cumprod(abs(ratios - 1) <= 0.07).sum(),
                f"{max(ratios - 1, key=abs):+.0%} up to {cuts[-1]}",
            )
        print(*comparison.warnings())
        found[name] = {entry.name: entry.trial.scores for entry in comparison.entries}
    return found


def multiplicity_ratios(scores, fewest):
    cuts = [m for m in range(2, 1000) if scores.haloes_at_least(m) >= fewest]
    return cuts, np.array([scores.groups_at_least(m) / scores.haloes_at_least(m) for m in cuts])


def large():
    mocks = {f"seed {seed}": BoxMock(200_000, seed) for seed in SEEDS}
    figure = Figure((11, 3.5), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True)
    for scored in compared({name: (made(mock), mock.box) for name, mock in mocks.items()}).values():
        for model, colour in zip(MODELS, COLOURS, strict=False):
            cuts, ratios = multiplicity_ratios(scores := scored[model], FEWEST)
            shares = (
                list(map(share, cuts)) for share in (scores.purity_at_least, scores.completeness_at_least)
            )
            for axes, values in zip(panels, (*shares, ratios), strict=True):
                axes.plot(cuts, values, color=colour, linewidth=1, label=model)
    panels[2].axhspan(0.93, 1.07, color="0.9")
    for axes, label in zip(panels, ("Purity", "Completeness", "Groups over haloes"), strict=True):
        axes.set(xscale="log", xlabel="Least members, M", ylabel=label)
        axes.set_xticks([2, 5, 10, 20, 50], ["2", "5", "10", "20", "50"])
        axes.minorticks_off()
    figure.legend(handles=panels[0].lines[: len(MODELS)], loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "paper.png", dpi=90)


def small_boxes():
    return {"the default mock": (made(BoxMock()), BoxMock().box), **BOXES}


def small():
    compared(small_boxes())


def splits():
    heading(
        "Catalogue", "Steps of 0.1 from inflation 1.1 to 3 that join galaxies", "Groups that are no split"
    )
    for name, (catalogue, box) in small_boxes().items():
        groups = [
            dmcl.find_groups(catalogue, inflation=g, box=box).group_id for g in np.arange(1.1, 3.05, 0.1)
        ]
        joins = [(pd.Series(low).groupby(high).nunique() > 1).sum() for low, high in pairwise(groups)]
        row(name, f"{np.count_nonzero(joins)} of {len(joins)}", sum(joins))


if __name__ == "__main__":
    run_chosen(large, small, splits)
