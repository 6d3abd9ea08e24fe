"""Numbers as people and programs write them."""

import re

import numpy as np
import pyarrow as pa

from dmcl.catalogue.readers.arrow import to_numpy
from dmcl.errors import BadValueError
from dmcl.tables import Array

MISSING = ("", "--", "null", "NULL", "None", "NA", "N/A", "n/a", "#N/A", "nan", "NaN", "NAN", "\\N")
_NUMBER = re.compile(r"[-+\u2212]?((\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field.strip()) is not None


def parse_numbers(name: str, text: pa.Array | pa.ChunkedArray, decimal_comma: bool) -> Array:
    """Floats from strings, with Fortran's D exponents, padding and typographic minus signs."""
    import pyarrow.compute as pc

    cleaned = pc.replace_substring(pc.utf8_trim_whitespace(text), "\u2212", "-")
    cleaned = pc.replace_substring_regex(cleaned, "^(" + "|".join(map(re.escape, MISSING)) + ")$", "nan")
    cleaned = pc.replace_substring_regex(cleaned, r"([\d.,])[dD]([-+]?\d)", r"\1e\2")
    if decimal_comma:
        cleaned = pc.replace_substring(pc.replace_substring(cleaned, ".", "?"), ",", ".")
    try:
        return np.array(np.ma.filled(to_numpy(cleaned.cast(pa.float64())), np.nan))
    except pa.ArrowInvalid:
        row = next(k for k, value in enumerate(cleaned.to_pylist()) if not _casts(value))
    value = text[row].as_py()
    if re.fullmatch(r"\s*[-+]?\d+[: hd]+\d+[: m]+[\d.]+s?\s*", value):
        remedy = "Convert sexagesimal angles to decimal degrees"
    elif "," in value or (decimal_comma and "." in value):
        remedy = "Use one decimal mark throughout, and no thousands separators"
    else:
        remedy = "Correct it, or choose another column with --column"
    raise BadValueError(name, row, f"holds {value[:60]!r}, which is not a number. {remedy}")


def _casts(value: str | None) -> bool:
    return value is None or (
        value.isascii() and "," not in value and "d" not in value.lower() and is_number(value)
    )
