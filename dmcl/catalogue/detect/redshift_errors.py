"""Which columns hold the errors of a redshift that was chosen, or its bounds, and in what unit."""

import itertools
import math
import re
from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dmcl.catalogue import names
from dmcl.catalogue.columns import Search
from dmcl.catalogue.detect.depths import (
    agree,
    error_stem,
    is_magnitude,
    is_of_a_band,
    kind_of,
    says_magnitude,
)
from dmcl.catalogue.roles import DEPTHS, ERROR, ESTIMATOR, UNCERTAINTIES
from dmcl.cosmology.distances import SPEED_OF_LIGHT
from dmcl.errors import DmclError
from dmcl.formats.column import Column

PHOTOMETRIC_ERROR = 3e-3  # and above
_OFFSET = r"(error|err|sigma|sig|unc)"
_ONE_SIGMA = 68  # per cent
_DEVIATION = re.compile(rf"(.*?)(?:std|stddev|stdev|sd|rms|{ERROR}(?:68)?)(?:{ESTIMATOR})?")
# The endings of lower and upper bounds, and the per cent between them.
_BOUNDS: list[tuple[str, str, int | None]] = [
    *((f"l{share}", f"u{share}", share) for share in (68, 90, 95, 99)),
    *(
        (f"{share}{low}", f"{share}{high}", share)
        for share in (68, 95)
        for low, high in [("min", "max"), ("low", "high")]
    ),
    *(
        (f"{share}int{first}", f"{share}int{first + 1}", share)
        for share in (68, 70, 90, 95)
        for first in (0, 1)
    ),
    ("l68", "h68", 68),
    *(("160", "840", 68), ("p16", "p84", 68), ("16", "84", 68), ("025", "975", 95)),
    *(("low", "high", None), ("lo", "hi", None), ("lower", "upper", None)),
    *(("inf", "sup", None), ("min", "max", None)),
    *(("minus", "plus", None), ("down", "up", None), ("errm", "errp", None)),
]


class _Interval(NamedTuple):
    low: Column
    high: Column
    stem: str  # what their names share, without any word for an error
    share: int | None  # per cent, if the names say
    is_named_as_error: bool  # so that they may be offsets from the estimate


def _canonical(name: str) -> str:
    """The same for z_spec and specz, or for z and redshift."""
    rest = re.sub(r"photo?|spec", "", names.plain(name)).replace("redshift", "z")
    return rest + kind_of(name)


def choose_errors(search: Search, role: str, depth: Column) -> dict[str, Column]:
    """Only columns that belong to this one, whose `role` is a depth or photo_z."""
    error, low, high = UNCERTAINTIES["photo_z" if role == "photo_z" else "redshift"]
    named = {each: search.named[each] for each in (error, low, high) if each in search.named}
    if named.keys() not in (set(), {error}, {low, high}):
        raise DmclError(
            f"--column names {' and '.join(named)}. Name either {error}, or both {low} and {high}."
        )
    if named or search.declined & {error, low, high} or role == "distance":
        return named
    by_name, others = _errors_by_name(search, role, depth, error)
    if by_name:
        return by_name
    own, borrowed = _deviations(search, depth)
    if not own and (interval := _interval(search, depth)):
        found = {low: interval.low, high: interval.high}
    else:
        found = dict(zip([error], own + borrowed, strict=False))
    if not names.is_photometric(depth):
        others = [name for name in others if not names.is_photometric(error_stem(search.core(name)) or "")]
    if not found and others:
        passed = search.options([(error, name) for name in others])
        search.note(role, f"No column is clearly the error of {depth}. If one is, give {passed}.")
    search.for_masses |= set() if role == "photo_z" else found.keys()
    return found


