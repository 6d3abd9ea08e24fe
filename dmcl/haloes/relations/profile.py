"""How satellites are spread about a halo's centre: the profile of Navarro, Frenk & White 1997."""

import math

import numpy as np

from dmcl.haloes.constants import Constants
from dmcl.kernels.jit import helper
from dmcl.kernels.lanes import Lanes


def surface_contrast(concentration: float) -> float:
    """The NFW scale in equations 7 and 20: 2 rho_s r_s over the mean density and R200m."""
    return 400 / 3 * concentration**2 / (math.log1p(concentration) - concentration / (1 + concentration))


@helper
def softened_surface_density(scaled_radius: Lanes, c: Constants) -> Lanes:
    """The NFW term of equation 7, over 2 rho_s r_s, at a projected radius in scale radii.

    It is a rational curve fitted to the projected NFW profile, which it follows to 13% from 0.6 to 6 scale
    radii. It is lower farther in, 0.58 of that profile at 0.06, where a galaxy is a member in any case and
    the centre is not known so well.
    """
    y = scaled_radius + c.profile_softening
    return 0.72 * (1 + 0.35 / np.sqrt(y)) / (1 + y * (1.1 + 0.9 * y))


@helper
def profile_at(x: Lanes, c: Constants) -> Lanes:
    """Equation 7 without its core, at `x` radii: a softened NFW profile, times 1 / (1 + (x / edge)^8)."""
    edge = (x / c.profile_edge) * (x / c.profile_edge)
    return softened_surface_density(c.concentration * x, c) / (1 + (edge * edge) * (edge * edge))


@helper
def core_at(x: Lanes, c: Constants) -> Lanes:
    """What multiplies kappa - 1 in equation 7: the share of that profile which is the core."""
    return 1 / (1 + (x / c.core_radius) * (x / c.core_radius))
