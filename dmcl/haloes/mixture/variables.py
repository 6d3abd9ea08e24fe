"""What the mixture model's rounds keep for each galaxy, beside the variables of every version."""

import numpy as np

from dmcl.core.variables import Record, Variable
from dmcl.haloes.common.records import LIGHT_SUMS, TRACER_SUMS, VELOCITY_SUMS

# Sums over a host's satellites. The last two count those in its core, and those without a redshift.
SUMS = Variable("sums", Record(*LIGHT_SUMS, *VELOCITY_SUMS, *TRACER_SUMS, "in_core", "missed", kind=np.int64))
SUPPORT = Variable("support", np.int64)  # log2 of how much likelier its halo makes its neighbours' places

# Within a round: the peak of its DISTANCE_PDF, and the satellites that its total light leads us to expect.
OWN_PEAK = Variable("own_peak", Record("kind", "distance", "variance"))
EXPECTED = Variable("expected")

SECOND_PEAK_SUPPORT = Variable("second_peak_support")  # log2 of the factor on the odds of that peak
# Where a galaxy without a redshift is a host, if its chance of being there is not 0.
TRIAL_DISTANCE = Variable("trial_distance", Record("p_there", "distance", "variance"))
MISSED_SATELLITES = Variable("missed_satellites")  # if those stay single

# Where a galaxy is taken to lie: at its spectrum's redshift, the peak that suits its halo, or that halo's.
PLACE = Variable("place", Record("redshift", "redshift_error"))
MISSED_PER_MEMBER = Variable("missed_per_member")  # in its halo, if those without a redshift stay single
