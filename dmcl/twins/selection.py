"""The selection function that some fresh twins measure, with its errors."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.formats.writers.stream import Stream
from dmcl.twins.counts import FOUND_WITH, GROUP_EDGES, LEAST_MULTIPLICITIES
from dmcl.twins.fitting import Fit
from dmcl.twins.haloes import MASS_EDGES

# The method's own: what twins of N-body mocks missed the truth by, beyond the noise of counting. They are
# fitted by benchmarks/twins.py.
METHOD_ERRORS = {"purity": 0.025, "completeness": 0.045, "found": 0.12, "false": 0.045}

_DESCRIPTIONS = {
    "quantity": "purity, completeness, the share of haloes that are found, or of groups that are false",
    "min_multiplicity": "The least members of the groups, or for completeness of the haloes",
    "max_multiplicity": "And the most",
    "min_log_m200": "The range of log10 of the true halo mass in Msun/h, at 200 times the mean density",
    "max_log_m200": "Its other end",
    "min_redshift": "The range of redshift",
    "max_redshift": "Its other end",
    "value": "A share, from 0 to 1",
    "error": "Its standard error, with the method's own",
    "number": "The galaxies, haloes or groups that it is a share of, in one twin",
}


class Measure(NamedTuple):
    quantity: str
    min_multiplicity: int
    max_multiplicity: float
    min_log_m200: float
    max_log_m200: float
    min_redshift: float
    max_redshift: float
    value: float
    error: float
    number: float


def measure_selection(fit: Fit) -> list[Measure]:
    return list(_measures(fit))


def _measures(fit: Fit) -> Iterator[Measure]:
    redshifts, any_mass = np.round(fit.redshifts, 4).tolist(), (-np.inf, np.inf)
    for name in ("purity", "completeness"):
        for k, least in enumerate(LEAST_MULTIPLICITIES):
            share = _share(name, fit.fresh.stack(name)[..., k], of_galaxies=True)
            yield Measure(name, least, np.inf, *any_mass, redshifts[0], redshifts[-1], *share)
    ranges: list[tuple[int, tuple[float, float]]] = list(enumerate(itertools.pairwise(redshifts)))
    found, false = fit.fresh.stack("found"), fit.fresh.stack("false")
    for (j, least), (k, within) in itertools.product(enumerate(FOUND_WITH), ranges):
        for m, masses in enumerate(itertools.pairwise([*MASS_EDGES[:-1].tolist(), np.inf])):
            yield Measure(
                "found", least, np.inf, masses[0], masses[1], *within, *_share("found", found[..., j, k, m])
            )
    for k, within in ranges:
        for m, (least, stop) in enumerate(itertools.pairwise(GROUP_EDGES.tolist())):
            yield Measure(
                "false", int(least), stop - 1, *any_mass, *within, *_share("false", false[..., k, m])
            )


def _share(name: str, counts: Array, of_galaxies: bool = False) -> tuple[float, float, float]:
    """Its value, error and number, from each twin's top and bottom.

    The galaxies of one group go right or wrong together, so their noise is taken from how the twins differ.
    It is that of one twin, as the survey is one more such draw.
    """
    (top, bottom), each = counts.sum(axis=0).tolist(), counts[counts[:, 1] > 0]
    if len(each) < 1 + of_galaxies:
        return np.nan, np.nan, 0.0
    guess = (top + 1) / (bottom + 2)
    variance = (
        np.var(each[:, 0] / each[:, 1], ddof=1) * (1 + 1 / len(each))
        if of_galaxies
        else guess * (1 - guess) / bottom
    )
    return (
        round(top / bottom, 4),
        round(float(np.sqrt(variance + METHOD_ERRORS[name] ** 2)), 4),
        round(bottom / len(counts), 1),
    )


def as_stream(measures: list[Measure], keywords: dict[str, Any]) -> Stream:
    table = dict(zip(Measure._fields, map(np.array, zip(*measures, strict=True)), strict=True))
    return Stream(lambda: [table | {"quantity": table["quantity"].astype("S")}], {}, _DESCRIPTIONS, keywords)
