"""What the halo model knows of a pair of galaxies, from which a network gives its chance of sharing a halo.

`first` is the pair's brighter galaxy, or the one that can be a host. The host is the heavier of the haloes
that the two live in. The inputs' names are part of the parameter format: a change needs a new version.
"""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array, Period, Table
from dmcl.haloes.common.hosts import gap_variance, scaled_offset, wins_tie
from dmcl.haloes.common.model import HaloModel
from dmcl.haloes.common.records import HOST_HALO, HOSTS, OWN_HALO, SURROUNDINGS
from dmcl.haloes.constants import Constants
from dmcl.kernels.elementary import log
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.routing import offset


class _AnyInputs(NamedTuple):
    """The row of each input. Logarithms are natural, but for masses."""

    shared_host: int  # the soft model's chance, by equation 10
    shared_host_logit: int
    separation: int  # this and the offsets from the host's centre are logarithms, in its radii
    larger_offset: int
    second_offset: int
    host_mass: int
    host_richness: int  # log(1 + its satellites)
    first_rank_mass: int
    second_rank_mass: int
    first_home_mass: int  # of the halo that it lives in
    first_central_logit: int
    second_central_logit: int
    second_mass_gain: int  # of its own halo, over its rank mass
    second_close_light: int


class _BoxInputs(NamedTuple):
    first_ring: int  # log(1 + the density contrast in the ring)
    second_ring: int


class _SkyInputs(NamedTuple):
    gap: int  # between the two along the line of sight, in the host's dispersions
    larger_depth: int  # from the host's centre, likewise
    larger_depth_squared: int
    host_heat: int  # the logarithm of its variance ratio
    pair_error: int  # log(1 + the variance of the redshift errors over the host's)


_ANY = _AnyInputs(*range(len(_AnyInputs._fields)))
_BOX = _BoxInputs(*range(len(_ANY), len(_ANY) + len(_BoxInputs._fields)))
_SKY = _SkyInputs(*range(len(_ANY), len(_ANY) + len(_SkyInputs._fields)))
_LOGARITHMS = (
    _ANY.shared_host_logit,
    _ANY.separation,
    _ANY.larger_offset,
    _ANY.second_offset,
    _ANY.host_richness,
    _ANY.first_central_logit,
    _ANY.second_central_logit,
    _ANY.second_close_light,
)


def input_names(sky: bool) -> tuple[str, ...]:
    return (*_ANY._fields, *(_SKY if sky else _BOX)._fields)


def pair_search(model: HaloModel, galaxies: Table, error: Array) -> tuple[Array, Array]:
    """Across and along the line of sight."""
    c, own, host = model.constants, OWN_HALO.of(galaxies), HOST_HALO.of(galaxies)
    radius, sigma = (np.maximum(own[name], host[name]) for name in ("radius", "sigma"))
    across = (c.sky_pair_radii if model.space.sky else c.box_pair_radii) * radius + c.pair_margin
    return across, c.pair_sigmas * sigma + c.pair_errors * error + c.pair_depth_margin


def common_inputs(model: HaloModel, galaxies: Table, first: Array, second: Array, spare: int = 0) -> Array:
    """One row for each of `input_names`, and then some `spare` rows."""
    space, c, rows = model.space, model.constants, len(input_names(model.space.sky))
    per_neighbour = 1 / (c.ring_volume * (space.density.typical_separation**-3 + c.ring_density_floor))
    records = galaxies["ranked"], *(each.of(galaxies) for each in (OWN_HALO, HOST_HALO, HOSTS, SURROUNDINGS))
    x = np.empty((rows + spare, len(first)), np.float32)
    _fill_inputs(first, second, *records, space.sky, space.period, per_neighbour, c, x)
    return x


@helper
def _softened_odds(p: float, c: Constants) -> float:
    return (p + c.least_probability) / (1 + c.least_probability - p)


@helper
def _p_hosted_by(hosts: np.record, key: float) -> float:
    return hosts.first_p * (hosts.first_key == key) + hosts.second_p * (hosts.second_key == key)


