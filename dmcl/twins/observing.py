"""Giving a twin its survey's magnitudes, redshift errors and losses."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from dmcl.catalogue.roles import BRIGHTNESS
from dmcl.core.tables import AXES, Array, Table, length, pick, take
from dmcl.mock.flaws import with_tails
from dmcl.sample.outline import as_directions
from dmcl.sample.redshifts import is_photometric, is_spectroscopic
from dmcl.twins.depth import Depth
from dmcl.twins.survey import Survey

# All are chosen.
_SLICE = 400  # real galaxies of like redshift, whose brightnesses are dealt out by rank
_BRIGHTEST = (
    20,
    0.3,
)  # one that is this many times as rare as their brightest is this many magnitudes brighter
_CROWDING = (0.15, 0.35, 0.7)  # radii that neighbours are counted in, over the galaxies' mean spacing
_ALIKE = 0.01  # an error is copied from among this share of the galaxies, which are nearest in brightness
_LEAST_REDSHIFT = 1e-4


def brightness(galaxies: Table, role: str) -> Array:
    """In magnitudes, but rising with the light."""
    return 2.5 * np.log10(galaxies[role]) if role == "stellar_mass" else -galaxies[role]


@dataclass(frozen=True)
class Observer:
    survey: Survey
    depth: Depth
    error_scale: float  # the photometric redshifts' scatter, over that stated
    lacks_spectrum: Array | float  # the weights of a logistic fit on `_features`, or the chance itself
    lacks_redshift: Array | float  # likewise, among those

    @classmethod
    def of(cls, survey: Survey, depth: Depth, error_scale: float) -> "Observer":
        lacking, missed = ~is_spectroscopic(survey.galaxies), ~(survey.galaxies["redshift"] > 0)
        if not (missed.any() or lacking.any() != lacking.all()):
            return cls(survey, depth, error_scale, float(lacking[0]), 0.0)
        features = _features(survey.galaxies, survey, depth)
        return cls(
            survey, depth, error_scale, _fit(features, lacking), _fit(features[lacking], missed[lacking])
        )

    def observe(self, sky: Table, seed: tuple[int, ...]) -> Table:
        """With the survey's own columns, and then the truth."""
        survey, random, real = self.survey, np.random.default_rng([*seed, 4]), self.survey.galaxies
        twin, true = pick(sky, AXES) | self._brightnesses(sky), sky["true_redshift"]
        chances = [self.lacks_spectrum, self.lacks_redshift]
        features = _features(twin, survey, self.depth) if any(map(np.ndim, chances)) else np.empty(0)
        lacking, missed = (
            random.random(len(true)) < (expit((features * w).sum(axis=1)) if np.ndim(w) else w)
            for w in chances
        )
        missed &= lacking

        redshift, error = true.copy(), np.zeros(len(true))
        for rows, donors in ((~lacking, is_spectroscopic(real)), (lacking & ~missed, is_photometric(real))):
            if "redshift_error" in real and rows.any():
                error[rows] = self._copy_errors(take(twin, rows), take(real, donors), random) * (
                    1 + true[rows]
                )
        redshift[~lacking] += (error * random.standard_normal(len(true)))[~lacking]
        redshift[lacking] = with_tails(true[lacking], self.error_scale * error[lacking], random)
        twin["redshift"] = np.where(missed, np.nan, np.maximum(redshift, _LEAST_REDSHIFT))
        if "redshift_error" in real:
            twin["redshift_error"] = np.where(missed, np.nan, error)
        for role in pick(real, BRIGHTNESS) if missed.any() else ():  # some cannot be had without a redshift
            if np.isnan(real[role][~(real["redshift"] > 0)]).mean() > 0.5:
                twin[role][missed] = np.nan
        if "completeness" in real:
            twin["completeness"] = np.full(
                len(true), 1 / np.mean(1 / real["completeness"][real["redshift"] > 0])
            )
        return twin | pick(sky, ("true_redshift", "halo_id", "log_halo_mass", "central"))

    def _brightnesses(self, sky: Table) -> Table:
        """That which ranks the galaxies is interpolated. Any other is copied from the nearest in rank."""
        real, role = self.survey.galaxies, self.survey.role
        known = np.flatnonzero((real["redshift"] > 0) & np.isfinite(real[role]))
        slices = np.array_split(
            known[np.argsort(real["redshift"][known], kind="stable")], max(1, len(known) // _SLICE)
        )
        starts = self.survey.cosmology.distance(real["redshift"][[rows[0] for rows in slices[1:]]])
        light, number = brightness(real, role), np.searchsorted(starts, sky["distance"])
        value, donor = np.empty(len(number)), np.empty(len(number), np.int64)
        for k, rows in enumerate(slices):
            rows, own = rows[np.argsort(-light[rows], kind="stable")], np.flatnonzero(number == k)
            ranks = np.append(1 / _BRIGHTEST[0], 1 + np.arange(len(rows))) / len(rows)
            value[own] = np.interp(
                np.log(sky["rank"][own]),
                np.log(ranks),
                np.append(light[rows[0]] + _BRIGHTEST[1], light[rows]),
            )
            donor[own] = rows[np.minimum(sky["rank"][own] * len(rows), len(rows) - 1).astype(np.int64)]
        return take(pick(real, BRIGHTNESS), donor) | {
            role: 10 ** (value / 2.5) if role == "stellar_mass" else -value
        }

    def _copy_errors(self, twin: Table, donors: Table, random: np.random.Generator) -> Array:
        """Over 1 + z."""
        light = np.nan_to_num(brightness(donors, self.survey.role), nan=-np.inf)
        order, spread = np.argsort(light, kind="stable"), _ALIKE * len(light)
        place = np.searchsorted(light[order], brightness(twin, self.survey.role)) + random.uniform(
            -spread, spread, length(twin)
        )
        rows = order[np.clip(place, 0, len(light) - 1).astype(np.int64)]
        return np.nan_to_num(donors["redshift_error"][rows]) / (1 + donors["redshift"][rows])


def _features(galaxies: Table, survey: Survey, depth: Depth) -> Array:
    """What decides whether a galaxy gets a fibre: its neighbours on the sky, and its flux."""
    directions, spacing = as_directions(galaxies), np.sqrt(depth.solid_angle / length(survey.galaxies))
    pairs = KDTree(directions).query_pairs(_CROWDING[-1] * spacing, output_type="ndarray")
    apart = np.linalg.norm(directions[pairs[:, 0]] - directions[pairs[:, 1]], axis=1) / spacing
    columns = [
        np.log1p(np.bincount(pairs[apart < radius].ravel(), minlength=len(directions)))
        for radius in _CROWDING
    ]
    if "apparent_mag" in galaxies:
        known = np.sort(survey.galaxies["apparent_mag"])
        faintness = 2 * np.searchsorted(known, galaxies["apparent_mag"]) / len(known) - 1
        columns += [faintness, faintness**2, faintness**3]
    return np.column_stack([np.ones(len(directions)), *columns])


def _fit(features: Array, outcome: Array) -> Array | float:
    """Logistic regression by Newton's method, with a weak prior that keeps its weights finite."""
    if outcome.all() or not outcome.any():
        return float(outcome[0])
    weights, prior = np.zeros(features.shape[1]), 0.1
    for _ in range(25):
        p = expit((features * weights).sum(axis=1))
        curvature = np.einsum("ki,kj->ij", features * (p * (1 - p))[:, None], features) + prior * np.eye(
            len(weights)
        )
        weights += np.linalg.solve(curvature, np.einsum("ki,k->i", features, outcome - p) - prior * weights)
    return np.round(weights, 4)
