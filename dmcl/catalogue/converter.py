"""From the values in a source to the columns that the engine knows."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from dmcl.catalogue.checks import Check
from dmcl.catalogue.copies import Form, tidy_copy
from dmcl.catalogue.fluxes import NANOMAGGY, as_magnitudes
from dmcl.catalogue.labels import count_near_repeats, tidy_labels
from dmcl.catalogue.outliers import as_magnitude, count_magnitudes
from dmcl.catalogue.quality import Advice
from dmcl.catalogue.redshifts import Findings, RedshiftReader
from dmcl.catalogue.roles import ANGLES, BRIGHTNESS, DEPTHS, PROPERTIES, ROLES, converted
from dmcl.catalogue.sexagesimal import Sexagesimal
from dmcl.catalogue.units import describe_unit
from dmcl.catalogue.values import (
    Placeholders,
    is_valid,
    lacks_position,
    real_magnitudes,
    real_masses,
    real_properties,
)
from dmcl.catalogue.where.expressions import Expression
from dmcl.core.tables import (
    AXES,
    EXCLUDED,
    Array,
    Box,
    Table,
    describe_box,
    has_position,
    length,
    period_of,
    pick,
    take,
)
from dmcl.cosmology.distances import DEFAULT_OMEGA_M
from dmcl.errors import BadValueError
from dmcl.formats.column import Column
from dmcl.formats.pdfs.opening import GAUSSIANS
from dmcl.formats.readers.opening import explained_read_errors
from dmcl.formats.readers.source import Part, Values
from dmcl.sample.footprint import FootprintSource
from dmcl.sample.number_density import redshift_histogram
from dmcl.sample.outline import as_directions
from dmcl.sample.redshifts import PDF_COLUMNS
from dmcl.sample.stats import RowCounts


@dataclass
class Batch:
    galaxies: Table  # the rows that are not excluded
    labels: Table  # and copied columns, of every row
    forms: dict[str, Form]  # of each of those
    counts: RowCounts
    found: Findings
    extent: Array  # the lowest and highest coordinates before wrapping
    is_surveyed: Array | slice  # the galaxies inside the footprint

    @property
    def rows(self) -> int:
        return length(self.galaxies) + self.counts.excluded

    def histogram(self) -> Array:
        if "redshift" not in self.galaxies:
            return np.zeros(0, np.int64)
        counted = take(pick(self.galaxies, ("redshift", "completeness")), self.is_surveyed)
        return redshift_histogram(counted["redshift"], counted.get("completeness"))


@dataclass(frozen=True)
class Converter:
    """Reads parts into the columns that the engine knows. Small enough to travel with every task."""

    numbers: dict[str, Column]  # role -> column
    labels: dict[str, Column]
    factors: dict[str, float] = field(default_factory=dict)
    box: Box | None = None
    log_mass: bool = False
    copies: dict[str, Column] = field(default_factory=dict)  # key in the store -> column
    placeholders: Placeholders = field(default_factory=Placeholders)
    footprint: FootprintSource | None = None
    sexagesimal: dict[str, Sexagesimal] = field(default_factory=dict)  # by role
    forgiven: tuple[str, ...] = ()  # optional roles that the user did not name, whose bad values are missing
    omega_m: float = DEFAULT_OMEGA_M
    where: Expression | None = None
    redshift_where: Expression | None = None
    advice: Advice = field(default_factory=Advice)
    has_pdfs: bool = False  # whose mean and spread are the photo_z, or else the redshift
    wide: tuple[str, ...] = ()  # redshift or photo_z, if its typical error is photometric
    checks: tuple[Check, ...] = ()

    @property
    def sky(self) -> bool:
        return any(role in self.numbers for role in ANGLES)

    @property
    def redshifts(self) -> RedshiftReader:
        names_error = "redshift_error" in self.numbers.keys() - set(self.forgiven)
        given = self.numbers, self.factors, self.placeholders, self.wide, names_error
        return RedshiftReader(*given, self.has_pdfs, self.omega_m)

    @property
    def brightness(self) -> dict[str, str]:
        """The columns' names, by the role that the tiles hold."""
        return {
            converted(role): str(name) for role, name in self.numbers.items() if converted(role) in BRIGHTNESS
        }

    def as_written(self, role: str, value: float) -> float:
        """A brightness of the tiles, as the catalogue has it."""
        if role == "apparent_mag" and "flux" in self.numbers:
            return float(10 ** (0.4 * (NANOMAGGY - value)) / self.factors["flux"])
        return (math.log10(value) if role == "stellar_mass" and self.log_mass else value) / self.factors[role]

    @property
    def _pdf_columns(self) -> dict[str, Column]:
        return dict(zip(PDF_COLUMNS, GAUSSIANS, strict=True)) if self.has_pdfs else {}

    @property
    def _unconverted(self) -> list[Column]:
        angles = (name for form in self.sexagesimal.values() for name in form.labels)
        tested = (name for each in (self.where, self.redshift_where) if each for name in each.columns)
        checked = [*self.advice.columns, *(name for check in self.checks for name in check.columns)]
        return list(dict.fromkeys([*self.labels.values(), *self.copies.values(), *angles, *tested, *checked]))

    def without(self, roles: Collection[str]) -> "Converter":
        return replace(
            self,
            numbers={role: column for role, column in self.numbers.items() if role not in roles},
            labels={role: column for role, column in self.labels.items() if role not in roles},
            factors={role: factor for role, factor in self.factors.items() if role not in roles},
            log_mass=self.log_mass and "stellar_mass" not in roles,
            forgiven=tuple(role for role in self.forgiven if role not in roles),
        )

    def units(self) -> dict[str, str]:
        found = {role: describe_unit(role, factor) for role, factor in self.factors.items()}
        found |= {role: "h:m:s" if form.in_hours else "d:m:s" for role, form in self.sexagesimal.items()}
        return found | ({"stellar_mass": "log10"} if self.log_mass else {})

    def read(self, part: Part) -> Iterator[Batch]:
        done, forgiven = 0, [self.numbers[role] for role in self.forgiven]
        numbers = [name for role, name in self.numbers.items() if role not in self.sexagesimal]
        numbers += self._pdf_columns.values()
        try:
            with explained_read_errors(part.origin, was_readable=True):
                for raw in part.batches(numbers, self._unconverted, forgiven):
                    yield self._convert(raw, part.decimal_comma)
                    done += raw.rows
        except BadValueError as bad:
            raise bad.located(part.locate(done + bad.row)) from None

    def empty(self) -> Batch:
        numbers = dict.fromkeys([*self.numbers.values(), *self._pdf_columns.values()], np.empty(0))
        return self._convert(Values(numbers, dict.fromkeys(self._unconverted, np.empty(0, np.int64))))

    def _convert(self, raw: Values, decimal_comma: bool = False) -> Batch:
        if self.where is None:
            batch = self._galaxies(raw, decimal_comma)
            self.advice.judge(raw, decimal_comma, batch.counts)
        else:
            is_selected = self.where.holds(raw, decimal_comma)
            try:
                batch = self._galaxies(raw.taken(is_selected), decimal_comma)
            except BadValueError as bad:
                raise BadValueError(bad.column, np.flatnonzero(is_selected)[bad.row], bad.problem) from None
            batch.counts.excluded = raw.rows - length(batch.galaxies)
            batch.labels[EXCLUDED], batch.forms[EXCLUDED] = (~is_selected).astype(np.int64), Form.WHOLE
        for number, check in enumerate(self.checks):
            batch.found.sums[f"check {number}"] = check.tally(raw, decimal_comma)
        for role, name in self.labels.items():
            batch.labels[role], is_whole = tidy_labels(name, raw.labels[name])
            batch.forms[role] = Form.WHOLE if is_whole else Form.TEXT
        for key, name in self.copies.items():
            batch.labels[key], batch.forms[key] = tidy_copy(raw.labels[name], name in raw.text, decimal_comma)
        if self.sky and "id" in batch.labels:
            ids = batch.labels["id"][is_selected] if self.where else batch.labels["id"]
            batch.counts.near_repeats = count_near_repeats(ids, batch.galaxies)
        return batch

    def _galaxies(self, raw: Values, decimal_comma: bool) -> Batch:
        """As yet without labels."""
        values = {
            role: self.sexagesimal[role].read(raw, decimal_comma)
            if role in self.sexagesimal
            else raw.numbers[name]
            for role, name in (self.numbers | self._pdf_columns).items()
        }
        for role, factor in self.factors.items():
            values[role] = values[role] * factor if factor != 1 else values[role]
        counts, found = RowCounts(), Findings()
        extent = np.array([[np.inf] * 3, [-np.inf] * 3])
        if self.redshift_where:
            depth, is_trusted = (
                next(r for r in DEPTHS if r in values),
                self.redshift_where.holds(raw, decimal_comma),
            )
            counts.distrusted = int(np.count_nonzero(~is_trusted & (values[depth] > 0)))
            values[depth] = np.where(is_trusted, values[depth], np.nan)
        if self.sky:
            self._place_on_sky(values, counts, found)
        is_surveyed = self._apply_footprint(values, counts)
        for column, axis in enumerate(AXES):
            if axis in values and len(values[axis]):
                extent[:, column] = values[axis].min(), values[axis].max()
                if not self.sky:
                    values[axis] = self._place_in_box(axis, values[axis], *extent[:, column])
        if "flux" in values:
            values["apparent_mag"] = as_magnitudes(values.pop("flux"))
        for role in (role for role in BRIGHTNESS if role in values):
            if role == "stellar_mass":
                values[role] = real_masses(values[role], self.log_mass, counts)
            else:
                values[role] = real_magnitudes(role, values[role], self.placeholders, counts)
            if marks := self.placeholders.brightness.get(role):
                values[role] = np.where(np.isin(values[role], marks), np.nan, values[role])
                counts.missing[role] = int(np.count_nonzero(np.isnan(values[role])))
            found.sums[role] = count_magnitudes(as_magnitude(role, values[role]))
        return Batch(values, {}, {}, counts, found, extent, is_surveyed)

    def _refuse(self, role: str, values: Array, bad: Array, remedy: str) -> None:
        if bad.any():
            row = int(np.argmax(bad))
            value = values[row] / self.factors.get(role, 1.0)
            problem = "is missing or NaN" if np.isnan(value) else f"holds {value:g}"
            raise BadValueError(self.numbers[role], row, f"{problem}{remedy}")

    def _place_in_box(self, axis: str, values: Array, low: float, high: float) -> Array:
        if not is_valid(axis, np.array([low, high])).all():
            remedy = ". Every galaxy needs a position: correct or remove the row"
            self._refuse(axis, values, ~is_valid(axis, values), remedy)
        side = period_of(self.box)[AXES.index(axis)]
        if self.box is None or 0 <= low <= high < side:
            return values
        remedy = (
            f", far outside the box of {describe_box(self.box)} Mpc/h. If positions are in kpc, give "
            "--length-unit kpc/h (or kpc with --little-h); otherwise check --box"
        )
        self._refuse(axis, values, (values < -side) | (values > 2 * side), remedy)
        wrapped = np.mod(values, side)
        wrapped[wrapped >= side] = 0.0  # a tiny negative number rounds up to the box size
        return wrapped

    def _place_on_sky(self, values: Table, counts: RowCounts, found: Findings) -> None:
        around, up = ("ra", "dec") if "ra" in values else ("glon", "glat")
        factors = self.factors.get(around, 1.0), self.factors.get(up, 1.0)
        is_unplaced = lacks_position(values[around], values[up], factors, counts)
        for role in (around, up):
            values[role] = np.where(is_unplaced, 0.0, values[role]) if counts.no_position else values[role]
            remedy = (
                f", beyond {ROLES[role].valid.high:.0f} degrees. Check its unit, and that the two angles are "
                "not swapped"
            )
            self._refuse(role, values[role], ~is_valid(role, values[role]), remedy)
        longitude, latitude = np.radians(np.mod(values.pop(around), 360)), np.radians(values.pop(up))
        across = np.cos(latitude)
        vectors = across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)
        if around == "glon":
            from astropy.coordinates import SkyCoord

            vectors = SkyCoord(l=longitude, b=latitude, unit="rad", frame="galactic").icrs.cartesian.xyz.value
        values.update(zip(AXES, map(np.ascontiguousarray, vectors), strict=True))
        for axis in AXES if counts.no_position else ():
            values[axis] = np.where(is_unplaced, 0.0, values[axis])  # which is no direction
        if any(role in values for role in DEPTHS):  # randoms have none
            self.redshifts.clean(values, is_unplaced, counts, found)
            self._clean_properties(values, counts)

    def _apply_footprint(self, values: Table, counts: RowCounts) -> Array | slice:
        if self.footprint is None:
            return slice(None)
        footprint = self.footprint()
        completeness = footprint.completeness_at(as_directions(values))
        counts.outside_footprint = int(np.count_nonzero((completeness == 0) & has_position(values)))
        if footprint.is_graded and "completeness" not in values:
            values["completeness"] = np.where(completeness > 0, completeness, 1.0)
        return completeness > 0

    def _clean_properties(self, values: Table, counts: RowCounts) -> None:
        has_redshift = values["redshift"] > 0
        for role in (role for role in PROPERTIES if role in values):
            if role not in self.forgiven and role != "weight":  # surveys give 0 for a row that they leave out
                remedy = f". {role.capitalize()} must be {ROLES[role].valid}"
                self._refuse(role, values[role], has_redshift & ~is_valid(role, values[role]), remedy)
            values[role] = real_properties(role, values[role], has_redshift, counts)
        if "weight" in values:
            values["completeness"] = values.get("completeness", 1.0) / np.maximum(values.pop("weight"), 1)
