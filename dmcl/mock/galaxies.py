"""Galaxies in haloes, by a conditional luminosity function. Luminosities are log10 of Lsun/h^2."""

import functools
import math

import numpy as np
from scipy.special import ndtr, ndtri

from dmcl.core.tables import AXES, Array, Table
from dmcl.cosmology.distances import GRAVITY
from dmcl.mock.haloes import LOG_MASSES, Field, abundance_and_bias, are_distinct, radius
from dmcl.sample.space import SOLAR_MAGNITUDE

_SCATTER = 0.16  # of a central's luminosity at fixed halo mass, in dex
_EXTENT = 1.15  # in halo radii: a simulation's friends-of-friends haloes reach beyond their spheres
_AXIS_RATIOS = (0.4, 0.8)
_RELATIVE = np.linspace(-4, 0.7, 941)  # a satellite's luminosity over the satellites' knee
_SHAPE = 10 ** (-0.18 * _RELATIVE) * np.exp(-(10 ** (2 * _RELATIVE)))
_BRIGHTER = np.cumsum(_SHAPE[::-1])[::-1] * (_RELATIVE[1] - _RELATIVE[0]) * math.log(10)
_SCALED_RADII = np.geomspace(1e-3, 30, 500)
_ENCLOSED = np.log1p(_SCALED_RADII) - _SCALED_RADII / (1 + _SCALED_RADII)  # by an NFW profile
# A halo r times as heavy as the lightest with such a central has this many times (r^slope - 1) satellites.
# Fitted to box 5002 of the ECO mocks (Asad, Calderon, Berlind), below 10^12.5 Msun/h.
_SUBHALOES, _SUBHALO_SLOPE = 0.043, 0.95
# A mean number of satellites that counts as none. Chosen where NumPy's exp(-x) leaves 1 with AVX-512;
# another value would give each seed another mock.
_NO_SATELLITES = 4.4e-17


def magnitude(luminosity: Array) -> Array:
    return SOLAR_MAGNITUDE - 2.5 * luminosity


def _central(log_mass: Array) -> Array:
    above = log_mass - 11.24
    return 9.95 + 3.18 * above - (3.18 - 0.245) * np.log10(1 + 10**above)


def _knee(log_mass: Array) -> Array:
    return _central(log_mass) - 0.25


def _richness(log_mass: Array) -> Array:
    above = log_mass - 12
    return 10 ** (-1.17 + 1.53 * above - 0.217 * above**2)


def _occupation(limit: float, subhaloes: bool) -> tuple[Array, Array]:
    """Per mass bin: the chance of a central, and the mean number of satellites, brighter than the limit."""
    satellites = _richness(LOG_MASSES) * np.interp(limit - _knee(LOG_MASSES), _RELATIVE, _BRIGHTER)
    if subhaloes:
        lightest = np.interp(limit, _central(LOG_MASSES), LOG_MASSES)
        satellites = np.maximum(
            satellites, _SUBHALOES * (10 ** (_SUBHALO_SLOPE * (LOG_MASSES - lightest)) - 1)
        )
    return ndtr((_central(LOG_MASSES) - limit) / _SCATTER), satellites


@functools.cache
def luminosity_function(subhaloes: bool = False) -> tuple[Array, Array]:
    """Luminosities, and the number density of brighter galaxies."""
    limits = np.linspace(7.5, 11.8, 216)
    return limits, np.array(
        [abundance_and_bias()[0] @ sum(_occupation(limit, subhaloes)) for limit in limits]
    )


def _elongate(offset: Array, halo: Array, random: np.random.Generator) -> Array:
    """Make each halo prolate along a random axis, at constant volume."""
    haloes = int(halo.max(initial=-1)) + 1
    axis = random.standard_normal((haloes, 3))
    axis = (axis / np.linalg.norm(axis, axis=1)[:, None])[halo]
    ratio = random.uniform(*_AXIS_RATIOS, haloes)[halo, None]
    along = (offset * axis).sum(axis=1)[:, None] * axis
    return ((offset - along) + along / ratio) * ratio ** (1 / 3)


