"""What each galaxy shows of its own distance: a few Gaussian peaks, and a floor under them.

The likelihood of a distance D is floor + sum of amplitude x N(D; mean, variance). It is scaled so that,
times the prior, it is the galaxy's posterior. A spectrum is one narrow peak, which needs no prior, and a
galaxy without a redshift is all floor.
"""

from typing import NamedTuple

import numpy as np

from dmcl.cosmos.cosmology import HUBBLE_DISTANCE
from dmcl.cosmos.redshifts import PDF_COLUMNS, PEAKS, has_pdf, is_blueshifted, is_photometric
from dmcl.cosmos.space import SOLAR_MAGNITUDE, Space
from dmcl.haloes.observables import NO_BRIGHTNESS, brightness_role, observe
from dmcl.haloes.records import Record
from dmcl.haloes.sky.constants import SkyConstants
from dmcl.haloes.sky.prior import Prior, density_at, node_at, quantile
from dmcl.kernels.elementary import LOG2_10, LOG2_E, exp2, log, logarithms, powers_of_two
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.network import with_odds
from dmcl.tables import AXES, Array, Table, has_position, length

# The kinds of galaxy. One that is ABSENT takes no part.
ABSENT, MISSED, BLUESHIFTED, PHOTOMETRIC, SHARP = range(5)

SIGHTING = Record(
    "kind",
    "flux",  # log2 of the brightness, less `modulus` at its distance
    "bin",  # of the prior
    "floor",
    "distance",  # the posterior's mean about its likeliest peak. With no redshift, a draw from the prior
    "variance",
    "p_there",  # the chance of that peak
    "rival_distance",  # likewise, of the next likeliest
    "rival_variance",
    "p_rival",
    "near",  # the peaks lie between these two
    "far",
)
# Where a galaxy without a redshift is a host, if its chance of being there is not 0. See footholds.py.
FOOTHOLD = Record("p_there", "distance", "variance")
# Of a peak. Its chance is the posterior's, and so are its `centre` and `spread`, a variance.
AMPLITUDE, MEAN, VARIANCE, CHANCE, CENTRE, SPREAD = range(6)

NEAREST = 0.01  # Mpc/h
_SAME_PEAK = 2.0  # Gaussians whose means are closer than this many widths make one peak
_WIDEST = 0.25  # of the survey's depth: a wider peak says no less, and would step over the prior
_OFFSETS = 0.6 * np.arange(-5.5, 6)  # at which a unit Gaussian is summed
_WEIGHTS = np.round(0.6 * np.exp(-0.5 * _OFFSETS**2) / np.sqrt(2 * np.pi), 10)
_LOGISTIC_SCALE = 0.5513  # gives that distribution unit variance: sqrt(3) / pi
_ROOT_2PI = np.sqrt(2 * np.pi)


class Sightings(NamedTuple):
    records: Array  # SIGHTING
    peaks: Array  # by galaxy, peak and field


def fluxes(space: Space, galaxies: Table) -> Array:
    """As SIGHTING has them."""
    if brightness_role(space) != "apparent_mag":
        return observe(space, galaxies).brightness
    flux = (SOLAR_MAGNITUDE - galaxies["apparent_mag"]) * (0.4 * LOG2_10)
    return np.where(np.isnan(flux), NO_BRIGHTNESS, flux)


def modulus(space: Space, redshift: Array, distance: Array) -> Array:
    """What makes a flux a brightness. Absolute magnitudes and stellar masses are taken as given."""
    if brightness_role(space) != "apparent_mag":
        return np.zeros(len(distance))
    return 2 * logarithms(1e5 * (1 + redshift) * distance)


def lacks_only_a_redshift(galaxies: Table, flux: Array) -> Array:
    return np.isnan(galaxies["redshift"]) & has_position(galaxies) & (flux != NO_BRIGHTNESS)


def may_host(galaxies: Table) -> Array:
    has_foothold = FOOTHOLD.named(galaxies["foothold"])["p_there"] > 0 if "foothold" in galaxies else False
    return (galaxies["redshift"] > 0) | has_foothold


def _kinds(galaxies: Table, flux: Array, prior: Prior | None) -> Array:
    kind = np.where(galaxies["redshift"] > 0, SHARP, ABSENT)
    if prior:
        is_sampled = prior.is_sampled[prior.bins(flux)]
        kind[is_photometric(galaxies)] = PHOTOMETRIC
        kind[lacks_only_a_redshift(galaxies, flux) & is_sampled] = MISSED
    kind[is_blueshifted(galaxies["redshift"]) & (flux != NO_BRIGHTNESS)] = BLUESHIFTED
    return kind


