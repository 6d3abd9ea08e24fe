"""The rounds that infer the halo model: rank the galaxies, then share each out between its possible hosts."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dmcl.cosmos.space import Space
from dmcl.haloes import hosts
from dmcl.haloes.abundance import EVERY_SHELL, Axis, Matching, Shells, count_volumes
from dmcl.haloes.constants import Constants
from dmcl.haloes.model import CARRIED, HaloModel, Ranks, set_reach
from dmcl.haloes.observables import (
    FEWEST_GALAXIES,
    NO_BRIGHTNESS,
    Observed,
    brightness_role,
    needs_another_model,
    observe,
    observed_roles,
)
from dmcl.haloes.profile import surface_contrast
from dmcl.haloes.records import (
    BOX_SUMS,
    GALAXY,
    HALO,
    HOSTS,
    SKY_SUMS,
    SUM_UNIT,
    SURROUNDING_SUMS,
    SURROUNDINGS,
    UNMATCHED_HALO,
    Record,
)
from dmcl.haloes.scaling import (
    TOTAL_LIGHT,
    light_corrections,
    light_of,
    log_total_light,
    radius_of,
    virial_spread,
)
from dmcl.kernels.neighbours import Pairs, find_reached
from dmcl.rounds import Describer, Measures, Round, Tile
from dmcl.tables import AXES, Array, Table, length

_ANY_BRIGHTNESS = Axis(-160, 1 / 64, 320 * 64)
_BRIGHTNESS_BINS = 384
_FAINTEST_SHARE = 5e-4  # of the galaxies, which join the first bin
_BRIGHTEST = 10  # octaves above the median; anything brighter ranks first
_TRACER_UNIT = 2**16
_TYPICAL_MASS = 12.0
_TYPICAL_LINK_SHARE = 0.1  # of the pairs within reach

MakeRound = Callable[[Describer, Round], Array]  # over every tile, giving the catalogue's totals


def infer_model(space: Space, constants: Constants, make: MakeRound) -> HaloModel:
    """The rounds leave each galaxy its CARRIED records."""
    guess = FirstGuess(space, constants)
    shells, brightness = _bins(space, make(guess, _Extent(space)))
    ranks = Ranks(shells, brightness, make(guess, _CountRanks(space, shells, brightness)))
    corrections = light_corrections(space.cosmology.omega_m, constants)
    model = HaloModel(space, constants, ranks, 0.0, shells.match(brightness, ranks.counts, 0.0), corrections)
    by_light = None
    for number in range(constants.updates):
        update = _Update(model, by_light, space.sky and number == constants.overdensity_update)
        counts, tracers = np.split(make(update, update), [-2])
        if tracers.any():
            log_velocity, count = tracers / _TRACER_UNIT
            overdensity = _overdensity(log_velocity, count, shells.volumes.sum(), constants)
            by_brightness = shells.match(brightness, ranks.counts, overdensity)
            model = replace(model, overdensity=overdensity, by_brightness=by_brightness)
        by_light = shells.match(TOTAL_LIGHT, counts, model.overdensity)
    last = _Affiliate(model, by_light)
    make(last, last)
    return model


def _bins(space: Space, totals: Array) -> tuple[Shells, Axis]:
    """Of redshift and of brightness, from the totals of `_Extent`."""
    volumes, counts = np.split(totals, [2 * EVERY_SHELL.bins])
    if counts.sum() < FEWEST_GALAXIES:
        usable = int(volumes[: EVERY_SHELL.bins].sum())
        lacking = "a brightness" if usable >= FEWEST_GALAXIES else "a usable redshift" * space.sky
        count = counts.sum() if usable >= FEWEST_GALAXIES else usable
        problem = f"only {count} galaxies here have {lacking}" if lacking else f"there are only {count}"
        problem += f". Give {FEWEST_GALAXIES} or more"
        raise needs_another_model(space, problem)
    if 2 * counts.max() > counts.sum():
        raise needs_another_model(space, "most here are equally bright. Check that column")
    first, last = _ANY_BRIGHTNESS.quantile_bins(counts, _FAINTEST_SHARE, 0)
    middle, step = _ANY_BRIGHTNESS.quantile_bins(counts, 0.5, 0)[0], _ANY_BRIGHTNESS.step
    span = min((last + 1 - first) * step, (middle - first) * step + _BRIGHTEST)
    return (
        Shells.from_volumes(volumes.reshape(2, -1), space.cosmology.omega_m),
        Axis(_ANY_BRIGHTNESS.low + first * step, span / _BRIGHTNESS_BINS, _BRIGHTNESS_BINS),
    )


def cosmic_variance(volume: float, c: Constants) -> float:
    """Of the overdensity of a volume in (Mpc/h)^3, in dex^2."""
    return (c.cosmic_scatter * (volume / c.cosmic_volume) ** c.cosmic_slope) ** 2


def _overdensity(log_velocity: float, tracers: float, volume: float, c: Constants) -> float:
    """By how many dex the masses are off, as M goes as (v^2)^1.5, so far as cosmic variance allows."""
    prior = cosmic_variance(volume, c)
    trust = prior / (prior + c.excess_error**2 + c.pair_variance / tracers)
    estimate = trust * (1.5 * log_velocity / tracers - c.usual_excess)
    return round(float(np.clip(estimate, -c.largest_overdensity, c.largest_overdensity)), 4)


def _size(mass: Array, observed: Observed, space: Space, c: Constants) -> tuple[Array, Array]:
    """The haloes' radii, and their satellites' dispersions as distances."""
    radius = radius_of(mass, space.cosmology)
    return radius, c.velocity_bias * virial_spread(radius, observed.redshift, space.cosmology)


def _reach_as_hosts(
    galaxies: Table, sky: bool, observed: Observed, across: Array, along: Array, c: Constants
) -> None:
    slack = c.host_reach_errors * observed.distance_error
    set_reach(galaxies, sky, observed, across, along + slack)
    if sky:
        galaxies.update(own_near=observed.distance - slack, own_far=observed.distance + slack)


@dataclass(frozen=True)
class FirstGuess:
    """Before any round: every galaxy is the central of a typical halo."""

    space: Space
    constants: Constants

    def __post_init__(self) -> None:
        brightness_role(self.space)  # which refuses a catalogue without one

    @property
    def columns(self) -> tuple[str, ...]:
        return observed_roles(self.space)

    def describe(self, galaxies: Table) -> None:
        observed, c = observe(self.space, galaxies), self.constants
        radius, sigma = _size(np.full(length(galaxies), _TYPICAL_MASS), observed, self.space, c)
        _reach_as_hosts(
            galaxies, self.space.sky, observed, c.host_reach * radius, c.host_reach_sigmas * sigma, c
        )

    def guess_links(self, galaxies: Table, pairs: Pairs) -> int:
        return int(_TYPICAL_LINK_SHARE * len(pairs.first))


@dataclass(frozen=True)
class _Extent(Round):
    """The range of redshift and brightness, from which the bins follow."""

    space: Space
    visits = False

    def settle(self, galaxies: Table) -> Measures:
        observed = observe(self.space, galaxies)
        usable = observed.usable
        volumes = count_volumes(
            observed.log_redshift[usable], observed.weight[usable], observed.density[usable]
        )
        counts = _ANY_BRIGHTNESS.count(observed.brightness, usable & (observed.brightness != NO_BRIGHTNESS))
        return Measures(totals=np.append(volumes, counts))


@dataclass(frozen=True)
class _CountRanks(Round):
    space: Space
    shells: Shells
    brightness: Axis
    visits = False

    def settle(self, galaxies: Table) -> Measures:
        observed = observe(self.space, galaxies)
        weights = observed.weight * (observed.brightness != NO_BRIGHTNESS)
        return Measures(
            totals=self.shells.count(observed.log_redshift, self.brightness, observed.brightness, weights)
        )


@dataclass(frozen=True)
class _Sharing(Round):
    """A round in which each galaxy weighs its possible hosts. It describes the galaxies for itself."""

    model: HaloModel
    by_light: Matching | None  # from the last update. Before the first, each galaxy is a lone central
    moves_reach = True

    @property
    def columns(self) -> tuple[str, ...]:
        return observed_roles(self.model.space)

    @property
    def least_reach(self) -> tuple[float, float]:
        """Across and along the line of sight."""
        return 0.0, 0.0

    def describe(self, galaxies: Table) -> None:
        space, c = self.model.space, self.model.constants
        observed = observe(space, galaxies)
        galaxies["ranked"] = self.model.ranked(galaxies, observed)
        if self.by_light is None:
            ranked, ones = GALAXY.named(galaxies["ranked"]), np.ones(length(galaxies))
            fields = {name: ranked[name] for name in (*AXES, "distance", "distance_error")}
            fields |= {"richness": 0 * ones, "variance_ratio": ones, "p_central": ones}
            mass = ranked["rank_mass"]
        else:
            unmatched = UNMATCHED_HALO.named(galaxies["unmatched_halo"])
            fields = {name: unmatched[name] for name in UNMATCHED_HALO.names}
            mass = self.by_light.at(observed.log_redshift, fields["log_total_light"])
        radius, sigma = _size(mass, observed, space, c)
        galaxies["own_halo"] = HALO.pack(**fields, mass=mass, radius=radius, sigma=sigma)
        across, along = map(
            np.maximum, (c.host_reach * radius, c.host_reach_sigmas * sigma), self.least_reach
        )
        _reach_as_hosts(galaxies, space.sky, observed, across, along, c)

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

    def visit(self, tile: Tile) -> Measures:
        space, c = self.model.space, self.model.constants
        ranked, haloes = GALAXY.named(tile.galaxies["ranked"]), HALO.named(tile.galaxies["own_halo"])
        packed, total, batches = self.sums.zeros(len(ranked)), np.zeros(tile.owned, np.int64), []
        sums = self.sums.named(packed)
        for pairs in find_reached(*tile):
            batches.append(self.odds(tile, pairs, total))
            if self.traces_overdensity:
                hosts.add_tracers(pairs.first, pairs.second, ranked, haloes, c, sums)
        for batch in batches:
            hosts.add_light(*batch, total, ranked, tile.period, sums)
            if space.sky:
                hosts.add_velocities(*batch, total, ranked, haloes, sums)
        haloes = haloes[: tile.owned]
        own = {"p_central": hosts.p_central(total), "sigma": haloes["sigma"].copy()}
        if space.edges and space.edges.is_given:
            directions = np.column_stack([ranked[axis][: tile.owned] for axis in AXES])
            own["share_inside"] = space.edges.satellites_inside(
                directions, haloes["distance"], haloes["radius"], own["sigma"]
            )
        return Measures(own, packed)

    def settle(self, galaxies: Table) -> Measures:
        model, c, p_central = self.model, self.model.constants, galaxies["p_central"]
        whole, observed = self.sums.named(galaxies["sums"]), observe(model.space, galaxies)
        sums = {name: whole[name] / SUM_UNIT for name in self.sums.names}
        light = light_of(model.rank_mass(observed), c)
        per_shift = 1 / ((sums["light"] + c.central_weight * light) * observed.distance)
        satellites = sums["light"] / galaxies.get("share_inside", 1.0)
        total_light = log_total_light(light, satellites, observed.density, model.light_corrections)
        halo = UNMATCHED_HALO.pack(
            **{axis: galaxies[axis] + sums[f"shift_{axis}"] * per_shift for axis in AXES},
            **self._along_the_line_of_sight(sums, galaxies["sigma"], observed),
            log_total_light=total_light,
            richness=sums["number"],
            p_central=p_central,
        )
        shells, tracers = model.ranks.shells, np.zeros(2, np.int64)
        if self.traces_overdensity:
            # A host counts as the root of its number of tracers, since they share its mass's error.
            per_tracer = p_central / np.sqrt(np.maximum(sums["tracers"], 1))
            shares = np.array([sums["log_velocity"], sums["tracers"]]) * per_tracer * _TRACER_UNIT
            tracers = np.rint(shares).astype(np.int64).sum(axis=1)
        counts = shells.count(observed.log_redshift, TOTAL_LIGHT, total_light, p_central * observed.weight)
        return Measures({"unmatched_halo": halo}, totals=np.append(counts, tracers))

    def _along_the_line_of_sight(self, sums: Table, sigma: Array, observed: Observed) -> Table:
        """A halo's distance is the mean of its central's and its satellites', by their precisions."""
        c, distance, error = self.model.constants, observed.distance, observed.distance_error
        if not self.model.space.sky:
            return {"distance": distance, "distance_error": error, "variance_ratio": np.ones(len(distance))}
        precision = sums["precision"] + 1 / (c.central_variance + (error / sigma) * (error / sigma))
        return {
            "distance": distance + sums["shift_distance"] / precision,
            "distance_error": np.minimum(sigma / np.sqrt(precision), error),
            "variance_ratio": (sums["variance_ratio"] / c.usual_variance_ratio + c.prior_satellites)
            / (sums["variance_weight"] + c.prior_satellites),
        }


