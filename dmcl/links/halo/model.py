"""The soft halo model: rounds that rank the galaxies, then share each out between its possible hosts.

They leave each galaxy its own `halo`, its `hosts`, the halo that is its `home`, and its `surroundings`.
"""

from dataclasses import dataclass

import numpy as np

from dmcl.cosmos.abundance import EVERY_SHELL, Axis, Matching, Shells, count_volumes
from dmcl.cosmos.space import Space
from dmcl.kernels.elementary import log10
from dmcl.kernels.neighbours import find_reached
from dmcl.links.base import Linker
from dmcl.links.halo import columns as c
from dmcl.links.halo import hosts
from dmcl.links.halo.scaling import TOTAL_LIGHT, UNKNOWN, Scaling, light_of, needs_another_model
from dmcl.links.rounds import Measures, Round, Tile
from dmcl.tables import AXES, Array, Table, length

FEWEST_GALAXIES = 100

_UPDATES = 5
_DENSITY_UPDATE = 2  # the one that also measures the volume's overdensity
_ANY_BRIGHTNESS = Axis(-160, 1 / 64, 320 * 64)
_BRIGHTNESS_BINS = 384
_BRIGHTEST = 10  # octaves above the median; anything brighter ranks first
_AT_HOME = 0.25  # a host this likely is a galaxy's home
_USUAL_WIDTH, _WIDTH_ERROR = -0.24, 0.05  # dex, in a volume of mean density
_MOST_OVERDENSITY = 0.6  # dex
_GUESSED_MASS = 12.0


class HaloModel(Linker):
    """The measuring half of a linker."""

    def __init__(self, space: Space) -> None:
        self.space, self.scaling = space, Scaling.of(space)
        self.columns = self.scaling.columns
        self.overdensity = 0.0  # log10 of the volume's haloes over the mean, by their velocities
        self.updates = 0
        # The rounds fill these in.
        self.shells: Shells
        self.brightness: Axis
        self.brightness_counts: Array
        self.by_brightness: Matching | None = None
        self.by_light: Matching

    def rounds(self) -> list[Round]:
        return [_Extent(self), _Ranks(self), *(_Update(self, n) for n in range(_UPDATES)), _Affiliate(self)]

    def describe(self, galaxies: Table) -> None:
        """Add `place`, `halo`, and the reach of each galaxy as a host."""
        seen = self.scaling.observe(galaxies)
        galaxies["place"] = self.place(galaxies, seen)
        galaxies["halo"] = self.halo(galaxies, seen)
        reach, depth = hosts.HOST_REACH * galaxies["halo"][:, c.RADIUS], 3.5 * galaxies["halo"][:, c.SIGMA]
        if self.updates == _UPDATES:
            reach = np.maximum(reach, hosts.CLOSE_RADIUS if self.space.sky else hosts.RING[1])
            depth = np.maximum(depth, 3 * hosts.CLOSE_DEPTH)
        self.set_reach(galaxies, reach, depth + 2.5 * seen["error"])
        if self.space.sky:
            slack = 2.5 * seen["error"]
            galaxies.update(own_near=seen["distance"] - slack, own_far=seen["distance"] + slack)

    def set_reach(self, galaxies: Table, reach: Array, depth: Array) -> None:
        galaxies["reach"] = reach
        if self.space.sky:
            distance = galaxies["place"][:, c.DISTANCE]
            galaxies["reach"] = np.where(galaxies["redshift"] > 0, np.minimum(reach / distance, 2.5), -1.0)
            galaxies.update(near=distance - depth, far=distance + depth)

    def rank_mass(self, seen: Table) -> Array:
        if self.by_brightness is None:
            return np.full(length(seen), _GUESSED_MASS)
        mass = self.by_brightness.log_mass(seen["log_redshift"], seen["brightness"])
        if len(unknown := np.flatnonzero(seen["brightness"] == UNKNOWN)):  # they rank last at their distance
            last = self.overdensity - log10(seen["density"][unknown])
            mass[unknown] = self.shells.log_mass_at(last)
        return mass

    def place(self, galaxies: Table, seen: Table) -> Array:
        x, y, z = (galaxies[axis] for axis in AXES)
        mass = self.rank_mass(seen)
        key = x + y * np.pi + z * np.e + seen["distance"] * np.sqrt(2) + seen["brightness"] * np.sqrt(3)
        observed = (seen[name] for name in ("distance", "error", "weight", "brightness"))
        return np.column_stack([x, y, z, *observed, mass, light_of(mass), key])

    def halo(self, galaxies: Table, seen: Table) -> Array:
        """From what the last update left in `state`, or as lone centrals before the first."""
        if "state" in galaxies:
            halo = galaxies["state"].copy()  # which has total light in place of the mass
            halo[:, c.MASS] = self.by_light.log_mass(seen["log_redshift"], halo[:, c.MASS])
        else:
            halo = np.zeros((length(galaxies), c.P_CENTRAL + 1))
            halo[:, : c.DEPTH_ERROR + 1] = galaxies["place"][:, : c.ERROR + 1]
            halo[:, c.MASS], halo[:, [c.HEAT, c.P_CENTRAL]] = galaxies["place"][:, c.RANK_MASS], 1.0
        halo[:, c.RADIUS] = radius = self.scaling.radius(halo[:, c.MASS])
        halo[:, c.SIGMA] = hosts.VELOCITY_BIAS * self.scaling.virial_spread(radius, seen["redshift"])
        return halo


