"""Which columns say how bright the galaxies are. A stated rule chooses, and a note says how."""

import re
from collections.abc import Sequence

import numpy as np

from dmcl.catalogue import names
from dmcl.catalogue.columns import Note, Search, listed
from dmcl.catalogue.detect import guesses
from dmcl.catalogue.detect.depths import says_magnitude
from dmcl.catalogue.fluxes import is_flux
from dmcl.catalogue.peek import Peek
from dmcl.catalogue.roles import BRIGHTNESS, BRIGHTNESS_OR_FLUX, converted
from dmcl.catalogue.values import is_valid
from dmcl.errors import DmclError
from dmcl.formats.column import Column
from dmcl.formats.readers.source import by_path
from dmcl.haloes.common.observables import HALO_OPTIONS, other_model

_BANDS = ("r", "i", "", "k", "ks", "w1", "j", "h", "z", "y", "v", "g", "bj", "b", "u", "w2")
_NOT_A_BAND = re.compile(
    r"flux|detection|sersic|templfit|absolute|apparent|magnitude|petrosian|petro|c?model|abs|app|mag|auto|best|total|tot|kron|iso|vega|mpro|dered|sdss|ext|\d\d+|^m"
)
_ORDER = "r, i, K, W1 and the rest"
_LOG_MASSES = (5.0, 13.0)
_FULL_ENOUGH, _FEWEST_TO_JUDGE = 0.5, 100  # chosen: of the fullest column's values; and a number of them


def choose_brightness(search: Search, roles: Sequence[str], depths: Sequence[Column]) -> dict[str, Column]:
    """Each role from its own candidates. How full one is counts only in rows that have any of `depths`."""
    open_roles = [role for role in roles if role not in search.named and role not in search.declined]
    usual = {name: role for role in open_roles for name in search.usual(role)}
    looser = {name: role for role in open_roles for name in search.looser(role)}
    search.peek.load([*usual, *looser])
    judged = {
        name: _judged_role(search, role, name, name in usual) for name, role in (looser | usual).items()
    }
    if len(usual) == 1 and not any(judged.values()):
        judged = dict(usual)  # it has no values, which the run will say
    candidates = {name: role for name, role in judged.items() if role and role in open_roles}
    candidates |= {search.named[role]: role for role in roles if role in search.named}
    too_empty = _too_empty(search.peek, candidates, depths)
    if too_empty and not search.peek.is_whole:  # since a file may start with its gaps
        too_empty = _too_empty(Peek(search.source, is_thorough=True), candidates, depths)
    chosen = {}
    for role in roles:
        found = [name for name in search.source.columns if judged.get(name) == role and role in open_roles]
        found.sort(key=lambda name: (name in too_empty, name not in usual, _band_rank(name)))
        order = "the file's order" if role == "stellar_mass" else _ORDER
        order += ", and those that are mostly empty come last" * bool(too_empty)
        search.note_choice([(role, name) for name in found], f"as usual names come first, then {order}")
        if role in search.named or found:
            chosen[role] = search.named.get(role) or found[0]
        if found and found[0] not in usual:
            search.by_looser_name.add(role)
        if found and found[0] in too_empty:
            search.too_empty.add(role)
        first = min(found, key=lambda name: (name not in usual, _band_rank(name)), default=None)
        if first in too_empty and search.ranks:
            search.notes += [too_empty[first]]
    if "apparent_mag" in roles:
        chosen = _with_flux(search, chosen)
    if search.too_empty >= chosen.keys():
        search.too_empty.clear()
    ranking = min(
        chosen.keys() - search.too_empty, key=lambda role: BRIGHTNESS.index(converted(role)), default=None
    )
    for role, name in chosen.items():
        if name.element is not None and role not in search.named:
            _doubt_band(search, role, name, search.ranks and role == ranking)
    return chosen


def _too_empty(peek: Peek, roles: dict[Column, str], depths: Sequence[Column]) -> dict[Column, Note]:
    """Of several candidates, those that rank far fewer rows than the fullest does, each with why."""
    if len(roles) < 2:
        return {}
    peek.load([*roles, *depths])
    values, redshifts = ({name: peek.numbers(name) for name in each} for each in (roles, depths))
    if len({len(each) for each in (values | redshifts).values()}) > 1:
        return {}
    rows = np.any([each > 0 for each in redshifts.values()], axis=0) if depths else slice(None)
    real = {name: each[rows][is_valid(roles[name], each[rows])] for name, each in values.items()}
    ranked = {
        name: len(each) * (len(each) < _FEWEST_TO_JUDGE or np.ptp(each) > 0) for name, each in real.items()
    }
    fullest, found = max(ranked, key=ranked.__getitem__), {}
    for name in (name for name in roles if ranked[name] < _FULL_ENOUGH * ranked[fullest]):
        is_constant = bool(len(real[name])) and not ranked[name]
        lack = f"has {len(real[name]) / ranked[fullest]:.0%} as many values as {fullest}"
        why = f"is {real[name][0]:g} in every row" if is_constant else lack
        found[name] = Note("", f"{name} {why}, so galaxies are not ranked by it.", is_grave=is_constant)
    return found


