"""Angles written as 10:10:06.48 or 10h10m06s, or over the columns RAh, RAm and RAs as CDS has them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmcl.catalogue.peek import Peek
from dmcl.core.tables import Array
from dmcl.errors import BadValueError
from dmcl.formats.column import Column
from dmcl.formats.readers.source import Values, as_numbers
from dmcl.formats.readers.text_layout import decode
from dmcl.formats.readers.text_values import MISSING, SEXAGESIMAL

# A prefix and a suffix may surround these, as in OptRAh.
_FIRST_PART = {"ra": re.compile(r"(.*ra[_.]?)h(.*)"), "dec": re.compile(r"(.*dec?[_.]?)[d-](.*)")}


@dataclass(frozen=True)
class Sexagesimal:
    columns: tuple[Column, ...]  # one of text; or the whole units, the minutes and perhaps the seconds
    in_hours: bool
    sign: Column | None = None  # a column of its own

    @property
    def labels(self) -> list[Column]:
        return [*self.columns, *filter(None, [self.sign])]

    def read(self, raw: Values, decimal_comma: bool) -> Array:
        """In hours or degrees."""
        name = self.columns[0]
        if len(self.columns) == 1:
            is_negative, *places = _parse(name, raw.labels[name], decimal_comma)
        else:
            places = [as_numbers(c, raw.labels[c], False, decimal_comma) for c in self.columns]
            is_negative = np.signbit(places[0])
            if self.sign:
                is_negative |= np.strings.strip(raw.labels[self.sign].astype("S")) == b"-"
            places[2:] = [np.nan_to_num(seconds) for seconds in places[2:]]
        is_bad = np.any([place > 60 for place in places[1:]], axis=0) | (self.in_hours & (places[0] > 24))
        if is_bad.any():
            problem = (
                "is no angle: it has over 24 hours, or 60 minutes or seconds. Correct it, or see --angle-unit"
            )
            raise BadValueError(name, np.flatnonzero(is_bad)[0], problem)
        return np.where(is_negative, -1, 1) * sum(abs(place) / 60**k for k, place in enumerate(places))


def _parse(name: Column, text: Array, decimal_comma: bool) -> list[Array]:
    places = np.full((4, len(text)), np.nan)
    for row, value in enumerate(text.astype("S").tolist()):
        value = decode(value).strip()
        if found := SEXAGESIMAL.fullmatch(value.replace(",", ".") if decimal_comma else value):
            sign, whole, _, minutes, seconds = found.groups()
            places[:, row] = sign not in "+", float(whole), float(minutes), float(seconds or 0)
        elif value not in MISSING:
            problem = f"holds {value[:60]!r} among sexagesimal angles. Write every row in one way"
            raise BadValueError(name, row, problem)
    return [places[0] == 1, *places[1:]]


def _split(columns: Sequence[Column], role: str, name: Column) -> Sexagesimal | None:
    """If `name` holds the whole hours or degrees, or the sign, and the minutes have a column beside it."""
    if not (found := role in _FIRST_PART and _FIRST_PART[role].fullmatch(str(name).lower())):
        return None
    by_name = {str(column).lower(): column for column in columns}
    *places, sign = (by_name.get(found[1] + mark + found[2]) for mark in ("hms-" if role == "ra" else "dms-"))
    return Sexagesimal(tuple(filter(None, places)), role == "ra", sign) if places[0] and places[1] else None


def split_angles(columns: Sequence[Column], role: str) -> list[Column]:
    """The first column of each angle that is written over several."""
    return [name for name in columns if (split := _split(columns, role, name)) and split.columns[0] == name]


def find_sexagesimal(peek: Peek, role: str, name: Column) -> Sexagesimal | None:
    if split := _split(peek.source.columns, role, name):
        return split
    texts = [
        decode(value)
        for piece in peek.labels(name)
        if piece.dtype.kind == "S"
        for value in piece[:50].tolist()
    ]
    found = [match for text in texts if (match := SEXAGESIMAL.fullmatch(text))]
    if 2 * len(found) <= sum(text.strip() not in MISSING for text in texts) or not found:
        return None
    says_degrees = peek.source.units.get(name, "").strip('"') in ("d:m:s", "dms") or any(
        match["mark"] in "d\u00b0" or int(match["whole"]) > 24 or len(match["whole"]) == 3 for match in found
    )
    return Sexagesimal((name,), role == "ra" and not says_degrees)
