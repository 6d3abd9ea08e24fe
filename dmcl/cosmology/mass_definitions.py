"""A halo's mass within other overdensities, for an NFW profile of the median concentration."""

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.mass_function import LOG_MASSES, Spectrum, growth, sigma_today

_COLLAPSE = 1.68647  # the linear overdensity at which a sphere collapses. Derived
# Fitted by Diemer & Joyce 2019 to the median concentrations of all haloes in simulations.
_KAPPA, _A, _B, _C_ALPHA = 0.41, (2.45, 1.82), (3.20, 2.30), 0.21

_RADII = np.geomspace(0.3, 1000, 400)  # in scale radii
_ENCLOSED = np.log1p(_RADII) - _RADII / (1 + _RADII)  # the mass within each, over 4 pi rho_s r_s^3
_RISING = _RADII > 2  # where the function that their equation 31 inverts always rises


def _concentrations(omega_m: float, redshift: float, spectrum: Spectrum) -> Array:
    """R200c over the scale radius, for M200c of each of LOG_MASSES: their equations 31 to 33."""
    sigma, grown = sigma_today(omega_m, spectrum), growth(omega_m, redshift)
    slope = -6 * np.gradient(np.log10(sigma), LOG_MASSES)  # 3 plus that of the power spectrum
    slope, peak = np.interp(LOG_MASSES + 3 * np.log10(_KAPPA), LOG_MASSES, slope), _COLLAPSE / (sigma * grown)
    rate = np.log(grown / growth(omega_m, 1.001 * (1 + redshift) - 1)) / np.log(1.001)
    wanted = _A[0] * (1 + _A[1] * slope) / peak * (1 + peak**2 / (_B[0] * (1 + _B[1] * slope)))
    radii, enclosed = _RADII[_RISING], _ENCLOSED[_RISING]
    found = [
        np.interp(value, radii / enclosed ** ((2 + n) / 6), radii)
        for value, n in zip(wanted, slope, strict=True)
    ]
    return (1 - _C_ALPHA * (1 - rate)) * np.array(found)


def masses_over_critical(omega_m: float, redshift: float, spectrum: Spectrum, log_m200m: Array) -> Array:
    """log10 of M200c and of M500c, less these masses."""
    edge, log_mass = np.log10(_concentrations(omega_m, redshift, spectrum)), np.log10(_ENCLOSED)
    sparseness = 3 * np.log10(_RADII) - log_mass  # -log10 of the mean density inside
    at_edge = np.interp(edge, np.log10(_RADII), sparseness)

    def within(over_200c: float) -> Array:
        masses = np.interp([at_edge - np.log10(over_200c), at_edge], sparseness, log_mass)
        return LOG_MASSES + masses[0] - masses[1]

    mean = within(1 / (1 + (1 / omega_m - 1) / (1 + redshift) ** 3))
    return np.array([np.interp(log_m200m, mean, other - mean) for other in (LOG_MASSES, within(500 / 200))])
