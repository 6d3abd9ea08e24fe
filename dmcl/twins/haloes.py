"""A twin's haloes and their galaxies, one shell of distance at a time. Masses are log10 of M200m in Msun/h.

Each purpose has its own random numbers, so that two twins of one seed differ little but for their parameters.
"""

import functools
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array, Table, concatenate, take
from dmcl.cosmology.distances import Cosmology
from dmcl.cosmology.mass_function import LOG_MASSES, haloes_above
from dmcl.haloes.relations.scaling import light_of, radius_of, virial_speed
from dmcl.haloes.versions import VERSIONS
from dmcl.mock import haloes as lognormal
from dmcl.sample.footprint import Footprint
from dmcl.twins.depth import Depth
from dmcl.twins.parameters import LARGEST_SCATTER, Universe

MASS_EDGES = np.array([12, 12.5, 13, 13.5, 14, 16.5])  # of the selection function

# All are chosen.
_SIDE, _CELLS, _SMOOTHING = 200.0, 96, 1.2  # of the density field, which repeats. Lengths are Mpc/h
_TRIES = 12  # places that a halo chooses between. So few also clip the field's highest peaks
_DIRECTIONS = 100_000  # that those are drawn from, and then blurred by their spacing
_SPARE = 1.3  # galaxies made, over those wanted
_FAINTER = 0.6  # dex: no halo whose usual light is this far below the limit is given a galaxy
_PIVOT = 0.03  # the share of its host's mass at which a change of slope leaves the subhaloes as many
_CLUSTER = 13.0
_OUTSKIRTS = (0.8, 3.5)  # where a halo that is falling in lies, in the sum of the two radii
_INFALL, _STIRRING = 0.8, 0.6  # its mean speed inwards and its dispersion, in the host's dispersions

_C = VERSIONS[2].constants
_LOG_LIGHT = np.log10(light_of(LOG_MASSES, _C))


class Cone(NamedTuple):
    haloes: Table  # those with a galaxy: `position`, `velocity`, `mass`, and the `range` of distance
    galaxies: Table  # each one's `halo`, `is_central`, and `rarity`: the density of brighter ones over n(z)
    counts: Array  # of all haloes, by range of distance and bin of MASS_EDGES


class _Field(NamedTuple):
    contrast: Array
    flow: Array
    turn: Array  # so that no line of sight runs along its axes

    def cells(self, position: Array) -> Array:
        steps = np.einsum("...k,kj->...j", position, self.turn * (_CELLS / _SIDE))
        x, y, z = np.moveaxis(np.floor(steps).astype(np.int32) % _CELLS, -1, 0)
        return (x * _CELLS + y) * _CELLS + z


@functools.lru_cache(maxsize=1)
def _field(seed: tuple[int, ...]) -> _Field:
    from scipy.spatial.transform import Rotation

    random = np.random.default_rng([*seed, 0])
    contrast, flow = lognormal.gaussian_field(_SIDE, _CELLS, _SMOOTHING, random)
    return _Field(
        contrast.astype(np.float32),
        flow.astype(np.float32),
        Rotation.from_quat(random.standard_normal(4)).as_matrix(),
    )


def make_cone(
    universe: Universe, depth: Depth, footprint: Footprint, cosmology: Cosmology, seed: tuple[int, ...]
) -> Cone:
    field, directions = _field(seed), footprint.draw(np.random.default_rng([*seed, 1]), _DIRECTIONS)
    haloes: list[Table] = []
    galaxies: list[Table] = []
    counts = np.zeros((len(depth.ranges) - 1, len(MASS_EDGES) - 1), np.int64)
    for shell, (near, far) in enumerate(zip(depth.shells[:-1], depth.shells[1:], strict=True)):
        of_masses, of_places, of_satellites = (np.random.default_rng([*seed, 2, shell, k]) for k in range(3))
        redshift = float(cosmology.redshift(np.array([(near + far) / 2]))[0])
        volume, densest = (
            depth.solid_angle * (far**3 - near**3) / 3,
            _SPARE * depth.at(np.linspace(near, far)).max(),
        )
        rarity = -np.log10(depth.overdensity * haloes_above(cosmology.omega_m, redshift, _C.spectrum))
        limit = np.interp(-np.log10(densest), rarity, _LOG_LIGHT)
        lightest = float(np.interp(limit - _FAINTER, _LOG_LIGHT, LOG_MASSES))

        # One halo is drawn from each equal share of the mass function, the heaviest first.
        number = round(volume * 10 ** -np.interp(min(lightest, MASS_EDGES[0]), LOG_MASSES, rarity))
        mass = np.interp(
            -np.log10((np.arange(number) + 1 - of_masses.random(number)) / volume), rarity, LOG_MASSES
        )
        luck = of_masses.standard_normal(number)
        may_show = _light(mass) + LARGEST_SCATTER * np.maximum(luck, 0) > limit
        mass = np.minimum(
            mass + (universe.cluster_growth - 1) * np.maximum(mass - _CLUSTER, 0), LOG_MASSES[-1]
        )
        counts[which := np.searchsorted(depth.ranges, near, side="right") - 1] += np.histogram(
            mass, MASS_EDGES
        )[0]
        mass, luck = mass[may_show], luck[may_show]

        position, velocity = _place(
            mass, universe, field, directions, (near, far), depth.solid_angle, of_places
        )
        radius = radius_of(mass, cosmology)
        _fall_in(
            position,
            velocity,
            mass,
            radius,
            virial_speed(radius, np.array(redshift), cosmology),
            universe,
            of_places,
        )

        host, peak = _subhaloes(mass, lightest, universe, of_satellites)
        light = _light(np.append(mass, peak)) + universe.scatter * np.append(
            luck, of_satellites.standard_normal(len(host))
        )
        brightest = np.argsort(-light)[: round(densest * volume)]
        shown, halo = np.unique(np.append(np.arange(len(mass)), host)[brightest], return_inverse=True)
        wanted = depth.at(np.linalg.norm(position[shown], axis=1))[halo]
        rank = np.arange(len(halo)) + of_satellites.random(len(halo))
        first = sum(len(each["mass"]) for each in haloes)
        galaxies.append(
            {"halo": first + halo, "is_central": brightest < len(mass), "rarity": rank / volume / wanted}
        )
        haloes.append(
            take(
                {
                    "position": position,
                    "velocity": velocity,
                    "mass": mass,
                    "range": np.full(len(mass), which),
                },
                shown,
            )
        )
    return Cone(concatenate(haloes), concatenate(galaxies), counts)


