"""The parser of --where, against Python's own logic, row by row."""

import operator
import random

import numpy as np
import pytest

from dmcl.catalogue.where.expressions import DEEPEST, LONGEST, parse, written
from dmcl.errors import BadValueError, DmclError
from dmcl.formats.column import Column
from dmcl.formats.readers.source import Values

ROWS = 60
DRAW = random.Random(0)
POOLS = {
    "flag": [0, 1, 2, 4, 6, 255, 2**62 + 4],
    "objid": [2**60, 2**60 + 1, 2**60 + 2],  # which floats cannot tell apart
    "mag": [None, -1.5, 0.0, 17.25, 19.0, 2e3],
    "spec.z": [None, 0.0, 0.5, 19.0],
    "class": ["GALAXY", "QSO", "a or b", ""],
    "g - r": [0, 1],
}
TABLE = {name: DRAW.choices(pool, k=ROWS) for name, pool in POOLS.items()}
SIGNS = {"==": "eq", "=": "eq", "!=": "ne", "<>": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}


def as_typed(values):
    is_text = isinstance(values[0], str)
    return np.array(values, "S" if is_text else float if None in values else int)


def as_text(values):
    return np.array(["" if value is None else f" {value}" for value in values], "S")


def find(name):
    if name not in TABLE:
        raise DmclError(f"no column {name}")
    return Column(name)


def kept(text, form=as_typed, table=TABLE):
    raw = Values(labels={Column(name): form(values) for name, values in table.items()})
    return parse(text, "--where", find).holds(raw, False).tolist()


def compared(a, sign, b):
    return None if a is None or b is None else getattr(operator, SIGNS[sign])(a, b)


def both(a, b):
    return False if False in (a, b) else None if None in (a, b) else True


def negated(a):
    return None if a is None else not a


def draw_test(draw):
    """Its text, and its value in each row: True, False or None."""
    name, sign = draw.choice(list(POOLS)), draw.choice(list(SIGNS))
    column, values = written(Column(name)), TABLE[name]
    first, second = draw.choices([value for value in POOLS[name] if value is not None], k=2)
    mask = draw.choice([1, 4, 6, 2**62])
    return draw.choice(
        [
            (f"{column} {sign} {first!r}", [compared(v, sign, first) for v in values]),
            (f"{first!r}{sign}{column}", [compared(first, sign, v) for v in values]),
            (
                f"{first!r} < {column} <= {second!r}",
                [None if v is None else first < v <= second for v in values],
            ),
            (f"{column} in {first, second}", [None if v is None else v in (first, second) for v in values]),
            (f"{column} NOT IN {[first]}", [None if v is None else v != first for v in values]),
            (f"{column} is not null", [v not in (None, "") for v in values]),
            (f"flag & {mask} == 0", [v & mask == 0 for v in TABLE["flag"]]),
            (f"(flag & {mask:#x}) {sign} 4", [compared(v & mask, sign, 4) for v in TABLE["flag"]]),
            ("flag & (1 << 2 | 2**0)", [v & 5 != 0 for v in TABLE["flag"]]),
            ("`g - r`", [v == 1 for v in TABLE["g - r"]]),
            (
                f"mag {sign} spec.z",
                [compared(a, sign, b) for a, b in zip(TABLE["mag"], TABLE["spec.z"], strict=True)],
            ),
        ]
    )


def draw_expression(draw, depth, binding=0):
    """With brackets only where `binding` needs them, and now and then where it does not."""
    own = draw.randrange(4) if depth else 3  # or, and, not, a test
    if own == 3:
        text, values = draw_test(draw)
    elif own == 2:
        inner, values = draw_expression(draw, depth - 1, own)
        text, values = f"{draw.choice(['not ', 'NOT ', '!', '~'])}{inner}", list(map(negated, values))
    else:
        (left, a), (right, b) = (draw_expression(draw, depth - 1, own) for _ in range(2))
        word, mark = ("and", "&") if own else ("or", "|")
        forms = [f"{left} {word} {right}", f"{left} {word.upper()} {right}", f"({left}) {mark} ({right})"]
        text = draw.choice(forms)
        values = (
            list(map(both, a, b)) if own else [*map(negated, map(both, map(negated, a), map(negated, b)))]
        )
    return f"({text})" if own < binding or draw.random() < 0.1 else text, values


