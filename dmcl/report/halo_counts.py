"""The haloes found beside those assumed, and the mass above which the catalogue is complete."""

from collections.abc import Iterator

import numpy as np

from dmcl.haloes.masses.audit import COMPLETE, Audit
from dmcl.haloes.relations.occupation import MASS
from dmcl.report.canvas import Check, label_decades, new_plot, place_legend
from dmcl.report.labels import COLOURS

_MASS = "log M200 [Msun/h]"


def draw_halo_counts(audit: Audit, sky: bool) -> Iterator[Check]:
    plot, masses = new_plot(_MASS, "Haloes above that mass", y_axis_type="log"), np.array(audit.log_masses)
    label_decades(plot.yaxis, (1,))
    for counts, colour in zip(audit.counts, COLOURS, strict=False):
        found, expected = np.array(counts.found), np.array(counts.expected)
        label = "z {:.2g} to {:.2g}".format(*counts.redshifts) if sky else f"z = {counts.redshifts[0]:g}"
        plot.line(masses[expected >= 0.5], expected[expected >= 0.5], color=colour, legend_label=label)
        plot.scatter(masses[found >= 0.5], found[found >= 0.5], size=7, color=colour, legend_label=label)
    place_legend(plot, "bottom_left")
    caption = (
        "Points are the groups' summed posteriors. Lines are the assumed mass function, for the haloes that "
        "should have a galaxy in the catalogue. The masses were tied to those lines, so agreement is a check "
        "and no measurement."
    )
    limit = f"{COMPLETE:.0%} of haloes or more have a galaxy in the catalogue"
    complete = np.array(audit.complete_above)
    is_measured = (complete > MASS.edges[1]) & (complete < MASS.edges[-2])
    if not sky and is_measured[0]:
        caption += f" Above log M200 = {complete[0]:.1f}, {limit}."
    yield Check("Haloes found and assumed", plot, caption)
    if sky and is_measured.any():
        plot = new_plot("Redshift", _MASS)
        plot.line(audit.redshifts, np.where(is_measured, complete, np.nan), color=COLOURS[0], line_width=2)
        ends = " The line stops where it leaves the model's range of masses." * (not is_measured.all())
        yield Check("Mass completeness", plot, f"Above the line, {limit}. It may be a single.{ends}")
