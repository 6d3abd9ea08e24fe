"""The rounds that share each galaxy out between the haloes near it, and find their masses and distances."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmcl.core.rounds import Contribution, MakeRound, Round, Tile, Values
from dmcl.core.tables import Array, Table, take
from dmcl.core.variables import Variable
from dmcl.haloes.common.first_guess import FirstGuess
from dmcl.haloes.common.ranking import count_ranks
from dmcl.haloes.common.records import (
    ASSIGNED,
    HOST_HALO,
    HOSTS,
    OWN_HALO,
    SUM_UNIT,
    SURROUNDINGS,
    UNMATCHED_HALO,
)
from dmcl.haloes.common.sharing import assign_hosts, count_hosts, summed
from dmcl.haloes.constants import Constants
from dmcl.haloes.mixture.config import PassConfig
from dmcl.haloes.mixture.distance_pdfs import (
    ABSENT,
    BLUESHIFTED,
    MISSED,
    NEAREST,
    PHOTOMETRIC,
    SPECTROSCOPIC,
    may_host,
    peaks_about,
)
from dmcl.haloes.mixture.expectations import expectations
from dmcl.haloes.mixture.model import MixtureModel
from dmcl.haloes.mixture.odds import TileArrays, add_support
from dmcl.haloes.mixture.population import survey_population
from dmcl.haloes.mixture.satellites import Satellites
from dmcl.haloes.mixture.trial_distances import TryDistances, distances_to_try
from dmcl.haloes.mixture.updates import SHARED, finalized_haloes, share_out
from dmcl.haloes.mixture.variables import (
    EXPECTED,
    MISSED_PER_MEMBER,
    MISSED_SATELLITES,
    PLACE,
    SECOND_PEAK_SUPPORT,
    SUMS,
    SUPPORT,
    TRIAL_DISTANCE,
)
from dmcl.haloes.relations.overdensity import count_tracers, overdensity_of
from dmcl.haloes.relations.scaling import TOTAL_LIGHT, light_corrections
from dmcl.kernels.elementary import LOG2_E
from dmcl.kernels.neighbours import find_searched
from dmcl.sample.redshifts import PDF_COLUMNS
from dmcl.sample.space import Space

_COUNT_UNIT = 2**12
_TO_TRY = Variable("to_try", TRIAL_DISTANCE.kind)


def infer_mixture_model(space: Space, c: Constants, make: MakeRound) -> MixtureModel:
    count = functools.partial(make, FirstGuess(space, c))
    population = survey_population(space, c, count)
    ranks = count_ranks(population.space, population.observe, count, c)
    shells, corrections = ranks.shells, light_corrections(space.cosmology.omega_m, c)

    def model_of(overdensity: float, satellites: Satellites) -> MixtureModel:
        by_brightness = shells.match(ranks.brightness, ranks.counts, overdensity)
        expected = expectations(shells, by_brightness, overdensity, satellites.abundance, c)
        shared = population.space, c, ranks, overdensity, by_brightness, corrections
        return MixtureModel(*shared, population=population, satellites=satellites, expected=expected)

    model, by_light = model_of(0.0, Satellites(c.usual_abundance, 1.0)), None
    for is_second in (False, True) if space.present(*PDF_COLUMNS) else ():
        config = PassConfig(model, tries_second_peak=is_second)
        make(config, _TryPeak(config))
    for number in range(c.mixture_updates):
        config = PassConfig(model, by_light)
        totals: _UpdateTotals = make(config, _Update(config, number == c.overdensity_update))
        if by_light:
            overdensity = model.overdensity
            if totals.tracers:
                overdensity = overdensity_of(totals.log_velocity, totals.tracers, shells.volumes.sum(), c)
            counts = (float(each / _COUNT_UNIT) for each in (totals.found, totals.expected, totals.in_cores))
            model = model_of(overdensity, model.satellites.refined(c, *counts))
        elif population.missed:
            config = PassConfig(model, tries_distances=True)
            make(config, TryDistances(config))
        by_light = shells.match(TOTAL_LIGHT, totals.hosts, model.overdensity)
    config = PassConfig(model, by_light, least_search=(c.close_radius, 3 * c.close_sigma))
    make(config, _AssignHosts(config))
    return model


@dataclass(frozen=True)
class _TryPeak(Round):
    """Put the halo of each galaxy with two peaks at one, and see how well its neighbours suit that."""

    config: PassConfig
    reads = writes = (SECOND_PEAK_SUPPORT,)
    sums, interim, moves_search = (SUPPORT,), (EXPECTED,), True

    def accumulate(self, tile: Tile, prepared: TileArrays) -> Contribution:
        support = np.zeros(len(prepared.haloes), np.int64)
        for pairs in find_searched(*tile):
            add_support(self.config.odds(prepared, pairs, np.zeros(tile.owned, np.int64)), support)
        return Contribution({SUPPORT: support, EXPECTED: prepared.expected[: tile.owned]})

    def finalize(self, galaxies: Table) -> Contribution:
        """The satellites that are expected and absent count against a peak."""
        evidence = SUPPORT.of(galaxies) / SUM_UNIT - LOG2_E * EXPECTED.of(galaxies)
        support = evidence + SECOND_PEAK_SUPPORT.of(galaxies) if self.config.tries_second_peak else -evidence
        return Contribution({SECOND_PEAK_SUPPORT: support})


class _UpdateTotals(NamedTuple):
    hosts: Array  # by shell and TOTAL_LIGHT
    found: Array  # satellites, as are the next two, in _COUNT_UNITs
    expected: Array
    in_cores: Array
    log_velocity: Array  # these two are of `count_tracers`
    tracers: Array


@dataclass(frozen=True)
class _Update(Round):
    """Share out the galaxies, and count the hosts by their total light."""

    config: PassConfig
    traces_overdensity: bool
    keeps = (SECOND_PEAK_SUPPORT, TRIAL_DISTANCE)
    reads = (UNMATCHED_HALO, *keeps)
    sums, interim, totals = (SUMS,), (*SHARED, _TO_TRY), _UpdateTotals
    writes, moves_search = (UNMATCHED_HALO, MISSED_SATELLITES, TRIAL_DISTANCE), True

    def accumulate(self, tile: Tile, prepared: TileArrays) -> Contribution:
        shared, batches = share_out(self.config, tile, prepared, self.traces_overdensity)
        if self.config.model.population.missed and not self.config.by_light:
            shared[_TO_TRY] = distances_to_try(prepared, batches, tile.owned)
        return Contribution(shared)

    def finalize(self, galaxies: Table) -> Contribution:
        model, sums = self.config.model, summed(SUMS, galaxies)
        halo, observed = finalized_haloes(self.config, galaxies, sums)
        as_host = halo["p_central"] * observed.counted * may_host(galaxies) * _COUNT_UNIT
        satellites = {"found": sums["number"], "expected": EXPECTED.of(galaxies), "in_cores": sums["in_core"]}
        totals = _UpdateTotals(
            hosts=count_hosts(model, halo, observed),
            **{name: np.rint(as_host * each).astype(np.int64).sum() for name, each in satellites.items()},
            **count_tracers(sums, halo["p_central"]),
        )
        written = {UNMATCHED_HALO: halo}
        if model.population.missed and not model.space.infers_redshifts:
            written[MISSED_SATELLITES] = sums["missed"]
        if _TO_TRY.is_in(galaxies):
            written[TRIAL_DISTANCE] = _TO_TRY.of(galaxies)
        return Contribution(written, totals)


@dataclass(frozen=True)
class _AssignHosts(Round):
    """Find each galaxy's likeliest hosts, and place it."""

    config: PassConfig
    reads, keeps = (UNMATCHED_HALO, SECOND_PEAK_SUPPORT, TRIAL_DISTANCE, MISSED_SATELLITES), (TRIAL_DISTANCE,)
    interim = writes = (*ASSIGNED, PLACE, MISSED_PER_MEMBER)
    moves_search = True

    def accumulate(self, tile: Tile, prepared: TileArrays) -> Contribution:
        model, odds = self.config.model, functools.partial(self.config.odds, prepared)
        threshold = model.constants.mixture_host_threshold
        found, home = assign_hosts(model, tile, prepared.galaxies, prepared.haloes, odds, threshold)
        if MISSED_SATELLITES.is_in(tile.galaxies):
            missed = MISSED_SATELLITES.of(tile.galaxies)[home] + (prepared.pdfs["kind"][home] == MISSED)
            found[MISSED_PER_MEMBER] = missed / np.maximum(found[HOST_HALO]["richness"] + 1 - missed, 1)
        own = take(tile.galaxies, slice(tile.owned))
        own |= PLACE.column(_places(model, prepared, found, own["redshift"]))
        if len(guests := np.flatnonzero(~may_host(own))):  # each gets the record of a lone halo at its place
            found[OWN_HALO]["mass"][guests] = model.rank_mass(model.observe(take(own, guests)))
            for name in ("radius", "sigma"):
                found[OWN_HALO][name][guests] = found[HOST_HALO][name][guests]
            found[SURROUNDINGS]["close_light"][guests] = 1.0
        return Contribution(found | {PLACE: PLACE.of(own)})


