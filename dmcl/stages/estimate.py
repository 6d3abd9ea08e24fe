"""Refusing an absurd number of links before the work is done, from a random sample."""

import math

import numpy as np

from dmcl.core.tables import AXES, Period, Table, length, take
from dmcl.errors import DmclError
from dmcl.kernels.neighbours import find_pairs
from dmcl.kernels.tree import curve_order
from dmcl.links.base import Scout

MAX_LINKS_PER_GALAXY = 1_000
MAX_PAIRS_PER_GALAXY = 50_000
ALWAYS_AFFORDABLE_LINKS = 50_000_000

_LARGEST_SAMPLE = 20_000
_CONVINCING = 20  # sampled pairs

LIKELY_CAUSE = (
    "Most likely a linking length and the positions are in different units: lengths are in Mpc/h, and "
    "--length-unit converts positions. On the sky, check --area and --number-density."
)


def links_per_galaxy(scout: Scout, period: Period, galaxies: Table, population: int) -> float:
    """Estimate it for a population that `galaxies` are a fair sample of, and refuse it if it is absurd."""
    size = min(length(galaxies), max(2048, math.isqrt(population)), _LARGEST_SAMPLE)
    if size < 2:
        return 0.0
    sample = take(galaxies, np.random.default_rng(0).choice(length(galaxies), size, replace=False))
    sample = take(sample, curve_order(*(sample[axis] for axis in AXES)))
    scout.prepare(sample)
    sample["rank"] = np.arange(size)
    pairs = links = 0
    for batch in find_pairs(sample, size, period):
        pairs += len(batch.first)
        links += scout.guess_links(sample, batch)
    scale = (population - 1) / (size * (size - 1))
    for what, count, limit in (
        ("links", links, MAX_LINKS_PER_GALAXY),
        ("pairs to test", pairs, MAX_PAIRS_PER_GALAXY),
    ):
        each = count * scale
        if count >= _CONVINCING and each > limit and each * population > ALWAYS_AFFORDABLE_LINKS:
            raise DmclError(
                f"This link model would give about {each * population:.1e} {what} among {population:,} "
                f"galaxies: {each:,.0f} per galaxy, and the limit is {limit:,}. {LIKELY_CAUSE}"
            )
    return links * scale if links >= _CONVINCING else 2.0
