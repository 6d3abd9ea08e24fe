"""A result's groups, matched to another catalogue of groups or clusters."""

import bisect
import functools
import logging
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from dmcl.catalogue.places import read_places
from dmcl.catalogue.read_options import ReadOptions
from dmcl.core.tables import Table, concatenate, distinct, has_position, length, pick, take
from dmcl.cosmology.distances import Cosmology
from dmcl.errors import warn
from dmcl.formats.writers.stream import Stream
from dmcl.formats.writers.tables import Location, write_table
from dmcl.groups.columns import COLUMNS
from dmcl.groups.matching import Proximity, chord_of, near_pairs, unique_pairs, with_shifted
from dmcl.pipeline.result import Result, open_result
from dmcl.pipeline.selection import require_sky, used_footprint
from dmcl.sample.outline import as_directions
from dmcl.stages.nearby import tiles_near
from dmcl.store.ownership import check_table_file, new_file, protect_inputs
from dmcl.store.store import Store

if TYPE_CHECKING:
    from astropy.table import Table as AstropyTable

_UNMATCHED = {
    "group_id": -1,
    "separation": np.nan,
    "velocity_offset": np.nan,
    "multiplicity": 0,
    "log_m200": np.nan,
}
_DESCRIPTIONS = {
    "id": "The other catalogue's own id",
    "group_id": "The group that it matches, or -1",
    "separation": COLUMNS["members"]["separation"].description,
    "velocity_offset": COLUMNS["members"]["velocity_offset"].description,
    **{name: COLUMNS["groups"][name].description for name in ("multiplicity", "log_m200")},
}


def match(
    result: Result | str | os.PathLike[str],
    catalogue: object,
    *,
    radius: float | None = None,
    velocity: float = Proximity.velocity,
    angle: float = Proximity.angle,
    min_multiplicity: int = Proximity.min_multiplicity,
    columns: Mapping[str, str | int | None] | None = None,
    table: str | int | None = None,
    angle_unit: str | None = None,
    output: Location | None = None,
    overwrite: bool = False,
) -> "AstropyTable":
    """Give each row of another catalogue its group, if it has one. No group goes to two rows.

    The table has a row for each of the catalogue's, in order. Its `meta` has the numbers of `rows` and of
    those `matched`, and the `chance` that a row inside the footprint matches by accident.

    Parameters
    ----------
    result
        A result on the sky, or its store.
    catalogue
        Groups or clusters with sky positions, and perhaps redshifts, in any form that `find_groups` takes.
    radius
        The largest separation, in comoving Mpc/h. By default each group's own radius, from 0.5 to 3.
    velocity
        The largest difference in km/s. Three times the redshifts' errors are added to it in quadrature.
    angle
        For a row without a redshift: the largest separation in arcminutes, beside `radius`.
    min_multiplicity
        Poorer groups are not matched.
    columns, table, angle_unit
        As for `find_groups`.
    output, overwrite
        A file to write the table to as well, and whether to replace one.

    Examples
    --------
    >>> result = dmcl.find_groups("survey.fits", dmcl.HaloLinks())
    >>> rich = result.groups[result.groups["multiplicity"] >= 10]
    >>> matches = dmcl.match(result, rich["ra", "dec", "redshift"])
    >>> bool((matches["group_id"] == rich["group_id"]).all())
    True
    """
    near = Proximity(radius, velocity, angle, min_multiplicity)
    store = (result if isinstance(result, Result) else open_result(result))._store  # noqa: SLF001
    require_sky(store, "matches")
    if output is not None:
        protect_inputs([output], [catalogue])
        check_table_file(output, overwrite)
    cosmology = Cosmology(store.record.finished_run().parameters.selection.omega_m)
    rows = read_places(
        catalogue, ReadOptions(columns=columns, table=table, angle_unit=angle_unit), cosmology.omega_m
    )
    with store.unreplaced():
        found, chance = _match(store, rows, near, cosmology)
    stream = Stream(
        lambda: [pick(rows, ["id"]) | found],
        units={name: COLUMNS["members"][name].unit for name in ("separation", "velocity_offset")},
        descriptions=_DESCRIPTIONS,
        keywords={"rows": length(rows), "matched": int(np.count_nonzero(found["group_id"] >= 0))}
        | ({} if chance is None else {"chance": chance}),
    )
    if output is not None:
        with new_file(output) as partial:
            write_table(partial, stream)
    matches = stream.as_table()
    matches.meta["chance"] = chance
    return matches