class _Affiliate(_Sharing):
    """Find each galaxy's likeliest hosts, and measure its surroundings."""

    @property
    def least_reach(self) -> tuple[float, float]:
        c = self.model.constants
        return c.close_radius if self.model.space.sky else c.ring_outer, 3 * c.close_sigma

    def visit(self, tile: Tile) -> Measures:
        c, owned = self.model.constants, tile.owned
        ranked, haloes = GALAXY.named(tile.galaxies["ranked"]), tile.galaxies["own_halo"]
        total, around, batches = (
            np.zeros(owned, np.int64),
            SURROUNDING_SUMS.named(SURROUNDING_SUMS.zeros(owned)),
            [],
        )
        for pairs in find_reached(*tile):
            batches.append(self.odds(tile, pairs, total))
            hosts.add_surroundings(*pairs, ranked, self.model.space.sky, c, around)
        best, likeliest = HOSTS.zeros(owned), np.arange(owned)
        for batch in batches:
            hosts.rank_hosts(*batch, total, ranked, HOSTS.named(best), likeliest)
        own = haloes[:owned].copy()
        HALO.named(own)["p_central"] = hosts.p_central(total)
        is_hosted = HOSTS.named(best)["first_p"] > c.host_threshold
        surroundings = SURROUNDINGS.pack(
            close_light=np.maximum(around["close_light"] / SUM_UNIT, 1), ring_count=around["ring_count"]
        )
        host = haloes[np.where(is_hosted, likeliest, np.arange(owned))]
        return Measures({"own_halo": own, "host_halo": host, "hosts": best, "surroundings": surroundings})

    def settle(self, galaxies: Table) -> Measures:
        return Measures({name: galaxies[name] for name in CARRIED})