@pytest.mark.parametrize("form", [as_typed, as_text])
def test_random_expressions_keep_the_rows_that_python_keeps(form):
    draw, shares = random.Random(1), []
    for _ in range(400):
        text, values = draw_expression(draw, 4)
        assert kept(text, form) == [value is True for value in values], text
        shares.append(values.count(True) / ROWS)
    assert 0.3 < np.mean(shares) < 0.7


def test_damaged_expressions_are_refused_or_judged_and_never_crash():
    draw, refused = random.Random(2), 0
    for _ in range(1500):
        text = list(draw_expression(draw, 2)[0])
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(text) + 1)
            text[at : at + draw.randrange(3)] = draw.choice(
                [*"()[]&|'\"`,.-e9 \0\u0663", "", "1e999", "**", " in "]
            )
        try:
            assert len(kept("".join(text))) == ROWS
        except (DmclError, BadValueError):
            refused += 1
    assert 750 < refused < 1500


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "at its end"),
        ("__import__('os').getcwd()", "no functions"),
        ("mag.__class__ > 1", "no column"),
        ("mag % 2 > 1", "only arithmetic"),
        ("mag/flag > 1", "blanks around"),
        ("mag + 1 == 'x'", "not with text"),
        ("mag" + " + 1" * 400, "over 50 signs"),
        ("1 < 2", "names no column"),
        ("\"class\" == 'QSO'", "in quotes is text"),
        ("mag > spec.z & 1 < flag", "joined with and"),
        ("flag & objid", "bit test"),
        ("flag | objid == 0", "write or"),
        ("flag & 9**99999999999", "64 bits"),
        ("flag == " + "9" * 500, "64 bits"),
        ("class == 'QSO", "should come here"),
        ("(" * 900 + "flag" + ")" * 900, f"over {DEEPEST} deep"),
        ("not " * 400 + "flag", f"over {DEEPEST} deep"),
        ("flag or " * 300 + "flag", f"limit is {LONGEST:,}"),
    ],
    ids=range(18),
)
def test_what_is_no_condition_is_refused_with_its_cause(text, cause):
    with pytest.raises(DmclError, match=cause):
        kept(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("class > 3", "text in quotes"), ("mag == 'x'", "Leave out the quotes"), ("mag & 1", "whole numbers")],
)
def test_a_column_of_the_wrong_kind_is_refused(text, cause):
    with pytest.raises(BadValueError) as refusal:
        kept(text)
    assert cause in refusal.value.problem


@pytest.mark.parametrize(
    "text",
    [
        "mag - spec.z > 1",
        "mag-1 > 17.5",
        "mag -1 * spec.z+2 * 3 <= 19",
        "(mag - spec.z) / spec.z > 2",
        "not (mag / spec.z > 30)",
        "0 < 2 * (mag + (1 - 3)) < 35 and (spec.z * 2 >= mag - 18)",
        "mag > 17 + spec.z",
    ],
)
def test_arithmetic_is_pythons_and_never_holds_of_a_missing_number(text):
    def holds(mag, z):
        try:
            return eval(text.replace("spec.z", "z"), {"mag": mag, "z": z})
        except (TypeError, ZeroDivisionError):
            return False

    expected = list(map(holds, TABLE["mag"], TABLE["spec.z"]))
    assert kept(text) == kept(text, as_text) == expected and any(expected)


def test_logicals_and_short_floats_mean_what_was_written():
    table = {"flag": np.array([b"True", b"F", b""]), "mag": np.float32([19.8, 19.9, 19.7])}
    assert kept("flag", np.asarray, table) == kept("flag == true", np.asarray, table) == [True, False, False]
    assert kept("not flag", np.asarray, table) == [False, True, False]
    assert kept("mag >= 19.8 and mag < 1e99", np.asarray, table) == [True, True, False]
