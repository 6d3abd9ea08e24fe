"""The plots of a survey with photometric redshifts."""

from collections.abc import Iterator

import numpy as np

from dmcl.core.tables import take
from dmcl.report.canvas import INK, Check, label_decades, new_plot, place_legend
from dmcl.report.labels import COLOURS
from dmcl.report.view import View
from dmcl.sample.pulls import EDGES, ErrorCheck, counts_of
from dmcl.sample.stats import RowCounts

_WIDEST_PULL = 8.0
_FEWEST_GROUPS = 10


def draw_redshift_checks(counts: RowCounts, view: View) -> list[Check]:
    return [*_pulls(counts), *_group_errors(view)]


def _pulls(counts: RowCounts) -> Iterator[Check]:
    if not (checked := ErrorCheck.of(counts)):
        return
    plot = new_plot(
        "Photometric less spectroscopic redshift, in stated errors",
        "Density",
        x_range=(-_WIDEST_PULL, _WIDEST_PULL),
    )
    density = counts_of(counts) / checked.galaxies / np.diff(EDGES)
    plot.quad(EDGES[:-1], EDGES[1:], density, 0, color=COLOURS[5], line_color="white", legend_label="counted")
    pulls = np.linspace(-_WIDEST_PULL, _WIDEST_PULL, 161)
    plot.line(
        pulls, np.exp(-0.5 * pulls**2) / np.sqrt(2 * np.pi), color=INK, line_width=2, legend_label="Gaussian"
    )
    place_legend(plot, "top_right")
    caption = (
        f"For {checked.galaxies:,} galaxies with both kinds of redshift, the bias is {checked.bias:+.2f} "
        f"errors, the scatter is {checked.scale:.2f} of that stated, and {checked.outliers:.1%} are "
        "outliers."
    )
    yield Check("Photometric errors", plot, caption)


def _group_errors(view: View) -> Iterator[Check]:
    if not (view.has_photometric_members and "redshift_error" in view.groups):
        return
    groups = take(
        view.groups, np.isnan(view.groups["velocity_dispersion"]) & (view.groups["redshift_error"] > 0)
    )
    if len(groups["multiplicity"]) < _FEWEST_GROUPS:
        return
    plot = new_plot("Members", "Error of the group's redshift", x_axis_type="log", y_axis_type="log")
    label_decades(plot.xaxis, (1, 2, 5))
    plot.scatter(
        groups["multiplicity"],
        groups["redshift_error"],
        size=4,
        color=COLOURS[0],
        alpha=0.25,
        line_color=None,
    )
    caption = (
        "Groups with fewer than two spectra, which have no dispersion. Each member sharpens the redshift."
    )
    yield Check("Redshifts of groups", plot, caption + view.caveat)
