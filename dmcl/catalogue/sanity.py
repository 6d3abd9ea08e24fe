"""Mistakes that only show in a catalogue as a whole."""

import itertools
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from dmcl.catalogue.converter import Converter
from dmcl.catalogue.redshifts import Findings
from dmcl.catalogue.roles import ANGLES, DEPTHS, ROLES, converted
from dmcl.catalogue.values import MAX_REDSHIFT
from dmcl.core.tables import Array, Box, describe_box, period_of
from dmcl.errors import DmclError, Question
from dmcl.sample.number_density import STELLAR_REDSHIFT
from dmcl.sample.pulls import ErrorCheck
from dmcl.sample.stats import RowCounts

_ENOUGH_TO_JUDGE = 100
_CHECK_THE_CONDITION = "Check it against the columns' values; text is compared in its own letter case"


def check_catalogue(
    converter: Converter, galaxies: int, counts: RowCounts, found: Findings, extent: Array
) -> list[str]:
    """Refuse what must be wrong, and warn of what may be."""
    totals = (found.sums[f"check {number}"] for number in itertools.count())
    warnings = [text for check in converter.checks for text in check.warnings(next(totals))]
    names = {role: str(name) for role, name in converter.numbers.items()}
    if converter.where and counts.excluded and not galaxies:
        raise DmclError(f"No row passes --where {converter.where.text!r}. {_CHECK_THE_CONDITION}.")
    if converter.redshift_where and counts.distrusted and counts.unusable == galaxies:
        raise DmclError(
            f"No redshift passes --redshift-where {converter.redshift_where.text!r}. {_CHECK_THE_CONDITION}."
        )
    if converter.sky:
        if 2 * counts.no_position > galaxies:
            around, up = (names[role] for role in names if role in ANGLES)
            raise DmclError(
                f"Most rows have no position in {around!r} and {up!r}. Name other columns with --column."
            )
        _check_redshifts(names, galaxies - counts.unusable, counts)
        warnings += converter.redshifts.warnings(found)
        warnings += converter.advice.warnings(galaxies, counts)
        depth = next((names[role] for role in DEPTHS if role in names), "")
        if converter.has_pdfs:
            warnings += _check_pdfs(depth, galaxies, counts)
        elif counts.photometric:
            warnings.append(
                f"{counts.photometric:,} of {galaxies:,} galaxies have no usable {depth}, and take the "
                f"photometric {names['photo_z']} instead. To leave them single, give --column photo_z=."
            )
        warnings += checked.warnings() if (checked := ErrorCheck.of(counts)) else ()
        warnings += _check_footprint(galaxies, counts.outside_footprint)
    elif converter.box is not None and galaxies >= _ENOUGH_TO_JUDGE:
        warnings += _check_box(converter.box, galaxies, extent)
    for role, other in (("abs_mag", "apparent_mag"), ("apparent_mag", "abs_mag")):
        if 2 * counts.suspect.get(role, 0) > galaxies and role in names:
            raise DmclError(
                f"Most values of {names[role]!r} have the wrong sign for {role}. "
                f"Give --column {other}={names[role]}, or leave it out with --column {role}=."
            )
    return warnings


def _check_redshifts(names: Mapping[str, str], usable: int, counts: RowCounts) -> None:
    if "redshift" in names and counts.too_far > usable:
        raise Question(
            f"Most values of {names['redshift']!r} are above {MAX_REDSHIFT:g}, so they look like velocities, "
            f"not redshifts. For km/s, give --column cz={names['redshift']}.",
            ["--column", f"cz={names['redshift']}"],
            without=[("--column", "redshift")],
        )
    if "cz" in names and 2 * counts.too_near > usable:
        raise Question(
            f"Most values of {names['cz']!r} are under {MAX_REDSHIFT:g} km/s, so they look like redshifts. "
            f"Give --column redshift={names['cz']}.",
            ["--column", f"redshift={names['cz']}"],
            without=[("--column", "cz")],
        )
    if 2 * counts.huge_errors > usable:
        errors = next(name for role, name in names.items() if converted(role) == "redshift_error")
        raise DmclError(
            f"Most values of {errors!r} are above 2, so they look like km/s, not redshift "
            "errors. Divide them by c, or state the unit km/s in the file."
        )


