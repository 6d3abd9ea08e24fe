"""Whether a joined table's rows are the catalogue's, going by the columns that both have."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dmcl.catalogue import names
from dmcl.catalogue.units import angle_unit_of
from dmcl.core.tables import Array
from dmcl.errors import DmclError
from dmcl.formats.column import Column
from dmcl.formats.readers.joined import SAME_ORDER, differing
from dmcl.formats.readers.source import Source, Values, as_numbers

Pair = tuple[Column, Column]  # the catalogue's, and the joined table's by the name that it gets

BESIDE_PDFS = "the PDFs' "  # leads the name of a column of their file

# Names that often number the rows. Two tables may do that in their own ways, so unlike ids they may differ.
_NUMBERING = re.compile(
    r"(ls|unique|spec|obj|cat|seq|running|row|iau)?(id|number|num|nr|no|index|idx|seq|ident|name)|recno|brickid"
)
_MOST_OTHERS = 3
_SAME_PLACE = 10 / 3600  # degrees. Chosen: beyond any two surveys' centres of one galaxy
_STRAY_SHARE = 0.01  # of the rows, that may be bad matches
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9], np.uint64)


@dataclass(frozen=True)
class Agreement:
    table: str
    angles: Sequence[Pair]  # RA and Dec, or none
    numberings: Sequence[Pair]
    others: Sequence[Pair]  # which show something only if they are the same values in another order

    @classmethod
    def of(cls, ours: Source, theirs: Source, renamed: Mapping[Column, Column]) -> "Agreement":
        """`renamed` has the names that their columns get."""
        by_name = {names.plain(own): name for own, name in renamed.items()}
        shared = [(own, by_name[names.plain(own)]) for own in ours.columns if names.plain(own) in by_name]
        numberings = [pair for pair in shared if _NUMBERING.fullmatch(names.plain(pair[0]))]
        angles = [
            (a, b) for role in ("ra", "dec") for a in _like(role, ours)[:1] for b in _like(role, theirs)[:1]
        ]
        if len(angles) < 2 or not all(_in_one_unit(ours, theirs, *pair) for pair in angles):
            angles = []
        ids = [(a, renamed[b]) for a in _like("id", ours) for b in _like("id", theirs) if b in renamed]
        others = [] if angles or numberings else (ids + shared)[:_MOST_OTHERS]
        return cls(theirs.name, [(a, renamed[b]) for a, b in angles], numberings, others)

    @property
    def columns(self) -> list[Column]:
        return [column for pair in (*self.angles, *self.numberings, *self.others) for column in pair]

    @property
    def witnesses(self) -> list[Column]:
        return [own for own, _ in (*self.angles, *self.numberings)]

    def tally(self, raw: Values, decimal_comma: bool) -> Array:
        """For the positions, then each pair: the rows compared, those that differ, a digest's change, and
        the rows that differ from the one before."""
        counts = np.zeros((1 + len(self.numberings) + len(self.others), 4), np.int64)
        if not raw.rows:
            return counts
        if self.angles:
            (ra, other_ra), (dec, other_dec) = (
                [_numbers(c, raw.labels[c], decimal_comma) for c in pair] for pair in self.angles
            )
            with np.errstate(invalid="ignore"):
                away = np.hypot(
                    ((ra - other_ra + 180) % 360 - 180) * np.cos(np.radians(dec)), dec - other_dec
                )
            away = away[(abs(dec) <= 90) & (abs(other_dec) <= 90) & np.isfinite(away)]
            counts[0, :2] = len(away), np.count_nonzero(away > _SAME_PLACE)
        for row, (own, other) in zip(counts[1:], [*self.numberings, *self.others], strict=True):
            first, second = raw.labels[own], raw.labels[other]
            change = _digest(own, first, decimal_comma) - _digest(other, second, decimal_comma)
            row[:] = (
                raw.rows,
                len(differing(own, first, second)),
                change,
                np.count_nonzero(first[1:] != first[:-1]),
            )
        return counts

    def warnings(self, total: Array) -> Iterator[str]:
        (placed, apart, *_), *pairs = total.tolist()
        if placed:  # positions settle it
            said = (
                f"{apart:,} of {placed:,} rows of {self.table} are at another position than the catalogue's"
            )
            if 2 * apart > placed:
                raise DmclError(f"{said}. {SAME_ORDER}. If its angles mean something else, rename them.")
            if apart > _STRAY_SHARE * placed:
                yield f"{said}, by over 10 arcseconds. Those may be other galaxies. {SAME_ORDER}."
            return
        if any(not unlike and 2 * varied > rows for rows, unlike, _, varied in pairs):
            return  # as does a column that tells the rows apart, and agrees
        for (own, other), (rows, unlike, change, _) in zip(
            [*self.numberings, *self.others], pairs, strict=True
        ):
            said = (
                f"{own} differs from {other.name.rpartition('/')[2].removeprefix(BESIDE_PDFS)} of "
                f"{self.table} in {unlike:,} of {rows:,} rows"
            )
            is_label = (own, other) in self.numberings or names.is_like("id", own)
            if not change and unlike > (0 if is_label else rows / 2):
                raise DmclError(f"{said}, and holds the same values in another order. {SAME_ORDER}.")
            if unlike and (own, other) in self.numberings:
                yield (
                    f"{said}. Unless each table numbers its rows in its own way, they do not match. "
                    f"{SAME_ORDER}."
                )


def _like(role: str, source: Source) -> list[Column]:
    """Usual names come first."""
    found = [column for column in source.columns if names.is_like(role, column)]
    return sorted(found, key=lambda column: not names.is_usual(role, column))


def _in_one_unit(ours: Source, theirs: Source, own: Column, other: Column) -> bool:
    first, second = (angle_unit_of(c, source.units) or "deg" for c, source in ((own, ours), (other, theirs)))
    return first[0].lower() == second[0].lower()


def _numbers(column: Column, labels: Array, decimal_comma: bool) -> Array:
    return as_numbers(column, labels, True, decimal_comma)


def _digest(column: Column, labels: Array, decimal_comma: bool) -> int:
    """A sum that no order of the values changes, and that is the same for a number and its text."""
    numbers = _numbers(column, labels, decimal_comma)
    words = (np.nan_to_num(numbers) + 0.0).view(np.uint64)
    if labels.dtype.kind == "S":
        text = np.ascontiguousarray(np.strings.strip(labels))
        letters = text.view(np.uint8).reshape(len(text), -1).astype(np.uint64)
        words = np.where(
            np.isnan(numbers), letters @ np.cumprod(np.full(letters.shape[1], _MIXERS[0])), words
        )
    for mixer in _MIXERS:
        words = (words ^ words >> np.uint64(32)) * mixer
    return int((words >> np.uint64(40)).sum())