@helper
def _sigmas_from(galaxy: np.record, halo: np.record, c: Constants) -> float:
    return min(abs(galaxy.distance - halo.distance) / np.sqrt(gap_variance(galaxy, halo)), c.most_sigmas)


@kernel
def _fill_inputs(
    firsts: Array,
    seconds: Array,
    galaxies: Array,
    own_haloes: Array,
    host_haloes: Array,
    hosts: Array,
    surroundings: Array,
    sky: bool,
    period: Period,
    per_neighbour: float,
    c: Constants,
    x: Array,
) -> None:
    for k in range(len(firsts)):
        i, j = firsts[k], seconds[k]
        lead = galaxies[i].brightness - galaxies[j].brightness
        if galaxies[i].is_guest != galaxies[j].is_guest:
            lead = galaxies[j].is_guest - galaxies[i].is_guest
        if lead < 0 or (lead == 0 and wins_tie(galaxies[j], galaxies[i])):
            i, j = j, i
        first, second = galaxies[i], galaxies[j]
        host = host_haloes[i if host_haloes[i].mass >= host_haloes[j].mass else j]
        shared = own_haloes[i].p_central * _p_hosted_by(hosts[j], first.key)
        shared += hosts[i].first_p * _p_hosted_by(hosts[j], hosts[i].first_key)
        shared = min(shared + hosts[i].second_p * _p_hosted_by(hosts[j], hosts[i].second_key), 1.0)
        squared = offset(first.x, second.x, period[0]) ** 2 + offset(first.y, second.y, period[1]) ** 2
        squared += offset(first.z, second.z, period[2]) ** 2
        second_offset = scaled_offset(second, host, period)
        x[_ANY.shared_host, k] = shared
        x[_ANY.shared_host_logit, k] = _softened_odds(shared, c)
        x[_ANY.separation, k] = c.pair_softening + np.sqrt(squared) * host.distance / host.radius
        x[_ANY.larger_offset, k] = c.pair_softening + max(second_offset, scaled_offset(first, host, period))
        x[_ANY.second_offset, k] = c.pair_softening + second_offset
        x[_ANY.host_mass, k] = host.mass
        x[_ANY.host_richness, k] = 1 + host.richness
        x[_ANY.first_rank_mass, k] = first.rank_mass
        x[_ANY.second_rank_mass, k] = second.rank_mass
        x[_ANY.first_home_mass, k] = host_haloes[i].mass
        x[_ANY.first_central_logit, k] = _softened_odds(own_haloes[i].p_central, c)
        x[_ANY.second_central_logit, k] = _softened_odds(own_haloes[j].p_central, c)
        x[_ANY.second_mass_gain, k] = own_haloes[j].mass - second.rank_mass
        x[_ANY.second_close_light, k] = surroundings[j].close_light * second.light
        if sky:
            own, noise = host.sigma**2, first.distance_error**2 + second.distance_error**2
            farther = max(_sigmas_from(first, host, c), _sigmas_from(second, host, c))
            x[_SKY.gap, k] = min(abs(first.distance - second.distance) / np.sqrt(own + noise), c.most_sigmas)
            x[_SKY.larger_depth, k] = farther
            x[_SKY.larger_depth_squared, k] = farther * farther
            x[_SKY.host_heat, k] = host.variance_ratio
            x[_SKY.pair_error, k] = 1 + noise / own
        else:
            x[_BOX.first_ring, k] = 1 + surroundings[i].ring_count * per_neighbour
            x[_BOX.second_ring, k] = 1 + surroundings[j].ring_count * per_neighbour
    # A row at a time, which vectorises.
    own_rows = (_SKY.host_heat, _SKY.pair_error) if sky else (_BOX.first_ring, _BOX.second_ring)
    for row in _LOGARITHMS + own_rows:
        values = x[row]
        for k in range(len(firsts)):
            values[k] = log(np.float64(values[k]))
