"""The survey's population, counted with every galaxy at a redshift drawn from its own distribution."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dmcl.core.rounds import Contribution, CountRound, Round
from dmcl.core.tables import Array, Table, has_position, take
from dmcl.haloes.common.observables import FEWEST_GALAXIES, NO_BRIGHTNESS, Observed, observe
from dmcl.haloes.common.ranking import ANY_BRIGHTNESS
from dmcl.haloes.constants import Constants
from dmcl.haloes.mixture.distance_pdfs import distance_pdfs, drawn_distances, fluxes, lacks_only_a_redshift
from dmcl.haloes.mixture.prior import Prior
from dmcl.haloes.relations.abundance import EVERY_SHELL, Axis, occupied_shells
from dmcl.kernels.blas import single_threaded_blas
from dmcl.kernels.elementary import logarithms
from dmcl.sample.number_density import redshift_histogram
from dmcl.sample.outline import as_directions
from dmcl.sample.redshifts import is_photometric
from dmcl.sample.space import Space

_BIN = 20  # steps of ANY_BRIGHTNESS in a bin of the prior: a third of a magnitude
_UNIT = 2**10


@dataclass(frozen=True, eq=False)
class Population:
    space: Space  # whose n(z) counts the missed galaxies, and allows for the errors
    constants: Constants
    prior: Prior | None = None  # None if every galaxy has a spectrum
    unlisted: float = 1.0  # of the galaxies that `completeness` stands for, the share that has no row
    missed: int = 0  # rows without a redshift that are of the sample
    foreign: int = 0  # and those that are not
    unranked: int = 0  # rows with a position, but neither a redshift nor a brightness
    non_spectroscopic_share: float = 0.0  # of the sample: the galaxies without a spectrum

    def completed(self, galaxies: Table) -> Table:
        """So that a missed galaxy is not counted both as a row and through the others' completeness."""
        if self.unlisted == 1 or "completeness" not in galaxies:
            return galaxies
        lacking = 1 / np.maximum(galaxies["completeness"], self.constants.least_completeness) - 1
        return galaxies | {"completeness": 1 / (1 + self.unlisted * lacking)}

    def at_drawn_redshifts(self, galaxies: Table) -> Table:
        if self.prior is None:
            return galaxies
        distance = drawn_distances(
            galaxies, distance_pdfs(self.space, galaxies, self.prior, self.constants), self.prior
        )
        redshift, rows = galaxies["redshift"].copy(), np.flatnonzero(distance > 0)
        redshift[rows] = self.space.cosmology.redshift(distance[rows])
        return self.completed(galaxies) | {"redshift": redshift}

    def observe(self, galaxies: Table) -> Observed:
        observed = observe(self.space, self.at_drawn_redshifts(galaxies), self.constants)
        return observed._replace(counted=observed.counted * ~self.space.span.leaves_out(galaxies["redshift"]))


@single_threaded_blas()
def survey_population(space: Space, c: Constants, count: CountRound) -> Population:
    population = Population(space, c)
    if not space.may_lack_spectra:
        return population
    totals: _Extents = count(_Extent(space, c))
    seen, missed, shells, photometric = totals.seen, totals.missed, totals.shells, totals.photometric
    if seen.sum() < FEWEST_GALAXIES:  # which the ranks refuse
        return population
    axis, seen, missed = _rebinned(seen, missed, c)
    is_sampled = _is_sampled(seen, missed, c)
    listed = int(missed[is_sampled].sum())
    population = replace(
        population, missed=listed, foreign=int(missed.sum()) - listed, unranked=int(totals.unranked)
    )
    if not (photometric or listed):
        return population
    last = EVERY_SHELL.edges[occupied_shells(shells, c.prior_tail, space.span.edge)[1] + 1]
    farthest = round(c.prior_headroom * float(space.cosmology.distance(np.exp2([last]))[0]), 2)
    unlisted = round(max(1 - listed * _UNIT / max(int(totals.implied), 1), 0.0), 4) if listed else 1.0
    population = replace(
        population,
        prior=Prior.of(axis, farthest, is_sampled, c),
        unlisted=unlisted,
        non_spectroscopic_share=round(float((photometric + listed) / (shells.sum() + listed)), 4),
    )
    for _ in range(c.prior_recounts + 1 if photometric else 2):
        recounted: _Recounts = count(_Recount(population))
        population = replace(population, prior=Prior.of(axis, farthest, is_sampled, c, recounted.cells))
    if space.cone:
        area, histogram, fitted = space.cone.area, recounted.redshifts, space.fitted_to(recounted.redshifts)
        if photometric:
            density = fitted.density.continued_inwards(histogram, area, space.cosmology)
            fitted = replace(fitted, density=density)
        population = replace(population, space=fitted)
    return population


