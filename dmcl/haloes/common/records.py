"""What the halo model keeps for each galaxy. Lengths are comoving Mpc/h, and masses log10 Msun/h."""

import numpy as np

from dmcl.core.variables import Record, Variable

SUM_UNIT = 2.0**28  # sums are whole multiples of its inverse, so that they are exact in any order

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
    "is_missed",  # 1 if it takes part without a redshift of its own
    "is_guest",  # 1 if it cannot be a host for that reason
)

_PLACE = ("x", "y", "z", "distance", "distance_error")
_SATELLITES = (
    "richness",  # its number of satellites
    "variance_ratio",  # of their velocities, over that expected
    "p_central",  # the chance that the galaxy is a central, and so has this halo
)
# The halo that a galaxy has if it is a central. `sigma` is its satellites' dispersion, as a distance.
HALO = Record(*_PLACE, "mass", "radius", "sigma", *_SATELLITES)
# The same, as an update leaves it: before its light has been matched to a mass.
UNMATCHED = Record(*_PLACE, "log_total_light", *_SATELLITES)
UNMATCHED_HALO = Variable("unmatched_halo", UNMATCHED)

# An update's sums over a host's satellites, each by its chance of being one.
LIGHT_SUMS = ("light", "number", "shift_x", "shift_y", "shift_z")
VELOCITY_SUMS = ("shift_distance", "precision", "variance_ratio", "variance_weight")
TRACER_SUMS = ("log_velocity", "tracers")  # these are over the neighbours that trace the overdensity
# And what else it needs to finalize a halo.
SHARING = Variable("sharing", Record("p_central", "sigma", "share_inside"))

# What the halo stage leaves, for links and masses to read.
OWN_HALO = Variable("own_halo", HALO)  # if it is a central
HOST_HALO = Variable("host_halo", HALO)  # its likeliest host's, if that is likely enough, or else its own
HOSTS = Variable("hosts", Record("first_key", "first_p", "first_is_missed", "second_key", "second_p"))
SURROUNDINGS = Variable("surroundings", Record("close_light", "ring_count"))  # the light is over its own
# If the run lists them: the input rows of its likeliest hosts, and its share in each, which is 0 for none.
LISTED_HOSTS = 8
HOST_ROWS = Variable("host_rows", np.dtype((np.int64, (LISTED_HOSTS,))))
HOST_SHARES = Variable("host_shares", np.dtype((np.float64, (LISTED_HOSTS,))))
ASSIGNED = (OWN_HALO, HOST_HALO, HOSTS, SURROUNDINGS, HOST_ROWS, HOST_SHARES)