def _places(model: MixtureModel, arrays: TileArrays, found: Values, redshift: Array) -> Array:
    """A member's peak is a likelihood, and a host's a posterior: a group's mean then has the prior once."""
    cosmology, c, own = model.space.cosmology, model.constants, arrays.pdfs[: len(redshift)]
    host, is_hosted, kind = found[HOST_HALO], found[HOSTS]["first_p"] > c.mixture_host_threshold, own["kind"]
    distance = np.where(kind < PHOTOMETRIC, host["distance"], own["distance"])
    variance = own["variance"].copy()
    if len(rows := np.flatnonzero(is_hosted & (kind == PHOTOMETRIC))):
        spread = host["sigma"] ** 2 + host["distance_error"] ** 2
        distance[rows], variance[rows] = peaks_about(arrays.peaks, rows, host["distance"].copy(), spread, c)
    variance[kind == MISSED] = c.missed_depth**2
    placed = np.where(kind == SPECTROSCOPIC, redshift, cosmology.redshift(np.maximum(distance, NEAREST)))
    error = np.sqrt(variance) / cosmology.distance_per_redshift(placed)
    is_nowhere = (kind == ABSENT) | ((kind == BLUESHIFTED) & ~is_hosted)
    return PLACE.record.pack(redshift=np.where(is_nowhere, np.nan, placed), redshift_error=error)
