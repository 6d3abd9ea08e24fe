"""Which column says how far away the galaxies are."""

import re
from collections.abc import Callable

import numpy as np

from dmcl.catalogue import names, units
from dmcl.catalogue.columns import Search, listed
from dmcl.catalogue.detect import guesses
from dmcl.catalogue.detect.guesses import Found
from dmcl.catalogue.roles import DEPTHS, ERROR
from dmcl.catalogue.values import are_blueshifts, is_valid
from dmcl.formats.column import Column

_SAME_REDSHIFT = 3e-3  # within a change of frame
_MAGNITUDES = (9.0, 40.0)
_HUBBLE_CONSTANTS = (55.0, 85.0)  # km/s/Mpc, as distances without h are made with


def choose_depth(
    search: Search, photometric: Callable[[str], list[tuple[Column, bool]]]
) -> dict[str, Column]:
    """`photometric` gives the columns that could have a role, each with whether it has errors."""
    named = [(role, search.named[role]) for role in DEPTHS if role in search.named]
    found, magnitudes = (named, []) if named else _candidates(search)
    if not named and any(names.plain(name) == "zpeak" and has for name, has in photometric("photo_z")):
        found = [pair for pair in found if names.plain(pair[1]) != "zp"]  # EAZY's bounds go with z_peak
    if not found and "photo_z" in search.named:  # which then serves for every galaxy
        search.named = {role.replace("photo_z", "redshift"): name for role, name in search.named.items()}
        return {"redshift": search.named["redshift"]}
    if not found and (found := [("redshift", name) for name, _ in photometric("redshift")]):
        search.has_looser_coordinates = True
        search.note_choice(found, "as one with errors comes first, then the file's order")
        return dict(found[:1])
    if not named and len(found) > 1:
        with_errors = dict(photometric("photo_z"))
        spectra = [(r, n) for r, n in found if not (n in with_errors or names.is_photometric(search.core(n)))]
        are_spectra = any(kind_of(name) == "spec" or _has_gaps(search, name) for _, name in spectra)
        if are_spectra and not _all_agree(search, found) and any(with_errors.values()):
            found = spectra
    if not found:
        return _ask_for_depth(search, magnitudes)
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


def may_have_depth(search: Search, photometric: Callable[[str], list[tuple[Column, bool]]]) -> bool:
    """For a table that can do without one. A column that only looks like one leads to a question."""
    if search.named.keys() & {*DEPTHS, "photo_z"}:
        return True
    if "redshift" in search.declined:
        return False
    return bool(
        _candidates(search)[0]
        or photometric("redshift")
        or guesses.plausible(search, "redshift", "cz", only_hinted=True)
    )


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


def _ask_for_depth(search: Search, magnitudes: list[Column]) -> dict[str, Column]:
    """Returns the guess, if there is one."""
    source = search.source
    found = [
        (role, name)
        for role, name in guesses.plausible(search, "redshift", "cz")
        if name not in magnitudes and not error_stem(name) and not is_of_a_band(search, name)
    ]
    text = f"{source.name} has no column for redshift."
    for name in dict.fromkeys(magnitudes):
        low, high = search.peek.quantiles(name, 0, 1, above=0)
        text += f" Its column {name} ({low:.3g} to {high:.3g}) looks like a magnitude."
    for table, columns in source.siblings.items():
        if any(names.is_like("redshift", own) and own not in source.columns for own in columns):
            search.ask(
                f"{text} Its table {table} has one, and as many rows. Join them.", flags=["--join", table]
            )
            return {}
    text += (
        f"{guesses.describe(search, found)} Name one with --column redshift=NAME (or cz, or distance), or "
        f"add the file that has it with --join. Its columns are: {listed(source)}."
    )
    search.ask(text, *found[:1])
    return dict(found[:1])


def note_other_depths(search: Search, role: str, depth: Column) -> None:
    """Name any column like this one that has values where it has none."""
    own = search.peek.numbers(depth) * _to_redshift(search, role, depth)
    is_missing = ~is_valid("redshift", own) & ~are_blueshifts(own, _to_redshift(search, role, depth))
    hinted = guesses.plausible(search, "redshift", "cz", only_hinted=True) if is_missing.any() else []
    for other in hinted:
        values = search.peek.numbers(other[1]) * _to_redshift(search, *other)
        if len(values) != len(own) or error_stem(other[1]) or names.is_photometric(search.core(other[1])):
            continue
        has_value = is_valid("redshift", values)
        filled, both = np.count_nonzero(has_value & is_missing), has_value & ~is_missing
        if filled and np.count_nonzero(abs(values - own)[both] > _SAME_REDSHIFT) <= 0.1 * both.sum():
            looked_at = "" if search.peek.is_whole else f", of the {len(own):,} looked at,"
            search.note(
                role,
                f"{other[1]} has a value for {filled:,} rows{looked_at} that lack {depth}. To use it in "
                f"place of {depth}, give {search.options([other])}. To use both, merge them into one column.",
            )


def doubt_distance(search: Search, distance: Column) -> None:
    """One with no stated unit is in Mpc/h, unless Hubble's law with a column of velocities says otherwise."""
    for _, speed in guesses.plausible(search, "cz"):
        speeds, distances = search.peek.numbers(speed), search.peek.numbers(distance)
        is_known = (speeds > 0) & (distances > 0) & np.isfinite(speeds) & np.isfinite(distances)
        if not is_known.any():
            continue
        low, hubble, high = np.quantile(speeds[is_known] / distances[is_known], [0.25, 0.5, 0.75])
        if _HUBBLE_CONSTANTS[0] < hubble < _HUBBLE_CONSTANTS[1] and high < 1.5 * low:
            text = (
                f"{distance} states no unit, which means Mpc/h. But {speed} is about {hubble:.0f} times it, "
                f"as if it were in Mpc. Give {search.options([('cz', speed)])}, or --length-unit Mpc with "
                "--little-h; --length-unit Mpc/h confirms that unit."
            )
            if search.ranks:
                return search.ask(text, ("cz", speed), without=[("--column", "distance")])
            return search.note("distance", text, is_grave=True)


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