@dataclass
class _Extent(Round):
    """The range of redshift and brightness, from which the bins follow."""

    model: HaloModel
    visits = False

    def settle(self, galaxies: Table) -> Measures:
        seen = self.model.scaling.observe(galaxies)
        usable = seen["usable"]
        volumes = count_volumes(*(seen[name][usable] for name in ("log_redshift", "weight", "density")))
        brightness = _ANY_BRIGHTNESS.count(seen["brightness"], usable & (seen["brightness"] != UNKNOWN))
        return Measures(totals=np.append(volumes, brightness))

    def reduce(self, totals: Array) -> None:
        model, (volumes, counts) = self.model, np.split(totals, [2 * EVERY_SHELL.bins])
        if counts.sum() < FEWEST_GALAXIES:
            problem = f"only {counts.sum()} galaxies here have a brightness. Give {FEWEST_GALAXIES} or more"
            raise needs_another_model(model.space, problem)
        (first, last), (middle, _) = (_ANY_BRIGHTNESS.quantile_bins(counts, low, 0) for low in (5e-4, 0.5))
        if 2 * counts.max() > counts.sum():
            raise needs_another_model(model.space, "most here are equally bright. Check that column")
        model.shells = Shells.from_volumes(volumes.reshape(2, -1), model.space.cosmology.omega_m)
        span = min(
            (last + 1 - first) * _ANY_BRIGHTNESS.step, (middle - first) * _ANY_BRIGHTNESS.step + _BRIGHTEST
        )
        low = _ANY_BRIGHTNESS.low + first * _ANY_BRIGHTNESS.step
        model.brightness = Axis(low, span / _BRIGHTNESS_BINS, _BRIGHTNESS_BINS)


@dataclass
class _Ranks(Round):
    model: HaloModel
    visits = False

    def settle(self, galaxies: Table) -> Measures:
        model, seen = self.model, self.model.scaling.observe(galaxies)
        weights = seen["weight"] * (seen["brightness"] != UNKNOWN)
        return Measures(
            totals=model.shells.count(seen["log_redshift"], model.brightness, seen["brightness"], weights)
        )

    def reduce(self, totals: Array) -> None:
        model = self.model
        model.brightness_counts, model.by_brightness = (
            totals,
            model.shells.match(model.brightness, totals, 0.0),
        )


