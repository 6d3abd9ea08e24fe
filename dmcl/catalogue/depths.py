"""Which column says how far away the galaxies are, and which holds that column's errors."""

import re

import numpy as np

from dmcl.catalogue import names, units
from dmcl.catalogue.columns import DEPTHS, Search, listed
from dmcl.catalogue.readers.source import shown
from dmcl.cosmos.cosmology import SPEED_OF_LIGHT

Found = list[tuple[str, str]]  # roles and columns

_SAME_REDSHIFT = 3e-3  # within a change of frame
_MAGNITUDES = (9.0, 40.0)
_PHOTOMETRIC_ERROR = 3e-3  # and above
_MOST_GUESSES = 100


def choose_depth(search: Search) -> dict[str, str]:
    named = [(role, search.named[role]) for role in DEPTHS if role in search.named]
    found, magnitudes = (named, []) if named else _candidates(search)
    if not found:
        _ask_for_depth(search, magnitudes)
        return {}
    if not named and all(_agree(search, found[0], other) for other in found[1:]):
        found.sort(key=lambda pair: ("cmb" not in pair[1].lower(), pair[0] != "redshift"))
        search.note_choice(found, "of those that agree: the CMB frame comes first, then the file's order")
    elif len(found) > 1:
        found.sort(key=lambda pair: _kind(pair[1]) == "phot")
        search.ask(
            f"{search.source.name} has several candidates for redshift. Choose with {search.options(found)}.",
            found[0],
        )
    return dict(found[:1])


def _candidates(search: Search) -> tuple[Found, list[str]]:
    """Those at the best level of names, and the magnitudes that only look like redshifts."""
    magnitudes: list[str] = []
    for find, roles in [(search.usual, DEPTHS[:2]), (search.looser, DEPTHS[:2]), (search.looser, DEPTHS[2:])]:
        found = [(role, name) for role in roles for name in find(role)]
        search.peek.load([name for _, name in found])
        magnitudes += [name for role, name in found if role == "redshift" and _is_magnitude(search, name)]
        found = [pair for pair in found if pair[1] not in magnitudes]
        if len(found) > 1 or find != search.usual:
            found = [
                pair
                for pair in found
                if not len(search.peek.numbers(pair[1])) or search.peek.median(pair[1], above=0) > 0
            ]
        if found:
            search.is_loose |= find != search.usual
            return found, magnitudes
    return [], magnitudes


def is_of_a_band(search: Search, name: str) -> bool:
    """Whether the table has the same name for the bands beside z, as err_r and err_i beside err_z."""
    columns = {column.lower() for column in search.source.columns}
    return sum(name.lower().replace("z", band) in columns for band in "gri") >= 2 and "z" in name.lower()


def _says_magnitude(search: Search, name: str) -> bool:
    source = search.source
    return source.units.get(name, "").lower().endswith("mag") or "phot.mag" in source.ucds.get(name, "")


def _is_magnitude(search: Search, name: str) -> bool:
    low, middle = search.peek.quantiles(name, 0.2, 0.5, above=0)
    is_faint = (
        _MAGNITUDES[0] < low and middle < _MAGNITUDES[1] and len(np.unique(search.peek.numbers(name))) > 5
    )
    return _says_magnitude(search, name) or bool(is_faint) or (is_of_a_band(search, name) and not low < 7)


def _to_redshift(search: Search, role: str, name: str) -> float:
    return units.redshift_factor(search.source.units.get(name, ""), role == "cz")


def _agree(search: Search, first: tuple[str, str], second: tuple[str, str]) -> bool:
    factors = _to_redshift(search, *first), _to_redshift(search, *second)
    return search.peek.agree(first[1], second[1], _SAME_REDSHIFT, factors)


