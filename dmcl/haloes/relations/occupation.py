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

# A halo of mass M has A x^-slope exp(-(x / cutoff)^2) subhaloes that once weighed over x M. The form is
# that of N-body simulations. These two are chosen, and the abundance A is measured from each catalogue.
SUBHALO_SLOPE, SUBHALO_CUTOFF = 0.92, 0.45
# The scatter of a galaxy's light, in dex. All are chosen.
LIGHT_SCATTER = 0.18  # at a given peak mass
MASS_SCATTER = 0.15  # of that peak mass at a given mass
OUTLIER_SHARE, OUTLIER_WIDTH = 0.005, 2.5  # the few with a bad magnitude or redshift scatter this much more
# What a group finder counts. All are chosen.
FOUND_SHARE = 0.9  # of the satellites above the limit
INTERLOPER_VOLUME = 0.2  # it also takes the field galaxies of this share of the volume M / rho_m
RICHNESS_SHAPE = 6.0  # the count is negative binomial, with variance N + N^2 / shape
NON_SPECTROSCOPIC_NOISE = 3.0  # without spectra, interlopers and losses add this many times that second term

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


def _of_mass(masses: Array) -> _Galaxies:
    """The galaxy of a halo or subhalo: Gaussian in log light, with a wide tail."""
    from scipy.special import ndtr  # slow to import, and most runs never come here

    mean, nudged = (np.log10(light_of(masses + step, Constants())) for step in (0.0, 0.01))
    scatter = np.hypot(LIGHT_SCATTER, MASS_SCATTER * (nudged - mean) / 0.01)
    per_dex, above = np.zeros((2, len(LIGHTS), len(masses)))
    for share, width in ((1 - OUTLIER_SHARE, scatter), (OUTLIER_SHARE, OUTLIER_WIDTH * scatter)):
        sigmas = (LIGHTS[:, None] - mean) / width
        per_dex += share * np.exp(-0.5 * sigmas**2) / (math.sqrt(2 * math.pi) * width)
        above += share * ndtr(-sigmas)
    return _Galaxies(per_dex, above)


@functools.cache
def centrals_and_satellites() -> tuple[_Galaxies, _Galaxies]:
    """The satellites are those of unit abundance."""
    ratio = 10 ** (_SUBHALO_EDGES[:, None] - MASSES)
    subhaloes = -np.diff(ratio**-SUBHALO_SLOPE * np.exp(-((ratio / SUBHALO_CUTOFF) ** 2)), axis=0)
    each = _of_mass((_SUBHALO_EDGES[1:] + _SUBHALO_EDGES[:-1]) / 2)
    return _of_mass(MASSES), _Galaxies(each.per_dex @ subhaloes, each.above @ subhaloes)


def richness_shape(non_spectroscopic_share: float) -> float:
    """For a catalogue with this share of its galaxies without a spectrum. The root is there as they crowd."""
    return round(RICHNESS_SHAPE / (1 + NON_SPECTROSCOPIC_NOISE * math.sqrt(non_spectroscopic_share)), 3)


def satellites_above(abundance: float) -> Array:
    """The number that a finder counts, without interlopers, by light and mass."""
    return FOUND_SHARE * abundance * centrals_and_satellites()[1].above


def occupation(abundance: float, haloes: Array, omega_m: float) -> Occupation:
    """`haloes` is their number density in each bin of MASS, which sets that of the field galaxies."""
    centrals, satellites = centrals_and_satellites()
    volume = INTERLOPER_VOLUME * 10**MASSES / (CRITICAL_DENSITY * omega_m)

    def members(of_centrals: Array, of_satellites: Array) -> Array:
        field = (of_centrals + abundance * of_satellites) @ haloes
        return FOUND_SHARE * abundance * of_satellites + field[:, None] * volume + _TINY

    per_dex = members(centrals.per_dex, satellites.per_dex)
    return Occupation(
        central_above=centrals.above,
        log_central_odds=np.log(centrals.per_dex + _TINY) - np.log(per_dex),
        log_members=np.log(per_dex),
        log_members_above=np.log(members(centrals.above, satellites.above)),
        satellite_share=FOUND_SHARE * abundance * satellites.per_dex / per_dex,
    )


def halo_bias(masses: Array) -> Array:
    """Over that of typical galaxies. Chosen: about 1 up to 10^12, 1.8 at 10^14, and at most 4."""
    return np.minimum(0.875 + 0.5 * exp10(0.4 * (masses - 13.3)), 4)


def haloes_per_bin(log_haloes_above: Array, overdensity: float) -> Array:
    """Number densities in the bins of MASS, from those above each of LOG_MASSES, a row for each shell.

    Where galaxies are 10^`overdensity` times the mean, haloes are that to the power of their bias.
    """
    above = 10 ** np.array([np.interp(MASS.edges, LOG_MASSES, row) for row in log_haloes_above])
    return np.maximum(-np.diff(above, axis=1), _TINY) * 10 ** (overdensity * halo_bias(MASSES))