def satellite_offsets(
    mass: Array,
    size: Array,
    halo: Array,
    is_central: Array,
    random: np.random.Generator,
    sharpness: float = 1.0,
) -> Array:
    """From the centres of prolate NFW haloes of these radii. `sharpness` multiplies their concentrations."""
    concentration = sharpness * 7 * 10 ** (-0.1 * (mass - 13))
    enclosed = random.random(len(halo)) * np.interp(concentration, _SCALED_RADII, _ENCLOSED)
    distance = np.interp(enclosed, _ENCLOSED, _SCALED_RADII) / concentration * size * ~is_central
    direction = random.standard_normal((len(halo), 3))
    return _elongate(
        direction * (_EXTENT * distance / np.linalg.norm(direction, axis=1))[:, None], halo, random
    )


def populate(
    field: Field,
    limit: float,
    volume: float,
    random: np.random.Generator,
    shuffle: bool,
    subhaloes: bool = False,
) -> Table:
    """The galaxies brighter than `limit` that `volume` would hold, placed in the field's cube.

    Haloes come in random order, each with its galaxies together, and are numbered from 0. With `subhaloes`,
    none has fewer satellites than its subhaloes would hold.
    """
    abundance, bias = abundance_and_bias()
    central_chance, satellite_mean = _occupation(limit, subhaloes)
    occupied = central_chance - (1 - central_chance) * np.expm1(-satellite_mean)
    # A Poisson draw of mean 0 takes no random number, so the rounding of exp must not decide which are 0.
    occupied[(1 - central_chance == 1) & (satellite_mean < _NO_SATELLITES)] = 0
    bins = random.permutation(
        np.repeat(np.arange(len(LOG_MASSES)), random.poisson(abundance * occupied * volume))
    )
    log_mass = LOG_MASSES[bins] + random.uniform(-0.01, 0.01, len(bins))
    centre, bulk = field.place(bias[bins], random, shuffle)
    distinct = are_distinct(centre, log_mass)
    bins, log_mass, centre, bulk = bins[distinct], log_mass[distinct], centre[distinct], bulk[distinct]

    # Each of these haloes has a galaxy: without a central, its first satellite is certain.
    has_central = random.random(len(bins)) * occupied[bins] < central_chance[bins]
    mean = satellite_mean[bins]
    rest = np.where(has_central, mean, mean + np.log1p(random.random(len(bins)) * np.expm1(-mean)))
    members = 1 + random.poisson(np.maximum(rest, 0))
    halo = np.repeat(np.arange(len(bins)), members)
    is_central = np.zeros(len(halo), bool)
    is_central[np.cumsum(members) - members] = has_central

    mass, draw = log_mass[halo], 1 - random.random(len(halo))
    as_central = _central(mass) - _SCATTER * ndtri(draw * ndtr((_central(mass) - limit) / _SCATTER))
    brighter = draw * np.interp(limit - _knee(mass), _RELATIVE, _BRIGHTER)
    rank = draw * mean[halo]  # how many satellites of such a halo are brighter
    brighter = rank / _richness(mass) if subhaloes else brighter
    luminosity = np.where(is_central, as_central, _knee(mass) + np.interp(-brighter, -_BRIGHTER, _RELATIVE))
    if subhaloes:  # the larger of two counts is reached at the brighter of their two luminosities
        peak_mass = mass - np.log10(1 + rank / _SUBHALOES) / _SUBHALO_SLOPE
        luminosity = np.where(is_central, luminosity, np.maximum(luminosity, _central(peak_mass)))

    size = radius(mass)
    position = centre[halo] + satellite_offsets(mass, size, halo, is_central, random)
    dispersion = np.sqrt(GRAVITY * 10**mass / (2 * size)) * np.where(is_central, 0.2, 1.0)
    velocity = bulk[halo] + random.standard_normal((len(halo), 3)) * dispersion[:, None]
    return {
        **dict(zip(AXES, position.T, strict=True)),
        **dict(zip(("vx", "vy", "vz"), velocity.T.astype(np.float32), strict=True)),
        "abs_mag": magnitude(np.maximum(luminosity, limit)).astype(np.float32),
        "halo_id": halo,
        "log_halo_mass": mass.astype(np.float32),
        "central": is_central.astype(np.int16),
    }
