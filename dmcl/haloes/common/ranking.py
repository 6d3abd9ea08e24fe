"""The rounds that count the galaxies by redshift and brightness, from which their ranks follow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmcl.core.rounds import Contribution, CountRound, Round
from dmcl.core.tables import Array, Table
from dmcl.haloes.common.observables import (
    FEWEST_GALAXIES,
    NO_BRIGHTNESS,
    Observed,
    brightness_role,
    needs_another_model,
)
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.abundance import Axis, Shells, count_volumes
from dmcl.kernels.elementary import LOG2_10
from dmcl.sample.space import Space

ANY_BRIGHTNESS = Axis(-160, 1 / 64, 320 * 64)

_BRIGHTNESS_BINS = 384

Observer = Callable[[Table], Observed]


@dataclass(frozen=True, eq=False)
class Ranks:
    """The catalogue's galaxies, counted by shell of redshift and by brightness."""

    shells: Shells
    brightness: Axis
    counts: Array


class _Extents(NamedTuple):
    galaxies: Array  # by EVERY_SHELL
    volumes: Array
    by_brightness: Array  # these two are by ANY_BRIGHTNESS
    by_flux: Array  # if that is what ranks them


class _RankCounts(NamedTuple):
    by_shell_and_brightness: Array


def count_ranks(space: Space, observe: Observer, count: CountRound, c: Constants) -> Ranks:
    shells, brightness = _bins(space, count(_Extent(observe, brightness_role(space) == "apparent_mag")), c)
    return Ranks(shells, brightness, count(_CountRanks(observe, shells, brightness)).by_shell_and_brightness)


def _bins(space: Space, totals: _Extents, c: Constants) -> tuple[Shells, Axis]:
    """Of redshift and of brightness."""
    counts, usable = totals.by_brightness, int(totals.galaxies.sum())
    if counts.sum() < FEWEST_GALAXIES:
        lacking = "a brightness" if usable >= FEWEST_GALAXIES else "a usable redshift" * space.sky
        count = counts.sum() if usable >= FEWEST_GALAXIES else usable
        problem = f"only {count} galaxies here have {lacking}" if lacking else f"there are only {count}"
        problem += f". Give {FEWEST_GALAXIES} or more"
        raise needs_another_model(space, problem)
    if 2 * max(counts.max(), totals.by_flux.max()) > counts.sum():
        raise needs_another_model(space, "most here are equally bright. Check that column")
    first, last = ANY_BRIGHTNESS.quantile_bins(counts, c.faintest_share, 0)
    middle, step = ANY_BRIGHTNESS.quantile_bins(counts, 0.5, 0)[0], ANY_BRIGHTNESS.step
    span = min((last + 1 - first) * step, (middle - first) * step + c.brightest_octaves)
    return (
        Shells.from_volumes(totals.galaxies, totals.volumes, space.span.edge, space.cosmology.omega_m, c),
        Axis(ANY_BRIGHTNESS.low + first * step, span / _BRIGHTNESS_BINS, _BRIGHTNESS_BINS),
    )


@dataclass(frozen=True)
class _Extent(Round):
    """The range of redshift and brightness, from which the bins follow."""

    observe: Observer
    ranks_by_flux: bool
    accumulates, totals = False, _Extents

    def finalize(self, galaxies: Table) -> Contribution:
        observed = self.observe(galaxies)
        usable = observed.counted > 0
        volumes = count_volumes(
            observed.log_redshift[usable], observed.weight[usable], observed.density[usable]
        )
        is_ranked = usable & (observed.brightness != NO_BRIGHTNESS)
        flux = -0.4 * LOG2_10 * galaxies["apparent_mag"][is_ranked] if self.ranks_by_flux else np.zeros(0)
        counts = ANY_BRIGHTNESS.count(observed.brightness, is_ranked)
        return Contribution(totals=_Extents(*volumes, counts, ANY_BRIGHTNESS.count(flux, np.ones(len(flux)))))


@dataclass(frozen=True)
class _CountRanks(Round):
    observe: Observer
    shells: Shells
    brightness: Axis
    accumulates, totals = False, _RankCounts

    def finalize(self, galaxies: Table) -> Contribution:
        observed = self.observe(galaxies)
        weights = observed.counted * (observed.brightness != NO_BRIGHTNESS)
        counts = self.shells.count(observed.log_redshift, self.brightness, observed.brightness, weights)
        return Contribution(totals=_RankCounts(counts))
