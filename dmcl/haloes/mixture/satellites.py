"""How many satellites a catalogue's haloes have, and how closely they crowd, as the rounds measure it."""

from typing import NamedTuple

from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.profile import core_at, profile_at
from dmcl.kernels.jit import kernel

_RINGS = 400


class Satellites(NamedTuple):
    abundance: float  # A, of the occupation model
    core: float  # a factor on their density at the centre. Blended images, and coarse simulations, lower it

    def refined(self, c: Constants, found: float, expected: float, in_cores: float) -> "Satellites":
        """A of equation 3 and kappa of 7, from those found, those expected, and those in cores."""
        few, plain = c.step_prior, _share_in_core(c)
        in_core = self.core * plain / (1 + (self.core - 1) * plain)
        abundance = self.abundance * ((found + few) / (expected + few)) ** c.abundance_step
        core = self.core * ((in_cores / in_core + few) / (found + few)) ** c.core_step
        return Satellites(_held(abundance, c.usual_abundance, c), _held(core, 1.0, c))


def _held(value: float, usual: float, c: Constants) -> float:
    return round(min(max(value, usual / c.farthest_factor), usual * c.farthest_factor), 4)


@kernel
def _share_in_core(c: Constants) -> float:
    whole = inner = 0.0
    for ring in range(_RINGS):
        x = (ring + 0.5) / _RINGS * c.host_radii
        whole, inner = whole + x * profile_at(x, c), inner + x * profile_at(x, c) * core_at(x, c)
    return inner / whole