def _stated_peaks(space: Space, galaxies: Table, kind: Array, c: SkyConstants) -> tuple[Array, Array]:
    """The peaks, whose amplitudes are as yet their stated weights; and which galaxies have a PDF."""
    cosmology, redshift = space.cosmology, galaxies["redshift"]
    peaks, is_photo = (
        np.zeros((len(kind), PEAKS if (kind == PHOTOMETRIC).any() else 1, 6)),
        kind == PHOTOMETRIC,
    )
    distance = cosmology.distance(np.where(redshift > 0, redshift, 1.0))
    error = space.distance_errors(galaxies) if "redshift_error" in galaxies else np.zeros(len(kind))
    peaks[:, 0, AMPLITUDE] = np.where(is_photo, 1 - c.tail_share - c.outlier_share, kind > MISSED)
    peaks[:, 0, MEAN] = np.where(kind == BLUESHIFTED, redshift * HUBBLE_DISTANCE, distance)
    peaks[:, 0, VARIANCE] = (error * np.where(is_photo, c.core_width, kind == SHARP)) ** 2
    if is_photo.any():
        peaks[:, 1, AMPLITUDE], peaks[:, 1, MEAN] = c.tail_share * is_photo, distance
        peaks[:, 1, VARIANCE] = (error * c.tail_width) ** 2
    is_pdf = has_pdf(galaxies) & is_photo
    if len(rows := np.flatnonzero(is_pdf)):
        for k in range(PEAKS):
            weight, mean, width = (galaxies[name][rows] for name in PDF_COLUMNS[3 * k : 3 * k + 3])
            peaks[rows, k, AMPLITUDE] = weight * (1 - c.pdf_outlier_share)
            peaks[rows, k, MEAN] = cosmology.distance(mean)
            peaks[rows, k, VARIANCE] = (width * cosmology.distance_per_redshift(mean)) ** 2
    return peaks, is_pdf


def sight(space: Space, galaxies: Table, prior: Prior | None, c: SkyConstants) -> Sightings:
    """There is no `prior` if every galaxy has a sharp redshift."""
    flux = fluxes(space, galaxies)
    kind = _kinds(galaxies, flux, prior)
    peaks, is_pdf = _stated_peaks(space, galaxies, kind, c)
    records = SIGHTING.zeros(length(galaxies))
    named, mean, variance = SIGHTING.named(records), peaks[:, 0, MEAN], peaks[:, 0, VARIANCE]
    slack = c.peak_reach * np.sqrt(variance)
    named["kind"], named["flux"], named["p_there"] = kind, flux, kind == SHARP
    named["distance"], named["variance"] = mean, variance
    named["near"], named["far"] = mean - slack, mean + slack
    if prior:
        named["bin"] = prior.bins(flux)
        _apply_prior(named, peaks, is_pdf, prior, _dice(galaxies, np.e), c)
    if "foothold" in galaxies:
        foothold = FOOTHOLD.named(galaxies["foothold"])
        rows = np.flatnonzero(foothold["p_there"])
        for name in FOOTHOLD.names:
            named[name][rows] = foothold[name][rows]
    return Sightings(records, peaks)


@kernel
def _apply_prior(
    sightings: Array, peaks: Array, is_pdf: Array, prior: Prior, dice: Array, c: SkyConstants
) -> None:
    """A stated error is a likelihood. A PDF is a posterior already, so its peaks keep their weights."""
    chances = np.empty(PEAKS)
    for g in range(len(sightings)):
        own, row = sightings[g], int(sightings[g].bin)
        if own.kind == MISSED:
            own.floor, own.near, own.far, own.distance = 1.0, -np.inf, np.inf, quantile(prior, row, dice[g])
            own.variance = c.missed_depth**2
        if own.kind != PHOTOMETRIC:
            continue
        # An outlier has another galaxy's redshift.
        at_stated = density_at(prior.density, row, node_at(peaks[g, 0, MEAN], prior.farthest))
        total = own.floor = c.pdf_outlier_share if is_pdf[g] else c.outlier_share * at_stated
        own.near, own.far = np.inf, -np.inf
        for k in range(PEAKS):
            peak, width = peaks[g, k], min(np.sqrt(peaks[g, k, VARIANCE]), _WIDEST * prior.farthest)
            peak[VARIANCE] = width * width
            if peak[AMPLITUDE] == 0:
                continue
            evidence, first, second = 1e-30, 0.0, 0.0
            for n in range(len(_OFFSETS)):
                step = width * _OFFSETS[n]
                density = density_at(prior.density, row, node_at(peak[MEAN] + step, prior.farthest))
                weight = _WEIGHTS[n] * density * (peak[MEAN] + step > 0)
                evidence, first, second = evidence + weight, first + weight * step, second + weight * step**2
            peak[AMPLITUDE] /= evidence if is_pdf[g] else 1.0
            peak[CHANCE], peak[CENTRE] = peak[AMPLITUDE] * evidence, peak[MEAN] + first / evidence
            peak[SPREAD] = max(second / evidence - (first / evidence) ** 2, 0.01 * peak[VARIANCE])
            total += peak[CHANCE]
            own.near = min(own.near, peak[MEAN] - c.peak_reach * width)
            own.far = max(own.far, peak[MEAN] + c.peak_reach * width)
        own.floor /= total
        for k in range(PEAKS):
            peaks[g, k, AMPLITUDE] /= total
            peaks[g, k, CHANCE] /= total
            chances[k] = peaks[g, k, CHANCE]
        own.p_there, own.distance, own.variance = _take_peak(peaks[g], chances, CENTRE, SPREAD)
        own.p_rival, own.rival_distance, own.rival_variance = _take_peak(peaks[g], chances, CENTRE, SPREAD)


