"""The columns whose values could fill a role, for a question about a catalogue whose names say too little."""

import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dmcl.catalogue import names
from dmcl.catalogue.columns import Search
from dmcl.catalogue.fluxes import has_flux_unit
from dmcl.formats.column import Column

Found = list[tuple[str, Column]]  # roles and columns

_MOST_JUDGED, _MOST_LISTED = 100, 6
_FEWEST_DISTINCT = 20
_NARROW = 12  # columns: among more, some always lie in the range of redshifts
_DESCRIBES_ANOTHER = re.compile(
    r"err|ivar|sigma|flag|frac|radius|depth|chi2|snr|weight|^e_|_(min|max|std)$|[lu](68|95)$"
)


class _Shape(NamedTuple):
    """Of a column's distinct values, so that a placeholder counts once."""

    low: float  # the 2nd percentile, and the 98th
    high: float
    middle: float
    skew: float  # from -1, for a tail towards low values, to 1
    is_whole: bool
    is_precise: bool  # to over three decimals


class _Signs(NamedTuple):
    hint: str  # in a name
    fits: Callable[[_Shape], bool]


_FLUX_HINT = r"flux|^f_?([ubvgrizyjhk]|ks|w[1-4]|f?\d{2,4}[a-z]?|nu)_?(tot|total|auto|petro|c?model|ap\w*)?$"

# The ranges are chosen, and wide: they only order the columns that a question offers.
_SIGNS = {
    "ra": _Signs(r"ra|^al|lon|phi", lambda s: s.low >= -180 and s.high <= 360),
    "dec": _Signs(r"de|lat", lambda s: s.low >= -90 and s.high <= 90),
    "redshift": _Signs(r"^z|z$|[_.]z|red", lambda s: s.low > -0.1 and 1e-3 < s.middle < 5 and s.high < 12),
    "cz": _Signs(r"^v|cz|vel", lambda s: s.low > -2000 and 200 < s.middle < 3e5 and s.high < 1.5e6),
    "apparent_mag": _Signs(r"mag", lambda s: 5 < s.middle < 29 and s.high - s.low < 15 and s.skew < 0.25),
    "abs_mag": _Signs(
        r"mag|^m|photom", lambda s: -28 < s.middle < -8 and s.high - s.low < 15 and s.skew < 0.25
    ),
    "flux": _Signs(_FLUX_HINT, lambda s: s.middle > 0 and s.skew > 0.4),
    "stellar_mass": _Signs(r"mass|mst|^logm", lambda s: s.middle > 0 and (s.skew > 0.4 or 5 < s.middle < 13)),
}
_NEEDS_A_HINT = ("flux", "stellar_mass")  # too much else is as skewed


def _shape(search: Search, name: Column) -> _Shape | None:
    """None for flags, labels and row numbers."""
    numbers = search.peek.numbers(name)
    values = np.unique(numbers[np.isfinite(numbers)])
    is_whole = bool(np.all(values % 1 == 0))
    if len(values) < max(2, min(_FEWEST_DISTINCT, len(numbers) / 2)) or (
        is_whole and np.median(np.diff(values)) == 1 and len(values) == len(numbers)
    ):
        return None
    low, first, middle, last, high = np.quantile(
        values, [0.02, 0.1, 0.5, 0.9, 0.98], method="nearest"
    ).tolist()
    thousandths = np.clip(values, -1e6, 1e6) * 1000
    is_precise = bool(np.mean(abs(thousandths - np.rint(thousandths)) > 0.02) > 0.5)
    return _Shape(low, high, middle, (first + last - 2 * middle) / (last - first or 1), is_whole, is_precise)


def is_hinted(role: str, name: Column) -> bool:
    return re.search(_SIGNS[role].hint, names.bare(name).lower()) is not None


