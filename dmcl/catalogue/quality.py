"""The usual columns of quality and class, and the selection that they suggest. Only the user applies it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dmcl.catalogue import names
from dmcl.catalogue.columns import Search, find_column
from dmcl.catalogue.where.expressions import Expression, parse, written
from dmcl.errors import BadValueError, DmclError, quoted
from dmcl.formats.column import Column
from dmcl.formats.readers.source import Values
from dmcl.sample.stats import RowCounts


class _Flag(NamedTuple):
    names: str
    good: str  # follows the column's name in a condition
    highest: float = np.inf  # a column with a higher value is something else


# Of each list, the first that a catalogue has.
_OF_SPECTRA = [
    _Flag("zwarn|zwarning", "== 0"),  # DESI, SDSS
    _Flag("nq|zquality|zqual", ">= 3", 9),  # GAMA, DEEP2
    _Flag("qop|quality", "in (3, 4, 5)", 9),  # 2dFGRS, 6dFGS, OzDES: 6 is a star
]
_OF_PHOTO_Z = [_Flag("phzflags", "== 0")]  # Euclid
_CLASSES = [
    _Flag("uberclass", "== 1", 9),  # GAMA
    _Flag("lptype|sg2dphot", "== 0", 9),  # COSMOS, KiDS
    _Flag("sgflag", "== 1", 1),  # KiDS
    _Flag("phzclassification", "== 2", 15),  # Euclid
    _Flag("refextendedness|iextendednessvalue", "== 1", 1),  # Rubin, HSC
    _Flag("qop", "!= 6", 9),
]
# Of an object's several spectra or detections.
_PRIMARIES = [_Flag("(zcat|spec|science|is|detectis)primary", "== 1", 1)]
_DEFECTS = [_Flag("flagcombined|spuriousflag|duplicate", "== 0", 9)]  # COSMOS, Euclid, GAMA

_WORDED_CLASSES = (
    "spectype",
    "class",
    "specclass",
    "objclass",
    "type",
    "morphtype",
)  # a spectrum's is surest
_NO_GALAXIES = (b"STAR", b"QSO", b"QUASAR", b"PSF", b"DUP", b"ARTEFACT", b"ARTIFACT", b"SKY")


class Advice(NamedTuple):
    where: Expression | None = None
    redshift_where: Expression | None = None

    @property
    def columns(self) -> list[Column]:
        return [column for each in self if each for column in each.columns]

    def judge(self, raw: Values, decimal_comma: bool, row_counts: RowCounts) -> None:
        row_counts.would_exclude, row_counts.would_distrust = (
            _failures(each, raw, decimal_comma) for each in self
        )

    def flags(self, counts: tuple[int, int]) -> list[str]:
        """Those that would drop any rows."""
        options = zip(("--where", "--redshift-where"), self, counts, strict=True)
        return [word for option, each, count in options if each and count for word in (option, each.text)]

    def warnings(self, rows: int, row_counts: RowCounts) -> Iterator[str]:
        counts = row_counts.would_exclude, row_counts.would_distrust
        meanings = ("as no galaxies of a clean sample", "as having doubtful redshifts")
        marked = [
            f"{count:,} of {rows:,} rows {meaning} ({', '.join(map(str, each.columns))})"
            for each, count, meaning in zip(self, counts, meanings, strict=True)
            if each and count
        ]
        if marked:
            yield (
                f"The catalogue marks {', and '.join(marked)}. This run does not heed that. To do so, add: "
                f"{' '.join(map(quoted, self.flags(counts)))}"
            )


def _failures(expression: Expression | None, raw: Values, decimal_comma: bool) -> int:
    """Advice never stops a run."""
    try:
        return int(np.count_nonzero(~expression.holds(raw, decimal_comma))) if expression else 0
    except BadValueError:
        return 0


def advise(search: Search, is_photometric: bool) -> Advice:
    """`is_photometric` is of the redshift that --redshift-where would judge."""
    sample = [
        _worded_class(search) or _flag(search, _CLASSES),
        _flag(search, _PRIMARIES),
        _flag(search, _DEFECTS),
    ]
    conditions = (
        " and ".join(filter(None, sample)),
        _flag(search, _OF_PHOTO_Z if is_photometric else _OF_SPECTRA),
    )
    try:
        return Advice(
            *(
                parse(c, "", lambda name: find_column(search.source, name, "")) if c else None
                for c in conditions
            )
        )
    except DmclError:  # a repeated name
        return Advice()


def likely_flags(search: Search, advice: Advice) -> list[str]:
    """Going by a look at the values."""
    search.peek.load(advice.columns)
    total = RowCounts()
    for pieces in zip(*map(search.peek.labels, advice.columns), strict=False):
        raw = Values(labels=dict(zip(advice.columns, pieces, strict=True)))
        advice.judge(raw, search.source.parts[0].decimal_comma, row_counts := RowCounts())
        total.would_exclude += row_counts.would_exclude
        total.would_distrust += row_counts.would_distrust
    return advice.flags((total.would_exclude, total.would_distrust))


def _called(search: Search, pattern: str) -> list[Column]:
    return [name for name in search.free() if re.fullmatch(pattern, names.plain(search.core(name)))]


def _flag(search: Search, flags: list[_Flag]) -> str:
    for flag in flags:
        for name in _called(search, flag.names):
            values = search.peek.numbers(name)
            values = values[np.isfinite(values)]
            is_logical = flag.highest == 1 and not len(values)
            if is_logical or (len(values) and np.all((values % 1 == 0) & (values <= flag.highest))):
                return f"{written(name)} {flag.good}"
    return ""


def _worded_class(search: Search) -> str:
    """It names what is no galaxy, so that a galaxy whose spectrum is missing stays in the sample."""
    for name in (name for pattern in _WORDED_CLASSES for name in _called(search, pattern)):
        pieces = [piece for piece in search.peek.labels(name) if piece.dtype.kind == "S"]
        seen = {word.strip() for piece in pieces for word in np.unique(piece).tolist()}
        others = {word for word in seen if word.upper() in _NO_GALAXIES}
        # A look at a large catalogue may miss these two.
        for galaxy, fold in [(b"GALAXY", bytes.upper), (b"galaxy", bytes.lower), (b"Galaxy", bytes.title)]:
            others |= set(map(fold, _NO_GALAXIES[:2])) if galaxy in seen else set()
        if others:
            return f"{written(name)} not in ({', '.join(repr(word.decode()) for word in sorted(others))})"
    return ""
