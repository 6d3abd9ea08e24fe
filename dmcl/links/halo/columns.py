"""The columns of the arrays that the halo model keeps for each galaxy. Lengths are comoving Mpc/h.

They are 2-D so that a kernel finds all of a galaxy's values in one or two cache lines.
"""

# `place`: what follows from the catalogue and the ranks. In a box DISTANCE is 1 and ERROR is 0.
X = 0  # then y and z
DISTANCE = 3
ERROR = 4
WEIGHT = 5  # 1 / completeness
BRIGHTNESS = 6  # log2, in the catalogue's own units
RANK_MASS = 7  # log10 of the mass of the haloes that are as common as galaxies this bright
LIGHT = 8  # a fixed function of RANK_MASS
KEY = 9  # a digest of its values, which names it in any tiling

# `halo`: the halo that it has if it is a central.
CENTRE = 0  # x, y and z
DEPTH = 3  # its distance
DEPTH_ERROR = 4
MASS = 5  # log10
RADIUS = 6
SIGMA = 7  # the spread of its satellites along the line of sight
RICHNESS = 8  # satellites
HEAT = 9  # their spread squared, over the one expected
P_CENTRAL = 10

# `hosts`: its two likeliest hosts.
FIRST_KEY, FIRST_P, SECOND_KEY, SECOND_P = range(4)

# The sums over its satellites.
SUM_LIGHT, SUM_NUMBER, SUM_SHIFT = 0, 1, 2  # the shift has x, y and z
SUM_DEPTH, SUM_PRECISION, SUM_HEAT, SUM_HEAT_WEIGHT, SUM_WIDTH, SUM_WIDTH_PAIRS = range(5, 11)
SUMS = {False: 5, True: 11}  # in a box, and on the sky
SUM_UNIT = 2.0**28
