"""The bounded part of a result that is drawn: the galaxies nearest to the richest group, and their groups."""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dmcl.catalogue.roles import BRIGHTNESS
from dmcl.core.tables import (
    AXES,
    OPEN,
    Array,
    Period,
    Table,
    concatenate,
    distinct,
    has_position,
    length,
    period_of,
    take,
)
from dmcl.groups.properties import angles
from dmcl.runtime.workers import Workers
from dmcl.sample.redshifts import PDF_COLUMNS, is_photometric, usable_redshifts
from dmcl.sample.stats import CatalogueStats
from dmcl.store.chunked import ChunkedTable
from dmcl.store.store import Store

_MOST_POINTS = 80_000
_MOST_TILES = 512
_MOST_READ = 5_000_000
_CENTRES = ("central_row", "brightest_row")


@dataclass
class View:
    """Both tables have `across`, `up` and `depth`: RA, Dec and redshift, or x, y and z.

    `across` runs on through RA = 0, and a part of a box through its periodic faces.
    """

    sky: bool
    galaxies: Table  # in input order. `group` is a row of `groups`, or -1
    groups: Table  # those of two or more whose members are all here, the richest first
    total: int  # of the catalogue's galaxies that have a position
    photometric: int  # of those, the ones whose redshift is

    @property
    def is_whole(self) -> bool:
        return length(self.galaxies) == self.total

    @property
    def labels(self) -> tuple[str, ...]:
        return (
            ("RA [deg]", "Dec [deg]", "Redshift") if self.sky else tuple(f"{axis} [Mpc/h]" for axis in AXES)
        )

    @property
    def aspect(self) -> float:
        """The length of a step up over that of a step across."""
        if not (self.sky and length(self.galaxies)):
            return 1.0
        return 1 / max(math.cos(math.radians(float(np.median(self.galaxies["up"])))), 0.3)

    @property
    def caveat(self) -> str:
        """For the caption of a plot that is made from it."""
        return "" if self.is_whole else " Only the part on the maps is counted."

    @property
    def has_photometric_members(self) -> bool:
        return bool(self.sky and is_photometric(self.galaxies)[self.galaxies["group"] >= 0].any())

    @property
    def has_missed_members(self) -> bool:
        return bool(self.sky and self.galaxies["no_redshift"][self.galaxies["group"] >= 0].any())

    @property
    def has_dispersions(self) -> bool:
        return bool(
            self.sky and not (length(self.groups) and np.isnan(self.groups["velocity_dispersion"]).all())
        )

    @property
    def caption(self) -> str:
        if self.is_whole:
            return f"All {self.total:,} galaxies with a position are here."
        return (
            f"This is a part of the catalogue: of {self.total:,} galaxies, the {length(self.galaxies):,} "
            f"nearest to the richest group{' on the sky, at all redshifts' * self.sky}."
        )


