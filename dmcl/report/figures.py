"""Figures, drawn without pyplot so that no display and no global state is involved."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from dmcl.core.tables import Table, length, take
from dmcl.cosmology.distances import Cosmology
from dmcl.report.labels import COLOURS
from dmcl.report.view import View
from dmcl.scoring.scores import Scores, largest_halo

_DASHES = ("-", "--", "-.", ":")
_CUT = "Least multiplicity $M$"
_FEWEST_GROUPS = 3  # curves end where they would rest on fewer
_FEWEST_FOR_A_RING = 5
_SLICE = 0.2  # of a box's depth


def png(figure: Figure, dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def inline_png(figure: Figure) -> str:
    """As the source of an image in a page."""
    return "data:image/png;base64," + base64.b64encode(png(figure)).decode()


def _figure(width: float, height: float, *grid: int, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(*grid, **options)


def _style(number: int) -> dict[str, str]:
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def _multiplicity_axis(axes: Axes) -> None:
    axes.update_datalim([(2, 1), (3, 1)], updatey=False)  # a curve may have no points at all
    axes.set(xscale="log", xlabel=_CUT)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if axes.get_xlim()[1] < 2000 else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _cuts(largest: int, first: int = 1) -> list[int]:
    return np.unique(np.rint(np.geomspace(first, max(largest, first + 1), 80))).astype(int).tolist()


def _reliable_cuts(scores: Scores) -> list[int]:
    cuts = _cuts(max(largest_halo(scores), 2), 2)
    return [cut for cut in cuts if scores.haloes_at_least(cut) >= _FEWEST_GROUPS] or cuts[:1]


def against_length(label: str, lengths: Sequence[float], scores: Sequence[Scores], best: float) -> Figure:
    figure, (top, bottom) = _figure(6, 6, 2, sharex=True, height_ratios=(1, 2))
    top.plot(lengths, [each.vi for each in scores], color="black")
    for number, cut in enumerate((2, 5, 10)):
        colour = COLOURS[number]
        bottom.plot(
            lengths, [s.purity_at_least(cut) for s in scores], color=colour, label=rf"$P(\geq {cut})$"
        )
        bottom.plot(
            lengths,
            [s.completeness_at_least(cut) for s in scores],
            "--",
            color=colour,
            label=rf"$C(\geq {cut})$",
        )
    for axes in (top, bottom):
        axes.axvline(best, color="0.6", linewidth=1)
    top.set(ylabel="VI", ylim=(0, None), title="Friends-of-friends; the grey line marks the lowest VI")
    bottom.set(xlabel=label, ylabel="Purity and completeness", ylim=(0, 1.02))
    bottom.legend(ncols=3, frameon=False, loc="lower right")
    return figure


def against_multiplicity(models: Mapping[str, Scores]) -> Figure:
    figure, (left, right) = _figure(9, 3.8, 1, 2, sharey=True)
    for number, (name, scores) in enumerate(models.items()):
        cuts = _reliable_cuts(scores)
        left.plot(cuts, [scores.purity_at_least(cut) for cut in cuts], label=name, **_style(number))
        right.plot(cuts, [scores.completeness_at_least(cut) for cut in cuts], **_style(number))
    for axes, title in ((left, r"Group purity $P(\geq M)$"), (right, r"Halo completeness $C(\geq M)$")):
        axes.set_title(title)
        axes.grid(color="0.92")
        _multiplicity_axis(axes)
    if len(models) > 1:
        figure.legend(loc="outside lower center", ncols=len(models), frameon=False)
    return figure


def multiplicity_against_truth(models: Mapping[str, Scores]) -> Figure:
    figure, (top, bottom) = _figure(6, 5.6, 2, sharex=True, height_ratios=(2, 1))
    truth = next(iter(models.values()))
    cuts = _reliable_cuts(truth)
    haloes = np.array([truth.haloes_at_least(cut) or np.nan for cut in cuts])
    top.plot(cuts, haloes, color="black", linewidth=3, label="true haloes")
    for number, (name, scores) in enumerate(models.items()):
        groups = np.array([scores.groups_at_least(cut) or np.nan for cut in cuts])
        top.plot(cuts, groups, label=name, **_style(number))
        bottom.plot(cuts, groups / haloes, **_style(number))
    bottom.axhspan(0.93, 1.07, color="0.9", label="within 7%")
    bottom.axhline(1, color="black", linewidth=1)
    top.set(ylabel=r"$N(\geq M)$", yscale="log" if np.isfinite(haloes).any() else "linear")
    bottom.set_ylabel("Groups / haloes")
    _multiplicity_axis(bottom)
    top.legend(frameon=False)
    bottom.legend(frameon=False)
    return figure


def reliability(bins: Table) -> Figure:
    figure, axes = _figure(4.8, 4.8)
    axes.plot([0, 1], [0, 1], color="0.6", linewidth=1)
    axes.plot(bins["predicted"], bins["true"], marker="o", **_style(0))
    for predicted, true, pairs in zip(bins["predicted"], bins["true"], bins["pairs"], strict=True):
        axes.annotate(
            f"{pairs:,}", (predicted, true), (-4, 7), textcoords="offset points", ha="center", fontsize=7
        )
    axes.set(
        xlabel="Predicted probability, from a fit without the pair's fold",
        ylabel="Share of pairs in one halo",
    )
    axes.set(title="Calibrated links, with pairs per bin", aspect="equal")
    return figure


def draw_map(axes: Axes, view: View, omega_m: float) -> None:
    galaxies, groups = view.galaxies, view.groups
    title = (
        "" if view.is_whole else f"{length(galaxies):,} of {view.total:,} galaxies, around the richest group"
    )
    if not view.sky and length(galaxies):
        middle, half = (
            (groups if length(groups) else galaxies)["depth"][0],
            _SLICE * np.ptp(galaxies["depth"]) / 2,
        )
        galaxies, groups = (take(table, abs(table["depth"] - middle) <= half) for table in (galaxies, groups))
        title += ("\n" if title else "") + f"z from {middle - half:.4g} to {middle + half:.4g} Mpc/h"
    size = float(np.clip(60_000 / max(length(galaxies), 1), 1.0, 20))
    singles, grouped = (take(galaxies, (galaxies["multiplicity"] > 1) == is_so) for is_so in (False, True))
    axes.scatter(singles["across"], singles["up"], size * 0.5, "0.75", linewidths=0)
    shades = np.array(COLOURS)[grouped["group_id"] % len(COLOURS)]
    axes.scatter(grouped["across"], grouped["up"], size, shades, linewidths=0)
    if "r200" in groups:
        rich = take(groups, groups["multiplicity"] >= _FEWEST_FOR_A_RING)
        height = width = 2 * rich["r200"]
        if view.sky:
            height = np.degrees(height / Cosmology(omega_m).distance(rich["redshift"]))
            width = height / np.cos(np.radians(rich["up"]))
        place = {"offsets": np.column_stack([rich["across"], rich["up"]]), "offset_transform": axes.transData}
        rings = EllipseCollection(width, height, 0, units="xy", facecolors="none", edgecolors="0.15", **place)
        rings.set_linewidth(0.4)
        axes.add_collection(rings, autolim=False)
    axes.set(xlabel=view.labels[0], ylabel=view.labels[1], aspect=view.aspect, title=title)
    axes.margins(0.01)
    if view.sky:
        axes.xaxis.set_inverted(True)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value % 360:g}"))