@dataclass
class _Update(Round):
    """Share out the galaxies, then give each host the mass that matches its total light."""

    model: HaloModel
    number: int
    moves_reach = True

    def visit(self, tile: Tile) -> Measures:
        sky, arrays = self.model.space.sky, (tile.galaxies["place"], tile.galaxies["halo"])
        sums, total, batches = tile.zeros(c.SUMS[sky]), np.zeros(tile.owned, np.int64), []
        for satellites, centrals, _ in find_reached(*tile):
            batches.append(hosts.host_odds(satellites, centrals, *arrays, sky, tile.period, total))
            if sky and self.number == _DENSITY_UPDATE:
                hosts.add_widths(satellites, centrals, *arrays, sums)
        for batch in batches:
            hosts.add_satellites(*batch, total, *arrays, sky, tile.period, sums)
        own = {"p_central": hosts.p_central(total), "sigma": arrays[1][: tile.owned, c.SIGMA].copy()}
        if (edges := self.model.space.edges) and edges.is_given:
            halo = arrays[1][: tile.owned]
            directions = arrays[0][: tile.owned, : c.DISTANCE]
            own["seen"] = edges.satellites_seen(directions, halo[:, c.DEPTH], halo[:, c.RADIUS], own["sigma"])
        return Measures(own, sums)

    def settle(self, galaxies: Table) -> Measures:
        model, sums, p_central = self.model, (galaxies["sums"] / c.SUM_UNIT).T, galaxies["p_central"]
        seen = model.scaling.observe(galaxies)
        light, state = light_of(model.rank_mass(seen)), np.zeros((length(seen), c.P_CENTRAL + 1))
        # The central counts threefold in the centre, since it tends to lie at the bottom of the well.
        per_shift = 1 / ((sums[c.SUM_LIGHT] + 3 * light) * seen["distance"])
        for number, axis in enumerate(AXES):
            state[:, c.CENTRE + number] = galaxies[axis] + sums[c.SUM_SHIFT + number] * per_shift
        satellites = sums[c.SUM_LIGHT] / galaxies.get("seen", 1.0)
        state[:, c.MASS] = total_light = model.scaling.total_light(light, satellites, seen["density"])
        state[:, c.RICHNESS], state[:, c.P_CENTRAL] = sums[c.SUM_NUMBER], p_central
        state[:, c.DEPTH], state[:, c.HEAT], widths = seen["distance"], 1.0, np.zeros(2, np.int64)
        if model.space.sky:
            sigma, error = galaxies["sigma"], seen["error"]
            precision = sums[c.SUM_PRECISION] + 1 / (0.25 + (error / sigma) * (error / sigma))
            state[:, c.DEPTH] += sums[c.SUM_DEPTH] / precision
            state[:, c.DEPTH_ERROR] = np.minimum(sigma / np.sqrt(precision), error)
            state[:, c.HEAT] = (sums[c.SUM_HEAT] / 0.6 + 4) / (sums[c.SUM_HEAT_WEIGHT] + 4)
            per_pair = p_central / np.sqrt(np.maximum(sums[c.SUM_WIDTH_PAIRS], 1))
            widths = (
                np.rint(sums[[c.SUM_WIDTH, c.SUM_WIDTH_PAIRS]] * per_pair * 2**16)
                .astype(np.int64)
                .sum(axis=1)
            )
        counts = model.shells.count(
            seen["log_redshift"], TOTAL_LIGHT, total_light, p_central * seen["weight"]
        )
        return Measures({"state": state}, totals=np.append(counts, widths))

    def reduce(self, totals: Array) -> None:
        model, (width, pairs) = self.model, totals[-2:] / 2**16
        if self.number == _DENSITY_UPDATE and pairs:
            # A small volume may be over- or underdense as a whole. A large one cannot be.
            cosmic_variance = (0.2 * (model.shells.volumes.sum() / 1.5e5) ** -0.4) ** 2
            trust = cosmic_variance / (cosmic_variance + _WIDTH_ERROR**2 + 5 / pairs)
            estimate = trust * (1.5 * width / pairs - _USUAL_WIDTH)
            model.overdensity = round(float(np.clip(estimate, -_MOST_OVERDENSITY, _MOST_OVERDENSITY)), 4)
            model.by_brightness = model.shells.match(
                model.brightness, model.brightness_counts, model.overdensity
            )
        model.by_light = model.shells.match(TOTAL_LIGHT, totals[:-2], model.overdensity)
        model.updates = self.number + 1


@dataclass
class _Affiliate(Round):
    """Find each galaxy's likeliest hosts, and measure its surroundings."""

    model: HaloModel
    moves_reach = True

    def visit(self, tile: Tile) -> Measures:
        sky, place, halo = self.model.space.sky, tile.galaxies["place"], tile.galaxies["halo"]
        total, around, batches = np.zeros(tile.owned, np.int64), np.zeros((tile.owned, 2), np.int64), []
        for pairs in find_reached(*tile):
            batches.append(hosts.host_odds(pairs.first, pairs.second, place, halo, sky, tile.period, total))
            hosts.add_surroundings(*pairs, place, sky, around)
        best, first = np.zeros((tile.owned, 4)), np.arange(tile.owned)
        for batch in batches:
            hosts.rank_hosts(*batch, total, place, best, first)
        own = halo[: tile.owned].copy()
        own[:, c.P_CENTRAL] = hosts.p_central(total)
        home = halo[np.where(best[:, c.FIRST_P] > _AT_HOME, first, np.arange(tile.owned))]
        surroundings = np.column_stack([np.maximum(around[:, 0] / c.SUM_UNIT, 1), around[:, 1]])
        return Measures({"halo": own, "hosts": best, "home": home, "surroundings": surroundings})

    def settle(self, galaxies: Table) -> Measures:
        return Measures({name: galaxies[name] for name in ("halo", "hosts", "home", "surroundings")})
