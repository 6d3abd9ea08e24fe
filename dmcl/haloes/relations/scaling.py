"""How a halo's light, size and velocities scale with its mass, which is log10 of M200m in Msun/h."""

import functools

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.distances import GRAVITY, SPEED_OF_LIGHT, Cosmology
from dmcl.cosmology.mass_function import LOG_MASSES, haloes_above, radius_of_unit_mass
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.abundance import Axis
from dmcl.kernels.elementary import exp10, log10
from dmcl.kernels.interpolation import interpolate

TOTAL_LIGHT = Axis(-6, 0.02, 480)  # log10


def light_of(mass: Array, constants: Constants) -> Array:
    """Equation 2: L = m^a / (1 + m^2)^((a - b) / 2), with m = M / M_knee and the slopes a and b.

    It is roughly a central's stellar mass, in an arbitrary unit. As a function of rank it suits any band.
    """
    above, faint, bright = mass - constants.knee_mass, constants.faint_slope, constants.bright_slope
    return exp10(faint * above - (faint - bright) / 2 * log10(1 + exp10(2 * above)))


def radius_of(mass: Array, cosmology: Cosmology) -> Array:
    """Equation 1: R200m = (3 M / (800 pi rho_m))^(1/3), in comoving Mpc/h."""
    return radius_of_unit_mass(cosmology.omega_m) * exp10(mass / 3)


def virial_speed(radius: Array, redshift: Array, cosmology: Cosmology) -> Array:
    """Equation 1: sqrt(G M (1 + z) / 2 R200m) in km/s, an isothermal sphere's dispersion along one axis."""
    return radius * np.sqrt(GRAVITY / 2 / radius_of_unit_mass(cosmology.omega_m) ** 3 * (1 + redshift))


def virial_spread(radius: Array, redshift: Array, cosmology: Cosmology) -> Array:
    """The virial speed v as a comoving distance along the line of sight: v (1 + z) / H(z), in Mpc/h."""
    speed = virial_speed(radius, redshift, cosmology)
    return speed / SPEED_OF_LIGHT * (1 + redshift) * cosmology.distance_per_redshift(redshift)


def halo_size(mass: Array, redshift: Array, cosmology: Cosmology, c: Constants) -> tuple[Array, Array]:
    """The haloes' radii, and their satellites' dispersions as distances."""
    radius = radius_of(mass, cosmology)
    return radius, c.velocity_bias * virial_spread(radius, redshift, cosmology)


@functools.cache
def light_corrections(omega_m: float, constants: Constants) -> tuple[Array, Array]:
    """Rising log10 n, and for each the light density of a survey of the reference density over that of n."""
    haloes = haloes_above(omega_m, 0.0, constants.spectrum)[::-1]
    brighter = np.cumsum(light_of(LOG_MASSES[::-1][1:].copy(), constants) * np.diff(haloes))
    factors = np.interp(constants.reference_density, haloes[1:], brighter) / brighter
    return np.round(np.log10(haloes[1:]), 5), np.round(
        np.minimum(factors, constants.largest_light_correction), 5
    )


def log_total_light(own: Array, satellites: Array, density: Array, corrections: tuple[Array, Array]) -> Array:
    """For equation 9: log10 of a central's light and its satellites', with those too faint to see."""
    return log10(own + satellites * interpolate(log10(density), *corrections))