def _rebinned(seen: Array, missed: Array, c: Constants) -> tuple[Axis, Array, Array]:
    """Over the brightness of the galaxies with redshifts, with one more bin at each end for all beyond."""
    first, last = ANY_BRIGHTNESS.quantile_bins(seen, c.prior_tail, c.prior_tail / 10)
    bins = (last - first) // _BIN + 3
    place = np.clip((np.arange(len(seen)) - first) // _BIN + 1, 0, bins - 1)
    axis = Axis(ANY_BRIGHTNESS.edges[first] - _BIN * ANY_BRIGHTNESS.step, _BIN * ANY_BRIGHTNESS.step, bins)
    return axis, np.bincount(place, seen, bins), np.bincount(place, missed, bins)


def _is_sampled(seen: Array, missed: Array, c: Constants) -> Array:
    usual = seen.sum() / (seen.sum() + missed.sum())
    return (seen + c.sampling_prior * usual) / (seen + missed + c.sampling_prior) >= c.least_completeness


class _Extents(NamedTuple):
    seen: Array  # these two are by ANY_BRIGHTNESS
    missed: Array
    shells: Array  # by EVERY_SHELL
    photometric: int
    implied: int  # the galaxies that `completeness` says are lacking, in _UNITs
    unranked: int


@dataclass(frozen=True)
class _Extent(Round):
    space: Space
    constants: Constants
    accumulates, totals = False, _Extents

    def finalize(self, galaxies: Table) -> Contribution:
        flux, usable = fluxes(self.space, galaxies), galaxies["redshift"] > 0
        completeness = galaxies["completeness"][usable] if "completeness" in galaxies else np.ones(0)
        implied = np.rint(_UNIT / np.maximum(completeness, self.constants.least_completeness) - _UNIT).sum()
        is_unranked = np.isnan(galaxies["redshift"]) & has_position(galaxies) & (flux == NO_BRIGHTNESS)
        totals = _Extents(
            seen=ANY_BRIGHTNESS.count(flux, usable & (flux != NO_BRIGHTNESS)),
            missed=ANY_BRIGHTNESS.count(flux, lacks_only_a_redshift(galaxies, flux)),
            shells=EVERY_SHELL.count(logarithms(galaxies["redshift"][usable]), usable[usable]),
            photometric=int(np.count_nonzero(is_photometric(galaxies))),
            implied=int(implied),
            unranked=int(np.count_nonzero(is_unranked)),
        )
        return Contribution(totals=totals)


class _Recounts(NamedTuple):
    redshifts: Array  # of all galaxies, as `redshift_histogram` counts them
    cells: Array  # the prior's, of those that have their own


@dataclass(frozen=True)
class _Recount(Round):
    population: Population
    accumulates, totals = False, _Recounts

    def finalize(self, galaxies: Table) -> Contribution:
        space, prior = self.population.space, self.population.prior
        assert prior is not None
        if (is_stray := space.span.leaves_out(galaxies["redshift"])).any():
            galaxies = take(galaxies, ~is_stray)
        drawn, has_own = self.population.at_drawn_redshifts(galaxies), galaxies["redshift"] > 0
        cells = prior.cells(
            fluxes(space, galaxies)[has_own], space.cosmology.distance(drawn["redshift"][has_own])
        )
        if space.edges and space.edges.is_given and space.edges.footprint:
            drawn = take(drawn, space.edges.footprint().completeness_at(as_directions(drawn)) > 0)
        redshifts = redshift_histogram(drawn["redshift"], drawn.get("completeness"))
        return Contribution(totals=_Recounts(redshifts, cells))