def _check_pdfs(depth: str, galaxies: int, counts: RowCounts) -> Iterator[str]:
    if counts.bad_pdfs:
        yield (
            f"{counts.bad_pdfs:,} of {galaxies:,} PDFs are empty, negative or not finite. Those galaxies "
            "have no redshift, unless a column gives one."
        )
    if not counts.pdfs and counts.bad_pdfs < galaxies:
        yield (
            f"No PDF is used, as each galaxy has a redshift in {depth}, which is taken for a spectrum's. If "
            "it is only the PDF's best value, give --column redshift=."
        )


def _check_footprint(galaxies: int, outside: int) -> Iterator[str]:
    check = "Check that the footprint is this survey's, and the unit and frame of both"
    if outside and outside == galaxies:
        raise DmclError(f"All {galaxies:,} galaxies lie outside the footprint. {check}.")
    if outside:
        yield (
            f"{outside:,} of {galaxies:,} galaxies lie outside the footprint. They are grouped like the "
            f"others, but left out of n(z).{f' {check}.' if 20 * outside > galaxies else ''}"
        )


def _check_box(box: Box, galaxies: int, extent: Array) -> Iterator[str]:
    sides = np.array(period_of(box))
    span = (extent[1] - extent[0]) / sides
    spans = (
        f"Positions span {(span * sides)[span.argmax()]:.4g} Mpc/h in a periodic box of {describe_box(box)}"
    )
    if np.all((span > 1.2) & (span < 1.7)) and np.all(extent[0] > -0.01 * sides):
        raise DmclError(
            f"{spans}. If they are in Mpc without h, give --length-unit Mpc and --little-h; "
            "otherwise check --box."
        )
    if span.max() > 1.1:
        yield (f"{spans}, and were wrapped into it. Check --box and --length-unit.")
    elif span.max() < (0.8 if galaxies >= 10 * _ENOUGH_TO_JUDGE else 0.01):
        yield (f"{spans}. --box is in Mpc/h; check it and --length-unit, or leave it out for an open volume.")
    elif span.min() < 0.6 and span.max() > 0.95 and galaxies >= 10 * _ENOUGH_TO_JUDGE:
        filled = describe_box([float(f"{side:.3g}") for side in span * sides])
        yield f"Positions fill only {filled} Mpc/h of the box. If it is no cube, give --box X,Y,Z."


def gap_warnings(
    counts: RowCounts, infers_redshifts: bool = False, unused: Collection[str] = ()
) -> Iterator[str]:
    """Gaps in the `unused` roles do no harm."""
    if unplaced := counts.no_position:
        yield (
            f"{unplaced:,} galaxies have no position: it is missing, or a placeholder such as -99.9. Each "
            "stays a single, with no_redshift set in the members table."
        )
    if repeats := counts.repeats + counts.near_repeats:
        yield (
            f"{repeats:,} rows repeat the position of another row. If they are the same objects, each is "
            "grouped with its own copy: keep one row for each, and run again."
        )
    if missing := counts.missing_errors:
        yield f"{missing:,} redshift errors are missing or negative. They are taken as 0."
    if counts.stars:
        yield (
            f"{counts.stars:,} rows lie below z = {STELLAR_REDSHIFT:g}, far too many for so small a volume. "
            "They are taken for stars: each stays a single, with no_redshift set in the members table."
        )
    if unusable := counts.unusable - unplaced - counts.stars:
        fate = "may join a group by its position and brightness" if infers_redshifts else "stays a single"
        distrusted = f"{counts.distrusted:,} fail --redshift-where; any others are " * bool(counts.distrusted)
        yield (
            f"{unusable:,} galaxies have no usable redshift ({distrusted}missing, zero, negative or above "
            f"{MAX_REDSHIFT:g}). Each {fate}, with no_redshift set in the members table."
        )
    if counts.bad_errors:
        yield (
            f"{counts.bad_errors:,} redshift errors are missing or negative. Group properties take them as 0."
        )
    for role in ROLES.values():
        if role.name not in unused and (missing := counts.missing.get(role.name, 0)):
            yield f"{missing:,} galaxies have no {role.if_missing or f'usable {role.name}.'}"
