"""The optional columns. None of them ever needs a question: a stated rule chooses, and a note says how."""

import re
from collections.abc import Sequence

from dmcl.catalogue import names
from dmcl.catalogue.columns import Search
from dmcl.catalogue.labels import tidy_labels
from dmcl.catalogue.roles import ROLES
from dmcl.errors import BadValueError
from dmcl.formats.column import Column

_BANDS = ("r", "i", "", "k", "ks", "w1", "j", "h", "z", "y", "v", "g", "bj", "b", "u", "w2")
_NOT_A_BAND = re.compile(
    r"absolute|apparent|magnitude|petrosian|petro|c?model|abs|app|mag|auto|best|total|tot|kron|iso|vega|mpro|dered|sdss|ext|\d\d+|^m"
)
_LOG_MASSES = (5.0, 13.0)


def choose_brightness(search: Search, roles: Sequence[str]) -> dict[str, Column]:
    """Each role from its own candidates."""
    open_roles = [role for role in roles if role not in search.named and role not in search.declined]
    usual = {name: role for role in open_roles for name in search.usual(role)}
    looser = {name: role for role in open_roles for name in search.looser(role)}
    search.peek.load([*usual, *looser])
    judged = {
        name: _judged_role(search, role, name, name in usual) for name, role in (looser | usual).items()
    }
    if len(usual) == 1 and not any(judged.values()):
        judged = dict(usual)  # it has no values, which the run will say
    chosen = {}
    for role in roles:
        found = [name for name in search.source.columns if judged.get(name) == role and role in open_roles]
        found.sort(key=lambda name: (name not in usual, _band_rank(name)))
        order = "the file's order" if role == "stellar_mass" else "r, i, K, W1 and the rest"
        search.note_choice([(role, name) for name in found], f"as usual names come first, then {order}")
        if role in search.named or found:
            chosen[role] = search.named.get(role) or found[0]
        if found and found[0] not in usual:
            search.by_looser_name.add(role)
    return chosen


def _judged_role(search: Search, role: str, name: Column, is_usual: bool) -> str | None:
    """A magnitude's sign says which kind it is. None if the values are no brightness."""
    middle = search.peek.median(name) if role == "stellar_mass" else _usual_magnitude(search, name)
    if middle != middle:
        return None
    if role == "stellar_mass":
        return role
    if not is_usual and not (5 < abs(middle) < 35 and not _is_latitude(search, name)):
        return None  # a radius r, an inclination i, or a latitude b
    return "abs_mag" if middle < 0 else "apparent_mag"


def _is_latitude(search: Search, name: Column) -> bool:
    return names.is_usual("glat", name) and any(names.is_usual("glon", n) for n in search.source.columns)


def _usual_magnitude(search: Search, name: Column) -> float:
    low, middle, high = search.peek.quantiles(name, 0, 0.5, 1, above=-50)
    return float(middle) if low < high or (abs(middle) < 50 and middle) else float("nan")


def _band_rank(name: Column) -> int:
    band = _NOT_A_BAND.sub("", names.plain(names.bare(name)))
    return next((k for k, each in enumerate(_BANDS) if band in (each, f"{each}c", f"{each}t")), len(_BANDS))


def is_log_mass(search: Search, name: Column) -> bool:
    """No sample of linear masses lies all between 5 and 13 of their unit."""
    unit = search.source.units.get(name, "").lower()
    low, high = search.peek.quantiles(name, 0.05, 0.95, above=0)
    is_named_so = names.plain(search.core(name)).startswith(("log", "lg")) or unit.startswith(
        ("log", "dex", "[")
    )
    return (is_named_so and not low > 50) or bool(_LOG_MASSES[0] < low < high < _LOG_MASSES[1])


def choose_property(search: Search, role: str) -> dict[str, Column]:
    """The first candidate that is named, or whose typical value is not out of range."""
    valid = ROLES[role].valid
    for name in search.usual(role) or search.looser(role):
        middle = search.peek.median(name, above=valid.low)
        if role in search.named or middle != middle or valid.holds(middle):
            if not search.usual(role):
                search.by_looser_name.add(role)
            return {role: name}
        search.note(role, f"{name} is not used, as a {role} must be {valid}.")
    return {}


def choose_id(search: Search) -> dict[str, Column]:
    found = search.usual("id") or search.looser("id")
    if "id" not in search.named:
        found = sorted(
            (name for name in found if _has_its_digits(search, name)), key=lambda n: names.plain(n) != "id"
        )
        search.note_choice([("id", name) for name in found], "as id comes first, then the file's order")
    if found and not search.usual("id"):
        search.by_looser_name.add("id")
    return {"id": found[0]} if found else {}


def _has_its_digits(search: Search, name: Column) -> bool:
    try:
        for piece in search.peek.labels(name):
            if piece.dtype.kind == "f":
                tidy_labels(name, piece)
    except BadValueError as bad:
        search.remarks.append(f"{name} is not used as the id: it {bad.problem}.")
        return False
    return True
