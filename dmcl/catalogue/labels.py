"""Ids and truth labels, kept exactly: as int64 if all are whole numbers, otherwise as UTF-8 text."""

import re
from decimal import Decimal

import numpy as np

from dmcl.core.tables import Array, Table, distinct
from dmcl.errors import BadValueError, DmclError
from dmcl.formats.readers.memory import as_column
from dmcl.formats.readers.source import as_labels
from dmcl.sample.outline import as_directions

_WHOLE_FLOAT = re.compile(rb"-?(0|[1-9]\d*)([.,]\d*([eEdD][-+]?\d{1,2})?)?")
_LIMIT = 2**63
_SAME_PLACE = 1.5e-5  # radians: 3 arcseconds


def tidy_labels(name: object, values: Array) -> tuple[Array, bool]:
    """One batch's labels as int64 or text, and whether all are whole numbers.

    Text such as `12.0` stays text for now: only the whole catalogue shows whether it is a number.
    """
    kind = values.dtype.kind
    if kind == "f":
        exact = 2.0 ** (np.finfo(values.dtype).nmant + 1)
        if (rounded := np.flatnonzero(np.isfinite(values) & (abs(values) > exact))).size:
            problem = (
                f"holds {values[rounded[0]]}, too large for a {values.dtype} to have kept all its digits. "
                "Save these labels as integers or text"
            )
            raise BadValueError(name, rounded[0], problem)
        if np.all(np.isfinite(values) & (values == np.rint(values))):
            return values.astype(np.int64), True
        text = [b"" if v != v else repr(v).removesuffix(".0").encode() for v in values.tolist()]
        return np.array(text, "S"), False
    if kind in "iu":
        fits = kind == "i" or values.max(initial=0) < _LIMIT
        return values.astype(np.int64 if fits else "S", copy=False), bool(fits)
    if (whole := _plain_integers(values)) is not None:
        return whole, True
    values = as_utf8(values)
    return values, all(_whole_number(text) is not None for text in values.tolist())


def as_utf8(text: Array) -> Array:
    if text.view(np.uint8).max(initial=0) <= 127:
        return text
    from dmcl.formats.readers.text_layout import decode

    return np.array([decode(value).encode() for value in text.tolist()], "S")


def _plain_integers(text: Array) -> Array | None:
    """The integers, if printing them gives this very text again."""
    import pyarrow as pa

    from dmcl.formats.readers.arrow import from_numpy, to_numpy

    strings = from_numpy(text)
    try:
        numbers = strings.cast(pa.int64())
    except (pa.ArrowInvalid, UnicodeDecodeError):
        return None
    return to_numpy(numbers).copy() if numbers.cast(pa.string()).equals(strings) else None


def _whole_number(text: bytes) -> int | None:
    if not _WHOLE_FLOAT.fullmatch(text):
        return None
    number = Decimal(text.decode().lower().replace("d", "e").replace(",", "."))
    # 1.23E+17 is what a spreadsheet leaves of a long id. Padding it with zeros would invent digits.
    has_lost_digits = int(number.as_tuple().exponent) > 0 and abs(number) >= 10**11
    return int(number) if number == int(number) and abs(number) < _LIMIT and not has_lost_digits else None


def final_labels(values: Array, whole: bool) -> Array:
    """A tidied batch in the type that the whole catalogue's labels have."""
    if whole and values.dtype.kind == "S":
        return np.array([_whole_number(text) for text in values.tolist()], np.int64)
    return values if whole or values.dtype.kind == "S" else values.astype("S")


def is_label(values: Array, label: str) -> Array:
    """Which values are the label that a user typed."""
    text = label.encode()
    if values.dtype.kind == "S":
        return values == text
    number = _whole_number(text)
    return np.zeros(len(values), bool) if number is None else values == number


def tidy_array(name: str, values: object) -> Array:
    """A whole column of labels from memory, in its final type."""
    column = as_column(values)
    if column.ndim != 1:
        raise DmclError(f"The {name} labels have shape {column.shape}. Give one label per galaxy.")
    try:
        return final_labels(*tidy_labels(name, as_labels(column)))
    except BadValueError as bad:
        raise DmclError(f"Row {bad.row:,} of the {name} labels {bad.problem}.") from None


def count_near_repeats(ids: Array, galaxies: Table) -> int:
    """Usable rows with an earlier one's id and nearly its position. The tiles count exact repeats."""
    if np.all(ids[1:] > ids[:-1]) or len(distinct(ids)) == len(ids):
        return 0
    has_redshift = galaxies["redshift"] > 0
    ids, directions = ids[has_redshift], as_directions(galaxies)[has_redshift]
    order = np.lexsort((*directions.T, ids))
    away = np.linalg.norm(np.diff(directions[order], axis=0), axis=1)
    is_repeat = (ids[order[1:]] == ids[order[:-1]]) & (away > 0) & (away < _SAME_PLACE)
    return int(np.count_nonzero(is_repeat))
