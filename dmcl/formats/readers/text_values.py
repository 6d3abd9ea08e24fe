"""Numbers as people and programs write them."""

import re

import numpy as np
import pyarrow as pa

from dmcl.core.tables import Array
from dmcl.errors import BadValueError
from dmcl.formats.column import Column
from dmcl.formats.readers.arrow import to_numpy

MISSING = ("", "--", "null", "NULL", "None", "NA", "N/A", "n/a", "#N/A", "nan", "NaN", "NAN", "\\N")
_NUMBER = re.compile(r"[-+\u2212]?((\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
SEXAGESIMAL = re.compile(
    "\\s*(?P<sign>[-+\u2212]?)\\s*(?P<whole>\\d{1,3})(?P<mark>[: "
    "hd\u00b0])\\s*(?P<minutes>\\d{1,2}(?:\\.\\d*)?)"
    "(?:[: m'\u2032]\\s*(?P<seconds>\\d{1,2}(?:\\.\\d*)?)?[s\"\u2033]?)?\\s*"
)


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field.strip()) is not None


def parse_numbers(
    column: Column, text: pa.Array | pa.ChunkedArray, decimal_comma: bool, is_forgiven: bool
) -> Array:
    """Floats from strings, with Fortran's D exponents, padding and typographic minus signs."""
    import pyarrow.compute as pc

    cleaned = pc.replace_substring(pc.utf8_trim_whitespace(text), "\u2212", "-")
    cleaned = pc.replace_substring_regex(cleaned, "^(" + "|".join(map(re.escape, MISSING)) + ")$", "nan")
    cleaned = pc.replace_substring_regex(cleaned, r"([\d.,])[dD]([-+]?\d)", r"\1e\2")
    if decimal_comma:
        cleaned = pc.replace_substring(pc.replace_substring(cleaned, ".", "?"), ",", ".")
    if is_forgiven:
        pattern = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
        cleaned = pc.if_else(pc.match_substring_regex(cleaned, pattern), cleaned, "nan")
    try:
        return np.array(np.ma.filled(to_numpy(cleaned.cast(pa.float64())), np.nan))
    except pa.ArrowInvalid:
        row = next(k for k, value in enumerate(cleaned.to_pylist()) if not _casts(value))
    value = text[row].as_py()
    if SEXAGESIMAL.fullmatch(value):
        remedy = "Only RA and Dec may be sexagesimal, and then in every row"
    elif "," in value or (decimal_comma and "." in value):
        remedy = "Use one decimal mark throughout, and no thousands separators"
    else:
        remedy = "Correct it, or choose another column with --column"
    raise BadValueError(column, row, f"holds {value[:60]!r}, which is not a number. {remedy}")


def _casts(value: str | None) -> bool:
    return value is None or (
        value.isascii() and "," not in value and "d" not in value.lower() and is_number(value)
    )