def _with_flux(search: Search, chosen: dict[str, Column]) -> dict[str, Column]:
    """Unasked, a flux serves only where there is no other brightness."""
    if "flux" in search.named:
        if "apparent_mag" in search.named:
            raise DmclError("--column names both apparent_mag and flux, which are one thing. Give one.")
        if says_magnitude(search, flux := search.named["flux"]):
            raise DmclError(f"The file says that {flux} is a magnitude. Give --column apparent_mag={flux}.")
        search.notes = [note for note in search.notes if note.role != "apparent_mag"]
        return {role: name for role, name in chosen.items() if role != "apparent_mag"} | {"flux": flux}
    if "apparent_mag" in chosen and is_flux(search, flux := chosen["apparent_mag"]):
        search.note(
            "flux",
            f"{flux} holds fluxes, which as magnitudes would rank backwards. It is read as a flux.",
            True,
        )
        search.by_looser_name |= {"flux"} if "apparent_mag" in search.by_looser_name else set()
        return {"flux" if role == "apparent_mag" else role: name for role, name in chosen.items()}
    found = [] if chosen else search.looser("flux")
    search.peek.load(found)
    found = [
        name for name in found if search.peek.median(name, above=0) > 0 and not says_magnitude(search, name)
    ]
    if not found:
        return chosen
    found.sort(key=lambda name: (not names.is_usual("flux", name), _band_rank(name)))
    search.note_choice([("flux", name) for name in found], f"as usual names come first, then {_ORDER}")
    search.for_masses.add("flux")
    return {"flux": found[0]}


def _likeliest_element(search: Search, name: Column) -> Column:
    """Of five, the r of ugriz; of six, Gadget's stars."""
    elements = [column for column in search.source.columns if column.whole == name.whole]
    return elements[{5: 2, 6: 4}.get(len(elements), 0)]


def _doubt_band(search: Search, role: str, name: Column, is_ranked_by: bool) -> None:
    count = sum(column.whole == name.whole for column in search.source.columns)
    likeliest = role, _likeliest_element(search, name)
    problem = f"{name.name} has {count} values in each row, such as bands, and nothing says which to use."
    remedy = f"Choose one, counting from 0, as in {search.options([likeliest])}."
    is_left_out = role in search.by_looser_name and search.named.keys() & BRIGHTNESS_OR_FLUX
    if is_ranked_by and not is_left_out:
        search.ask(f"{problem} {remedy}", likeliest)
    else:
        search.note(role, f"{problem} The first is taken. {remedy}", is_grave=True)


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


def ask_for_brightness(search: Search, roles: Sequence[str], has_errors: bool) -> None:
    """For a run with masses, where no name gave one."""
    source, is_sky = search.source, "apparent_mag" in roles
    roles = ["apparent_mag", "abs_mag", "stellar_mass", "flux"] if is_sky else list(roles)
    found = guesses.plausible(search, *roles)
    found.sort(key=lambda pair: (not guesses.is_hinted(*pair), roles.index(pair[0]), _word_rank(pair[1])))
    elsewhere = [
        (role, path)
        for role in roles
        for path, (_, own) in by_path(source).items()
        if own not in source.columns and role not in search.declined and names.is_like(role, own)
    ]
    lack = "no name shows a" if found or elsewhere else "there is no"
    text = (
        f"Halo links and masses rank galaxies by brightness, and {lack} magnitude or stellar mass in "
        f"{source.name}.{guesses.describe(search, found)}"
    )
    if elsewhere:
        text += f" Its other tables have {', '.join(str(path) for _, path in elsewhere[:6])}."
    named = " or ".join(f"--column {role}=NAME" for role in roles)
    text += f" Name one with {named}, choosing from: {listed(source)}."
    if elsewhere or found:
        role, name = (elsewhere or found)[0]
        is_vector = name.element is not None and not elsewhere
        likeliest = role, _likeliest_element(search, name) if is_vector else name
        search.ask(text, likeliest if likeliest in found else (role, name))
    else:
        model = other_model(is_sky, has_errors)
        text += f" Without one, dmcl run with --links {model} finds groups, but no masses."
        search.ask(text, flags=["--links", model], without=HALO_OPTIONS)


def _word_rank(name: Column) -> int:
    """Of the band among a name's words, as in HSC_i_MAG."""
    words = re.split(r"[_ .]+", name.name.lower())
    return min([_band_rank(name), *(_BANDS.index(word) for word in words if word and word in _BANDS)])
