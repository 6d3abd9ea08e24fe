"""How many satellites a catalogue's haloes have, and how closely they crowd, as the rounds measure it."""

from typing import NamedTuple

from dmcl.haloes.constants import Constants
from dmcl.haloes.mixture.constants import MixtureConstants
from dmcl.haloes.relations.profile import softened_surface_density
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.lanes import Lanes

_RINGS = 400


class Satellites(NamedTuple):
    abundance: float  # A, of the occupation model
    core: float  # a factor on their density at the centre. Blended images, and coarse simulations, lower it

    def refined(
        self, found: float, expected: float, in_cores: float, c: Constants, s: MixtureConstants
    ) -> "Satellites":
        """From those found, those expected of haloes that follow the mass function, and those in cores."""
        few, plain = s.prior_satellites, _share_in_core(c, s)
        in_core = self.core * plain / (1 + (self.core - 1) * plain)
        abundance = self.abundance * ((found + few) / (expected + few)) ** s.abundance_step
        core = self.core * ((in_cores / in_core + few) / (found + few)) ** s.core_step
        return Satellites(_held(abundance, s.usual_abundance, s), _held(core, 1.0, s))


def _held(value: float, usual: float, s: MixtureConstants) -> float:
    return round(min(max(value, usual / s.farthest_factor), usual * s.farthest_factor), 4)


@helper
def profile_at(x: Lanes, c: Constants) -> Lanes:
    """The satellites' surface density at `x` radii: a softened NFW profile, times 1 / (1 + (x / edge)^8)."""
    edge = (x / c.profile_edge) * (x / c.profile_edge)
    return softened_surface_density(c.concentration * x) / (1 + (edge * edge) * (edge * edge))


@helper
def core_at(x: Lanes, s: MixtureConstants) -> Lanes:
    """The part of that which belongs to the core, if that has no factor."""
    return 1 / (1 + (x / s.core_radius) * (x / s.core_radius))


@kernel
def _share_in_core(c: Constants, s: MixtureConstants) -> float:
    whole = inner = 0.0
    for ring in range(_RINGS):
        x = (ring + 0.5) / _RINGS * c.host_reach
        whole, inner = whole + x * profile_at(x, c), inner + x * profile_at(x, c) * core_at(x, s)
    return inner / whole
