"""How many haloes there are: Tinker et al. 2008, for spheres of 200 times the mean density.

Masses are Msun/h and lengths comoving Mpc/h.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.power import variance

CRITICAL_DENSITY = 2.77536627e11
LOG_MASSES = np.linspace(8, 16.5, 171)

_HIGHEST_REDSHIFT = 3.0  # the fit's parameters are held beyond it, as its authors advise


class Spectrum(NamedTuple):
    sigma_8: float
    spectral_index: float
    little_h: float
    baryon_share: float


def _power(omega_m: float, spectrum: Spectrum, k: Array) -> Array:
    """Unscaled, with the transfer function of Eisenstein & Hu 1998 that has no baryon wiggles."""
    h, share, index = spectrum.little_h, spectrum.baryon_share, spectrum.spectral_index
    matter = omega_m * h**2
    horizon = 44.5 * math.log(9.83 / matter) / math.sqrt(1 + 10 * (share * matter) ** 0.75) * h
    alpha = 1 - 0.328 * math.log(431 * matter) * share + 0.38 * math.log(22.3 * matter) * share**2
    shape = omega_m * h * (alpha + (1 - alpha) / (1 + (0.43 * k * horizon) ** 4))
    q = k * (2.7255 / 2.7) ** 2 / shape
    logarithm = np.log(2 * math.e + 1.8 * q)
    return k**index * (logarithm / (logarithm + (14.2 + 731 / (1 + 62.5 * q)) * q**2)) ** 2


@functools.cache
def sigma_today(omega_m: float, spectrum: Spectrum) -> Array:
    radii = (3 * 10**LOG_MASSES / (4 * math.pi * CRITICAL_DENSITY * omega_m)) ** (1 / 3)
    variances = variance(functools.partial(_power, omega_m, spectrum), np.append(radii, 8.0))
    return spectrum.sigma_8 * np.sqrt(variances[:-1] / variances[-1])


def growth(omega_m: float, redshift: float) -> float:
    from scipy.special import hyp2f1  # slow to import, and most runs never come here

    def unscaled(a: float) -> float:
        return float(a * hyp2f1(1 / 3, 1, 11 / 6, a**3 * (1 - 1 / omega_m)))

    return unscaled(1 / (1 + redshift)) / unscaled(1)


def haloes_above(omega_m: float, redshift: float, spectrum: Spectrum) -> Array:
    """The number density of haloes above each of LOG_MASSES."""
    sigma = sigma_today(omega_m, spectrum) * growth(omega_m, redshift)
    stretch = 1 + min(redshift, _HIGHEST_REDSHIFT)
    amplitude, slope, scale = 0.186 * stretch**-0.14, 1.47 * stretch**-0.06, 2.57 * stretch**-0.0107
    collapsed = amplitude * ((sigma / scale) ** -slope + 1) * np.exp(-np.minimum(1.19 / sigma**2, 500))
    per_dex = (
        collapsed * CRITICAL_DENSITY * omega_m / 10**LOG_MASSES * -np.gradient(np.log(sigma), LOG_MASSES)
    )
    # Each step is integrated as an exponential, which the steep tail needs.
    steps = np.diff(LOG_MASSES) * np.diff(per_dex) / np.diff(np.log(per_dex))
    return np.cumsum(np.append(steps, 1e-3 * steps[-1])[::-1])[::-1]


def radius_of_unit_mass(omega_m: float) -> float:
    """R200m over the cube root of the mass."""
    return (3 / (800 * math.pi * CRITICAL_DENSITY * omega_m)) ** (1 / 3)
