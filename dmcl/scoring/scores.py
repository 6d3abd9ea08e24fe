"""How well groups match haloes, from exact tallies of their contingency table."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from dmcl.catalogue.labels import is_label
from dmcl.core.tables import Array
from dmcl.errors import DmclError, warn
from dmcl.kernels.contingency import drop_lone_matches, encode, merge_cells, sizes_by_cell, tally_side

_SIZE, _NUMBER, _OVERLAP, _MATCHED, _BIJECTIVE = range(5)
_FIELD_BASE = np.iinfo(np.int64).min


@dataclass(frozen=True, eq=False)
class Scores:
    """The agreement of found groups with true haloes, singles included.

    Methods take a least multiplicity M. A cut that leaves nothing gives NaN.

    Examples
    --------
    One group has taken in a single:

    >>> scores = dmcl.score([0, 0, 0, 0, 4], [1, 1, 1, 2, 3])
    >>> scores.purity, scores.completeness, scores.purity_at_least(2)
    (0.8, 1.0, 0.75)
    """

    _groups: Array = field(repr=False)
    _haloes: Array = field(repr=False)
    _cells: Array = field(repr=False)

    @property
    def galaxies(self) -> int:
        """How many were compared."""
        return _members(self._groups)

    @property
    def vi(self) -> float:
        """The variation of information, in nats. 0 is a perfect match."""
        terms = [
            factor * number * size * math.log(size)
            for factor, tally in ((1, self._groups), (1, self._haloes), (-2, self._cells))
            for size, number in tally[:, :2].tolist()
        ]
        return _ratio(max(0.0, math.fsum(terms)), self.galaxies)

    @property
    def purity(self) -> float:
        """The share of all galaxies that are in their group's main halo."""
        return self.purity_at_least(1)

    @property
    def completeness(self) -> float:
        """The share of all galaxies that are in their halo's main group."""
        return self.completeness_at_least(1)

    def purity_at_least(self, multiplicity: int) -> float:
        """P(>=M): of the galaxies in such groups, the share in their group's main halo."""
        return _share(self._groups, multiplicity, _OVERLAP)

    def completeness_at_least(self, multiplicity: int) -> float:
        """C(>=M): of the galaxies in such haloes, the share in their halo's main group."""
        return _share(self._haloes, multiplicity, _OVERLAP)

    def groups_at_least(self, multiplicity: int) -> int:
        """The cumulative multiplicity function N(>=M) of the groups."""
        return int(_cut(self._groups, multiplicity)[:, _NUMBER].sum())

    def haloes_at_least(self, multiplicity: int) -> int:
        """N(>=M) of the true haloes."""
        return int(_cut(self._haloes, multiplicity)[:, _NUMBER].sum())

    def bijective(self, multiplicity: int = 5) -> float:
        """S = E_found E_true Q_found Q_true of Robotham et al. 2011. 1 is a perfect match."""
        score = 1.0
        for tally in (self._groups, self._haloes):
            kept = _cut(tally, multiplicity)
            score *= _ratio(kept[:, _BIJECTIVE].sum(), kept[:, _NUMBER].sum()) * _share(
                tally, multiplicity, _MATCHED
            )
        return score

    def __repr__(self) -> str:
        return f"Scores(vi={self.vi:.6f}, purity={self.purity:.6f}, completeness={self.completeness:.6f})"


class ScoreSummary(TypedDict, total=False):
    """Ready for JSON: undefined scores are None."""

    vi: float | None
    purity: float | None
    completeness: float | None
    bijective: float | None
    haloes: int
    by_multiplicity: list[dict[str, float | None]]


def summarise(scores: Scores) -> ScoreSummary:
    return {
        "vi": _defined(scores.vi),
        "purity": _defined(scores.purity),
        "completeness": _defined(scores.completeness),
        "bijective": _defined(scores.bijective()),
        "haloes": scores.haloes_at_least(1),
        "by_multiplicity": [
            {
                "at_least": cut,
                "groups": scores.groups_at_least(cut),
                "haloes": scores.haloes_at_least(cut),
                "purity": _defined(scores.purity_at_least(cut)),
                "completeness": _defined(scores.completeness_at_least(cut)),
            }
            for cut in (2, 3, 5, 10, 20, 50, 100)
        ],
    }


def tallies_of(scores: Scores) -> dict[str, list[list[int]]]:
    return {
        "groups": scores._groups.tolist(),
        "haloes": scores._haloes.tolist(),
        "cells": scores._cells.tolist(),
    }


def from_tallies(tallies: Mapping[str, list[list[int]]]) -> Scores:
    widths = {"groups": 5, "haloes": 5, "cells": 2}
    return Scores(*(np.array(tallies[name], np.int64).reshape(-1, width) for name, width in widths.items()))


def pooled(each: Iterable[Scores]) -> Scores:
    """The scores of several catalogues taken as one."""
    parts = zip(*((scores._groups, scores._haloes, scores._cells) for scores in each), strict=True)
    return Scores(*(combine_tallies(np.concatenate(tallies)) for tallies in parts))


