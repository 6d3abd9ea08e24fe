"""The bounded part of a result that a report shows: its richest groups, and the galaxies around one."""

import math
from dataclasses import dataclass

import numpy as np

from dmcl.catalogue.writers import Stream
from dmcl.groups.properties import angles
from dmcl.store.store import Store
from dmcl.tables import AXES, OPEN, Array, Period, Table, concatenate, has_position, length, period_of, take

_MOST_POINTS = 30_000
_MOST_TILES = 512
_MOST_READ = 5_000_000
_HALF_WIDTH = 75.0  # Mpc/h
_THICKNESS = 0.2  # of the width


@dataclass
class View:
    sky: bool
    across: Array
    up: Array
    group_id: Array
    multiplicity: Array
    labels: tuple[str, str]
    aspect: float
    caption: str


def richest_groups(groups: Stream, count: int) -> Table:
    best: list[Table] = []
    for chunk in groups.chunks():
        pool = concatenate([*best, chunk])
        best = [take(pool, np.argsort(-pool["multiplicity"], kind="stable")[:count])]
    return best[0]


def view_around(store: Store, row: int) -> View:
    """A slice of the box, or a patch of the sky, around the galaxy in this row."""
    census, tiles = store.record.census, store.tables["tiles"]
    sky, period = census.sky, period_of(census.box)
    centre = _position(store, row)
    boxes = np.column_stack(list(store.tables["tile_boxes"].read(0).values()))
    gaps = np.linalg.norm(np.maximum(abs(_offset(boxes[:, :3], centre, period)) - boxes[:, 3:], 0), axis=1)
    nearest = np.argsort(gaps)[:_MOST_TILES]
    nearest = nearest[: np.searchsorted(np.cumsum(tiles.counts[nearest]), _MOST_READ) + 1]
    half_width = min(_HALF_WIDTH, (min(period) if census.box else census.volume ** (1 / 3)) / 2)

    kept: list[Table] = []
    for tile in nearest.tolist():
        galaxies = tiles.read(tile, (*AXES, "row"))
        offset = _offset(np.column_stack([galaxies[axis] for axis in AXES]), centre, period)
        galaxies |= {
            "offset": offset,
            "away": np.linalg.norm(offset, axis=1) if sky else abs(offset[:, :2]).max(axis=1),
        }
        if sky:
            galaxies = take(galaxies, has_position(galaxies))
        else:
            galaxies = take(
                galaxies,
                (abs(offset[:, 2]) <= _THICKNESS * half_width) & (galaxies["away"] <= 2 * _HALF_WIDTH),
            )
        pool = concatenate([*kept, galaxies])
        kept = [take(pool, np.argsort(pool["away"])[:_MOST_POINTS])]
    shown = take(kept[0], np.argsort(kept[0]["row"]))
    membership = _membership(store, shown["row"])

    if not sky:
        is_whole = max(period[:2]) <= 4 * _HALF_WIDTH and length(shown) < _MOST_POINTS
        across, up = (shown["x"], shown["y"]) if is_whole else (shown["offset"] + centre).T[:2]
        caption = f"A slice through the richest group, {2 * _THICKNESS * half_width:.3g} Mpc/h thick along z."
        return View(False, across, up, *membership, ("x [Mpc/h]", "y [Mpc/h]"), 1.0, caption)
    ra, dec = angles(*(shown[axis] for axis in AXES))
    if len(ra):  # cut the circle of RA at its widest gap
        ordered = np.sort(ra)
        start = ordered[(np.argmax(np.diff(ordered, append=ordered[0] + 360)) + 1) % len(ra)]
        ra = start + (ra - start) % 360
    aspect = 1 / max(math.cos(math.radians(float(np.median(dec)))), 0.3) if len(dec) else 1.0
    part = (
        "All galaxies"
        if length(shown) == census.galaxies
        else f"The {length(shown):,} galaxies nearest to the richest group"
    )
    return View(True, ra, dec, *membership, ("RA [deg]", "Dec [deg]"), aspect, f"{part}, at all redshifts.")


def _offset(points: Array, centre: Array, period: Period) -> Array:
    sides = np.array(period)
    return points - centre if period == OPEN else (points - centre + sides / 2) % sides - sides / 2


def _position(store: Store, row: int) -> Array:
    tiles = store.tables["tiles"]
    for tile, chunk in enumerate(tiles.stream(["row"])):
        if len(found := np.flatnonzero(chunk["row"] == row)):
            return np.array([column[found[0]] for column in tiles.read(tile, AXES).values()])
    return np.zeros(3)


def _membership(store: Store, rows: Array) -> tuple[Array, Array]:
    members = store.tables["members"]
    group_id, multiplicity, chunk_of = (
        np.zeros(len(rows), np.int64),
        np.zeros(len(rows), np.int64),
        rows // members.capacity,
    )
    for chunk in np.unique(chunk_of).tolist():
        table, here = members.read(chunk, ["group_id", "multiplicity"]), chunk_of == chunk
        group_id[here], multiplicity[here] = take(table, rows[here] % members.capacity).values()
    return group_id, multiplicity
