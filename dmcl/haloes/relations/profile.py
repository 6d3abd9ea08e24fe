"""How satellites are spread about a halo's centre: the profile of Navarro, Frenk & White 1997."""

import math

import numpy as np

from dmcl.kernels.jit import helper
from dmcl.kernels.lanes import Lanes

_CORE = 0.02  # in scale radii. Chosen, so that the odds of a very close pair stay finite


def surface_contrast(concentration: float) -> float:
    """2 rho_s r_s over the mean density and R200m: (400 / 3) c^2 / (ln(1 + c) - c / (1 + c))."""
    return 400 / 3 * concentration**2 / (math.log1p(concentration) - concentration / (1 + concentration))


@helper
def softened_surface_density(scaled_radius: Lanes) -> Lanes:
    """Over 2 rho_s r_s, at a projected radius in scale radii.

    It is a rational curve fitted to the projected NFW profile, which it follows to 13% from 0.6 to 6 scale
    radii. It is lower farther in, 0.58 of that profile at 0.06, where a galaxy is a member in any case and
    the centre is not known so well.
    """
    y = scaled_radius + _CORE
    return 0.72 * (1 + 0.35 / np.sqrt(y)) / (1 + y * (1.1 + 0.9 * y))