def largest_halo(scores: Scores) -> int:
    return int(scores._haloes[:, _SIZE].max(initial=0))


def _defined(value: float) -> float | None:
    return None if math.isnan(value) else value


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom else math.nan


def _cut(tally: Array, multiplicity: int) -> Array:
    return tally[tally[:, _SIZE] >= multiplicity]


def _members(tally: Array) -> int:
    return int((tally[:, _SIZE] * tally[:, _NUMBER]).sum())


def _share(tally: Array, multiplicity: int, column: int) -> float:
    kept = _cut(tally, multiplicity)
    return _ratio(int(kept[:, column].sum()), _members(kept))


def combine_tallies(rows: Array) -> Array:
    """Add up the rows that have the same size in their first column."""
    rows = rows[rows[:, _NUMBER] > 0]
    sizes, slot = np.unique(rows[:, _SIZE], return_inverse=True)
    total = np.zeros((len(sizes), rows.shape[1]), np.int64)
    np.add.at(total, slot, rows)
    total[:, _SIZE] = sizes
    return total


def tally_cells(count: Array) -> Array:
    small = np.bincount(np.minimum(count, 4096), minlength=4097)[:4096]
    large = count[count >= 4096]
    return combine_tallies(
        np.column_stack([np.append(np.arange(4096), large), np.append(small, np.ones_like(large))])
    )


def score_labels(found: Array, truth: Array) -> Scores:
    """For tidy labels that fit in one task."""
    group, halo = encode(found)[0], encode(truth)[0]
    left, groups, haloes = drop_lone_matches(group, halo, np.bincount(group), np.bincount(halo))
    rows, count = merge_cells(group[:left], groups, halo[:left], np.empty(0, np.int64))
    group, halo = group.take(rows), halo.take(rows)
    group_size, halo_size = sizes_by_cell(group, groups, count), sizes_by_cell(halo, haloes, count)
    lone = np.array([[1] + [len(found) - left] * 4])
    tallies = (
        tally_side(group, groups, count, group_size, halo_size),
        tally_side(halo, haloes, count, halo_size, group_size),
        tally_cells(count),
    )
    return Scores(*(combine_tallies(np.vstack([tally, lone[:, : tally.shape[1]]])) for tally in tallies))


def separate_field(labels: Array, field_label: str | None, first_row: int = 0, what: str = "truth") -> Array:
    """Give each galaxy that has the field label a label of its own, and refuse missing labels."""
    if field_label is not None and len(rows := np.flatnonzero(is_label(labels, field_label))):
        if labels.dtype.kind == "S":
            own: Array = np.strings.add(b"\xff", (rows + first_row).astype("S"))  # no UTF-8 text starts so
            labels = labels.astype(np.promote_types(labels.dtype, own.dtype))
        else:
            own, labels = _FIELD_BASE + first_row + rows, labels.copy()
        labels[rows] = own
    if labels.dtype.kind == "S" and (missing := np.isin(labels, [b"", b"nan", b"NaN"])).any():
        row = int(np.argmax(missing))
        raise DmclError(
            f"Data row {first_row + row + 1:,} has no {what} label. Fill it in, or give "
            f"--field-label '{labels[row].decode()}' to make each such galaxy a halo of its own."
        )
    return labels


def suspect_field(scores: Scores) -> int:
    """The size of a label so much commoner than any other that it may stand for all field galaxies, or 0."""
    tally = scores._haloes
    if not len(tally) or tally[-1, _NUMBER] > 1:
        return 0
    largest, second = int(tally[-1, _SIZE]), int(tally[-2, _SIZE]) if len(tally) > 1 else 0
    singles = int(tally[0, _NUMBER]) if tally[0, _SIZE] == 1 else 0
    stands_out = largest > 3 * second and largest > singles
    return largest if second and stands_out and largest >= max(10, 0.05 * _members(tally)) else 0


def field_warning(label: object, size: int) -> str:
    text = label.decode() if isinstance(label, bytes) else str(label)
    return (
        f"{size:,} galaxies share the truth label {text}, far more than share any other, and are scored as "
        f"one. If it marks field galaxies, give --field-label {text}."
    )


def score_arrays(found: Array, truth: Array, field_label: str | None) -> Scores:
    """`score_labels` with the checks that a user's truth needs."""
    if len(found) != len(truth):
        raise DmclError(
            f"There are {len(truth):,} truth labels for {len(found):,} galaxies. Give one per row."
        )
    truth = separate_field(truth, field_label)
    scores = score_labels(found, truth)
    warn_of_field(truth, scores)
    return scores


def warn_of_field(truth: Array, scores: Scores) -> None:
    if size := suspect_field(scores):
        labels, counts = np.unique(truth, return_counts=True)
        warn(field_warning(labels[np.argmax(counts)].item(), size))
