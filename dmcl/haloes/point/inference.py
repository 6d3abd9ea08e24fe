"""The rounds of the halo model in a box, and of its version 1 on the sky, where a redshift is one number."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dmcl.core.rounds import Contribution, MakeRound, Preparer, Round, Tile
from dmcl.core.tables import Array, Table
from dmcl.core.variables import Record, Variable
from dmcl.haloes.common.first_guess import FirstGuess, search_as_hosts
from dmcl.haloes.common.hosts import HostOdds, add_tracers
from dmcl.haloes.common.model import HaloModel, set_search_region
from dmcl.haloes.common.observables import observe, observed_roles
from dmcl.haloes.common.pairs import common_inputs, pair_search
from dmcl.haloes.common.ranking import count_ranks
from dmcl.haloes.common.records import (
    ASSIGNED,
    HALO,
    LIGHT_SUMS,
    SHARING,
    TRACER_SUMS,
    UNMATCHED_HALO,
    VELOCITY_SUMS,
)
from dmcl.haloes.common.sharing import (
    along_the_line_of_sight,
    assign_hosts,
    count_hosts,
    halo_fields,
    outcome_of_sharing,
    summed,
    unmatched_halo,
)
from dmcl.haloes.constants import Constants
from dmcl.haloes.point.odds import add_light, add_velocities, host_odds
from dmcl.haloes.relations.abundance import Matching
from dmcl.haloes.relations.overdensity import count_tracers, overdensity_of
from dmcl.haloes.relations.profile import surface_contrast
from dmcl.haloes.relations.scaling import TOTAL_LIGHT, halo_size, light_corrections
from dmcl.kernels.neighbours import Pairs, find_searched
from dmcl.sample.space import Space

_BOX_SUMS = Variable("sums", Record(*LIGHT_SUMS, kind=np.int64))
_SKY_SUMS = Variable("sums", Record(*LIGHT_SUMS, *VELOCITY_SUMS, *TRACER_SUMS, kind=np.int64))


class PointModel(HaloModel):
    """Each galaxy lies where its own position and redshift put it."""

    def prepare_for_pairs(self, galaxies: Table) -> None:
        observed = self.observe(galaxies)
        galaxies["ranked"] = self.ranked(galaxies, observed)
        set_search_region(
            galaxies, self.space.sky, observed, *pair_search(self, galaxies, observed.distance_error)
        )
        self.stop_slow_searches(galaxies, observed.distance, galaxies["ranked"])

    def pair_inputs(self, galaxies: Table, first: Array, second: Array) -> Array:
        return common_inputs(self, galaxies, first, second)


def infer_point_model(space: Space, c: Constants, make: MakeRound) -> HaloModel:
    count = functools.partial(make, FirstGuess(space, c))
    ranks = count_ranks(space, functools.partial(observe, space, c=c), count, c)
    shells, brightness = ranks.shells, ranks.brightness
    corrections = light_corrections(space.cosmology.omega_m, c)
    model = PointModel(space, c, ranks, 0.0, shells.match(brightness, ranks.counts, 0.0), corrections)
    by_light = None
    for number in range(c.point_updates):
        update = _Update(model, by_light, traces_overdensity=space.sky and number == c.overdensity_update)
        totals: _UpdateTotals = make(update, update)
        if totals.tracers:
            overdensity = overdensity_of(totals.log_velocity, totals.tracers, shells.volumes.sum(), c)
            by_brightness = shells.match(brightness, ranks.counts, overdensity)
            model = replace(model, overdensity=overdensity, by_brightness=by_brightness)
        by_light = shells.match(TOTAL_LIGHT, totals.hosts, model.overdensity)
    last = _AssignHosts(model, by_light, (c.close_radius if space.sky else c.ring_outer, 3 * c.close_sigma))
    make(last, last)
    return model


class _Prepared(NamedTuple):
    galaxies: Array  # GALAXY
    haloes: Array  # HALO


class _UpdateTotals(NamedTuple):
    hosts: Array  # by shell and TOTAL_LIGHT
    log_velocity: Array = np.zeros((), np.int64)  # these two are of `count_tracers`
    tracers: Array = np.zeros((), np.int64)


@dataclass(frozen=True)
class _Sharing(Round, Preparer):
    """A round in which each galaxy weighs its possible hosts. It prepares the galaxies for itself."""

    model: HaloModel
    by_light: Matching | None  # from the last update. Before the first, each galaxy is a lone central
    least_search: tuple[float, float] = (0.0, 0.0)  # across and along the line of sight
    reads, moves_search = (UNMATCHED_HALO,), True

    @property
    def columns(self) -> tuple[str, ...]:
        return observed_roles(self.model.space)

    def prepare(self, galaxies: Table) -> _Prepared:
        space, c, observed = self.model.space, self.model.constants, self.model.observe(galaxies)
        ranked = self.model.ranked(galaxies, observed)
        fields = halo_fields(galaxies, not self.by_light, observed.distance, observed.distance_error)
        mass = ranked["rank_mass"]
        if self.by_light:
            mass = self.by_light.at(observed.log_redshift, fields["log_total_light"])
        radius, sigma = halo_size(mass, observed.redshift, space.cosmology, c)
        across, along = map(np.maximum, (c.host_radii * radius, c.host_sigmas * sigma), self.least_search)
        search_as_hosts(galaxies, space.sky, observed, across, along, c)
        self.model.stop_slow_searches(galaxies, observed.distance, ranked)
        return _Prepared(ranked, HALO.pack(**fields, mass=mass, radius=radius, sigma=sigma))

    def odds(self, prepared: _Prepared, pairs: Pairs, total: Array) -> HostOdds:
        space, c = self.model.space, self.model.constants
        surface = surface_contrast(c.concentration)
        return host_odds(pairs.first, pairs.second, *prepared, space.sky, space.period, surface, c, total)


@dataclass(frozen=True)
class _Update(_Sharing):
    """Share out the galaxies, and count the hosts by their total light."""

    traces_overdensity: bool = False
    sums, interim, writes, totals = (_BOX_SUMS, _SKY_SUMS), (SHARING,), (UNMATCHED_HALO,), _UpdateTotals

    @property
    def _sums(self) -> Variable:
        return _SKY_SUMS if self.model.space.sky else _BOX_SUMS

    def accumulate(self, tile: Tile, prepared: _Prepared) -> Contribution:
        sums = self._sums.record.zeros(len(prepared.galaxies))
        total, batches = np.zeros(tile.owned, np.int64), []
        for pairs in find_searched(*tile):
            batches.append(self.odds(prepared, pairs, total))
            if self.traces_overdensity:
                add_tracers(pairs.first, pairs.second, *prepared, self.model.constants, sums)
        for batch in batches:
            add_light(batch, total, prepared.galaxies, tile.period, sums)
            if self.model.space.sky:
                add_velocities(batch, total, *prepared, sums)
        return Contribution({self._sums: sums, SHARING: outcome_of_sharing(self.model, *prepared, total)})

    def finalize(self, galaxies: Table) -> Contribution:
        model, sums, sharing = self.model, summed(self._sums, galaxies), SHARING.of(galaxies)
        observed = model.observe(galaxies)
        distance, error = observed.distance, observed.distance_error
        along = {"distance": distance, "distance_error": error, "variance_ratio": np.ones(len(distance))}
        if model.space.sky:
            along = along_the_line_of_sight(sums, sharing["sigma"], distance, error, model.constants)
        halo = unmatched_halo(model, galaxies, sums, observed, along)
        tracers = count_tracers(sums, sharing["p_central"]) if self.traces_overdensity else {}
        totals = _UpdateTotals(count_hosts(model, halo, observed), **tracers)
        return Contribution({UNMATCHED_HALO: halo}, totals)


class _AssignHosts(_Sharing):
    """Find each galaxy's likeliest hosts, and measure its surroundings."""

    interim = writes = ASSIGNED

    def accumulate(self, tile: Tile, prepared: _Prepared) -> Contribution:
        odds, threshold = functools.partial(self.odds, prepared), self.model.constants.point_host_threshold
        return Contribution(assign_hosts(self.model, tile, *prepared, odds, threshold)[0])
