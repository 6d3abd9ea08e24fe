"""What a reader may trust in a run, in plain words and in that run's own numbers."""

from collections.abc import Iterator

import numpy as np

from dmcl.report.view import View
from dmcl.store.record import Record

_RICH = 5  # members
_NOTABLE = 0.05  # of the galaxies. Chosen


def give_verdict(record: Record, view: View) -> list[str]:
    warnings = len(record.finished_run().outcome.warnings)
    opening = (
        f"Read the {'warning' if warnings == 1 else f'{warnings} warnings'} above before you use these "
        "groups."
        if warnings
        else "The run gave no warning."
    )
    return [opening, *_redshifts(record, view), *_chances(view)]


def _redshifts(record: Record, view: View) -> Iterator[str]:
    stats, run = record.stats, record.finished_run()
    if not (stats.sky and stats.placed):
        return
    photometric, missed = view.photometric / stats.placed, 1 - stats.usable / stats.placed
    if photometric > _NOTABLE:
        yield (
            f"{photometric:.0%} of the galaxies have only a photometric redshift. Trust the positions and "
            "redshifts of rich groups, and averages over many groups. Do not trust a pair, or that any one "
            "such galaxy is a member. A velocity dispersion needs spectra."
        )
    if missed > _NOTABLE:
        fate = (
            "Their groups are guesses from their positions and brightness"
            if run.parameters.selection.infers_redshifts
            else "They stay single, so groups lack those members"
        )
        yield f"{missed:.0%} of the galaxies have no redshift. {fate}."
    if max(photometric, missed) <= _NOTABLE:
        yield (
            "Nearly every galaxy has a spectroscopic redshift. Rich groups are the surest, and some pairs "
            "are by chance."
        )


def _chances(view: View) -> Iterator[str]:
    if "p_real" not in view.groups:
        return
    p_real, is_rich = view.groups["p_real"], view.groups["multiplicity"] >= _RICH
    kinds = {f"of 2 to {_RICH - 1} members": ~is_rich, f"of {_RICH} or more": is_rich}
    known = {kind: p_real[rows & np.isfinite(p_real)] for kind, rows in kinds.items()}
    if means := [f"{values.mean():.2f} for groups {kind}" for kind, values in known.items() if len(values)]:
        members = view.galaxies["p_member"][
            (view.galaxies["is_central"] == 0) & (view.galaxies["p_member"] >= 0)
        ]
        yield (
            "p_real is the chance that over half of a group's members share one halo. It averages "
            f"{', and '.join(means)}. p_member is a member's chance of sharing the central's halo, and "
            f"averages {members.mean():.2f} over the satellites. Both were fitted on simulations, which your "
            f"catalogue may not resemble.{view.caveat}"
        )
    yield "The masses are tied to an assumed halo mass function, so they cannot measure it."