def favour_rivals(sightings: Array, support: Array) -> None:
    """Multiply the odds of each second peak by 2^`support`, and put the likelier peak first."""
    rows = np.flatnonzero(support)
    own = sightings[rows]
    both = own["p_there"] + own["p_rival"]
    own["p_rival"] = both * with_odds(own["p_rival"] / both, powers_of_two(np.clip(support[rows], -60, 60)))
    own["p_there"] = both - own["p_rival"]
    is_swapped = own["p_rival"] > own["p_there"]
    for first, second in (
        ("p_there", "p_rival"),
        ("distance", "rival_distance"),
        ("variance", "rival_variance"),
    ):
        own[first][is_swapped], own[second][is_swapped] = own[second][is_swapped], own[first][is_swapped]
    sightings[rows] = own


@kernel
def peaks_about(peaks: Array, distance: Array, variance: Array) -> tuple[Array, Array]:
    """The mean and variance of the peak of each likelihood that best suits a Gaussian."""
    means, variances, weights = np.empty(len(peaks)), np.empty(len(peaks)), np.empty(PEAKS)
    for g in range(len(peaks)):
        for k in range(PEAKS):
            gap, spread = peaks[g, k, MEAN] - distance[g], peaks[g, k, VARIANCE] + variance[g]
            weights[k] = peaks[g, k, AMPLITUDE] * (gaussian(gap, spread) + 1e-100)
        _, means[g], variances[g] = _take_peak(peaks[g], weights, MEAN, VARIANCE)
    return means, variances


@helper
def _take_peak(peaks: Array, weights: Array, mean: int, variance: int) -> tuple[float, float, float]:
    """Weight, mean and variance of the weightiest Gaussian and those about it, whose `weights` become 0."""
    best = 0
    for k in range(len(peaks)):
        best = k if weights[k] > weights[best] else best
    share, first, second = 1e-300, 0.0, 0.0
    for k in range(len(peaks)):
        step = peaks[k, mean] - peaks[best, mean]
        if step * step <= _SAME_PEAK**2 * (peaks[k, variance] + peaks[best, variance]):
            share, first = share + weights[k], first + weights[k] * step
            second += weights[k] * (peaks[k, variance] + step * step)
            weights[k] = 0.0
    return share, peaks[best, mean] + first / share, max(second / share - (first / share) ** 2, 0.0)


@helper
def gaussian(gap: float, variance: float) -> float:
    inverse = 1 / variance
    return exp2(-0.5 * LOG2_E * gap * gap * inverse) * np.sqrt(inverse) * (1 / _ROOT_2PI)


def _dice(galaxies: Table, turn: float) -> Array:
    """Even between 0 and 1: the far digits of each position, which no order of the rows changes."""
    x, y, z = (galaxies[axis] for axis in AXES)
    mixed = 1e6 * (x + y * turn + z * turn * turn)
    return mixed - np.floor(mixed)


def drawn_distances(galaxies: Table, sightings: Sightings, prior: Prior) -> Array:
    """One from each posterior, so that counts of them are free of the errors. NaN for a galaxy with none."""
    dice = _dice(galaxies, np.pi), _dice(galaxies, np.e)
    return _draw(SIGHTING.named(sightings.records), sightings.peaks, prior, *dice)


@kernel
def _draw(sightings: Array, peaks: Array, prior: Prior, which: Array, where: Array) -> Array:
    distance = np.full(len(sightings), np.nan)
    for g in range(len(sightings)):
        own, left, share = sightings[g], which[g], 0.002 + 0.996 * where[g]
        if own.kind != MISSED and own.kind != PHOTOMETRIC:
            continue
        distance[g] = quantile(prior, int(own.bin), where[g])
        for k in range(peaks.shape[1]):
            if 0 <= left < peaks[g, k, CHANCE]:
                sigmas = _LOGISTIC_SCALE * log(share / (1 - share))
                drawn = peaks[g, k, CENTRE] + sigmas * np.sqrt(peaks[g, k, SPREAD])
                distance[g] = drawn if drawn > 0 else peaks[g, k, CENTRE]
            left -= peaks[g, k, CHANCE]
        distance[g] = max(distance[g], NEAREST)
    return distance