def _light(mass: Array) -> Array:
    return np.interp(mass, LOG_MASSES, _LOG_LIGHT)


def _place(
    mass: Array,
    universe: Universe,
    field: _Field,
    directions: Array,
    shell: tuple[float, float],
    solid_angle: float,
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """Each halo takes one of several even draws, with odds that follow a lognormal density."""
    shape, rows = (len(mass), _TRIES), np.arange(len(mass))
    distance = np.cbrt(random.uniform(shell[0] ** 3, shell[1] ** 3, shape))
    tried = directions[random.integers(len(directions), size=shape)] * distance[..., None]
    cells, bias = field.cells(tried), np.interp(mass, lognormal.LOG_MASSES, lognormal.abundance_and_bias()[1])
    log_odds = (universe.clustering * lognormal.LOG_BIAS * np.sqrt(bias))[:, None] * field.contrast[cells]
    chosen = (log_odds + random.gumbel(size=shape)).argmax(axis=1)
    blur = (
        np.sqrt(solid_angle / len(directions))
        * distance[rows, chosen, None]
        * random.standard_normal((len(mass), 3))
    )
    flow = field.flow[cells[rows, chosen]].astype(float)
    return tried[rows, chosen] + blur, (flow[:, None, :] * field.turn).sum(axis=2)


def _fall_in(
    position: Array,
    velocity: Array,
    mass: Array,
    radius: Array,
    speed: Array,
    universe: Universe,
    random: np.random.Generator,
) -> None:
    """Move some haloes to the outskirts of heavier ones, where a lognormal field has too few."""
    chance, pick, reach = random.random((3, len(mass)))
    outward, stirring = random.standard_normal((2, len(mass), 3))
    rows = np.flatnonzero(chance[1:] < universe.infall_odds / (1 + universe.infall_odds)) + 1
    heavier = np.cumsum(10**mass)
    host = np.searchsorted(heavier, pick[rows] * heavier[rows - 1])
    outward = outward[rows] / np.linalg.norm(outward[rows], axis=1)[:, None]
    offset = outward * (np.interp(reach[rows], [0, 1], _OUTSKIRTS) * (radius[rows] + radius[host]))[:, None]
    motion = (_STIRRING * stirring[rows] - _INFALL * outward) * (universe.velocities * speed[host])[:, None]
    for _ in range(4):  # a host may itself have moved
        position[rows], velocity[rows] = position[host] + offset, velocity[host] + motion


def _subhaloes(
    mass: Array, lightest: float, universe: Universe, random: np.random.Generator
) -> tuple[Array, Array]:
    """Their hosts and peak masses, by equation 3 of the method."""
    scale = universe.abundance * _PIVOT ** (universe.slope - _C.subhalo_slope)
    scale *= universe.abundance_growth ** (np.maximum(mass, _C.knee_mass) - _CLUSTER)
    above = 10 ** (universe.slope * np.maximum(mass - lightest, 0))
    host = np.repeat(np.arange(len(mass)), random.poisson(scale * above))
    # The count above each subhalo's share of its host's mass is evenly spread.
    count, shares = above[host] * (1 - random.random(len(host))), np.geomspace(2, 1e-9, 400)
    counts = shares**-universe.slope * np.exp(-((shares / _C.subhalo_cutoff) ** 2))
    return host, mass[host] + np.interp(np.log(count), np.log(counts), np.log10(shares))
