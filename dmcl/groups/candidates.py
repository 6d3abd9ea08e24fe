"""Each galaxy's chances of belonging to groups other than its own."""

import numpy as np

from dmcl.core.tables import Array, Table, take
from dmcl.kernels.elementary import logarithms, powers_of_two

LEAST_SHARE = 0.002  # in one host. Chosen
LEAST_CHANCE = 0.01  # that is listed. Chosen

# The halo model is too sure of its likeliest host. A chance is a s^b l^c, for a summed share s and what the
# galaxy's own group leaves, l. These a, b and c are fitted to mocks by benchmarks/candidates.py.
CALIBRATION = (0.67, 0.28, 0.32)


def other_hosts(claims: Table, members: Table, first_row: int) -> Table:
    """The table of candidates for some `members`, the first of which has this input row.

    A claim has a galaxy's `row`, a host's `group_id`, and the galaxy's `share` in that host, times the host's
    chance of being in the halo of its group's central.
    """
    claims = take(claims, claims["group_id"] != members["group_id"][claims["row"] - first_row])
    # Sums go in order of their terms, since a group's id changes with the order of the rows.
    claims = take(claims, np.lexsort((claims["share"], claims["group_id"], claims["row"])))
    is_first = (np.diff(claims["row"], prepend=-1) != 0) | (np.diff(claims["group_id"], prepend=-1) != 0)
    found = take({name: claims[name] for name in ("row", "group_id")}, is_first)
    found["p_member"] = np.bincount(np.cumsum(is_first) - 1, claims["share"]).astype(float)
    found = take(found, np.lexsort((-found["p_member"], found["row"])))
    left = np.nan_to_num(1 - np.where(members["is_central"], members["p_central"], members["p_member"]))
    found["p_member"] = chances(found["p_member"], found["row"] - first_row, left, *CALIBRATION)
    return take(found, found["p_member"] >= LEAST_CHANCE)


def chances(share: Array, galaxy: Array, left: Array, a: float, b: float, c: float) -> Array:
    """Each `galaxy`'s are scaled down, if need be, so that they add up to no more than it has `left`."""
    chance = a * powers_of_two(b * logarithms(share) + c * logarithms(left[galaxy]))
    return chance * np.minimum(left[galaxy] / np.bincount(galaxy, chance)[galaxy], 1)
