"""What each galaxy shows of its own distance: a few Gaussian peaks, and a floor under them.

The likelihood of a distance D is floor + sum of amplitude x N(D; mean, variance). It is scaled so that,
times the prior, it is the galaxy's posterior. A spectrum is one narrow peak, which needs no prior, and a
galaxy without a redshift is all floor.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from dmcl.core.tables import AXES, Array, Table, has_position
from dmcl.core.variables import Record
from dmcl.cosmology.distances import HUBBLE_DISTANCE
from dmcl.haloes.common.observables import NO_BRIGHTNESS, brightness_of, brightness_role
from dmcl.haloes.constants import Constants
from dmcl.haloes.mixture.prior import Prior, density_at, node_at, quantile
from dmcl.haloes.mixture.variables import TRIAL_DISTANCE
from dmcl.kernels.elementary import LOG2_10, LOG2_E, exp2, log, logarithms, powers_of_two
from dmcl.kernels.gathers import gather
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.lanes import LANES, Lanes, any_lane, repeat, store, where
from dmcl.kernels.network import with_odds
from dmcl.sample.redshifts import PDF_COLUMNS, PEAKS, has_pdf, is_blueshifted, is_photometric
from dmcl.sample.space import SOLAR_MAGNITUDE, Space

# The kinds of galaxy. One that is ABSENT takes no part.
ABSENT, BLUESHIFTED, MISSED, PHOTOMETRIC, SPECTROSCOPIC = range(5)

DISTANCE_PDF = Record(
    "kind",
    "flux",  # log2 of the brightness, less `modulus` at its distance
    "bin",  # of the prior
    "floor",
    "distance",  # the posterior's mean about its likeliest peak. With no redshift, a draw from the prior
    "variance",
    "p_there",  # the chance of that peak
    "second_distance",  # likewise, of the next likeliest
    "second_variance",
    "p_second",
    "near",  # the peaks lie between these two
    "far",
)
# Of a peak. Its chance is the posterior's, and so are its `centre` and `spread`, a variance.
PEAK = Record("amplitude", "mean", "variance", "chance", "centre", "spread")

NEAREST = 0.01  # Mpc/h
_OFFSETS = 0.6 * np.arange(-5.5, 6)  # at which a unit Gaussian is summed
_WEIGHTS = np.round(0.6 * np.exp(-0.5 * _OFFSETS**2) / np.sqrt(2 * np.pi), 10)
_LOGISTIC_SCALE = 0.5513  # gives that distribution unit variance: sqrt(3) / pi
_ROOT_2PI = np.sqrt(2 * np.pi)

_ByPeak = tuple[Lanes, Lanes, Lanes]


class DistancePdfs(NamedTuple):
    records: Array  # DISTANCE_PDF
    peaks: Array  # PEAK records, by galaxy and peak


def fluxes(space: Space, galaxies: Table) -> Array:
    """As DISTANCE_PDF has them."""
    if brightness_role(space) != "apparent_mag":
        return brightness_of(space, galaxies)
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
    is_tried = TRIAL_DISTANCE.of(galaxies)["p_there"] > 0 if TRIAL_DISTANCE.is_in(galaxies) else False
    return (galaxies["redshift"] > 0) | is_tried


def kinds(galaxies: Table, flux: Array, prior: Prior | None) -> Array:
    kind = np.where(galaxies["redshift"] > 0, SPECTROSCOPIC, ABSENT)
    if prior:
        is_sampled = prior.is_sampled[prior.bins(flux)]
        kind[is_photometric(galaxies)] = PHOTOMETRIC
        kind[lacks_only_a_redshift(galaxies, flux) & is_sampled] = MISSED
    kind[is_blueshifted(galaxies["redshift"]) & (flux != NO_BRIGHTNESS)] = BLUESHIFTED
    return kind


def distance_pdfs(space: Space, galaxies: Table, prior: Prior | None, c: Constants) -> DistancePdfs:
    """Equation 4. There is no `prior` if every galaxy has a spectrum."""
    cosmology, redshift, flux = space.cosmology, galaxies["redshift"], fluxes(space, galaxies)
    bins = prior.bins(flux) if prior else np.zeros(len(flux), np.int64)
    kind = kinds(galaxies, flux, prior)
    photometric = np.flatnonzero(kind == PHOTOMETRIC)
    distance = cosmology.distance(np.where(redshift > 0, redshift, 1.0))
    distance = np.where(kind == BLUESHIFTED, redshift * HUBBLE_DISTANCE, distance)
    error = space.distance_errors(galaxies) if "redshift_error" in galaxies else np.zeros(len(kind))
    records, width = DISTANCE_PDF.zeros(len(kind)), PEAKS if len(photometric) else 1
    peaks = PEAK.zeros(len(kind) * width).reshape(-1, width)
    _state_peaks(kind, flux, bins, distance, error, c, records, peaks)
    is_pdf = has_pdf(galaxies)
    if len(rows := photometric[is_pdf[photometric]]):
        for k in range(PEAKS):
            weight, mean, spread = (galaxies[name][rows] for name in PDF_COLUMNS[3 * k : 3 * k + 3])
            peaks["amplitude"][rows, k] = weight * (1 - c.pdf_outlier_share)
            peaks["mean"][rows, k] = cosmology.distance(mean)
            peaks["variance"][rows, k] = (spread * cosmology.distance_per_redshift(mean)) ** 2
    if prior and len(photometric):
        _apply_prior(photometric, records, peaks, is_pdf, prior, c)
    if prior and len(missed := np.flatnonzero(kind == MISSED)):
        _place_missed(missed, records, prior, _dice(galaxies, np.e), c)
    if TRIAL_DISTANCE.is_in(galaxies):
        trial = TRIAL_DISTANCE.of(galaxies)
        rows = np.flatnonzero(trial["p_there"])
        for name in TRIAL_DISTANCE.record.names:
            records[name][rows] = trial[name][rows]
    return DistancePdfs(records, peaks)


@kernel
def _state_peaks(
    kind: Array,
    flux: Array,
    bins: Array,
    distance: Array,
    error: Array,
    c: Constants,
    pdfs: Array,
    peaks: Array,
) -> None:
    """From each redshift and its error. The amplitudes are as yet the peaks' weights."""
    for g in range(len(kind)):
        own, peak = pdfs[g], peaks[g, 0]
        peak.mean, peak.amplitude = distance[g], kind[g] == SPECTROSCOPIC or kind[g] == BLUESHIFTED
        peak.variance = error[g] ** 2 if kind[g] == SPECTROSCOPIC else 0.0
        if kind[g] == PHOTOMETRIC:
            tail = peaks[g, 1]
            peak.amplitude, peak.variance = 1 - c.tail_share - c.outlier_share, (error[g] * c.core_width) ** 2
            tail.amplitude, tail.mean, tail.variance = (
                c.tail_share,
                distance[g],
                (error[g] * c.tail_width) ** 2,
            )
        slack = c.peak_sigmas * np.sqrt(peak.variance)
        own.kind, own.flux, own.bin, own.p_there = kind[g], flux[g], bins[g], kind[g] == SPECTROSCOPIC
        own.distance, own.variance = distance[g], peak.variance
        own.near, own.far = distance[g] - slack, distance[g] + slack


