"""How galaxies fill haloes: the chance of a central of each light, and the satellites to expect.

Masses are log10 of M200m in Msun/h, and lights are log10 of `scaling.light_of`. docs/method.md has the model.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.mass_function import CRITICAL_DENSITY, LOG_MASSES
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.abundance import Axis
from dmcl.haloes.relations.scaling import light_of
from dmcl.kernels.elementary import exp10

MASS = Axis(8.5, 0.1, 73)
MASSES = MASS.middles
LIGHT = Axis(-6.4, 0.04, 230)
LIGHTS = LIGHT.edges

_SUBHALO_EDGES = np.arange(7.0, 16.0, 0.025)
_TINY = 1e-200


class Occupation(NamedTuple):
    """Each has a row for each of LIGHTS, and a column for each of MASSES."""

    central_above: Array  # the chance that the central is brighter
    log_central_odds: Array  # ln of the density of centrals of this light over that of other members
    log_members: Array  # ln of the other members per dex of light, interlopers included
    log_members_above: Array
    satellite_share: Array  # of those members, the share that are not interlopers


class _Galaxies(NamedTuple):
    """By light and by host mass."""

    per_dex: Array
    above: Array


def _of_mass(masses: Array, c: Constants) -> _Galaxies:
    """Phi_c, the galaxy of a halo or subhalo: Gaussian in log light about equation 2, with a wide tail."""
    from scipy.special import ndtr  # slow to import, and most runs never come here

    mean, nudged = (np.log10(light_of(masses + step, c)) for step in (0.0, 0.01))
    scatter = np.hypot(c.light_scatter, c.mass_scatter * (nudged - mean) / 0.01)
    per_dex, above = np.zeros((2, len(LIGHTS), len(masses)))
    for share, width in ((1 - c.odd_share, scatter), (c.odd_share, c.odd_width * scatter)):
        sigmas = (LIGHTS[:, None] - mean) / width
        per_dex += share * np.exp(-0.5 * sigmas**2) / (math.sqrt(2 * math.pi) * width)
        above += share * ndtr(-sigmas)
    return _Galaxies(per_dex, above)


@functools.cache
def centrals_and_satellites(c: Constants) -> tuple[_Galaxies, _Galaxies]:
    """Phi_c, and Phi_s for the subhaloes of equation 3 at unit abundance."""
    ratio = 10 ** (_SUBHALO_EDGES[:, None] - MASSES)
    subhaloes = -np.diff(ratio**-c.subhalo_slope * np.exp(-((ratio / c.subhalo_cutoff) ** 2)), axis=0)
    each = _of_mass((_SUBHALO_EDGES[1:] + _SUBHALO_EDGES[:-1]) / 2, c)
    return _of_mass(MASSES, c), _Galaxies(each.per_dex @ subhaloes, each.above @ subhaloes)


def richness_shape(share: float, c: Constants) -> float:
    """k of equation 14, if this share of the galaxies has no spectrum. The root is there as they crowd."""
    return round(c.richness_shape / (1 + c.non_spectroscopic_noise * math.sqrt(share)), 3)


def satellites_above(abundance: float, c: Constants) -> Array:
    """The number that a finder counts, without interlopers, by light and mass."""
    return c.found_share * abundance * centrals_and_satellites(c)[1].above


def occupation(abundance: float, haloes: Array, omega_m: float, c: Constants) -> Occupation:
    """The terms of equations 14 and 15. `haloes` is their number density in each bin of MASS."""
    centrals, satellites = centrals_and_satellites(c)
    volume = c.interloper_volume * 10**MASSES / (CRITICAL_DENSITY * omega_m)

    def members(of_centrals: Array, of_satellites: Array) -> Array:
        field = (of_centrals + abundance * of_satellites) @ haloes
        return c.found_share * abundance * of_satellites + field[:, None] * volume + _TINY

    per_dex = members(centrals.per_dex, satellites.per_dex)
    return Occupation(
        central_above=centrals.above,
        log_central_odds=np.log(centrals.per_dex + _TINY) - np.log(per_dex),
        log_members=np.log(per_dex),
        log_members_above=np.log(members(centrals.above, satellites.above)),
        satellite_share=c.found_share * abundance * satellites.per_dex / per_dex,
    )


def halo_bias(masses: Array, c: Constants) -> Array:
    """b(M) of equations 6 and 13, over the bias of typical galaxies."""
    bias = c.least_bias + c.bias_rise * exp10(c.bias_slope * (masses - c.bias_mass))
    return np.minimum(bias, c.largest_bias)


def haloes_per_bin(log_haloes_above: Array, overdensity: float, c: Constants) -> Array:
    """The prior of equation 13: number densities by shell and bin of MASS, from those above LOG_MASSES.

    Where galaxies are 10^`overdensity` times the mean, haloes are that to the power of their bias.
    """
    above = 10 ** np.array([np.interp(MASS.edges, LOG_MASSES, row) for row in log_haloes_above])
    return np.maximum(-np.diff(above, axis=1), _TINY) * 10 ** (overdensity * halo_bias(MASSES, c))
