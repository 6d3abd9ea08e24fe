"""Version 2's soft halo model on the sky, for all pairs at once, with integrals on a fine grid.

The tables that the whole catalogue sets (the prior, the ranks and the occupation) come from the model.
Matrices have the member first and the host second.
"""

import copy

import numpy as np
from brute_force import COSMOLOGY, GRAVITY, MEAN_DENSITY, light
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import norm

from dmcl.haloes.mixture.expectations import expectations
from dmcl.haloes.relations.occupation import MASSES
from dmcl.haloes.relations.scaling import TOTAL_LIGHT

REDSHIFTS = np.linspace(0, 1.2, 12_001)
DISTANCES = COSMOLOGY.comoving_distance(REDSHIFTS).value


def between(axes, table, *values):
    values = [np.clip(value, axis[0], axis[-1]) for axis, value in zip(axes, values, strict=True)]
    return RegularGridInterpolator(axes, np.asarray(table, float))(tuple(np.broadcast_arrays(*values)))


def outer_and_core(x, factor):
    """The two parts of the satellites' surface density."""
    y, core = 6 * x + 0.02, 1 / (1 + (x / 0.15) ** 2)
    profile = 0.72 * (1 + 0.35 / np.sqrt(y)) / (1 + 1.1 * y + 0.9 * y**2) / (1 + (x / 1.1) ** 8)
    return profile * (1 - core), profile * core * factor


