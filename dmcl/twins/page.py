"""The page of a twin: its verdict, its figures, and its statistics beside the survey's."""

import itertools
from importlib.resources import files
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dmcl.core.tables import Table, take
from dmcl.report.figures import inline_png
from dmcl.report.labels import COLOURS
from dmcl.report.templates import render
from dmcl.report.view import along_arc, start_of_arc
from dmcl.twins.counts import FOUND_WITH
from dmcl.twins.selection import Measure
from dmcl.twins.statistics import NAMES, SCALES
from dmcl.twins.summary import WORST_MISS
from dmcl.twins.survey import as_catalogue

_LABELS = (
    *(
        f"Share of the galaxies in groups of {name.removeprefix('share_of_').replace('_', ' ')}"
        for name in NAMES[:5]
    ),
    *(f"Excess of pairs on the sky, {low:g} to {high:g} Mpc/h" for low, high in itertools.pairwise(SCALES)),
    "Velocity dispersion, in km/s",
    "The same, over the virial one",
    *(f"The {half} half of the satellites: their distance, over r200" for half in ("inner", "outer")),
    "Gap between the two brightest, in magnitudes",
)
_MOST_POINTS = 15_000


def render_twin(
    name: str, summary: dict[str, Any], measures: list[Measure], survey: Table, mock: Table
) -> str:
    return render(
        files("dmcl.twins").joinpath("page.html").read_text("utf-8"),
        name=name,
        summary=summary,
        statistics=dict(zip(_LABELS, summary["fit"]["statistics"].values(), strict=True)),
        worst=WORST_MISS,
        selection=inline_png(_draw_selection(measures)),
        both=inline_png(_draw_both({"Survey": as_catalogue(survey), "Twin": as_catalogue(mock)})),
    )


def _draw_selection(measures: list[Measure]) -> Figure:
    figure = Figure((11, 3.8), layout="constrained")
    panels = [("found", least, f"Found with {least} or more members") for least in FOUND_WITH]
    for axes, (quantity, least, title) in zip(
        figure.subplots(1, 3, sharey=True), [*panels, ("false", 0, "False groups")], strict=True
    ):
        chosen = [m for m in measures if m.quantity == quantity and least in (0, m.min_multiplicity)]
        for k, (within, each) in enumerate(
            itertools.groupby(chosen, lambda m: (m.min_redshift, m.max_redshift))
        ):
            rows = list(each)
            label = "z {:.2g} to {:.2g}".format(*within)
            axes.errorbar(
                np.arange(len(rows)) + 0.05 * k,
                [m.value for m in rows],
                [m.error for m in rows],
                marker="o",
                color=COLOURS[k],
                label=label,
                elinewidth=0.6,
            )
        ends = [
            (m.min_log_m200, m.max_log_m200) if least else (m.min_multiplicity, m.max_multiplicity)
            for m in rows
        ]
        ticks = [
            f"{low:g}+" if high == np.inf else f"{low:g}" if low == high else f"{low:g}-{high:g}"
            for low, high in ends
        ]
        axes.set_xticks(range(len(rows)), ticks)
        axes.set(title=title, xlabel="True log M200 [Msun/h]" if least else "Members", ylim=(0, 1.05))
        axes.grid(color="0.92")
    figure.axes[0].set_ylabel("Share")
    figure.axes[-1].legend(frameon=False)
    return figure


def _draw_both(catalogues: dict[str, Table]) -> Figure:
    figure = Figure((11, 3.8), layout="constrained")
    *cones, counts = figure.subplots(1, 3)
    real = catalogues["Survey"]
    start, bins = start_of_arc(real["ra"]), np.linspace(0, np.nanquantile(real["redshift"], 0.999), 50)
    for axes, colour, (name, table) in zip(cones, COLOURS, catalogues.items(), strict=False):
        band = take(
            table,
            np.argsort(abs(table["dec"] - np.quantile(real["dec"], 0.5, method="lower")))[:_MOST_POINTS],
        )
        axes.scatter(along_arc(band["ra"], start), band["redshift"], 0.6, colour, linewidths=0)
        axes.xaxis.set_major_formatter(lambda value, _: f"{value % 360:g}")
        axes.set(title=name, xlabel="RA [deg]", ylabel="Redshift", ylim=(0, bins[-1]))
        counts.stairs(np.histogram(table["redshift"], bins)[0], bins, color=colour, label=name)
    counts.set(xlabel="Redshift", ylabel="Galaxies")
    counts.legend(frameon=False)
    return figure
