"""Column names and units, from a row of each."""

import re
from collections.abc import Sequence

from dmcl.formats.column import Column, columns_named
from dmcl.formats.readers.text_values import is_number

_LONGEST_NAME = 200
_UNIT = re.compile(r"(.+?)[\s_]*(?:\[([^\]]*)\]|\((.*)\))")
_USUAL_UNIT = re.compile(
    r"[\[(].*[\])]|(h\^?-1 ?)?c?[kM]pc.*|deg(rees?)?|rad|arc(min|sec)|km ?/s|mag|M_?sun.*|[hd]:m:s|-*",
    re.IGNORECASE,
)


def are_units(fields: Sequence[str]) -> bool:
    known = [value for value in fields if _USUAL_UNIT.fullmatch(value)]
    is_named = sum(value[:1].isalpha() for value in known) >= 2 and not any(map(is_number, fields))
    return is_named or (len(known) == len(fields) and any(fields))


def name_columns(fields: Sequence[str], stated: Sequence[str] = ()) -> tuple[list[Column], dict[Column, str]]:
    """A unit is in brackets after its name, or in the row `stated`."""
    pairs = [_name_and_unit(text) for text in fields]
    names = columns_named(name for name, _ in pairs)
    units = {name: unit for name, (_, unit) in zip(names, pairs, strict=True) if unit}
    return names, units | {
        name: unit.strip("[]()") for name, unit in zip(names, stated, strict=False) if unit
    }


def _name_and_unit(text: str) -> tuple[str, str]:
    named = _UNIT.fullmatch(text) if len(text) < _LONGEST_NAME else None
    unit = (named[2] or named[3] or "") if named else ""
    return (named[1], unit.strip()) if named and not unit.isdigit() else (text, "")
