"""What halo links know of a pair. `first` is its brighter galaxy, and the host is the heavier of their homes.

These inputs are part of the parameter format: changing one needs a new version of the fitted numbers.
"""

import numpy as np

from dmcl.kernels.elementary import log
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.routing import offset
from dmcl.links.halo import columns as c
from dmcl.links.halo.hosts import from_centre
from dmcl.tables import Array, Period, Table

_ANYWHERE = (
    "shared_host",  # the soft model's chance
    "shared_host_logit",
    "separation",  # this and the offsets from the host's centre are logs, in its radii
    "larger_offset",
    "second_offset",
    "host_mass",
    "host_richness",
    "first_rank_mass",
    "second_rank_mass",
    "first_home_mass",
    "first_central_logit",
    "second_central_logit",
    "second_mass_gain",  # of its own halo, over its rank mass
    "second_close_light",
)
INPUTS = {
    False: (*_ANYWHERE, "first_ring", "second_ring"),
    True: (*_ANYWHERE, "gap", "larger_depth", "larger_depth_squared", "host_heat", "pair_error"),
}


def pair_inputs(
    galaxies: Table, first: Array, second: Array, sky: bool, period: Period, density: float
) -> Array:
    """One row for each of INPUTS. `density` is a box's mean."""
    arrays = (galaxies[name] for name in ("place", "halo", "hosts", "home", "surroundings"))
    return _inputs(first, second, *arrays, sky, period, 1 / (32.1 * (density + 0.005)), len(INPUTS[sky]))


@helper
def _likelihood_ratio(p: float) -> float:
    return (p + 0.003) / (1.003 - p)


@helper
def _hosted_by(hosts: Array, galaxy: int, key: float) -> float:
    first = hosts[galaxy, c.FIRST_P] * (hosts[galaxy, c.FIRST_KEY] == key)
    return first + hosts[galaxy, c.SECOND_P] * (hosts[galaxy, c.SECOND_KEY] == key)


@helper
def _depth(place: Array, galaxy: int, home: Array, host: int) -> float:
    variance = home[host, c.SIGMA] ** 2 + home[host, c.DEPTH_ERROR] ** 2 + place[galaxy, c.ERROR] ** 2
    return min(abs(place[galaxy, c.DISTANCE] - home[host, c.DEPTH]) / np.sqrt(variance), 5.0)


@kernel
def _inputs(
    first: Array,
    second: Array,
    place: Array,
    halo: Array,
    hosts: Array,
    home: Array,
    surroundings: Array,
    sky: bool,
    period: Period,
    per_neighbour: float,
    rows: int,
) -> Array:
    x = np.empty((rows, len(first)), np.float32)
    for k in range(len(first)):
        i, j = first[k], second[k]
        lead = place[i, c.BRIGHTNESS] - place[j, c.BRIGHTNESS]
        if lead < 0 or (lead == 0 and place[i, c.KEY] < place[j, c.KEY]):
            i, j = j, i
        host = i if home[i, c.MASS] >= home[j, c.MASS] else j
        shared = halo[i, c.P_CENTRAL] * _hosted_by(hosts, j, place[i, c.KEY])
        shared += hosts[i, c.FIRST_P] * _hosted_by(hosts, j, hosts[i, c.FIRST_KEY])
        shared = min(shared + hosts[i, c.SECOND_P] * _hosted_by(hosts, j, hosts[i, c.SECOND_KEY]), 1.0)
        squared = 0.0
        for axis in range(3):
            squared += offset(place[i, c.X + axis], place[j, c.X + axis], period[axis]) ** 2
        outer = from_centre(place, j, home, host, period)
        x[0, k], x[1, k] = shared, _likelihood_ratio(shared)
        x[2, k] = 0.2 + np.sqrt(squared) * home[host, c.DEPTH] / home[host, c.RADIUS]
        x[3, k], x[4, k] = 0.2 + max(outer, from_centre(place, i, home, host, period)), 0.2 + outer
        x[5, k], x[6, k] = home[host, c.MASS], 1 + home[host, c.RICHNESS]
        x[7, k], x[8, k], x[9, k] = place[i, c.RANK_MASS], place[j, c.RANK_MASS], home[i, c.MASS]
        x[10, k], x[11, k] = _likelihood_ratio(halo[i, c.P_CENTRAL]), _likelihood_ratio(halo[j, c.P_CENTRAL])
        x[12, k], x[13, k] = halo[j, c.MASS] - place[j, c.RANK_MASS], surroundings[j, 0] * place[j, c.LIGHT]
        if sky:
            own, noise = home[host, c.SIGMA] ** 2, place[i, c.ERROR] ** 2 + place[j, c.ERROR] ** 2
            depth = max(_depth(place, i, home, host), _depth(place, j, home, host))
            x[14, k] = min(abs(place[i, c.DISTANCE] - place[j, c.DISTANCE]) / np.sqrt(own + noise), 5.0)
            x[15, k], x[16, k], x[17, k], x[18, k] = depth, depth * depth, home[host, c.HEAT], 1 + noise / own
        else:
            x[14, k], x[15, k] = (
                1 + surroundings[i, 1] * per_neighbour,
                1 + surroundings[j, 1] * per_neighbour,
            )
    for row in (1, 2, 3, 4, 6, 10, 11, 13, rows - 2, rows - 1):
        values = x[row]
        for k in range(len(first)):
            values[k] = log(np.float64(values[k]))
    return x
