"""Linking lengths that grow with the local density (Stothert, Norberg & Baugh 2019)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmcl.core.checks import check_field
from dmcl.core.rounds import Contribution, Round, Tile
from dmcl.core.tables import Array, Table, length
from dmcl.core.variables import Variable
from dmcl.errors import DmclError
from dmcl.kernels.elementary import LOG2_E, exp2, power
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.neighbours import Pairs, find_pairs
from dmcl.links.base import Kind, Linker, LinkModel, Range
from dmcl.links.fixed import FixedLinker
from dmcl.sample.space import Space

_TRUNCATION = 4  # in sigmas
_BINS_PER_SIGMA = 10
_DENSITY_UNIT = 2.0**40
_MEAN_BITS = 32
_GAUSSIANS, _ROOT_DENSITY = Variable("gaussians", np.int64), Variable("root_density")


@dataclass(frozen=True)
class DensityLinks(LinkModel):
    """Links galaxies in a box when r < link_length * (sqrt(rho_i rho_j) / <rho>(r))^beta.

    rho is a sum of Gaussians of width `sigma` over the galaxies within 4 sigma, the galaxy itself
    included. <rho>(r) is the catalogue-wide mean of sqrt(rho_i rho_j) in bins of sigma / 10. No link
    is as long as `max_link_length` (4 sigma unless given). Lengths are comoving Mpc/h.

    Examples
    --------
    >>> links = dmcl.DensityLinks(link_length=1.1, beta=0.6)
    >>> result = dmcl.find_groups("mock.fits", links, inflation=1.6, box=125)
    >>> result.score("halo_id").purity > 0.8
    True
    """

    link_length: float = 1.1
    beta: float = 0.6
    sigma: float = 1.0
    max_link_length: float | None = None

    name = "density"

    def __post_init__(self) -> None:
        check_field(self, "link_length")
        check_field(self, "beta", -10, 10)
        check_field(self, "sigma")
        if self.max_link_length is not None:
            check_field(self, "max_link_length", up_to=1000 * self.sigma)
        if self.link_length > 25 * _cap(self):
            raise DmclError(
                f"link_length is {self.link_length:g} Mpc/h, far above the longest link that density links "
                f"allow (max_link_length, {_cap(self):g} Mpc/h), so every pair in reach would be linked. "
                "Is it in kpc? Give it in Mpc/h, or raise --sigma or --max-link-length with it."
            )


def _cap(model: DensityLinks) -> float:
    return model.max_link_length or _TRUNCATION * model.sigma


def _bind(model: DensityLinks, space: Space) -> Linker:
    if model.beta == 0 and model.link_length < _cap(model) - model.sigma / _BINS_PER_SIGMA:
        return FixedLinker(model.link_length)  # the same links, without measuring densities
    return _DensityLinker(model)


def _ranges(space: Space) -> dict[str, Range]:
    shortest = min(0.04 * space.density.typical_separation, 0.4)
    return {"link_length": Range(shortest, 4.0), "beta": Range(0.0, 2.0, logarithmic=False)}


DENSITY = Kind(DensityLinks, _bind, _ranges, sky=False, inflation=1.6, usual_density=0.01)


class _DensityLinker(Linker):
    def __init__(self, model: DensityLinks) -> None:
        self.model = model
        self.bin_width = model.sigma / _BINS_PER_SIGMA
        self.bins = math.ceil(_cap(model) / self.bin_width - 1e-9)
        self.mean = np.ones(self.bins + 1)  # the spare bin takes pairs beyond the last

    def prepare(self, galaxies: Table) -> None:
        radius = max(_TRUNCATION * self.model.sigma, self.bins * self.bin_width)
        galaxies["search_radius"] = np.full(length(galaxies), radius)

    def rounds(self) -> list[Round]:
        return [_Densities(self.model.sigma), _MeanByBin(self)]

    def weigh(self, galaxies: Table, pairs: Pairs) -> Array:
        model, root = self.model, _ROOT_DENSITY.of(galaxies)
        return _linked(*pairs, root, self.mean, self.bin_width, model.link_length, model.beta, _cap(model))

    def could_link(self, galaxies: Table, pairs: Pairs) -> Array:
        return np.ones(len(pairs.first), bool)  # no beta gives the longest links to all pairs at once

    def guess_links(self, galaxies: Table, pairs: Pairs) -> int:
        return int(np.count_nonzero(np.sqrt(pairs.squared) < min(self.model.link_length, _cap(self.model))))

    def tally_links(self, links: Pairs) -> int:
        return int(np.count_nonzero(np.sqrt(links.squared) / self.bin_width >= self.bins - 1))

    def warnings(self, tally: Array, galaxies: int) -> list[str]:
        message = (
            f"{int(tally):,} links lie in the last bin below max_link_length ({_cap(self.model):g} Mpc/h), "
            "so that cap is shaping the groups. Raise --max-link-length if you did not intend it."
        )
        return [message] if tally else []


@dataclass
class _Densities(Round):
    sigma: float
    sums, writes = (_GAUSSIANS,), (_ROOT_DENSITY,)

    def accumulate(self, tile: Tile, prepared: None) -> Contribution:
        sums = np.zeros(length(tile.galaxies), np.int64)
        for pairs in find_pairs(*tile):
            _add_gaussians(*pairs, self.sigma, sums)
        return Contribution({_GAUSSIANS: sums})

    def finalize(self, galaxies: Table) -> Contribution:
        return Contribution({_ROOT_DENSITY: np.sqrt(1 + _GAUSSIANS.of(galaxies) / _DENSITY_UNIT)})


class _BinTotals(NamedTuple):
    pairs: Array
    whole: Array  # the sum of their densities, in two parts against overflow
    fraction: Array


@dataclass
class _MeanByBin(Round):
    linker: _DensityLinker
    reads, totals = (_ROOT_DENSITY,), _BinTotals

    def accumulate(self, tile: Tile, prepared: None) -> Contribution:
        totals = np.zeros((len(self.linker.mean), 3), np.int64)
        for pairs in find_pairs(*tile):
            _add_pair_densities(*pairs, _ROOT_DENSITY.of(tile.galaxies), self.linker.bin_width, totals)
        return Contribution(totals=_BinTotals(*totals.T.copy()))

    def reduce(self, totals: _BinTotals) -> None:
        # Python integers: the sum is exact however large, and is divided once.
        bins = np.column_stack(totals).tolist()
        self.linker.mean = np.array(
            [((whole << _MEAN_BITS) + rest) / n if n else 1.0 for n, whole, rest in bins]
        )


@helper
def _pair_density(root_i: float, root_j: float) -> float:
    return np.rint(root_i * root_j * 2.0**_MEAN_BITS)


@kernel
def _add_gaussians(first: Array, second: Array, squared: Array, sigma: float, sums: Array) -> None:
    terms = np.empty(len(squared), np.int64)
    exponent = -0.5 * LOG2_E / (sigma * sigma)
    for k in range(len(squared)):
        inside = np.sqrt(squared[k]) <= _TRUNCATION * sigma
        terms[k] = np.rint(exp2(exponent * squared[k]) * _DENSITY_UNIT) * inside
    for k in range(len(squared)):
        sums[first[k]] += terms[k]
        sums[second[k]] += terms[k]


@kernel
def _bins(squared: Array, bin_width: float, spare: int) -> Array:
    result = np.empty(len(squared), np.uint32)
    for k in range(len(squared)):
        result[k] = min(np.sqrt(squared[k]) / bin_width, spare)
    return result


@kernel
def _add_pair_densities(
    first: Array, second: Array, squared: Array, root: Array, bin_width: float, totals: Array
) -> None:
    """A row for each bin, with the fields of `_BinTotals`."""
    fraction = (1 << _MEAN_BITS) - 1
    bins = _bins(squared, bin_width, len(totals) - 1)
    for k in range(len(squared)):
        term = np.int64(_pair_density(root[first[k]], root[second[k]]))
        totals[bins[k], 0] += 1
        totals[bins[k], 1] += term >> _MEAN_BITS
        totals[bins[k], 2] += term & fraction
    for b in range(len(totals)):
        totals[b, 1] += totals[b, 2] >> _MEAN_BITS
        totals[b, 2] &= fraction


@kernel
def _linked(
    first: Array,
    second: Array,
    squared: Array,
    root: Array,
    mean: Array,
    bin_width: float,
    link_length: float,
    beta: float,
    cap: float,
) -> Array:
    bins = _bins(squared, bin_width, len(mean) - 1)
    contrast = np.empty(len(squared))
    for k in range(len(squared)):
        contrast[k] = _pair_density(root[first[k]], root[second[k]]) / mean[bins[k]]
    linked = np.empty(len(squared), np.bool_)
    for k in range(len(squared)):
        linked[k] = np.sqrt(squared[k]) < min(link_length * power(contrast[k], beta), cap)
    return linked
