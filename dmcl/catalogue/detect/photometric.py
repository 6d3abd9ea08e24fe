"""Photometric redshifts: as a catalogue's only ones, or for the galaxies that have no spectrum."""

import copy

from dmcl.catalogue import names
from dmcl.catalogue.columns import Search
from dmcl.catalogue.detect.depths import is_magnitude
from dmcl.catalogue.detect.redshift_errors import PHOTOMETRIC_ERROR, choose_errors, typical_error
from dmcl.catalogue.roles import DEPTHS, PHOTOMETRIC, UNCERTAINTIES
from dmcl.formats.column import Column


def with_errors(search: Search, role: str) -> list[tuple[Column, bool]]:
    """The photometric columns, each with whether it has errors. Those that do come first."""
    found = [name for name in search.free() if is_photometric(search, name)]
    search.peek.load(found)
    found = [
        name for name in found if search.peek.median(name, above=0) > 0 and not is_magnitude(search, name)
    ]
    judged = [(name, bool(choose_errors(_aside(search), role, name))) for name in found]
    return sorted(judged, key=lambda pair: (not pair[1], names.is_bare_estimate(search.core(pair[0]))))


def is_photometric(search: Search, name: Column) -> bool:
    """By its name, or for one such as z_best by the errors that are named after it."""
    if names.is_photometric(search.core(name)) or not names.is_bare_estimate(search.core(name)):
        return names.is_photometric(search.core(name))
    trial = _aside(search)
    trial.named, trial.taken = {}, set()
    errors = choose_errors(trial, "photo_z", name)
    is_its_own = not any(names.is_usual("redshift_error", search.core(each)) for each in errors.values())
    return is_its_own and PHOTOMETRIC_ERROR < typical_error(search, errors, {}) < 1


def _aside(search: Search) -> Search:
    """A copy in which to try a choice, leaving no note."""
    trial = copy.copy(search)
    trial.notes, trial.by_looser_name, trial.for_masses = [], set(), set()
    return trial


def choose_photo_z(search: Search, depth: Column) -> dict[str, Column]:
    """With its errors. One without any is never taken unasked, as it would pass for exact."""
    if "photo_z" in search.named:
        return {"photo_z": search.named["photo_z"]} | choose_errors(
            search, "photo_z", search.named["photo_z"]
        )
    if "photo_z" in search.declined or is_photometric(search, depth):
        return {}
    if not (found := with_errors(search, "photo_z")):
        return {}
    (name, has_errors), is_asked = found[0], search.named.keys() & set(UNCERTAINTIES["photo_z"])
    if not has_errors or (search.named.keys() & set(DEPTHS) and not is_asked):
        search.note(
            "redshift",
            f"{name} is not used{' as it has no errors' * (not has_errors)}. For it to serve where "
            f"{depth} is missing, give {search.options([('photo_z', name)])}.",
        )
        return {}
    search.note_choice([("photo_z", each) for each, _ in found], "the first that has errors")
    roles = {"photo_z": name} | choose_errors(search, "photo_z", name)
    search.for_masses |= set() if is_asked else roles.keys() & set(PHOTOMETRIC)
    return roles


def warn_if_taken_as_exact(search: Search, roles: dict[str, Column]) -> None:
    for role, (error, low, high) in UNCERTAINTIES.items():
        is_named_so = role in roles and (role == "photo_z" or names.is_photometric(search.core(roles[role])))
        if is_named_so and not roles.keys() & {error, low}:
            search.note(
                role,
                f"{roles[role]} looks photometric and has no errors, so it is taken as exact, which breaks "
                f"groups up. Name them with --column {error}=NAME, or with {low} and {high}.",
                is_grave=True,
            )
