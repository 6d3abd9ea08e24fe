"""The other optional columns, which never need a question."""

import numpy as np

from dmcl.catalogue import names
from dmcl.catalogue.columns import Search
from dmcl.catalogue.labels import tidy_labels
from dmcl.catalogue.roles import ROLES
from dmcl.errors import BadValueError, DmclError
from dmcl.formats.column import Column

_LEAST_WEIGHT = 0.9  # chosen: weights that correct for imaging scatter about 1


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


def judge_weight(search: Search, weight: Column | None) -> None:
    """A plain `weight` has many meanings, so it is only pointed out."""
    if weight is None:
        plain = [name for name in search.free() if names.plain(search.core(name)) in ("weight", "weights")]
        if plain and search.ranks and "weight" not in search.declined:
            option = search.options([("weight", plain[0])])
            search.note(
                "", f"If {plain[0]} is the number of galaxies that each row stands for, give {option}."
            )
        return
    search.for_masses |= {"weight"} - search.named.keys()
    values = search.peek.numbers(weight)
    if len(values := values[values > 0]) and (typical := np.median(values)) < _LEAST_WEIGHT:
        raise DmclError(
            f"The weights in {weight} are typically {typical:.2g}, but a weight is the number of galaxies "
            "that its row stands for, which is 1 or more. If it is the share observed, give --column "
            f"weight= and --column completeness={weight}."
        )


def choose_id(search: Search) -> dict[str, Column]:
    found = search.usual("id") or search.looser("id")
    if "id" not in search.named:
        found = sorted(
            (name for name in found if _has_its_digits(search, name)), key=lambda n: names.plain(n) != "id"
        )
        search.note_choice([("id", name) for name in found], "as id comes first, then the file's order")
    if found and not search.usual("id"):
        search.by_looser_name.add("id")
    if found and names.plain(found[0]) == "objid" and "brickid" in map(names.plain, search.source.columns):
        search.note("id", f"{found[0]} is unique only within a brick. Add --keep BRICKID --keep RELEASE.")
    return {"id": found[0]} if found else {}


def _has_its_digits(search: Search, name: Column) -> bool:
    try:
        for piece in search.peek.labels(name):
            if piece.dtype.kind == "f":
                tidy_labels(name, piece)
    except BadValueError as bad:
        search.warnings.append(f"{name} is not used as the id: it {bad.problem}.")
        return False
    return True