def _shapes(search: Search, *roles: str, only_hinted: bool = False) -> dict[Column, _Shape]:
    """Of the free columns. In a wide table, those with a hint in their names are judged first."""
    free = [
        name
        for name in search.free()
        if not (names.is_like("id", name) or _DESCRIBES_ANOTHER.search(name.name.lower()))
    ]
    free = [name for name in free if not only_hinted or any(is_hinted(role, name) for role in roles)]
    judged = set(sorted(free, key=lambda name: not any(is_hinted(r, name) for r in roles))[:_MOST_JUDGED])
    search.peek.load(free := [name for name in free if name in judged])
    shapes = {name: shape for name in free if (shape := _shape(search, name))}
    search.with_text |= {name: text for name in shapes if (text := search.peek.odd_text(name))}
    return {name: shape for name, shape in shapes.items() if name not in search.with_text}


def plausible(search: Search, *roles: str, only_hinted: bool = False) -> Found:
    """Those with a hint in their names come first, then in the order of the roles and of the file."""
    shapes = _shapes(search, *roles, only_hinted=only_hinted)
    needs_a_hint = _NEEDS_A_HINT + ("redshift", "cz") * (
        len(search.source.columns) > _NARROW and not search.source.unnamed
    )
    found = [
        (role, name)
        for role in roles
        if role not in search.declined
        for name, shape in shapes.items()
        if _SIGNS[role].fits(shape) and (role == "cz" or not shape.is_whole or role in _NEEDS_A_HINT)
        if is_hinted(role, name)
        or role not in needs_a_hint
        or (role == "flux" and has_flux_unit(search, name))
    ]
    found.sort(key=lambda pair: not is_hinted(*pair))
    return [(role, name) for name, role in {name: role for role, name in reversed(found)}.items()][::-1]


def plausible_angles(search: Search, known: dict[str, Column]) -> Found:
    """The likeliest pair, then the others. Positions are precise, evenly spread, and side by side."""
    shapes, columns = _shapes(search, "ra", "dec"), search.source.columns

    def merit(role: str, name: Column) -> float:
        if name in known.values():
            return 0.0
        shape = shapes[name]
        is_small = _SIGNS["redshift"].fits(shape)
        return 2 * is_hinted(role, name) + shape.is_precise - abs(shape.skew) - is_small / 2

    ras, decs = (
        [known[role]]
        if role in known
        else [name for name, shape in shapes.items() if _SIGNS[role].fits(shape) and not shape.is_whole]
        for role in ("ra", "dec")
    )
    pairs = [pair for pair in itertools.product(ras, decs) if pair[0] != pair[1]]
    if not pairs:
        return []
    place = {name: number for number, name in enumerate(columns)}
    best = max(pairs, key=lambda p: merit("ra", p[0]) + merit("dec", p[1]) + (place[p[1]] - place[p[0]] == 1))
    others = [
        (role, name) for role, each in (("ra", ras), ("dec", decs)) for name in each if name not in best
    ]
    others.sort(key=lambda pair: -merit(*pair))
    return [pair for pair in [*zip(("ra", "dec"), best, strict=True), *others] if pair[0] not in known]


def plausible_axes(search: Search) -> list[Column]:
    """The first three columns in a row that are evenly spread over one range, each in its own way."""
    shapes = [(name, shape) for name, shape in _shapes(search).items() if abs(shape.skew) < 0.5]
    for trio in zip(shapes, shapes[1:], shapes[2:], strict=False):
        lows, highs = np.array([shape[:2] for _, shape in trio]).T
        first, *others = (search.peek.numbers(name) for name, _ in trio)
        with np.errstate(invalid="ignore", over="ignore"):
            are_alike = any(
                np.mean(abs(first - other) < 0.1 * (highs[0] - lows[0])) > 0.6 for other in others
            )
        if highs.min() - lows.max() > 0.6 * (highs.max() - lows.min()) and not are_alike:
            return [name for name, _ in trio]
    return []


def describe(search: Search, found: Found) -> str:
    """To follow a question."""
    ranges = []
    for role, name in found[:_MOST_LISTED]:
        shape = _shape(search, name)
        ranges.append(f"{name} as {role}" + (f" ({shape.low:.4g} to {shape.high:.4g})" if shape else ""))
    passed = [
        f" {name} could serve only if it held plain numbers, and not text such as {text!r}."
        for name, text in list(search.with_text.items())[:2]
    ]
    return f" By their values, these could serve: {', '.join(ranges)}." * bool(found) + "".join(passed)
