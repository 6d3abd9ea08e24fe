"""Which column holds the errors of the redshift that was chosen, and in what unit."""

import re

from dmcl.catalogue import names
from dmcl.catalogue.columns import Search
from dmcl.catalogue.depths import agree, error_stem, is_magnitude, is_of_a_band, kind_of, says_magnitude
from dmcl.catalogue.roles import DEPTHS
from dmcl.cosmos.cosmology import SPEED_OF_LIGHT
from dmcl.formats.column import Column

_PHOTOMETRIC_ERROR = 3e-3  # and above


def _canonical(name: str) -> str:
    """The same for z_spec and specz, or for z and redshift."""
    rest = re.sub(r"photo?|spec", "", names.plain(name)).replace("redshift", "z")
    return rest + kind_of(name)


def choose_error(search: Search, role: str, depth: Column) -> dict[str, Column]:
    """Only a column that belongs to the redshift chosen."""
    if "redshift_error" in search.named or "redshift_error" in search.declined or role == "distance":
        return {key: name for key, name in search.named.items() if key == "redshift_error"}
    stems = {
        name: stem for name in search.free() if name != depth and (stem := error_stem(search.core(name)))
    }
    own = [name for name, stem in stems.items() if _canonical(stem) == _canonical(search.core(depth))]
    usual = [name for name in stems if names.is_usual("redshift_error", search.core(name))]
    usual.sort(key=lambda name: not names.is_usual("redshift_error", name))  # z_err before spec.z_err
    search.peek.load(own + usual)
    fit = [
        n
        for n in own + usual
        if not (is_of_a_band(search, n) or says_magnitude(search, n) or search.peek.is_empty(n))
    ]
    bands = {
        names.plain(n) for n in search.free() if names.plain(n) in stems.values() and is_magnitude(search, n)
    }
    fit = [name for name in fit if stems[name] not in bands]
    found = [name for name in own if name in fit]
    found = found or [
        name for name in usual if name in fit and _may_belong(search, name, stems[name], role, depth)
    ]
    if found and found[0] not in own and not names.is_usual("redshift_error", found[0]):
        search.by_looser_name.add("redshift_error")
    pairs = [("redshift_error", name) for name in found]
    search.note_choice(pairs, "the first that fits the redshift")
    if not found and (passed := [("redshift_error", name) for name in usual]):
        search.note(
            role, f"No column is clearly the error of {depth}. If one is, give {search.options(passed)}."
        )
    return dict(pairs[:1])


def _may_belong(search: Search, error: Column, stem: str, role: str, depth: Column) -> bool:
    """For an error that is named after no column, or after another."""
    if kind_of(stem) and kind_of(depth) and kind_of(stem) != kind_of(depth):
        return False
    rivals = [
        (other, name)
        for other in DEPTHS[:2]
        for name in search.source.columns
        if name != depth
        and names.is_like(other, search.core(name))
        and not agree(search, (role, depth), (other, name))
    ]
    if any(_canonical(search.core(name)) == _canonical(stem) for _, name in rivals):
        return False
    if not any(kind_of(name) and kind_of(name) != kind_of(depth) for _, name in rivals):
        return True
    size = search.peek.median(error, above=0) / (SPEED_OF_LIGHT if error_is_speed(search, error, role) else 1)
    return (size >= _PHOTOMETRIC_ERROR) == (kind_of(depth) == "phot")


def error_is_speed(search: Search, error: Column, role: str) -> bool:
    name = names.plain(search.core(error))
    is_named_so = re.search(r"(?<!spe)cz", name) or (role == "cz" and not re.search("z|redshift", name))
    low, middle = search.peek.quantiles(error, 0, 0.5, above=0)
    return bool(is_named_so or (low > 0.5 and middle > 2))
