"""Matching groups to the rows of another catalogue, by proximity, one to one and the richer first."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dmcl.core.checks import check_field, checked_count
from dmcl.core.tables import AXES, Array, Table, length, take
from dmcl.cosmology.distances import SPEED_OF_LIGHT, Cosmology
from dmcl.sample.outline import as_directions

# All are chosen.
_RADII = (0.5, 3.0)  # Mpc/h: a group's own is held between these. The first allows for a wrong centre
_ERRORS = 3.0  # of the two redshifts, which widen the window
_SHIFT = 2.0  # of the rows, for chance matches, in the largest angle at which they could match
_LARGEST_SHIFT = math.radians(30)
SHIFTS = 16  # directions


@dataclass(frozen=True)
class Proximity:
    """How near a group and a row must be. `dmcl.match` documents each."""

    radius: float | None = None  # comoving Mpc/h
    velocity: float = 2000.0  # km/s
    angle: float = 3.0  # arcminutes
    min_multiplicity: int = 2

    def __post_init__(self) -> None:
        for name in ("velocity", "angle", *["radius"] * (self.radius is not None)):
            check_field(self, name)
        checked_count("min_multiplicity", self.min_multiplicity)

    def reach(self, redshift: Array, cosmology: Cosmology) -> Array:
        """The largest angle, in radians, at which rows of these redshifts could match."""
        distance = cosmology.distance(np.where(redshift > 0, redshift, 1.0))
        return np.where(redshift > 0, (self.radius or _RADII[1]) / distance, math.radians(self.angle / 60))


def chord_of(angle: Array) -> Array:
    return 2 * np.sin(np.minimum(angle, np.pi) / 2)


def with_shifted(places: Table, reach: Array) -> Table:
    """The rows, and then SHIFTS copies of them that are moved out of reach of their own groups.

    Each has the `row` that it came from, and the number of its `copy`.
    """
    here, count = as_directions(places), length(places)
    ra = np.arctan2(places["y"], places["x"])
    east = np.column_stack([-np.sin(ra), np.cos(ra), np.zeros(count)])
    north, angle = np.cross(here, east), np.minimum(_SHIFT * reach, _LARGEST_SHIFT)[:, None]
    bearings = np.arange(SHIFTS) * (2 * np.pi / SHIFTS)
    moved = (here * np.cos(angle) + (east * np.sin(b) + north * np.cos(b)) * np.sin(angle) for b in bearings)
    copy, row = np.divmod(np.arange((SHIFTS + 1) * count), max(count, 1))
    directions = dict(zip(AXES, np.vstack([here, *moved]).T, strict=True))
    return take(places | {"reach": reach}, row) | directions | {"copy": copy}


def near_pairs(groups: Table, places: Table, tree: KDTree, near: Proximity, cosmology: Cosmology) -> Table:
    """Each `place` with each group that is near enough. `tree` holds the places' directions.

    Groups have the `ra` and `dec` of a central, a `radius` of their own, and a redshift with its error.
    """
    ra, dec, distance = (
        np.radians(groups["ra"]),
        np.radians(groups["dec"]),
        cosmology.distance(groups["redshift"]),
    )
    centres = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    radius = (
        np.full(len(ra), near.radius)
        if near.radius
        else np.fmin(np.fmax(groups["radius"], _RADII[0]), _RADII[1])
    )
    found = tree.query_ball_point(centres, chord_of(radius / distance))
    group = np.repeat(np.arange(len(found)), [len(each) for each in found])
    place = np.fromiter((k for each in found for k in each), np.int64, len(group))
    ours, theirs = take(groups, group), take(places, place)

    angle = 2 * np.arcsin(np.minimum(np.linalg.norm(tree.data[place] - centres[group], axis=1) / 2, 1))
    per_redshift = SPEED_OF_LIGHT / (1 + ours["redshift"])
    velocity = (theirs["redshift"] - ours["redshift"]) * per_redshift
    error = np.hypot(ours["redshift_error"], theirs["redshift_error"]) * per_redshift
    along = np.nan_to_num(velocity) / np.hypot(near.velocity, _ERRORS * error)
    separation = angle * distance[group]
    pairs = {"place": place, "separation": separation, "velocity_offset": velocity}
    pairs["remoteness"] = np.hypot(separation / radius[group], along)
    return take(ours | pairs, (angle <= theirs["reach"]) & (abs(along) <= 1))


def unique_pairs(pairs: Table, copy: Array) -> Table:
    """The richest group takes the nearest place, and so on down. Each copy of the rows is matched apart."""
    pairs = take(
        pairs,
        np.lexsort((pairs["place"], pairs["dec"], pairs["ra"], pairs["remoteness"], -pairs["multiplicity"])),
    )
    groups = pairs["group_id"] * (SHIFTS + 1) + copy[pairs["place"]]
    chosen: list[int] = []
    taken_groups: set[int] = set()
    taken_places: set[int] = set()
    for number, (group, place) in enumerate(zip(groups.tolist(), pairs["place"].tolist(), strict=True)):
        if group not in taken_groups and place not in taken_places:
            chosen.append(number)
            taken_groups.add(group)
            taken_places.add(place)
    return take(pairs, np.array(chosen, np.int64))