def _in_turn(label: str, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [function(item) for item in items]


def view_of(store: Store, workers: Workers | None = None) -> View:
    """With `workers`, they make every pass over a table, and this process reads nothing."""
    stats, tables, all_groups = store.record.stats, store.tables, store.table("groups")
    each, chunks = workers.map if workers else _in_turn, range(max(1, len(all_groups.counts)))
    richest = concatenate(each("report.richest", partial(_richest_in, all_groups), chunks))
    nearest = partial(_nearest, tables["tiles"], tables["tile_boxes"], replace(stats, histogram=np.zeros(0)))
    ((centre, galaxies),) = each("report.nearest", nearest, [richest])
    chunk_of, within = np.divmod(galaxies["row"], tables["members"].capacity)
    pieces = [(k, _packed(within[chunk_of == k])) for k in distinct(chunk_of).tolist() or [0]]
    read = partial(_members_in, tables["members"], tables["rows"])
    galaxies = concatenate(each("report.members", read, pieces)) | galaxies

    ids = distinct(galaxies["group_id"][galaxies["multiplicity"] > 1])
    by_chunk = np.split(ids, np.searchsorted(ids, richest["first"][1:]))
    wanted = [(k, _packed(own)) for k, own in enumerate(by_chunk) if len(own)] or [(0, _packed(ids))]
    groups = concatenate(each("report.groups", partial(_groups_in, all_groups), wanted))
    centrals = next((groups[name] for name in _CENTRES if name in groups), None)
    if centrals is not None and "is_central" not in galaxies:
        galaxies["is_central"] = np.isin(galaxies["row"], centrals) | (galaxies["multiplicity"] == 1)
    ids = np.sort(galaxies["group_id"])
    present = np.searchsorted(ids, groups["group_id"], "right") - np.searchsorted(ids, groups["group_id"])
    groups = take(groups, present == groups["multiplicity"])
    groups = take(groups, np.argsort(-groups["multiplicity"], kind="stable"))
    place = dict(zip(groups["group_id"].tolist(), range(length(groups)), strict=True))
    galaxies["group"] = np.array([place.get(name, -1) for name in galaxies["group_id"].tolist()], np.int32)

    tiles = range(len(tables["tiles"].counts) * ("redshift_error" in stats.columns))
    photometric = (
        sum(each("report.photometric", partial(_count_photometric, tables["tiles"]), tiles)) if tiles else 0
    )
    view = View(stats.sky, galaxies, groups, stats.placed, photometric)
    if stats.sky:
        _place_on_sky(view)
    else:
        _place_in_box(view, centre, OPEN if view.is_whole else period_of(stats.box))
    if "central_row" in groups:  # a halo is about its central
        central = np.searchsorted(galaxies["row"], groups["central_row"])
        groups |= {
            name: galaxies[name][central] for name in ("across", "up", "depth")[: 2 if stats.sky else 3]
        }
    return view


def start_of_arc(ra: Array) -> float:
    """Where the shortest arc that holds these angles begins."""
    ordered = np.sort(ra)
    if not len(ra) or (gaps := np.diff(ordered, append=ordered[0] + 360)).max() < 5:
        return 0.0
    widest = int(np.argmax(gaps))
    return float(ordered[widest] + gaps[widest] / 2) % 360


def along_arc(ra: Array, start: float) -> Array:
    return start + (ra - start) % 360


def _place_on_sky(view: View) -> None:
    galaxies, groups = view.galaxies, view.groups
    ra, dec = angles(*(galaxies[axis] for axis in AXES))
    start = start_of_arc(ra)
    start -= 360 * bool(len(ra) and along_arc(ra, start).min() >= 360)
    galaxies |= {"across": along_arc(ra, start), "up": dec, "depth": usable_redshifts(galaxies["redshift"])}
    groups |= {"across": along_arc(groups["ra"], start), "up": groups["dec"], "depth": groups["redshift"]}


def _place_in_box(view: View, centre: Array, period: Period) -> None:
    for table in (view.galaxies, view.groups):
        table["across"], table["up"], table["depth"] = (_offset(_points(table), centre, period) + centre).T


def _points(table: Table) -> Array:
    return np.column_stack([table[axis] for axis in AXES])


def _offset(points: Array, centre: Array, period: Period) -> Array:
    sides = np.array(period)
    return points - centre if period == OPEN else (points - centre + sides / 2) % sides - sides / 2


def _richest_in(groups: ChunkedTable, chunk: int) -> Table:
    """One row, with its centre as in the tiles, and the `first` id of the chunk."""
    place = ["ra", "dec"] if "ra" in groups.dtypes else list(AXES)
    read = groups.read(chunk, ["group_id", "multiplicity", *place])
    row = take(read, np.flatnonzero(read["multiplicity"] == read["multiplicity"].max(initial=0))[:1])
    if "ra" in row:
        ra, dec = np.radians(row["ra"]), np.radians(row["dec"])
        row |= {"x": np.cos(dec) * np.cos(ra), "y": np.cos(dec) * np.sin(ra), "z": np.sin(dec)}
    return row | {"first": read["group_id"][:1].copy()}


def _centre(tiles: ChunkedTable, richest: Table) -> Array:
    """A group that has percolated has none of its own, and takes its first member's place."""
    if not length(richest):
        return np.zeros(3)
    if np.isfinite(centre := _points(richest)[best := richest["multiplicity"].argmax()]).all():
        return centre
    for tile, chunk in enumerate(tiles.stream(["row"])):
        if len(found := np.flatnonzero(chunk["row"] == richest["group_id"][best])):
            return _points(tiles.read(tile, AXES, found))[0]
    return np.zeros(3)


def _nearest(
    tiles: ChunkedTable, tile_boxes: ChunkedTable, stats: CatalogueStats, richest: Table
) -> tuple[Array, Table]:
    """The centre, and the galaxies in a cone on the sky or a cube about it."""
    centre = _centre(tiles, richest)
    period, norm = period_of(stats.box), 2 if stats.sky else np.inf
    boxes = np.column_stack(list(tile_boxes.read(0).values()))
    gaps = np.linalg.norm(
        np.maximum(abs(_offset(boxes[:, :3], centre, period)) - boxes[:, 3:], 0), norm, axis=1
    )
    order = np.argsort(gaps)[: None if stats.galaxies <= _MOST_POINTS else _MOST_TILES]
    names = [
        name for name in tiles.dtypes if name in (*AXES, "row", "redshift", "redshift_error", *BRIGHTNESS)
    ]
    kept: list[Table] = []
    for tile in order[: np.searchsorted(np.cumsum(tiles.counts[order]), _MOST_READ) + 8].tolist():
        if kept and length(kept[0]) == _MOST_POINTS and gaps[tile] > kept[0]["away"].max():
            break
        galaxies = tiles.read(tile, names)
        galaxies["away"] = np.linalg.norm(_offset(_points(galaxies), centre, period), norm, axis=1)
        pool = concatenate([*kept, take(galaxies, has_position(galaxies)) if stats.sky else galaxies])
        kept = [take(pool, np.argsort(pool["away"])[:_MOST_POINTS]) if length(pool) > _MOST_POINTS else pool]
    return centre, take(kept[0], np.argsort(kept[0]["row"]))


def _count_photometric(tiles: ChunkedTable, tile: int) -> int:
    names = tiles.dtypes.keys() & {"redshift", "redshift_error", PDF_COLUMNS[0]}
    return int(np.count_nonzero(is_photometric(tiles.read(tile, names))))


def _packed(rising: Array) -> bytes:
    """For a task, which the scheduler must hold. The gaps between neighbours are small numbers."""
    return zlib.compress(np.diff(rising, prepend=0).astype("<i8").view(np.uint8).reshape(-1, 8).T.tobytes())


def _unpacked(packed: bytes) -> Array:
    return np.cumsum(np.frombuffer(zlib.decompress(packed), np.uint8).reshape(8, -1).T.copy().view("<i8"))


def _members_in(members: ChunkedTable, rows: ChunkedTable, piece: tuple[int, bytes]) -> Table:
    chunk, within = piece[0], _unpacked(piece[1])
    return members.read(chunk, None, within) | rows.read(chunk, rows.dtypes.keys() & {"id"}, within)


def _groups_in(groups: ChunkedTable, piece: tuple[int, bytes]) -> Table:
    chunk, ids = piece[0], _unpacked(piece[1])
    return groups.read(chunk, None, np.searchsorted(groups.read(chunk, ["group_id"])["group_id"], ids))
