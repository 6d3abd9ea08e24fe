"""The other optional columns, which never need a question."""

from dmcl.catalogue import names
from dmcl.catalogue.columns import Search
from dmcl.catalogue.labels import tidy_labels
from dmcl.catalogue.roles import ROLES
from dmcl.errors import BadValueError
from dmcl.formats.column import Column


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
        search.warnings.append(f"{name} is not used as the id: it {bad.problem}.")
        return False
    return True
