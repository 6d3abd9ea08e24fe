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


def choose_brightness(search: Search, roles: Sequence[str], is_needed: bool) -> dict[str, Column]:
    """Looser names count if the model needs a brightness, or if the positions had looser names too."""
    found = _fitting(search, roles, is_loose=search.is_loose)
    if is_needed and not any(found.values()):
        found = _fitting(search, roles, is_loose=True)
    elif "apparent_mag" in roles and not (any(found.values()) or search.declined & set(roles)):
        passed = [
            ("apparent_mag", name) for name in search.looser("apparent_mag") if "mag" in name.name.lower()
        ]
        search.notes += [f"No magnitude is used. To use one, give {search.options(passed)}."] * bool(passed)
    for role, columns in found.items():
        columns.sort(key=_band_rank)
        reason = (
            "the first in the file"
            if role == "stellar_mass"
            else "as r comes first, then i, K, W1 and the rest"
        )
        search.note_choice([(role, name) for name in columns], reason)
    return {role: columns[0] for role, columns in found.items() if columns}


def _fitting(search: Search, roles: Sequence[str], is_loose: bool) -> dict[str, list[Column]]:
    peek, found = search.peek, {role: [search.named[role]] if role in search.named else [] for role in roles}
    open_roles = [role for role in roles if role not in search.named]
    candidates = [
        (role, n) for role in open_roles for n in search.usual(role) or search.looser(role) * is_loose
    ]
    peek.load([name for _, name in candidates])
    for role, name in dict.fromkeys(candidates):
        middle = peek.median(name) if role == "stellar_mass" else _usual_magnitude(search, name)
        if role != "stellar_mass" and middle == middle:
            if not names.is_usual(role, name) and not 5 < abs(middle) < 35:
                continue  # a radius r, or an inclination i
            role = "abs_mag" if middle < 0 else "apparent_mag"
        is_wanted = role in open_roles and role not in search.declined
        if (
            is_wanted
            and name not in found[role]
            and (middle == middle or (len(candidates) == 1 and names.is_usual(role, name)))
        ):
            found[role].append(name)
    return found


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
    for name in search.usual(role) or search.looser(role) * search.is_loose:
        middle = search.peek.median(name, above=valid.low)
        if role in search.named or middle != middle or valid.holds(middle):
            return {role: name}
        search.notes.append(f"{name} is not used, as a {role} must be {valid}.")
    return {}


def choose_id(search: Search) -> dict[str, Column]:
    found = search.usual("id") or search.looser("id") * search.is_loose
    if "id" not in search.named:
        found = sorted(
            (name for name in found if _has_its_digits(search, name)), key=lambda n: names.plain(n) != "id"
        )
        search.note_choice([("id", name) for name in found], "as id comes first, then the file's order")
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