def _errors_by_name(
    search: Search, role: str, depth: Column, error: str
) -> tuple[dict[str, Column], list[Column]]:
    """Also returns all that have a usual name."""
    stems = {
        name: stem for name in search.free() if name != depth and (stem := error_stem(search.core(name)))
    }
    own = [name for name, stem in stems.items() if _canonical(stem) == _canonical(search.core(depth))]
    usual = [name for name in stems if names.is_usual("redshift_error", search.core(name))]
    usual.sort(key=lambda name: not names.is_usual("redshift_error", name))  # z_err before spec.z_err
    search.peek.load(own + usual)
    bands = {
        names.plain(n) for n in search.free() if names.plain(n) in stems.values() and is_magnitude(search, n)
    }
    fit = [name for name in own + usual if _could_be_errors(search, name) and stems[name] not in bands]
    found = [name for name in own if name in fit]
    found = found or [
        name for name in usual if name in fit and _may_belong(search, name, stems[name], role, depth)
    ]
    if found and found[0] not in own and not names.is_usual("redshift_error", found[0]):
        search.by_looser_name |= {error} - {"photo_z_error"}
    pairs = [(error, name) for name in found]
    search.note_choice(pairs, "the first that fits the redshift")
    return dict(pairs[:1]), usual


def _could_be_errors(search: Search, name: Column) -> bool:
    return not (is_of_a_band(search, name) or says_magnitude(search, name) or search.peek.is_empty(name))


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
    return (size >= PHOTOMETRIC_ERROR) == (kind_of(depth) == "phot")


def _name(search: Search, column: Column) -> str:
    """Plain. The Legacy Surveys end each name of a second estimate in _I, which is moved to the front."""
    name = search.core(column)
    return names.plain(f"i{name[:-2]}" if re.fullmatch(r"(?i)z_phot_\w+_i", name) else name)


def _kinship(search: Search, stem: str, depth: Column) -> int:
    """How surely a column whose name starts so describes this redshift: from 3, or 0 if it does not."""

    def family(name: str, also: str = "") -> str:
        return re.sub(rf"({ESTIMATOR}|pdf{also})+$", "", name.replace("redshift", "z"))

    own = _name(search, depth)
    if stem == own:
        return 3
    if not names.is_photometric(search.core(depth)):  # then a name that says less is another redshift's
        others = [search.core(name) for name in search.source.columns if name != depth]
        rivals = [name for name in others if names.is_photometric(name)]
        if names.is_bare_estimate(search.core(depth)):
            rivals = [name for name in rivals if not names.is_bare_estimate(name)]
        if kind_of(depth) == "spec" or rivals:
            return 0
    if family(stem) == family(own):
        return 2
    return int(not stem or family(stem) in (family(own, "|phot"), "z"))


def _estimator(name: str) -> str:
    return found[0] if (found := re.search(ESTIMATOR, name)) else ""


def _deviations(search: Search, depth: Column) -> tuple[list[Column], list[Column]]:
    """Its own; and those of another estimate from the same PDF, if the table lacks that estimate."""
    kin = {
        name: _kinship(search, found[1], depth)
        for name in search.free()
        if name != depth and (found := _DEVIATION.fullmatch(_name(search, name))) and found[1]
        if not names.is_usual("redshift_error", search.core(name))  # which have been judged
    }
    fit = sorted((n for n in kin if kin[n] and _could_be_errors(search, n)), key=lambda name: -kin[name])
    estimator = _estimator(_name(search, depth))
    own = [name for name in fit if not estimator or _estimator(_name(search, name)) in ("", estimator)]
    rivals = {_estimator(_name(search, n)) for n in search.free() if names.is_photometric(search.core(n))}
    is_named = depth in search.named.values()
    return own, [name for name in fit if is_named or _estimator(_name(search, name)) not in rivals]


