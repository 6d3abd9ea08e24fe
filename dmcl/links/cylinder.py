"""Links on the sky: a cylinder along the line of sight, and the probability of lying inside it."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from dmcl.core.checks import check_field
from dmcl.core.tables import Array, Table
from dmcl.kernels.jit import kernel
from dmcl.kernels.neighbours import Pairs
from dmcl.links.base import Kind, Linker, LinkModel, Range
from dmcl.sample.space import Space

_RANGES = {"b_perp": Range(0.02, 0.25), "b_los": Range(0.2, 10.0)}


@dataclass(frozen=True)
class CylinderLinks(LinkModel):
    """Links galaxies within l_perp of each other across the line of sight, and l_los along it.

    A galaxy's two lengths are `b_perp` and `b_los` times the mean separation (n(z) c)^(-1/3), capped at
    `max_perp` and `max_los` comoving Mpc/h. A pair uses the means of its galaxies' lengths.

    Examples
    --------
    The third galaxy is far behind the other two:

    >>> sky = {"ra": [10, 10.01, 10], "dec": [0, 0, 0.01], "redshift": [0.1, 0.101, 0.12]}
    >>> dmcl.find_groups(sky, dmcl.CylinderLinks(), number_density=0.01).group_id.tolist()
    [0, 0, 2]
    """

    b_perp: float = 0.06
    b_los: float = 1.08
    max_perp: float = 2.0
    max_los: float = 30.0

    name = "cylinder"

    def __post_init__(self) -> None:
        for name in ("b_perp", "b_los", "max_perp", "max_los"):
            check_field(self, name)


@dataclass(frozen=True)
class ProbabilisticLinks(LinkModel):
    """As `CylinderLinks`, weighted by the probability that the true line-of-sight gap is under l_los.

    Redshift errors are taken as Gaussian. Links less likely than `min_probability` are dropped.

    Examples
    --------
    Without their errors, these two would be too far apart:

    >>> sky = {"ra": [10, 10.01], "dec": [0, 0], "redshift": [0.1, 0.103], "redshift_error": [0.002, 0.002]}
    >>> dmcl.find_groups(sky, dmcl.ProbabilisticLinks(), number_density=0.01).group_id.tolist()
    [0, 0]
    """

    b_perp: float = 0.06
    b_los: float = 1.08
    min_probability: float = 0.1
    max_perp: float = 2.0
    max_los: float = 30.0

    name = "probabilistic"

    def __post_init__(self) -> None:
        for name in ("b_perp", "b_los", "max_perp", "max_los"):
            check_field(self, name)
        check_field(self, "min_probability", up_to=1)


class _CylinderLinker(Linker):
    def __init__(self, model: CylinderLinks | ProbabilisticLinks, space: Space) -> None:
        min_probability = getattr(model, "min_probability", None)
        if min_probability is not None:
            space.require_errors(model.name)
        self.model, self.space, self.min_probability = model, space, min_probability
        self.binary = min_probability is None
        self.columns = space.present("redshift", "completeness") + (
            () if self.binary else ("redshift_error",)
        )

    def prepare(self, galaxies: Table) -> None:
        usable = self.space.add_distances(galaxies)
        separation = galaxies["separation"]
        across = np.minimum(self.model.b_perp * separation, self.model.max_perp)
        along = np.minimum(self.model.b_los * separation, self.model.max_los)
        depth = along / 2
        if self.min_probability is not None:
            galaxies["error"] = self.space.distance_errors(galaxies)
            sigmas = -NormalDist().inv_cdf(min(self.min_probability, 0.5))
            depth = depth + sigmas * galaxies["error"]
        set_sky_search(galaxies, usable, across, depth)
        galaxies.update(across=across, along=along)

    def weigh(self, galaxies: Table, pairs: Pairs) -> Array:
        lengths = (galaxies[name] for name in ("distance", "across", "along"))
        return _probability(*pairs, *lengths, galaxies.get("error", np.empty(0)), self.min_probability or 0.0)


CYLINDER = Kind(CylinderLinks, _CylinderLinker, lambda _: _RANGES, sky=True, inflation=1.0)
PROBABILISTIC = Kind(
    ProbabilisticLinks,
    _CylinderLinker,
    lambda _: _RANGES | {"min_probability": Range(0.01, 0.9, widest_at_low=True)},
    sky=True,
    inflation=1.0,
)


def set_sky_search(galaxies: Table, usable: Array, across: Array, depth: Array) -> None:
    """Reach pairs whose r_p is under the mean of `across` and whose gap is under the sum of `depth`.

    The chord of such a pair is under (a_i + a_j) / (D_i + D_j), and so under the larger of the two a / D.
    """
    distance = galaxies["distance"]
    depth = depth * (1 + 1e-9) + 1e-9
    galaxies["search_radius"] = np.where(usable, np.minimum(across / distance, 2.5), -1.0)
    galaxies.update(near=distance - depth, far=distance + depth)


@kernel
def _probability(
    first: Array,
    second: Array,
    chord_squared: Array,
    distance: Array,
    across: Array,
    along: Array,
    error: Array,
    min_probability: float,
) -> Array:
    weights = np.zeros(len(first))
    for k in range(len(first)):
        i, j = first[k], second[k]
        if np.sqrt(chord_squared[k]) * (distance[i] + distance[j]) >= across[i] + across[j]:
            continue
        gap, limit = abs(distance[i] - distance[j]), 0.5 * (along[i] + along[j])
        spread = np.sqrt(2 * (error[i] * error[i] + error[j] * error[j])) if len(error) else 0.0
        if spread == 0:
            weights[k] = gap < limit
        else:
            probability = 0.5 * (math.erfc((gap - limit) / spread) - math.erfc((gap + limit) / spread))
            weights[k] = probability if probability >= min_probability else 0.0
    return weights