def _match(store: Store, rows: Table, near: Proximity, cosmology: Cosmology) -> tuple[Table, float | None]:
    """The columns, and the share of the shifted rows inside the footprint that match."""
    own = take(rows | {"row": np.arange(length(rows))}, has_position(rows))
    own.pop("id", None)
    places = with_shifted(own, near.reach(own["redshift"], cosmology))
    tree = KDTree(as_directions(places))
    tiles = tiles_near(store, tree, chord_of(places["reach"]))
    nearby = [near_pairs(groups, places, tree, near, cosmology) for groups in _groups_in(store, tiles, near)]
    pairs = unique_pairs(concatenate(nearby), places["copy"])

    real = take(pairs, places["copy"][pairs["place"]] == 0)
    found = {name: np.full(length(rows), blank) for name, blank in _UNMATCHED.items()}
    for name, column in found.items():
        column[places["row"][real["place"]]] = real[name]
    footprint, is_real = used_footprint(store, tiles) if tiles else None, places["copy"] == 0
    is_inside = footprint.completeness_at(tree.data) > 0 if footprint else np.zeros_like(is_real)
    _describe(rows, int(np.count_nonzero(is_inside & is_real)), length(real))
    is_trial = is_inside & ~is_real
    return found, round(float(is_trial[pairs["place"]].sum() / is_trial.sum()), 4) if is_trial.any() else None


def _describe(rows: Table, inside: int, matched: int) -> None:
    unplaced, without = (np.count_nonzero(each) for each in (~has_position(rows), np.isnan(rows["redshift"])))
    logging.getLogger("dmcl").info(
        f"Of {length(rows):,} rows, {inside:,} lie inside the footprint."
        + f" {without:,} have no redshift, and are matched by position alone." * bool(without)
    )
    if unplaced:
        warn(f"{unplaced:,} rows have no position, so they match nothing.")
    if length(rows) and not (inside or matched):
        warn("No row lies inside the survey. Check the positions' columns, and their unit (--angle-unit).")


def _chunks_of_groups(store: Store, tiles: list[int]) -> list[int]:
    """Those that may hold a group with a member in these tiles. Rows in order on the sky lead to few."""
    members, groups = store.tables["members"], store.table("groups")
    if 2 * len(tiles) > len(store.tables["tiles"].counts):  # to find out would cost more than it spares
        return list(range(len(groups.counts)))

    @functools.cache
    def first_id(chunk: int) -> int:
        return int(groups.read(chunk, ["group_id"])["group_id"][0])

    of_rows: set[int] = set()
    for tile in tiles:
        of_rows |= set(
            distinct(store.tables["tiles"].read(tile, ["row"])["row"] // members.capacity).tolist()
        )
    # A group's id is a row, so the ids fall into the same chunks as the rows.
    of_ids = {
        k
        for chunk in of_rows
        for k in distinct(members.read(chunk, ["group_id"])["group_id"] // members.capacity).tolist()
    }
    holder = functools.partial(bisect.bisect_right, range(len(groups.counts)), key=first_id)
    spans = ((holder(k * members.capacity), holder((k + 1) * members.capacity - 1)) for k in of_ids)
    return sorted({chunk for first, last in spans for chunk in range(max(first - 1, 0), last)})


def _groups_in(store: Store, tiles: list[int], near: Proximity) -> Iterator[Table]:
    """As `near_pairs` takes them, in at least one piece. A run without masses has no centrals or errors."""
    groups, centre = (
        store.table("groups"),
        "central" if "central_ra" in store.table("groups").dtypes else "iterative",
    )
    names = {
        "ra": f"{centre}_ra",
        "dec": f"{centre}_dec",
        "radius": "r200" if "r200" in groups.dtypes else "r100",
    }
    names |= {
        name: name
        for name in ("group_id", "multiplicity", "redshift", "redshift_error", "log_m200")
        if name in groups.dtypes
    }
    for chunk in [None, *_chunks_of_groups(store, tiles)]:
        read = groups.read(chunk, names.values())
        table = take(
            {name: read[stored] for name, stored in names.items()},
            (read["multiplicity"] >= near.min_multiplicity) & (read["redshift"] > 0),
        )
        error = table.get("redshift_error", store.record.stats.mean_error / np.sqrt(table["multiplicity"]))
        yield {"log_m200": np.full(length(table), np.nan)} | table | {"redshift_error": np.nan_to_num(error)}
