"""The records that the halo model keeps for each galaxy. Lengths are comoving Mpc/h, and masses log10 Msun/h.

In tables they are 2-D arrays, so that a kernel finds all of a galaxy's values in one or two cache lines.
`Record.named` shows such an array by its fields.
"""

import numpy as np

from dmcl.core.tables import Array

SUM_UNIT = 2.0**28  # sums are whole multiples of its inverse, so that they are exact in any order

_BLOCK = 8192  # rows that stay in the cache while their fields are filled


class Record:
    def __init__(self, *names: str, kind: type = np.float64) -> None:
        self.names, self._kind = names, kind
        self._dtype = np.dtype([(name, kind) for name in names], align=True)

    def zeros(self, count: int) -> Array:
        return np.zeros((count, len(self.names)), self._kind)

    def pack(self, **fields: Array) -> Array:
        packed: Array = np.empty((len(fields[self.names[0]]), len(self.names)), self._kind)
        for first in range(0, len(packed), _BLOCK):
            rows = slice(first, first + _BLOCK)
            for number, name in enumerate(self.names):
                packed[rows, number] = fields[name][rows]
        return packed

    def named(self, array: Array) -> Array:
        """A view, so that writing to it writes to `array`."""
        return np.ascontiguousarray(array).view(self._dtype).reshape(len(array))


# What follows from the catalogue and the ranks.
GALAXY = Record(
    "x",  # on the sky, a unit vector
    "y",
    "z",
    "distance",  # 1 in a box
    "distance_error",
    "weight",  # 1 / completeness
    "brightness",  # log2, in the catalogue's own units
    "rank_mass",  # of the haloes that are as common as galaxies this bright
    "light",  # a fixed function of that
    "key",  # a digest of its values, which names it in any tiling
)

_HALO_PLACE = ("x", "y", "z", "distance", "distance_error")
_HALO_SATELLITES = (
    "richness",  # its number of satellites
    "variance_ratio",  # of their velocities, over that expected
    "p_central",  # the chance that the galaxy is a central, and so has this halo
)
# The halo that a galaxy has if it is a central. `sigma` is its satellites' dispersion, as a distance.
HALO = Record(*_HALO_PLACE, "mass", "radius", "sigma", *_HALO_SATELLITES)
# The same, before its light has been matched to a mass.
UNMATCHED_HALO = Record(*_HALO_PLACE, "log_total_light", *_HALO_SATELLITES)

# A galaxy's two likeliest hosts.
HOSTS = Record("first_key", "first_p", "second_key", "second_p")

SURROUNDINGS = Record("close_light", "ring_count")  # the light is over the galaxy's own
SURROUNDING_SUMS = Record(*SURROUNDINGS.names, kind=np.int64)

# Over a host's satellites, each by its chance of being one.
BOX_SUMS = Record("light", "number", "shift_x", "shift_y", "shift_z", kind=np.int64)
SKY_SUMS = Record(
    *BOX_SUMS.names,
    "shift_distance",
    "precision",
    "variance_ratio",
    "variance_weight",
    "log_velocity",  # of the neighbours that trace the overdensity
    "tracers",
    kind=np.int64,
)
