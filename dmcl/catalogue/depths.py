"""Which column says how far away the galaxies are."""

import re
from collections.abc import Callable

import numpy as np

from dmcl.catalogue import names, units
from dmcl.catalogue.columns import Search, listed
from dmcl.catalogue.roles import DEPTHS, ERROR
from dmcl.formats.column import Column

Found = list[tuple[str, Column]]  # roles and columns

_SAME_REDSHIFT = 3e-3  # within a change of frame
_MAGNITUDES = (9.0, 40.0)
_MOST_GUESSES = 100


def choose_depth(
    search: Search, photometric: Callable[[str], list[tuple[Column, bool]]]
) -> dict[str, Column]:
    """`photometric` gives the columns that could have a role, each with whether it has errors."""
    named = [(role, search.named[role]) for role in DEPTHS if role in search.named]
    found, magnitudes = (named, []) if named else _candidates(search)
    if not found and "photo_z" in search.named:  # which then serves for every galaxy
        search.named = {role.replace("photo_z", "redshift"): name for role, name in search.named.items()}
        return {"redshift": search.named["redshift"]}
    if not found and (found := [("redshift", name) for name, _ in photometric("redshift")]):
        search.has_looser_coordinates = True
        search.note_choice(found, "as one with errors comes first, then the file's order")
        return dict(found[:1])
    if not named and len(found) > 1:
        spectra = [pair for pair in found if not names.is_photometric(search.core(pair[1]))]
        are_spectra = any(kind_of(name) == "spec" or _has_gaps(search, name) for _, name in spectra)
        if are_spectra and not _all_agree(search, found) and any(has for _, has in photometric("photo_z")):
            found = spectra
    if not found:
        _ask_for_depth(search, magnitudes)
        return {}
    if not named and _all_agree(search, found):
        found.sort(key=lambda pair: ("cmb" not in pair[1].name.lower(), pair[0] != "redshift"))
        search.note_choice(found, "of those that agree: the CMB frame comes first, then the file's order")
    elif len(found) > 1:
        found.sort(key=lambda pair: kind_of(pair[1]) == "phot")
        search.ask(
            f"{search.source.name} has several candidates for redshift. Choose with {search.options(found)}.",
            found[0],
        )
    return dict(found[:1])


def _all_agree(search: Search, found: Found) -> bool:
    return all(agree(search, found[0], other) for other in found[1:])


def _has_gaps(search: Search, name: Column) -> bool:
    values = search.peek.numbers(name)
    return bool(10 * np.count_nonzero(~(values > 0)) > len(values))


def _candidates(search: Search) -> tuple[Found, list[Column]]:
    """Those at the best level of names, and the magnitudes that only look like redshifts."""
    magnitudes: list[Column] = []
    for find, roles in [(search.usual, DEPTHS[:2]), (search.looser, DEPTHS[:2]), (search.looser, DEPTHS[2:])]:
        found = [(role, name) for role in roles for name in find(role)]
        search.peek.load([name for _, name in found])
        magnitudes += [name for role, name in found if role == "redshift" and is_magnitude(search, name)]
        found = [pair for pair in found if pair[1] not in magnitudes]
        if len(found) > 1 or find != search.usual:
            found = [
                pair
                for pair in found
                if not len(search.peek.numbers(pair[1])) or search.peek.median(pair[1], above=0) > 0
            ]
        if find != search.usual:  # V may be a magnitude, and v a peculiar velocity
            found = [pair for pair in found if pair[0] != "cz" or search.peek.quantiles(pair[1], 0.1)[0] > 50]
        if found:
            search.has_looser_coordinates |= find != search.usual
            return found, magnitudes
    return [], magnitudes


def is_of_a_band(search: Search, name: Column) -> bool:
    """Whether the table has the same name for the bands beside z, as err_r and err_i beside err_z."""
    columns = {column.spelling.lower() for column in search.source.columns}
    own = name.spelling.lower()
    return sum(own.replace("z", band) in columns for band in "gri") >= 2 and "z" in own


def says_magnitude(search: Search, name: Column) -> bool:
    source = search.source
    return source.units.get(name, "").lower().endswith("mag") or "phot.mag" in source.ucds.get(name, "")


def is_magnitude(search: Search, name: Column) -> bool:
    low, middle = search.peek.quantiles(name, 0.2, 0.5, above=0)
    is_faint = (
        _MAGNITUDES[0] < low and middle < _MAGNITUDES[1] and len(np.unique(search.peek.numbers(name))) > 5
    )
    return says_magnitude(search, name) or bool(is_faint) or (is_of_a_band(search, name) and not low < 7)


def _to_redshift(search: Search, role: str, name: Column) -> float:
    return units.redshift_factor(search.source.units.get(name, ""), role == "cz")


def agree(search: Search, first: tuple[str, Column], second: tuple[str, Column]) -> bool:
    factors = _to_redshift(search, *first), _to_redshift(search, *second)
    return search.peek.agree(first[1], second[1], _SAME_REDSHIFT, factors)


def _ask_for_depth(search: Search, magnitudes: list[Column]) -> None:
    source, peek = search.source, search.peek
    free = [name for name in search.free() if name not in magnitudes]
    likely = [name for name in free if re.search(r"z|red|vel", name.name.lower())] or free
    peek.load(likely[:_MOST_GUESSES])
    guesses = [
        ("redshift", name)
        for name in likely[:_MOST_GUESSES]
        if 1e-3 < peek.median(name, above=0) < 5
        and np.any(peek.numbers(name) % 1 > 0)
        and not error_stem(name)
    ]
    text = f"{source.name} has no column for redshift."
    for name in dict.fromkeys(magnitudes):
        low, high = peek.quantiles(name, 0, 1, above=0)
        text += f" Its column {name} ({low:.3g} to {high:.3g}) looks like a magnitude."
    text += f" Name one with --column redshift=NAME (or cz, or distance), choosing from: {listed(source)}."
    search.ask(text, *guesses[:1])


def error_stem(name: Column | str) -> str:
    """What a column is the error of, if it is one."""
    name, stem = names.plain(name), r"[a-z0-9]*?(?:z|redshift|v)[a-z0-9]*?"
    patterns = (
        rf"({stem}){ERROR}",
        rf"(?:{ERROR}|d)({stem})",
        rf"(c?z|redshift){ERROR}(spec|phot)",
    )
    for pattern in patterns:
        if found := re.fullmatch(pattern, name):
            return "".join(found.groups())
    return ""


def kind_of(name: Column | str) -> str:
    name = names.plain(name)
    return "phot" if re.search(r"ph|zp$", name) else "spec" if re.search(r"sp|zs$", name) else ""
