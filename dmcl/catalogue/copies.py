"""Columns that are copied from the input, as whole numbers, real numbers, logicals or text, losing nothing.

Only the whole catalogue shows which a column of a text file is, so each batch reports a `Form`, and the
batches are converted once all forms are known.
"""

import enum
import re

import numpy as np

from dmcl.catalogue.labels import as_utf8, final_labels
from dmcl.core.tables import NULL, Array
from dmcl.formats.readers.text_values import MISSING

# Leading zeros and plus signs mark a name, such as 007, and not a number.
_WHOLE = r"-?(0|[1-9]\d*)"
_REAL = rf"(-?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?|-?inf|{'|'.join(map(re.escape, MISSING))})"

LOGICAL, WITH_GAPS = "logical", "with_gaps"


class Form(enum.IntFlag):
    WHOLE = 0
    REAL = 1
    TEXT = 2
    LONG = 4  # whole numbers with more digits than a float keeps
    COMMAS = 8  # as decimal marks
    GAPS = 16  # which whole numbers and logicals keep as NULL
    LOGICAL = 32  # kept as 0 and 1
    NUMBERS = 64

    @property
    def dtype(self) -> str:
        if Form.TEXT in self or (Form.REAL | Form.LONG) in self or (Form.LOGICAL | Form.NUMBERS) in self:
            return "text"
        is_empty = Form.GAPS in self and not self & (Form.LOGICAL | Form.NUMBERS)
        return "float64" if Form.REAL in self or is_empty else "int64"

    @property
    def kind(self) -> str | None:
        """What stored whole numbers stand for, if not just themselves."""
        if self.dtype != "int64":
            return None
        return WITH_GAPS if Form.GAPS in self else LOGICAL if Form.LOGICAL in self else None


def tidy_copy(values: Array, is_declared_text: bool, decimal_comma: bool = False) -> tuple[Array, Form]:
    if values.dtype.kind == "f":
        return values.astype(np.float64), Form.REAL | Form.NUMBERS
    if values.dtype.kind in "iu":
        if values.max(initial=0) >= 2**63:
            return values.astype("S"), Form.TEXT
        values = values.astype(np.int64)
        form = Form.NUMBERS if len(values) else Form.WHOLE
        return values, form | (Form.LONG if np.any((values > 2**53) | (values < -(2**53))) else 0)
    import pyarrow.compute as pc

    from dmcl.formats.readers.arrow import from_numpy, to_numpy

    values = as_utf8(values)
    is_gap, is_logical = values == b"", np.isin(values, [b"True", b"False"])
    gaps = Form.GAPS if is_gap.any() else Form.WHOLE
    if not is_declared_text and np.all(is_gap | is_logical):
        return values, gaps | (Form.LOGICAL if is_logical.any() else 0)
    strings = from_numpy(_with_points(values) if decimal_comma else values)
    is_whole, is_real = (
        to_numpy(pc.match_substring_regex(strings, f"^{pattern}$").cast("uint8")) > 0
        for pattern in (_WHOLE, _REAL)
    )
    long = [abs(int(text)) for text in values[is_whole & (np.strings.str_len(values) > 15)].tolist()]
    if is_declared_text or not is_real.all() or max(long, default=0) >= 2**63:
        return values, Form.TEXT
    form = gaps if np.all(is_whole | is_gap) else Form.REAL | (Form.COMMAS if decimal_comma else 0)
    return values, form | Form.NUMBERS | (Form.LONG if max(long, default=0) > 2**53 else 0)


def in_form(values: Array, form: Form) -> Array:
    """A tidied batch of a copy or of labels, in the form that the whole column has."""
    if form.kind and values.dtype.kind == "S":
        digits = np.select(
            [values == b"", values == b"True", values == b"False"], [b"%d" % NULL, b"1", b"0"], values
        )
        return digits.astype(np.int64)
    if form.dtype != "float64":
        return final_labels(values, whole=form.dtype == "int64")
    if values.dtype.kind == "S":
        values = np.where(np.isin(values, [text.encode() for text in MISSING]), b"nan", values)
        values = _with_points(values) if Form.COMMAS in form else values
    return values.astype(np.float64)


def _with_points(text: Array) -> Array:
    """Swap commas and points, so that a point among decimal commas is no number."""
    swapped = np.frombuffer(text.tobytes().translate(bytes.maketrans(b",.", b".,")), np.uint8)
    return swapped.view(text.dtype)
