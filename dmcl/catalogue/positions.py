"""Which columns say where the galaxies are, judged by their names, neighbours, metadata and values."""

from collections.abc import Callable, Sequence

import numpy as np

from dmcl.catalogue import names
from dmcl.catalogue.columns import Search, listed
from dmcl.catalogue.roles import ANGLES, DEPTHS
from dmcl.formats.column import Column
from dmcl.tables import AXES

Frames = dict[Sequence[str], list[list[Column]]]  # for each set of coordinates, the candidates for each role

_EQUATORIAL, _GALACTIC = ("ra", "dec"), ("glon", "glat")
_SAME_ANGLE = 3e-3  # degrees: a rounding, or a fibre's offset


def choose_positions(search: Search, expects_sky: bool | None) -> dict[str, Column]:
    """`expects_sky` is what the other options imply. Where this gives nothing, the search has a question."""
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
        _ask_for_positions(search)
        return {}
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
        search.settle()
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
    if found := complete(lambda role: usual(role) or search.looser(role)):
        return found
    by_affix = _affixes(search, [frame for frame in frames if frame != _GALACTIC])  # l and b match too much
    if by_affix:
        search.affix = next(iter(by_affix))
        return by_affix[search.affix] if len(by_affix) == 1 else _merged(list(by_affix.values()))
    return {}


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


def _ask_for_positions(search: Search) -> None:
    source = search.source
    by_name = {names.plain(name): name for name in source.columns}
    longitude, latitude = (
        next((by_name[name] for name in each if name in by_name), None)
        for each in (("lon", "long", "longitude"), ("lat", "latitude"))
    )
    partial = next(
        (frame for frame in (_EQUATORIAL, AXES[:2], _GALACTIC) if any(search.usual(role) for role in frame)),
        None,
    )
    if source.unnamed and not search.named:
        search.ask(
            f"The columns of {source.name} cannot be told apart: {source.unnamed}. Give them by number from "
            "1, such as --column x=1 --column y=2 --column z=3, or with ra, dec and redshift."
        )
    elif longitude and latitude:
        pairs = [[(frame[0], longitude), (frame[1], latitude)] for frame in (_GALACTIC, _EQUATORIAL)]
        galactic, equatorial = (search.options(each, " ") for each in pairs)
        search.ask(
            f"{source.name} does not say which frame {longitude} and {latitude} are in. If "
            f"they are Galactic, give {galactic}; if equatorial, {equatorial}.",
            *pairs[0],
        )
    elif partial and (partial != _GALACTIC or search.named):
        for role in (role for role in (AXES if partial == AXES[:2] else partial) if not search.usual(role)):
            search.ask(
                f"{source.name} has no column for {role}. Name it with --column {role}=NAME, choosing from: "
                f"{listed(source)}."
            )
    else:
        search.ask(
            f"{source.name} has no columns for x, y, z or for ra, dec, redshift. "
            f"Name them with --column ROLE=NAME, choosing from: {listed(source)}."
        )
