"""The columns that a user names, and the search for the others."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from dmcl.catalogue import names
from dmcl.catalogue.peek import Peek
from dmcl.catalogue.roles import ROLES
from dmcl.core.tables import AXES
from dmcl.errors import DmclError, Question, quoted
from dmcl.formats.column import Column
from dmcl.formats.readers.source import Source

Given = Mapping[str, str | int | None]


class Note(NamedTuple):
    role: str  # it is not shown by a run that leaves that role out
    text: str
    is_grave: bool = False  # so that the result keeps it, as a warning


def listed(source: Source) -> str:
    return ", ".join(map(str, source.columns[:40])) + (", ..." if len(source.columns) > 40 else "")


def find_column(source: Source, name: str | int, purpose: str) -> Column:
    """The column with this name, in any letter case if only one fits, or with this number (from 1)."""
    name = str(name)
    for fold in (str, str.lower, lambda text: re.sub(r"\(\d+\)$|\[0\]$", "", text.lower())):
        matches = [column for column in source.columns if fold(column.spelling) == fold(name)]
        if len(matches) == 1 and (fold in (str, str.lower) or matches[0].element is None):
            return matches[0]
        if len(matches) > 1:
            raise DmclError(
                f"{source.name} has several columns called {name!r}. Give its number instead, from 1."
            )
    if name.isdecimal() and 1 <= int(name) <= len(source.columns):
        return source.columns[int(name) - 1]
    if source.unnamed:
        raise DmclError(
            f"{source.name} has no column {name!r} for {purpose}: {source.unnamed}. "
            f"Give a column number from 1 to {len(source.columns)}."
        )
    raise DmclError(f"{source.name} has no column {name!r} for {purpose}. Choose from: {listed(source)}.")


def _with_vector_spread(source: Source, given: Given) -> Given:
    """Naming a vector for one axis names it for all three."""
    elements = {str(column).lower() for column in source.columns}
    for axis in AXES:
        if f"{given.get(axis)}[2]".lower() in elements:
            vector = given[axis]
            return {
                **given,
                **{a: f"{vector}[{k}]" for k, a in enumerate(AXES) if given.get(a) in (None, vector)},
            }
    return given


class Search:
    """The state of the search for each role's column. Questions are gathered, to be asked all at once."""

    def __init__(self, source: Source, given: Given, truth: Column | None, ranks: bool = False) -> None:
        for role in given:
            if role not in ROLES:
                raise DmclError(f"{role!r} is not a column role. The roles are: {', '.join(ROLES)}.")
        given = _with_vector_spread(source, given)
        self.source, self.peek = source, Peek(source)
        self.ranks = ranks  # the run has masses, so it cannot do without a brightness, or with a doubtful one
        self.declined = {role for role, name in given.items() if name in (None, "")}
        self.named = {
            role: find_column(source, n, role) for role, n in given.items() if n is not None and n != ""
        }
        measured = [name for role, name in self.named.items() if role != "id"]
        for name in measured:
            if name == truth or measured.count(name) > 1:
                raise DmclError(f"The column {str(name)!r} is given for two purposes. Give each its own.")
        self.taken = {truth, *self.named.values()}
        self.affix: tuple[str, str] | None = (
            None  # that the positions' names share, as TARGET_RA and TARGET_DEC
        )
        self.by_looser_name: set[str] = set()  # the optional roles that were filled so
        self.for_masses: set[str] = set()  # those filled by rules that only a run with masses follows unasked
        self.too_empty: set[str] = set()  # roles of brightness that a fuller one should outrank
        self.has_looser_coordinates = self.lacks_flux_unit = False
        self.with_text: dict[Column, str] = {}  # numbers mixed with text, which no question offers
        self.notes: list[Note] = []
        self.warnings: list[str] = []  # graver than notes: the result keeps them
        self._questions: list[str] = []
        self._answers: list[list[str]] = []
        self._without: list[tuple[str, ...]] = []

    def core(self, name: Column) -> str:
        """A name without what the positions' names share."""
        return names.splits(name).get(self.affix, names.bare(name)) if self.affix else names.bare(name)

    def free(self) -> list[Column]:
        return [name for name in self.source.columns if name not in self.taken]

    def usual(self, role: str) -> list[Column]:
        if role in self.named or role in self.declined:
            return [self.named[role]] if role in self.named else []
        return [name for name in self.free() if names.is_usual(role, name)]

    def looser(self, role: str) -> list[Column]:
        if role in self.named or role in self.declined:
            return self.usual(role)
        ucds = self.source.ucds
        found = [name for name in self.free() if names.is_like(role, self.core(name), ucds.get(name, ""))]
        # Those of the positions' own table come first.
        return [name for name in found if self.core(name) != names.bare(name)] or found

    def flag(self, role: str, name: Column) -> str:
        is_repeated = any(other.repeat and other.name == name.name for other in self.source.columns)
        return f"{role}={self.source.columns.index(name) + 1 if is_repeated else str(name)}"

    def options(self, found: list[tuple[str, Column]], between: str = " or ") -> str:
        return between.join(f"--column {self.flag(role, name)}" for role, name in found[:8])

    def note(self, role: str, text: str, is_grave: bool = False) -> None:
        self.notes.append(Note(role, text, is_grave))

    def note_choice(self, found: list[tuple[str, Column]], reason: str) -> None:
        """The first of several was taken."""
        if len(found) > 1:
            role, name = found[0]
            self.note(role, f"{role} is {name}, {reason}. To change it, give {self.options(found[1:])}.")

    @property
    def is_asking(self) -> bool:
        return bool(self._questions)

    def ask(
        self,
        question: str,
        *likeliest: tuple[str, Column],
        flags: Sequence[str] = (),
        without: Sequence[tuple[str, ...]] = (),
    ) -> None:
        """The answer is the `likeliest` columns and other `flags`, `without` some of those given."""
        self._questions.append(question)
        self._answers.append([*(w for pair in likeliest for w in ("--column", self.flag(*pair))), *flags])
        self._without += without

    def finalize(self, selection: Callable[[], list[str]] = list) -> None:
        """`selection` gives the flags that the columns of quality suggest, so that one command has it all."""
        if not self._questions:
            return
        if flags := selection():
            self._questions.append(
                f"Its columns of class and quality suggest: {' '.join(map(quoted, flags))}"
            )
        answer = (
            [*itertools.chain(*self._answers), *flags] if all(self._answers) else []
        )  # or none would work
        raise Question("\n".join(self._questions), answer, self._without)