def _intervals(search: Search, columns: list[Column]) -> list[_Interval]:
    by_name, found = {_name(search, column): column for column in columns}, []
    for (low, high, share), (name, column) in itertools.product(_BOUNDS, by_name.items()):
        if name.endswith(low) and (stem := name.removesuffix(low)) + high in by_name:
            bare = re.sub(rf"(?<=.){_OFFSET}$", "", stem)
            found.append(_Interval(column, by_name[stem + high], bare, share, bare != stem or "err" in low))
    return found


def _interval(search: Search, depth: Column) -> _Interval | None:
    """The narrowest pair of its own that holds it in most rows, and is not as wide as the survey is deep."""
    found = [each for each in _intervals(search, search.free()) if _kinship(search, each.stem, depth)]
    found.sort(key=lambda each: (-_kinship(search, each.stem, depth), each.share or 100))
    for each in found:
        holds, are_offsets = _judge_bounds(search, each.low, each.high, depth)
        # Bare z_min and z_max are more often the limits for 1/Vmax.
        is_of_a_posterior = each.share or each.is_named_as_error or each.stem not in ("z", "redshift", "")
        if is_of_a_posterior and (holds > 1 / 2 or (are_offsets and each.is_named_as_error)):
            return each
    return None


def _judge_bounds(search: Search, low: Column, high: Column, depth: Column) -> tuple[float, bool]:
    """The share of the rows in which they hold the estimate, and whether they are offsets from it."""
    search.peek.load([low, high, depth])
    lower, upper, redshift = map(search.peek.numbers, (low, high, depth))
    if not len(lower) == len(upper) == len(redshift) or not (is_known := (redshift > 0) & (upper > 0)).any():
        return math.nan, False
    holds = float(np.mean(((lower <= redshift) & (redshift <= upper) & (lower < upper))[is_known]))
    return holds, holds <= 1 / 2 and bool(np.mean((upper < redshift)[is_known]) > 2 / 3)


def bounds_factor(search: Search, role: str, low: Column, high: Column, depth: Column) -> float:
    """What makes half the distance between the bounds a standard deviation, if the errors are Gaussian."""
    share = next((each.share for each in _intervals(search, [low, high]) if each.share), None)
    factor = 1.0 if share in (None, _ONE_SIGMA) else 1 / NormalDist().inv_cdf(0.5 + (share or 0) / 200)
    if not role.endswith("_low"):
        return factor
    holds, are_offsets = _judge_bounds(search, low, high, depth)
    kind = f"{low} and {high}, as offsets from {depth}," if are_offsets else f"The bounds {low} and {high}"
    held = f"hold {share}%" if share else f"are taken to hold {_ONE_SIGMA}%"
    search.note(role, f"{kind} {held} of each redshift's probability, and give its error.")
    if holds <= 1 / 2 and not are_offsets:
        search.note(
            role,
            f"The bounds {low} and {high} hold {depth} in only {holds:.0%} of the rows, so the errors from "
            "them may be wrong. Check that they are its own, and that the lower one is named first.",
            is_grave=True,
        )
    return -factor if are_offsets and search.peek.median(low) > 0 else factor


def typical_error(search: Search, errors: Mapping[str, Column], factors: Mapping[str, float]) -> float:
    """In redshift, of the column or the two bounds that `choose_errors` gave. NaN without any."""
    scaled = [search.peek.numbers(name) * factors.get(role, 1.0) for role, name in errors.items()]
    if len({len(each) for each in scaled}) != 1:
        return math.nan
    with np.errstate(invalid="ignore"):
        values = np.unique(abs(scaled[1] - scaled[0]) / 2 if len(scaled) > 1 else scaled[0])
    return float(np.median(values)) if len(values := values[values > 0]) else math.nan


def error_is_speed(search: Search, error: Column, role: str) -> bool:
    name = names.plain(search.core(error))
    is_named_so = re.search(r"(?<!spe)cz", name) or (role == "cz" and not re.search("z|redshift", name))
    low, middle = search.peek.quantiles(error, 0, 0.5, above=0)
    return bool(is_named_so or (low > 0.5 and middle > 2))
