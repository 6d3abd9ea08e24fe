"""A twin as a perfect survey would see it: its galaxies on the sky, with their true haloes."""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import AXES, Array, Table, take
from dmcl.cosmology.distances import SPEED_OF_LIGHT
from dmcl.haloes.relations.scaling import radius_of, virial_speed
from dmcl.mock.galaxies import satellite_offsets
from dmcl.mock.haloes import touching
from dmcl.twins.depth import Depth
from dmcl.twins.haloes import MASS_EDGES, make_cone
from dmcl.twins.parameters import Universe
from dmcl.twins.survey import Survey

# Haloes that are closer than this many times the sum of their radii are one. Simulations differ in that.
# It is fitted, to lie between SAGE, Illustris and ECO's boxes 5001 and 5002.
_JOINED = 0.8
_CENTRAL_SPEED = 0.2  # in the satellites' dispersions. Chosen, as is the next
_LEAST_REDSHIFT = 1e-3


class Sky(NamedTuple):
    # With `true_redshift`, `distance`, the truth, and their `rank` in brightness there, from 0 to 1.
    galaxies: Table
    unseen: Array  # the haloes with no galaxy among them, by range of distance and bin of MASS_EDGES


def make_sky(universe: Universe, survey: Survey, depth: Depth, seed: tuple[int, ...]) -> Sky:
    cosmology, random = survey.cosmology, np.random.default_rng([*seed, 3])
    haloes, galaxies, counts = make_cone(universe, depth, survey.sky.footprint, cosmology, seed)
    halo, is_central, mass = galaxies["halo"], galaxies["is_central"], haloes["mass"]
    radius = radius_of(mass, cosmology)
    offsets = satellite_offsets(
        mass[halo], universe.extent * radius[halo], halo, is_central, random, universe.concentration
    )
    position = haloes["position"][halo] + offsets
    distance = np.linalg.norm(position, axis=1)
    direction, cosmological = position / distance[:, None], cosmology.redshift(distance)
    speed = (
        universe.velocities
        * virial_speed(radius[halo], cosmological, cosmology)
        * np.where(is_central, _CENTRAL_SPEED, 1)
    )
    receding = (haloes["velocity"][halo] * direction).sum(axis=1) + speed * random.standard_normal(len(halo))
    redshift = (1 + cosmological) * (1 + receding / SPEED_OF_LIGHT) - 1

    inside = np.flatnonzero(
        (survey.sky.footprint.completeness_at(direction) > 0) & (redshift > _LEAST_REDSHIFT)
    )
    seen = inside[np.argsort(galaxies["rarity"][inside])[: depth.galaxies]]
    rank = galaxies["rarity"] / galaxies["rarity"][seen[-1]]
    seen = np.sort(seen[random.random(len(seen)) < depth.listed])
    shown, own = np.unique(halo[seen], return_inverse=True)
    whole = _join(haloes["position"][shown], mass[shown], radius[shown])[own]
    table = dict(zip(AXES, direction.T, strict=True)) | {
        "true_redshift": redshift,
        "distance": distance,
        "rank": rank,
    }
    truth = {
        "halo_id": whole,
        "log_halo_mass": mass[shown][whole],
        "central": (is_central[seen] & (whole == own)).astype(np.int16),
    }
    bins = np.arange(len(depth.ranges)), MASS_EDGES
    unseen = counts - np.histogram2d(haloes["range"][shown], mass[shown], bins)[0].astype(np.int64)
    return Sky(take(table, seen) | truth, unseen)


def _join(position: Array, mass: Array, radius: Array) -> Array:
    """For each halo, the heaviest that it touches, or that one's."""
    host, guest = touching(position, mass, _JOINED * radius)
    order, whole = np.argsort(mass[host], kind="stable"), np.arange(len(mass))
    whole[guest[order]] = host[order]  # the last, which is the heaviest, stays
    while not np.array_equal(whole[whole], whole):
        whole = whole[whole]
    return whole
