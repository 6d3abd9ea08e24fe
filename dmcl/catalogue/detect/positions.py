"""Which columns say where the galaxies are, judged by their names, neighbours, metadata and values."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from dmcl.catalogue import names
from dmcl.catalogue.columns import Search, listed
from dmcl.catalogue.detect import guesses
from dmcl.catalogue.roles import ANGLES, DEPTHS
from dmcl.catalogue.sexagesimal import split_angles
from dmcl.core.tables import AXES
from dmcl.formats.column import Column
from dmcl.sample.plausibility import likely_angle_unit

Frames = dict[Sequence[str], list[list[Column]]]  # for each set of coordinates, the candidates for each role

_EQUATORIAL, _GALACTIC = ("ra", "dec"), ("glon", "glat")
_SAME_ANGLE = 3e-3  # degrees: a rounding, or a fibre's offset


def choose_positions(search: Search, expects_sky: bool | None, angle_unit: str | None) -> dict[str, Column]:
    """`expects_sky` is what the other options imply. With a question, these are a guess, or none."""
    frames = _frames(search)
    sky = next((frame for frame in (_EQUATORIAL, _GALACTIC) if frame in frames), None)
    if sky and AXES in frames:
        is_sky = _is_sky(search, frames[AXES]) if expects_sky is None else expects_sky
        if is_sky is None:
            box, angle = ("x", frames[AXES][0][0]), (sky[0], frames[sky][0][0])
            search.ask(
                f"{search.source.name} has both box and sky coordinates. Choose the box with "
                f"{search.options([box])}, or the sky with {search.options([angle])}.",
                angle,
            )
        sky = None if is_sky is False else sky
    elif not frames:
        roles = _ask_for_positions(search, expects_sky, angle_unit)
        search.taken |= set(roles.values())
        return roles
    roles = _choose_set(search, sky or AXES, frames[sky or AXES])
    search.taken |= set(roles.values())
    return roles


def choose_angles(search: Search) -> dict[str, Column] | None:
    """Of a table that needs only directions."""
    frames = _frames(search)
    frame = next((frame for frame in (_EQUATORIAL, _GALACTIC) if frame in frames), None)
    return {role: found[0] for role, found in zip(frame, frames[frame], strict=True)} if frame else None


def _frames(search: Search) -> Frames:
    """Those that the table has, at the best level of names."""
    named = search.named.keys()
    if named & set(AXES) and named & {*ANGLES, *DEPTHS}:
        search.ask("--column names both box coordinates and sky coordinates. Give one set.")
        search.finalize()
    frames: list[Sequence[str]] = [_EQUATORIAL, _GALACTIC, AXES]
    frames = [frame for frame in frames if named & set(frame)][-1:] or frames[
        : 2 if named & set(DEPTHS) else 3
    ]

    def usual(role: str) -> list[Column]:
        declared = search.source.declared.get(role)
        return (
            [declared] if declared and declared in search.free() and role not in named else search.usual(role)
        )

    def complete(find: Callable[[str], list[Column]]) -> Frames:
        found = {frame: [find(role) for role in frame] for frame in frames}
        return {frame: each for frame, each in found.items() if all(each)}

    if found := complete(usual):
        return _with_looser_sky(search, found) if list(found) == [AXES] else found
    search.has_looser_coordinates = True
    if found := complete(lambda role: usual(role) or _looser(search, role)):
        return found
    by_affix = _affixes(search, [frame for frame in frames if frame != _GALACTIC])  # l and b match too much
    if by_affix:
        by_affix = {
            a: each for a, each in by_affix.items() if not names.is_of_a_fibre("".join(a))
        } or by_affix
        search.affix = next(iter(by_affix))
        return by_affix[search.affix] if len(by_affix) == 1 else _merged(list(by_affix.values()))
    split = [
        [search.named[role]] if role in named else split_angles(search.source.columns, role)
        for role in _EQUATORIAL
    ]
    return {_EQUATORIAL: split} if all(split) and _EQUATORIAL in frames else {}


def _looser(search: Search, role: str) -> list[Column]:
    """r2 is an axis only beside r0 and r1."""
    present = {names.plain(names.bare(name)) for name in search.source.columns}

    def is_alone(name: Column) -> bool:
        numbered = re.fullmatch(r"([xr])[012]", names.plain(names.bare(name)))
        return numbered is not None and not {numbered[1] + k for k in "012"} <= present

    return [name for name in search.looser(role) if not is_alone(name)]


def _with_looser_sky(search: Search, found: Frames) -> Frames:
    """Beside x, y and a redshift z, the angles may have looser names."""
    angles = [search.looser(role) for role in _EQUATORIAL]
    if not all(angles) and (by_affix := _affixes(search, [_EQUATORIAL])):
        angles = _merged(list(by_affix.values()))[_EQUATORIAL]
    is_sky = all(angles) and not search.named.keys() & set(AXES) and _is_sky(search, found[AXES])
    return {_EQUATORIAL: angles} if is_sky else found


def _affixes(search: Search, frames: list[Sequence[str]]) -> dict[tuple[str, str], Frames]:
    rests: dict[tuple[str, str], dict[Column, str]] = {}
    for name in search.source.columns:
        for affix, rest in names.splits(name).items():
            rests.setdefault(affix, {})[name] = rest
    found: dict[tuple[str, str], Frames] = {}
    for affix, columns in rests.items():
        for frame in frames:
            each = [
                [search.named[role]]
                if role in search.named
                else [n for n, rest in columns.items() if names.is_like(role, rest)]
                for role in frame
            ]
            if all(each) and any(name in columns for candidates in each for name in candidates):
                found.setdefault(affix, {})[frame] = each
    return found


def _merged(sets: list[Frames]) -> Frames:
    merged: Frames = {}
    for frames in sets:
        for frame, each in frames.items():
            before = merged.get(frame, [[] for _ in frame])
            merged[frame] = [list(dict.fromkeys(a + b)) for a, b in zip(before, each, strict=True)]
    return merged


def _is_sky(search: Search, axes: list[list[Column]]) -> bool | None:
    """True if x and y are places on an image or a map, and z is no third such coordinate."""
    x, z = axes[0][0], axes[2][0]
    if names.plain(z) != "z":
        return None
    search.peek.load([x, z])
    widths = [np.ptp(search.peek.quantiles(name, 0.1, 0.9)) for name in (x, z)]
    return True if widths[0] > 30 * widths[1] else None


def _choose_set(search: Search, frame: Sequence[str], candidates: list[list[Column]]) -> dict[str, Column]:
    """Angles that agree are as good as each other. Decimal ones come before sexagesimal ones."""
    peek, roles = search.peek, {}
    if frame != AXES:
        peek.load([name for found in candidates for name in found] + search.usual("redshift"))
    for role, found in zip(frame, candidates, strict=True):
        if len(found) > 1 and frame != AXES:
            decimal = [
                name for name in found if not peek.is_empty(name) and names.plain(name) not in ("rah", "ded")
            ]
            found = decimal or found
        pairs, roles[role] = [(role, name) for name in found], found[0]
        if frame != AXES and all(peek.agree(found[0], name, _SAME_ANGLE) for name in found[1:]):
            search.note_choice(pairs, "the first of those that agree")
        elif len(found) > 1:
            _ask_which(search, pairs)
    return roles


def _ask_which(search: Search, found: list[tuple[str, Column]]) -> None:
    search.ask(
        f"{search.source.name} has several candidates for {found[0][0]}. Choose with "
        f"{search.options(found)}.",
        found[0],
    )


def _ask_for_positions(search: Search, expects_sky: bool | None, angle_unit: str | None) -> dict[str, Column]:
    source = search.source
    by_name = {names.plain(name): name for name in source.columns}
    longitude, latitude = (
        next((by_name[name] for name in each if name in by_name), None)
        for each in (("lon", "long", "longitude"), ("lat", "latitude"))
    )
    if longitude and latitude:
        pairs = [[(frame[0], longitude), (frame[1], latitude)] for frame in (_GALACTIC, _EQUATORIAL)]
        galactic, equatorial = (search.options(each, " ") for each in pairs)
        search.ask(
            f"{source.name} does not say which frame {longitude} and {latitude} are in. If "
            f"they are Galactic, give {galactic}; if equatorial, {equatorial}.",
            *pairs[0],
        )
        return dict(pairs[0])
    frames = (_EQUATORIAL, AXES[:2], *[_GALACTIC] * bool(search.named))
    partial = next((frame for frame in frames if any(map(search.usual, frame))), ())
    frame = AXES if partial == AXES[:2] else partial
    known = {role: search.usual(role)[0] for role in frame if search.usual(role)}
    search.taken |= set(known.values())
    found: guesses.Found = []
    if not partial and not expects_sky and not search.named.keys() & set(DEPTHS):
        found = list(zip(AXES, guesses.plausible_axes(search), strict=False))
    if not found and partial in ((), _EQUATORIAL) and expects_sky is not False:
        found = guesses.plausible_angles(search, known)
    likeliest = found[: len(found) if found and found[0][0] == "x" else 2 - len(known)]
    lacking = [role for role in frame if role not in known]
    if source.unnamed and not search.named:
        problem = f"The columns of {source.name} cannot be told apart: {source.unnamed}."
        remedy = "Give them by number from 1, such as --column ra=1 --column dec=2, or with x, y and z"
    else:
        wanted = (
            f"column for {' or '.join(lacking)}" if frame else "columns for x, y, z or for ra, dec, redshift"
        )
        problem, role = f"{source.name} has no {wanted}.", lacking[0] if len(lacking) == 1 else "ROLE"
        remedy = f"Give --column {role}=NAME, choosing from: {listed(source)}"
    roles = known | dict(likeliest) if likeliest else {}
    unit = None if angle_unit or "ra" not in roles else _unstated_unit(search, roles["ra"], roles["dec"])
    as_unit = {None: "", "hour": " RA seems to be in hours.", "rad": " The angles seem to be in radians."}[
        unit
    ]
    search.ask(
        f"{problem}{guesses.describe(search, found)}{as_unit} {remedy}.",
        *likeliest,
        flags=["--angle-unit", unit] if unit else [],
    )
    return roles


def _unstated_unit(search: Search, ra: Column, dec: Column) -> str | None:
    around, up = search.peek.numbers(ra), search.peek.numbers(dec)
    is_known = (abs(around) <= 360) & (abs(up) <= 90)
    is_stated = search.source.units.get(ra)
    return None if is_stated or not is_known.any() else likely_angle_unit(around[is_known], up[is_known])