@kernel
def _place_missed(rows: Array, pdfs: Array, prior: Prior, dice: Array, c: Constants) -> None:
    for g in rows:
        own = pdfs[g]
        own.floor, own.near, own.far = 1.0, -np.inf, np.inf
        own.distance, own.variance = quantile(prior, int(own.bin), dice[g]), c.missed_depth**2


@kernel
def _apply_prior(rows: Array, pdfs: Array, peaks: Array, is_pdf: Array, prior: Prior, c: Constants) -> None:
    """A stated error is a likelihood. A PDF is a posterior already, so its peaks keep their weights."""
    densities, farthest, zero = prior.density, prior.farthest, repeat(0.0)
    for at in range(0, len(rows), LANES):
        own, of_pdf = gather(pdfs, rows, at), gather(is_pdf, rows, at) > 0
        row, near, far = own.bin, repeat(np.inf), repeat(-np.inf)
        # An outlier has another galaxy's redshift.
        at_stated = density_at(densities, row, node_at(gather(peaks[:, 0], rows, at).mean, farthest))
        total = floor = where(of_pdf, c.pdf_outlier_share, c.outlier_share * at_stated)
        for k in range(PEAKS):
            peak = gather(peaks[:, k], rows, at)
            mean, width = peak.mean, min(np.sqrt(peak.variance), c.widest_peak * farthest)
            peak.variance = width * width
            is_there = peak.amplitude > 0
            if not any_lane(is_there):
                continue
            evidence, first, second = repeat(1e-30), zero, zero
            for n in range(len(_OFFSETS)):
                step = width * _OFFSETS[n]
                density = density_at(densities, row, node_at(mean + step, farthest))
                weight = where(mean + step > 0, _WEIGHTS[n] * density, 0.0)
                evidence, first, second = (
                    evidence + weight,
                    first + weight * step,
                    second + weight * (step * step),
                )
            amplitude, shift = peak.amplitude / where(of_pdf, evidence, 1.0), first / evidence
            peak.amplitude, peak.chance, peak.centre = amplitude, amplitude * evidence, mean + shift
            peak.spread = max(second / evidence - shift * shift, 0.01 * (width * width))
            total += amplitude * evidence
            near = where(is_there, min(near, mean - c.peak_sigmas * width), near)
            far = where(is_there, max(far, mean + c.peak_sigmas * width), far)
        own.floor, own.near, own.far = floor / total, near, far
        probabilities = centres = spreads = (zero, zero, zero)
        for k in range(PEAKS):
            peak = gather(peaks[:, k], rows, at)
            probabilities = tuple_setitem(probabilities, k, peak.chance / total)
            centres, spreads = tuple_setitem(centres, k, peak.centre), tuple_setitem(spreads, k, peak.spread)
            peak.amplitude, peak.chance = peak.amplitude / total, probabilities[k]
        own.p_there, own.distance, own.variance, left = _take_peak(probabilities, centres, spreads, c)
        own.p_second, own.second_distance, own.second_variance, _ = _take_peak(left, centres, spreads, c)