class DenseMixture:
    """For apparent magnitudes and stated errors, in a volume too large to have an overdensity of its own."""

    def __init__(self, model, galaxies):
        self.model, self.shells, redshift = model, model.ranks.shells, galaxies["redshift"]
        self.position = np.column_stack([galaxies[axis] for axis in "xyz"])
        self.flux = (4.65 - galaxies["apparent_mag"]) * 0.4 * np.log2(10)
        self.is_missed, self.is_photometric = np.isnan(redshift), galaxies["redshift_error"] > 0.001
        self.stated = np.interp(np.nan_to_num(redshift), REDSHIFTS, DISTANCES)
        self.error = np.nan_to_num(galaxies["redshift_error"] * 2997.92458 / COSMOLOGY.efunc(redshift))
        self.find_posteriors(model.population.observe(galaxies).distance)
        self.centre, self.depth, self.depth_error = self.position, self.distance, np.sqrt(self.variance)
        self.p_central, self.richness = np.ones(len(redshift)), np.zeros(len(redshift))
        self.abundance, self.core, self.by_light = 0.09, 1.0, None
        self.p_there = 1 - self.floor
        self.update()
        self.try_distances()
        for _ in range(3):
            self.update()
        self.p, self.p_central = self.share_out(is_last=True)

    def prior(self, distance):
        prior = self.model.population.prior
        nodes = (np.arange(128) + 0.5) / 128
        rows = prior.density[prior.bins(self.flux)]
        return np.array([np.interp(np.sqrt(distance / prior.farthest), nodes, row) for row in rows])

    def find_posteriors(self, drawn):
        photo = self.is_photometric
        self.weights = np.where(photo, [[0.78], [0.2]], [[1], [0]] * ~self.is_missed)
        self.widths = self.error * np.where(photo, [[0.8], [1.9]], 1)
        self.floor = np.where(photo, 0.02 * np.diag(self.prior(self.stated)), self.is_missed)
        grid = DISTANCES[::4]
        peaks = (
            norm.pdf(grid, self.stated[:, None], np.maximum(self.widths, 1)[..., None])
            * self.weights[..., None]
        )
        posterior = peaks.sum(axis=0) * self.prior(grid) * np.gradient(grid) + 1e-300
        total = np.where(photo, posterior.sum(axis=1) + self.floor, 1)
        mean = posterior @ grid / posterior.sum(axis=1)
        self.weights, self.floor = self.weights / total, self.floor / total
        self.distance = np.where(photo, mean, np.where(self.is_missed, drawn, self.stated))
        self.variance = np.where(photo, posterior @ grid**2 / posterior.sum(axis=1) - mean**2, self.error**2)

    def rank_mass(self, flux, distance):
        redshift = np.interp(distance, DISTANCES, REDSHIFTS)
        flux, log_redshift = np.broadcast_arrays(
            flux + 2 * np.log2(1e5 * (1 + redshift) * distance), np.log2(redshift)
        )
        return self.model.by_brightness.at(log_redshift.ravel(), flux.ravel()).reshape(flux.shape)

    def find_haloes(self):
        model, redshift = self.model, np.interp(self.depth, DISTANCES, REDSHIFTS)
        self.tables = expectations(self.shells, model.by_brightness, 0.0, self.abundance, model.constants)
        self.own = self.mass = matched = self.rank_mass(self.flux, self.depth)
        limit = self.shells.log_mass_at(-np.log10(model.space.density.at(self.depth)))
        if self.by_light:
            matched = self.by_light.at(np.log2(redshift), self.total_light)
            axes = MASSES[::2], MASSES[::2], np.arange(33) / 4
            occupied = between(
                axes, self.tables.mass, self.own, np.minimum(limit, self.own), np.log1p(self.richness)
            )
            self.mass = 0.3 * matched + 0.7 * occupied
        self.expected = 2 ** between((MASSES, MASSES), self.tables.satellites, limit, matched)
        self.radius = np.cbrt(10**self.mass / (800 / 3 * np.pi * MEAN_DENSITY))
        speed = np.sqrt(GRAVITY * 10**self.mass * (1 + redshift) / (2 * self.radius))
        self.virial = speed * (1 + redshift) / (100 * COSMOLOGY.efunc(redshift))

    def peaks_at_hosts(self, variance):
        spread = np.sqrt(self.widths[..., None] ** 2 + variance)
        return self.weights[..., None] * norm.pdf(self.depth, self.stated[:, None], spread)

    def share_out(self, is_last=False):
        self.find_haloes()
        is_brighter = self.flux > self.flux[:, None]
        across, along = (
            np.maximum(2 * self.radius, 0.35 * is_last),
            np.maximum(4.375 * self.virial, 6 * is_last),
        )
        is_near = np.linalg.norm(self.position[:, None] - self.position, axis=2) * self.depth <= across
        slack = np.where(self.is_missed, np.inf, 3 * self.widths[1])[:, None]
        is_near &= abs(self.stated[:, None] - self.depth) <= along + 2.5 * self.depth_error + slack
        x = np.linalg.norm(self.position[:, None] - self.centre, axis=2) * self.depth / self.radius
        is_near &= (x < 2) & (is_brighter | (self.p_there == 0)[:, None]) & (self.p_there > 0)

        self.as_member = self.rank_mass(self.flux[:, None], self.depth)
        mass = np.where(is_brighter, self.mass, np.maximum(self.mass, self.as_member))
        growth = 10 ** ((mass - self.mass) / 3)
        self.x, profile = x, sum(outer_and_core(x / growth, self.core))
        surface = 36 / (np.log(7) - 6 / 7) / (2 * np.pi * (self.radius * growth) ** 2) * profile
        prior = np.where((self.is_missed | self.is_photometric)[:, None], self.prior(self.depth), 1)
        variance = (1.1 * self.virial * growth) ** 2 + self.depth_error**2
        inside, around = (
            prior * (self.floor[:, None] + self.peaks_at_hosts(variance + more).sum(axis=0))
            for more in (0, 100)
        )
        volume = 2 ** between(
            (MASSES, MASSES), self.tables.volume, np.minimum(self.as_member, self.own), mass
        )
        bias = np.minimum(0.875 + 0.5 * 10 ** (0.4 * (self.mass - 13.3)), 4)
        odds = volume * surface * inside / (1 + 100 * bias * around) * self.p_central * self.p_there
        self.odds = odds * (is_near & (odds >= 1e-3))
        return self.odds / (1 + self.odds.sum(axis=1, keepdims=True)), 1 / (1 + self.odds.sum(axis=1))

    def try_distances(self):
        """In a copy, only missed galaxies are hosts, each at the likeliest halo that it outshines."""
        odds = self.odds * self.is_missed[:, None] * (self.flux[:, None] > self.flux)
        is_tried, likeliest, trial = odds.any(axis=1), odds.argmax(axis=1), copy.copy(self)
        widths = (1.25 * self.virial) ** 2 + self.variance
        trial.distance = trial.depth = np.where(is_tried, self.distance[likeliest], self.distance)
        trial.variance = np.where(is_tried, widths[likeliest], self.variance)
        trial.centre, trial.depth_error, trial.by_light = self.position, np.sqrt(trial.variance), None
        trial.p_there, trial.p_central = np.where(self.is_missed, is_tried, self.p_there), 1.0 * is_tried
        odds = np.diag(self.prior(trial.distance)) * np.sqrt(2 * np.pi * trial.variance)
        trial.update()
        odds = odds * (1 + trial.odds).prod(axis=0) / (1 + trial.expected / 6) ** 6
        trial.p_there, gains = odds / (1 + odds), is_tried & (odds > 1)
        for name in [
            "distance",
            "variance",
            "depth",
            "depth_error",
            "total_light",
            "richness",
            "p_central",
            "p_there",
        ]:
            setattr(self, name, np.where(gains, getattr(trial, name), getattr(self, name)))
        self.centre = np.where(gains[:, None], trial.centre, self.centre)

    def update(self):
        (p, p_central), model = self.share_out(), self.model
        motion, unsure = (1.25 * self.virial) ** 2, self.depth_error**2
        sure, parts = (
            p + (self.odds / (1 + self.odds) - p) * self.variance / (self.variance + motion),
            self.peaks_at_hosts(motion + unsure),
        )
        parts /= self.floor[:, None] + parts.sum(axis=0) + 1e-300
        precisions = (sure * parts / (motion + self.widths[..., None] ** 2 + (1 - sure) * unsure)).sum(axis=0)
        precision = precisions.sum(axis=0) + 1 / (motion / 4 + self.variance)
        self.depth = (
            self.distance + (precisions * (self.stated[:, None] - self.distance)).sum(axis=0) / precision
        )
        self.depth_error = np.minimum(precision**-0.5, np.sqrt(self.variance))

        own, lights = light(self.rank_mass(self.flux, self.depth)), p * light(self.as_member)
        shift = (lights[..., None] * (self.position[:, None] - self.position)).sum(axis=0)
        self.centre = self.position + shift / (lights.sum(axis=0) + 3 * own)[:, None]
        boost = np.interp(np.log10(model.space.density.at(self.depth)), *model.light_corrections)
        self.total_light = np.log10(own + boost * lights.sum(axis=0))
        self.p_central, self.richness = p_central, p.sum(axis=0)
        if self.by_light:
            rings, (outer, core) = np.linspace(0, 2, 2000), outer_and_core(self.x, self.core)
            usual = np.array(outer_and_core(rings, self.core)) @ rings
            in_cores = (p * core / (outer + core)).sum(axis=0) * usual.sum() / usual[1]
            counts = np.column_stack([self.richness, self.expected, in_cores])
            found, expected, in_cores = (p_central * (self.p_there > 0)) @ counts + 50
            self.abundance *= (found / expected) ** 0.6
            self.core = min(self.core * (in_cores / found) ** 3, 4)
        log_redshift = np.log2(np.interp(self.depth, DISTANCES, REDSHIFTS))
        counts = self.shells.count(log_redshift, TOTAL_LIGHT, self.total_light, p_central)
        self.by_light = self.shells.match(TOTAL_LIGHT, counts, 0.0)
