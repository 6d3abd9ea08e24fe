"""Parsing the text of --where and --redshift-where. Nothing in it is ever run as code.

either := both ("or" both)*
both   := single ("and" single)*
single := "not" single | "(" either ")" | test
test   := term | term (sign term)+ | term ["not"] "in" "(" values ")" | column "is" ["not"] "null"
term   := text | sum | column "&" mask | "(" column "&" mask ")"
sum    := factor (("+" | "-" | "*" | "/") factor)*, with the last two binding first
factor := number | column | "(" sum ")"
"""

import functools
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmcl.catalogue.where.conditions import (
    COMPARISONS,
    OPERATIONS,
    Arithmetic,
    Bits,
    ColumnComparison,
    Comparison,
    Condition,
    IsNull,
    Literal,
    Not,
    all_of,
    any_of,
    cells_of,
)
from dmcl.core.tables import Array
from dmcl.errors import DmclError
from dmcl.formats.column import Column
from dmcl.formats.readers.source import Values

LONGEST, DEEPEST = 2000, 20  # characters; and brackets or negations inside each other
_MOST_OPERATIONS = 50

_TOKEN = re.compile(
    r"""(?P<number>[-+]?(0[xX][0-9a-fA-F]+|0[bB][01]+|([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)(?![\w.]))
    |(?P<text>'[^']*'|"[^"]*")
    |(?P<name>`[^`]+`|\w[\w./]*(\[[0-9]+\])?)
    |(?P<mark><<|\*\*|[<>=!]=|<>|&&|\|\||[-+*/<>=!~&|()\[\],])
    |(?P<other>\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"=": "==", "<>": "!=", "&&": "and", "||": "or", "!": "not", "~": "not"}
_WORDS = ("and", "or", "not", "in", "is", "null")
_TRUTHS = {"true": "1", "false": "0"}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_EXAMPLE = "\"class == 'GALAXY' and 14 < mag <= 19.5 and flags & 4 == 0\""

Term = Literal | Column | Bits | Arithmetic


class _Token(NamedTuple):
    kind: str  # number, text, name, other or end; or the mark or the word itself
    text: str
    start: int


def _tokens(text: str) -> list[_Token]:
    tokens: list[_Token] = []
    for found in _TOKEN.finditer(text):
        kind, word = found.lastgroup or "", found[0]
        if word.lower() in _TRUTHS:
            kind, word = "number", _TRUTHS[word.lower()]
        elif kind == "mark" or word.lower() in _WORDS:
            kind = _SPELLINGS.get(word, word.lower())
        if kind == "number" and word[0] in "+-" and tokens and tokens[-1].kind in ("name", "number", ")"):
            tokens.append(_Token(word[0], word[0], found.start()))  # as in mag-1
            word = word[1:]
        tokens.append(_Token(kind, word, found.start()))
    return [*tokens, _Token("end", "", len(text))]


@dataclass(frozen=True)
class Expression:
    text: str
    condition: Condition
    columns: tuple[Column, ...]
    words: tuple[tuple[Column, bytes], ...]  # the text that columns are compared with

    def holds(self, raw: Values, decimal_comma: bool) -> Array:
        """`raw` has its columns among the labels."""
        if not raw.rows:  # whose columns have no telling types
            return np.zeros(0, bool)
        return self.condition.judge(cells_of(raw, decimal_comma)).is_true


def parse(text: str, option: str, find: Callable[[str], Column]) -> Expression:
    """`find` gives the column of a name, and `option` is for messages."""
    if len(text) > LONGEST:
        raise DmclError(
            f"{option} has {len(text):,} characters, and the limit is {LONGEST:,}. Put a long list in a "
            "column of its own, add it with --join, and test that."
        )
    parser = _Parser(text, option, find)
    condition = parser.either(0)
    parser.expect("end", "and, or, or the end")
    return Expression(
        text, condition, tuple(dict.fromkeys(parser.columns)), tuple(dict.fromkeys(parser.words))
    )


def names_in(text: str) -> list[str]:
    return [token.text.strip("`") for token in _tokens(text[:LONGEST]) if token.kind == "name"]


def written(column: Column) -> str:
    """A column's name as an expression must have it."""
    name = column.spelling
    return name if [token.kind for token in _tokens(name)] == ["name", "end"] else f"`{name}`"


class _Parser:
    def __init__(self, text: str, option: str, find: Callable[[str], Column]) -> None:
        self._text, self._option, self._find = text, option, find
        self._tokens, self._at = _tokens(text), 0
        self.columns: list[Column] = []
        self.words: list[tuple[Column, bytes]] = []
        self._operations = 0

    def _sees(self, *kinds: str) -> bool:
        """Whether these come next, in this order."""
        return tuple(token.kind for token in self._tokens[self._at : self._at + len(kinds)]) == kinds

    def _takes(self, *kinds: str) -> str:
        """The next token's kind if it is one of these, and then it is passed."""
        kind = self._tokens[self._at].kind
        self._at += kind in kinds
        return kind if kind in kinds else ""

    def _error(self, problem: str) -> DmclError:
        rest = self._text[self._tokens[self._at].start :]
        place = f"at {rest[:30]!r}" if rest else "at its end"
        return DmclError(f"{self._option} cannot be read {place}: {problem}. Write it like {_EXAMPLE}.")

    def expect(self, kind: str, wanted: str) -> str:
        if not self._sees(kind):
            is_arithmetic = self._tokens[self._at].text in ("%", "^", "**")
            raise self._error(
                "its only arithmetic is + - * /" if is_arithmetic else f"{wanted} should come here"
            )
        self._at += 1
        return self._tokens[self._at - 1].text

    def either(self, depth: int) -> Condition:
        conditions = [self._both(depth)]
        while self._takes("or", "|"):
            conditions.append(self._both(depth))
        return any_of(conditions)

    def _both(self, depth: int) -> Condition:
        conditions = [self._single(depth)]
        while self._takes("and", "&"):
            conditions.append(self._single(depth))
        return all_of(conditions)

    def _single(self, depth: int) -> Condition:
        if depth > DEEPEST:
            raise self._error(f"it is nested over {DEEPEST} deep")
        if self._takes("not"):
            return Not(self._single(depth + 1))
        if not (self._sees_bracketed_bits() or self._sees_bracketed_sum()) and self._takes("("):
            inner = self.either(depth + 1)
            self.expect(")", "a closing bracket")
            return inner
        return self._test()

    def _sees_bracketed_bits(self) -> bool:
        if not self._sees("(", "name", "&"):
            return False
        start, self._at = self._at, self._at + 3
        self._mask()
        is_closed, self._at = self._sees(")"), start
        return is_closed

    def _sees_bracketed_sum(self) -> bool:
        """Whether a bracket opens here that holds only arithmetic, and that a sign follows."""
        depth = 0
        for token, after in itertools.pairwise(self._tokens[self._at :]):
            depth += (token.kind == "(") - (token.kind == ")")
            if token.kind not in ("(", ")", "name", "number", *OPERATIONS) or not depth:
                return token.kind == ")" and after.kind in (*COMPARISONS, *OPERATIONS)
        return False

    def _test(self) -> Condition:
        terms, tests = [self._term()], []
        while sign := self._takes(*COMPARISONS):
            terms.append(self._term())
            tests.append(self._compared(terms[-2], sign, terms[-1]))
        if len(tests) > 1 and any(isinstance(term, Bits) for term in terms):
            raise self._error("& is a bit test after a column, so join conditions with and")
        if tests:
            return all_of(tests)
        if isinstance(subject := terms[0], Literal):
            self.expect("a sign", "a comparison")
        if isinstance(subject, Column) and self._takes("is"):
            is_negated = self._takes("not")
            self.expect("null", "null")
            return Not(IsNull(subject)) if is_negated else IsNull(subject)
        if self._sees("in") or self._sees("not", "in"):
            is_negated, _ = self._takes("not"), self._takes("in")
            listed = any_of([self._compared(subject, "==", value) for value in self._values()])
            return Not(listed) if is_negated else listed
        if self._sees("|") and self._tokens[self._at - 1].kind != ")":
            raise self._error("| may be taken for a bit operation here, so write or")
        return self._compared(subject, "!=", 0)

    def _compared(self, left: Term, sign: str, right: Term) -> Condition:
        if isinstance(left, Literal):
            left, sign, right = right, _MIRRORED.get(sign, sign), left
        if isinstance(left, Column) and isinstance(right, Column):
            return ColumnComparison(left, sign, right)
        if isinstance(left, Literal):
            raise self._error("the test before this names no column, as a name in quotes is text")
        if isinstance(left, Column | Arithmetic) and isinstance(right, Column | Arithmetic):
            return Comparison(Arithmetic(left, "-", right), sign, 0)
        if isinstance(right, bytes) and isinstance(left, Arithmetic):
            raise self._error("arithmetic is compared with a number, not with text")
        if isinstance(right, bytes) and isinstance(left, Column) and sign in ("==", "!="):
            self.words.append((left, right))
        if not isinstance(right, Literal) or (isinstance(left, Bits) and not isinstance(right, int)):
            raise self._error(
                "a bit test is compared with a whole number, and conditions are joined with and"
            )
        return Comparison(left, sign, right)

    def _term(self) -> Term:
        if self._sees_bracketed_bits():
            self._takes("(")
            bits = self._term()
            self._takes(")")
            return bits
        if self._sees("name", "&"):
            column, _ = self._column(), self._takes("&")
            return Bits(column, self._mask())
        return self._value("text") if self._sees("text") else self._sum()

    def _sum(self, signs: tuple[str, ...] = ("+", "-")) -> Column | Arithmetic | float:
        """Or with the other two signs, a product."""
        part = functools.partial(self._sum, ("*", "/")) if "+" in signs else self._factor
        term = part()
        while sign := self._takes(*signs):
            self._count_operation()
            other = part()
            if isinstance(term, Literal) and isinstance(other, Literal):
                with np.errstate(all="ignore"):
                    term = float(OPERATIONS[sign](float(term), float(other)))
            else:
                term = Arithmetic(term, sign, other)
        return term

    def _count_operation(self) -> None:
        self._operations += 1
        if self._operations > _MOST_OPERATIONS:
            raise self._error(f"its arithmetic has over {_MOST_OPERATIONS} signs and brackets")

    def _factor(self) -> Column | Arithmetic | float:
        if self._takes("("):
            self._count_operation()
            inner = self._sum()
            self.expect(")", "a closing bracket")
            return inner
        return self._column() if self._sees("name") else self._number("a column or a number")

    def _column(self) -> Column:
        name = self.expect("name", "a column")
        if self._sees("("):
            raise self._error("it has no functions")
        try:
            self.columns.append(self._find(name.strip("`")))
        except DmclError as error:
            raise DmclError(f"{error}{' To divide, put blanks around the /.' * ('/' in name)}") from None
        return self.columns[-1]

    def _value(self, wanted: str) -> Literal:
        if self._sees("text"):
            return self.expect("text", wanted)[1:-1].strip().encode(errors="replace")
        return self._number(wanted)

    def _number(self, wanted: str) -> float:
        digits = self.expect("number", wanted).lower()
        if re.search("[xb]", digits) or digits.lstrip("+-").isdecimal():
            number = int(digits, 0 if re.search("[xb]", digits) else 10)
            if abs(number) >= 2**64:
                raise self._error("the whole number before this has over 64 bits")
            return number
        return float(digits)

    def _values(self) -> list[Literal]:
        closing = "]" if self._takes("[") else self.expect("(", "a list in brackets") and ")"
        values = [self._value("a number, or text in quotes,")]
        while self._takes(",") and not self._sees(closing):
            values.append(self._value("a number, or text in quotes,"))
        self.expect(closing, "a comma or a closing bracket")
        return values

    def _mask(self) -> int:
        """Such as 4, 0x1c, 1 << 2, 2**2, or (1 | 4)."""
        if not self._takes("("):
            return self._power()
        mask = self._power()
        while self._takes("|"):
            mask |= self._power()
        self.expect(")", "a closing bracket")
        return mask

    def _power(self) -> int:
        number = self._whole()
        if mark := self._takes("<<", "**"):
            exponent = min(self._whole(), 64)
            number = number << exponent if mark == "<<" else number**exponent
        if number >= 2**64:
            raise self._error("the mask before this has over 64 bits")
        return number

    def _whole(self) -> int:
        number = self._value("a whole number, as & after a column is a bit test,")
        if not isinstance(number, int) or number < 0:
            raise self._error("a mask of bits is a whole number from 0")
        return number