def favour_second_peaks(pdfs: Array, support: Array) -> None:
    """Multiply the odds of each second peak by 2^`support`, and put the likelier peak first."""
    rows = np.flatnonzero(support)
    own = pdfs[rows]
    both = own["p_there"] + own["p_second"]
    own["p_second"] = both * with_odds(own["p_second"] / both, powers_of_two(np.clip(support[rows], -60, 60)))
    own["p_there"] = both - own["p_second"]
    is_swapped = own["p_second"] > own["p_there"]
    for first, second in (
        ("p_there", "p_second"),
        ("distance", "second_distance"),
        ("variance", "second_variance"),
    ):
        own[first][is_swapped], own[second][is_swapped] = own[second][is_swapped], own[first][is_swapped]
    pdfs[rows] = own


@kernel
def peaks_about(
    peaks: Array, rows: Array, distance: Array, variance: Array, c: Constants
) -> tuple[Array, Array]:
    """For these rows: the mean and variance of the peak of each likelihood that best suits a Gaussian."""
    found, zero = np.empty((2, len(rows) + LANES)), repeat(0.0)
    for at in range(0, len(rows), LANES):
        weights = means = variances = (zero, zero, zero)
        for k in range(PEAKS):
            peak = gather(peaks[:, k], rows, at)
            gap, spread = peak.mean - gather(distance, rows, at), peak.variance + gather(variance, rows, at)
            weights = tuple_setitem(weights, k, peak.amplitude * (gaussian(gap, spread) + 1e-100))
            means, variances = tuple_setitem(means, k, peak.mean), tuple_setitem(variances, k, peak.variance)
        _, mean, spread, _ = _take_peak(weights, means, variances, c)
        store(found[0], at, mean)
        store(found[1], at, spread)
    return found[0, : len(rows)], found[1, : len(rows)]


@helper
def _take_peak(
    weights: _ByPeak, means: _ByPeak, variances: _ByPeak, c: Constants
) -> tuple[Lanes, Lanes, Lanes, _ByPeak]:
    """Weight, mean and variance of the weightiest Gaussian and those about it; and the weights left."""
    most, mean, variance = weights[0], means[0], variances[0]
    for k in range(1, PEAKS):
        is_best = weights[k] > most
        most, mean = where(is_best, weights[k], most), where(is_best, means[k], mean)
        variance = where(is_best, variances[k], variance)
    share, first, second = repeat(1e-300), repeat(0.0), repeat(0.0)
    for k in range(PEAKS):
        step = means[k] - mean
        weight = where(step * step <= c.same_peak_sigmas**2 * (variances[k] + variance), weights[k], 0.0)
        share, first, second = (
            share + weight,
            first + weight * step,
            second + weight * (variances[k] + step * step),
        )
        weights = tuple_setitem(weights, k, weights[k] - weight)
    shift = first / share
    return share, mean + shift, max(second / share - shift * shift, 0.0), weights


@helper
def gaussian(gap: Lanes, variance: Lanes) -> Lanes:
    inverse = 1 / variance
    return exp2(-0.5 * LOG2_E * gap * gap * inverse) * np.sqrt(inverse) * (1 / _ROOT_2PI)


def _dice(galaxies: Table, turn: float) -> Array:
    """Even between 0 and 1: the far digits of each position, which no order of the rows changes."""
    x, y, z = (galaxies[axis] for axis in AXES)
    mixed = 1e6 * (x + y * turn + z * turn * turn)
    return mixed - np.floor(mixed)


def drawn_distances(galaxies: Table, pdfs: DistancePdfs, prior: Prior) -> Array:
    """One from each posterior, so that counts of them are free of the errors. NaN for a galaxy with none."""
    dice = _dice(galaxies, np.pi), _dice(galaxies, np.e)
    return _draw(pdfs.records, pdfs.peaks, prior, *dice)


@kernel
def _draw(pdfs: Array, peaks: Array, prior: Prior, which: Array, where: Array) -> Array:
    distance = np.full(len(pdfs), np.nan)
    for g in range(len(pdfs)):
        own, left, share = pdfs[g], which[g], 0.002 + 0.996 * where[g]
        if own.kind != MISSED and own.kind != PHOTOMETRIC:
            continue
        distance[g] = quantile(prior, int(own.bin), where[g])
        for k in range(peaks.shape[1]):
            peak = peaks[g, k]
            if 0 <= left < peak.chance:
                sigmas = _LOGISTIC_SCALE * log(share / (1 - share))
                drawn = peak.centre + sigmas * np.sqrt(peak.spread)
                distance[g] = drawn if drawn > 0 else peak.centre
            left -= peak.chance
        distance[g] = max(distance[g], NEAREST)
    return distance