def _ask_for_depth(search: Search, magnitudes: list[str]) -> None:
    source, peek = search.source, search.peek
    free = [name for name in search.free() if name not in magnitudes]
    likely = [name for name in free if re.search(r"z|red|vel", name.lower())] or free
    peek.load(likely[:_MOST_GUESSES])
    guesses = [
        ("redshift", name)
        for name in likely[:_MOST_GUESSES]
        if 1e-3 < peek.median(name, above=0) < 5 and np.any(peek.numbers(name) % 1 > 0) and not _stem(name)
    ]
    text = f"{source.name} has no column for redshift."
    for name in dict.fromkeys(magnitudes):
        low, high = peek.quantiles(name, 0, 1, above=0)
        text += f" Its column {shown(name)} ({low:.3g} to {high:.3g}) looks like a magnitude."
    text += f" Name one with --column redshift=NAME (or cz, or distance), choosing from: {listed(source)}."
    search.ask(text, *guesses[:1])


def _stem(name: str) -> str:
    """What a column is the error of, if it is one."""
    name, stem = names.plain(name), r"[a-z0-9]*?(?:z|redshift|v)[a-z0-9]*?"
    patterns = (
        rf"({stem}){names.ERROR}",
        rf"(?:{names.ERROR}|d)({stem})",
        rf"(c?z|redshift){names.ERROR}(spec|phot)",
    )
    for pattern in patterns:
        if found := re.fullmatch(pattern, name):
            return "".join(found.groups())
    return ""


def _kind(name: str) -> str:
    name = names.plain(name)
    return "phot" if re.search(r"ph|zp$", name) else "spec" if re.search(r"sp|zs$", name) else ""


def _canonical(name: str) -> str:
    """The same for z_spec and specz, or for z and redshift."""
    rest = re.sub(r"photo?|spec", "", names.plain(name)).replace("redshift", "z")
    return rest + _kind(name)


def choose_error(search: Search, role: str, depth: str) -> dict[str, str]:
    """Only a column that belongs to the redshift chosen."""
    if "redshift_error" in search.named or "redshift_error" in search.declined or role == "distance":
        return {key: name for key, name in search.named.items() if key == "redshift_error"}
    stems = {name: stem for name in search.free() if name != depth and (stem := _stem(search.core(name)))}
    own = [name for name, stem in stems.items() if _canonical(stem) == _canonical(search.core(depth))]
    usual = [
        name
        for name in stems
        if names.is_usual("redshift_error", search.core(name) if search.is_loose else name)
    ]
    search.peek.load(own + usual)
    fit = [
        n
        for n in own + usual
        if not (is_of_a_band(search, n) or _says_magnitude(search, n) or search.peek.is_empty(n))
    ]
    bands = {
        names.plain(n) for n in search.free() if names.plain(n) in stems.values() and _is_magnitude(search, n)
    }
    fit = [name for name in fit if stems[name] not in bands]
    found = [name for name in own if name in fit]
    found = found or [
        name for name in usual if name in fit and _may_belong(search, name, stems[name], role, depth)
    ]
    pairs = [("redshift_error", name) for name in found]
    search.note_choice(pairs, "the first that fits the redshift")
    if not found and (passed := [("redshift_error", name) for name in usual]):
        search.notes.append(
            f"No column is clearly the error of {shown(depth)}. If one is, give {search.options(passed)}."
        )
    return dict(pairs[:1])


def _may_belong(search: Search, error: str, stem: str, role: str, depth: str) -> bool:
    """For an error that is named after no column, or after another."""
    if _kind(stem) and _kind(depth) and _kind(stem) != _kind(depth):
        return False
    rivals = [
        (other, name)
        for other in DEPTHS[:2]
        for name in search.source.columns
        if name != depth
        and names.is_like(other, search.core(name))
        and not _agree(search, (role, depth), (other, name))
    ]
    if any(_canonical(search.core(name)) == _canonical(stem) for _, name in rivals):
        return False
    if not any(_kind(name) and _kind(name) != _kind(depth) for _, name in rivals):
        return True
    size = search.peek.median(error, above=0) / (SPEED_OF_LIGHT if error_is_speed(search, error, role) else 1)
    return (size >= _PHOTOMETRIC_ERROR) == (_kind(depth) == "phot")


def error_is_speed(search: Search, error: str, role: str) -> bool:
    name = names.plain(search.core(error))
    is_named_so = re.search(r"(?<!spe)cz", name) or (role == "cz" and not re.search("z|redshift", name))
    low, middle = search.peek.quantiles(error, 0, 0.5, above=0)
    return bool(is_named_so or (low > 0.5 and middle > 2))
