"""The rounds of the halo model in a box, and of its version 1 on the sky, where a redshift is one number."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from dmcl.core.rounds import MakeRound, Measures, Preparer, Round, Tile
from dmcl.core.tables import Array, Table, length
from dmcl.haloes.common import hosts
from dmcl.haloes.common.model import CARRIED, HaloModel, set_search_region
from dmcl.haloes.common.observables import (
    Observed,
    brightness_role,
    observe,
    observed_roles,
)
from dmcl.haloes.common.pairs import PointModel
from dmcl.haloes.common.ranking import count_ranks
from dmcl.haloes.common.records import (
    BOX_SUMS,
    GALAXY,
    HALO,
    SKY_SUMS,
    UNMATCHED_HALO,
    Record,
)
from dmcl.haloes.common.sharing import (
    along_the_line_of_sight,
    assign_hosts,
    halo_fields,
    outcome_of_sharing,
    summed,
    unmatched_halo,
)
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.abundance import Matching
from dmcl.haloes.relations.overdensity import count_tracers, overdensity_of
from dmcl.haloes.relations.profile import surface_contrast
from dmcl.haloes.relations.scaling import (
    TOTAL_LIGHT,
    halo_size,
    light_corrections,
)
from dmcl.kernels.neighbours import Pairs, find_searched
from dmcl.sample.space import Space

_TYPICAL_MASS = 12.0
_TYPICAL_LINK_SHARE = 0.1  # of the pairs within reach


def infer_point_model(space: Space, constants: Constants, make: MakeRound) -> HaloModel:
    """The rounds leave each galaxy its CARRIED records."""
    guess = FirstGuess(space, constants)
    ranks = count_ranks(
        space, functools.partial(observe, space, c=constants), functools.partial(make, guess), constants
    )
    shells, brightness = ranks.shells, ranks.brightness
    corrections = light_corrections(space.cosmology.omega_m, constants)
    model = PointModel(space, constants, ranks, 0.0, shells.match(brightness, ranks.counts, 0.0), corrections)
    by_light = None
    for number in range(constants.point_updates):
        update = _Update(model, by_light, space.sky and number == constants.overdensity_update)
        counts, tracers = np.split(make(update, update), [-2])
        if tracers.any():
            overdensity = overdensity_of(tracers, shells.volumes.sum(), constants)
            by_brightness = shells.match(brightness, ranks.counts, overdensity)
            model = replace(model, overdensity=overdensity, by_brightness=by_brightness)
        by_light = shells.match(TOTAL_LIGHT, counts, model.overdensity)
    last = _AssignHosts(model, by_light)
    make(last, last)
    return model


def _search_as_hosts(
    galaxies: Table, sky: bool, observed: Observed, across: Array, along: Array, c: Constants
) -> None:
    slack = c.host_errors * observed.distance_error
    set_search_region(galaxies, sky, observed, across, along + slack)
    if sky:
        galaxies.update(own_near=observed.distance - slack, own_far=observed.distance + slack)


@dataclass(frozen=True)
class FirstGuess(Preparer):
    """Before any round: every galaxy is the central of a typical halo."""

    space: Space
    constants: Constants

    def __post_init__(self) -> None:
        brightness_role(self.space)  # which refuses a catalogue without one

    @property
    def columns(self) -> tuple[str, ...]:
        return observed_roles(self.space)

    def prepare(self, galaxies: Table) -> None:
        observed, c = observe(self.space, galaxies, self.constants), self.constants
        radius, sigma = halo_size(
            np.full(length(galaxies), _TYPICAL_MASS), observed.redshift, self.space.cosmology, c
        )
        _search_as_hosts(galaxies, self.space.sky, observed, c.host_radii * radius, c.host_sigmas * sigma, c)

    def guess_links(self, galaxies: Table, pairs: Pairs) -> int:
        return int(_TYPICAL_LINK_SHARE * len(pairs.first))


@dataclass(frozen=True)
class _Sharing(Round, Preparer):
    """A round in which each galaxy weighs its possible hosts. It describes the galaxies for itself."""

    model: HaloModel
    by_light: Matching | None  # from the last update. Before the first, each galaxy is a lone central
    moves_search = True

    @property
    def columns(self) -> tuple[str, ...]:
        return observed_roles(self.model.space)

    @property
    def least_search(self) -> tuple[float, float]:
        """Across and along the line of sight."""
        return 0.0, 0.0

    def prepare(self, galaxies: Table) -> None:
        space, c = self.model.space, self.model.constants
        observed = observe(space, galaxies, c)
        galaxies["ranked"] = self.model.ranked(galaxies, observed)
        ranked = GALAXY.named(galaxies["ranked"])
        fields = halo_fields(galaxies, ranked["distance"], ranked["distance_error"])
        mass = (
            self.by_light.at(observed.log_redshift, fields["log_total_light"])
            if self.by_light
            else ranked["rank_mass"]
        )
        radius, sigma = halo_size(mass, observed.redshift, space.cosmology, c)
        galaxies["own_halo"] = HALO.pack(**fields, mass=mass, radius=radius, sigma=sigma)
        across, along = map(np.maximum, (c.host_radii * radius, c.host_sigmas * sigma), self.least_search)
        _search_as_hosts(galaxies, space.sky, observed, across, along, c)

    def odds(self, tile: Tile, pairs: Pairs, total: Array) -> tuple[Array, Array, Array]:
        c, galaxies = self.model.constants, tile.galaxies
        return hosts.host_odds(
            pairs.first,
            pairs.second,
            GALAXY.named(galaxies["ranked"]),
            HALO.named(galaxies["own_halo"]),
            self.model.space.sky,
            tile.period,
            surface_contrast(c.concentration),
            c,
            total,
        )


@dataclass(frozen=True)
class _Update(_Sharing):
    """Share out the galaxies, and count the hosts by their total light."""

    traces_overdensity: bool

    @property
    def sums(self) -> Record:
        return SKY_SUMS if self.model.space.sky else BOX_SUMS

    def accumulate(self, tile: Tile) -> Measures:
        space, c = self.model.space, self.model.constants
        ranked, haloes = GALAXY.named(tile.galaxies["ranked"]), HALO.named(tile.galaxies["own_halo"])
        packed, total, batches = self.sums.zeros(len(ranked)), np.zeros(tile.owned, np.int64), []
        sums = self.sums.named(packed)
        for pairs in find_searched(*tile):
            batches.append(self.odds(tile, pairs, total))
            if self.traces_overdensity:
                hosts.add_tracers(pairs.first, pairs.second, ranked, haloes, c, sums)
        for batch in batches:
            hosts.add_light(*batch, total, ranked, tile.period, sums)
            if space.sky:
                hosts.add_velocities(*batch, total, ranked, haloes, sums)
        return Measures(outcome_of_sharing(space, ranked, haloes, total, c), packed)

    def finalize(self, galaxies: Table) -> Measures:
        model, p_central = self.model, galaxies["p_central"]
        sums, observed = summed(self.sums, galaxies), model.observe(galaxies)
        along = self._along_the_line_of_sight(sums, galaxies["sigma"], observed)
        halo = unmatched_halo(model, galaxies, sums, observed, along)
        total_light = UNMATCHED_HALO.named(halo)["log_total_light"]
        shells, tracers = (
            model.ranks.shells,
            count_tracers(sums, p_central) if self.traces_overdensity else np.zeros(2, np.int64),
        )
        counts = shells.count(observed.log_redshift, TOTAL_LIGHT, total_light, p_central * observed.weight)
        return Measures({"unmatched_halo": halo}, totals=np.append(counts, tracers))

    def _along_the_line_of_sight(self, sums: Table, sigma: Array, observed: Observed) -> Table:
        """A halo's distance is the mean of its central's and its satellites', by their precisions."""
        c, distance, error = self.model.constants, observed.distance, observed.distance_error
        if not self.model.space.sky:
            return {"distance": distance, "distance_error": error, "variance_ratio": np.ones(len(distance))}
        return along_the_line_of_sight(sums, sigma, distance, error, c)


class _AssignHosts(_Sharing):
    """Find each galaxy's likeliest hosts, and measure its surroundings."""

    @property
    def least_search(self) -> tuple[float, float]:
        c = self.model.constants
        return c.close_radius if self.model.space.sky else c.ring_outer, 3 * c.close_sigma

    def accumulate(self, tile: Tile) -> Measures:
        return Measures(assign_hosts(self.model, tile, functools.partial(self.odds, tile))[0])

    def finalize(self, galaxies: Table) -> Measures:
        return Measures({name: galaxies[name] for name in CARRIED})
