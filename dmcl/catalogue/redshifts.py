"""From a batch's columns of redshift to each galaxy's best one and its error, counting what is amiss."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from dmcl.catalogue.names import is_photometric
from dmcl.catalogue.roles import DEPTHS, ROLES, UNCERTAINTIES
from dmcl.catalogue.values import (
    HUGE_ERROR,
    Placeholders,
    are_blueshifts,
    error_of_bounds,
    is_redshift,
    is_valid,
    real_errors,
    real_redshifts,
)
from dmcl.core.tables import Array, Table, pick, take
from dmcl.cosmology.distances import SPEED_OF_LIGHT, Cosmology
from dmcl.formats.column import Column
from dmcl.formats.pdfs.opening import SPREAD_OF_PDF
from dmcl.sample.pulls import count_pulls, pulls_of_pdfs
from dmcl.sample.redshifts import LARGEST_SPECTROSCOPIC_ERROR, PDF_COLUMNS, has_pdf
from dmcl.sample.stats import RowCounts

# All are chosen.
_STEPS = np.array([1, 10, 20, 50, 100, 200, 500, 1000])  # of rounding, in the finest that is looked for
_FINEST_STEP = {"redshift": 1e-4, "cz": 10 / SPEED_OF_LIGHT}
_HARMLESS_ERROR = 50 / SPEED_OF_LIGHT
_MANY_ROUNDED, _FEWEST_ROUNDED = 0.1, 100  # a share of the spectra, and their number
_FAR_SIGMAS, _MANY_FAR, _FEWEST_COMPARED = 2.0, 0.25, 30  # by chance, 5% of the rows lie so far from a PDF


@dataclass
class Findings:
    """What is seen of the values as they are read, only to warn of it."""

    sums: Table = field(default_factory=dict)  # integers, that add up over the batches
    ranges: Table = field(default_factory=dict)  # the lowest value and the highest

    def add(self, other: "Findings") -> None:
        self.sums = {name: self.sums[name] + other.sums[name] for name in self.sums}
        self.ranges = {name: widest(np.stack([own, other.ranges[name]])) for name, own in self.ranges.items()}


def widest(ranges: Array) -> Array:
    return np.array([ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)])


@dataclass(frozen=True)
class RedshiftReader:
    columns: Mapping[str, Column]  # by role
    factors: Mapping[str, float]
    placeholders: Placeholders
    wide: tuple[str, ...]  # redshift or photo_z, if its typical error is photometric
    names_error: bool  # the user did
    has_pdfs: bool
    omega_m: float

    @property
    def depth(self) -> str:
        return next(role for role in DEPTHS if role in self.columns)

    def clean(self, values: Table, is_unplaced: Array, counts: RowCounts, found: Findings) -> None:
        """Leaves `redshift`, and any `redshift_error` and PDFs."""
        given = values.pop(self.depth)
        values["redshift"] = Cosmology(self.omega_m).redshift(given) if self.depth == "distance" else given
        for estimate in (each for each in UNCERTAINTIES if each in values):
            marks = np.array(self.placeholders.redshifts)
            found.sums[f"placeholders of {estimate}"] = (values[estimate] == marks[:, None]).sum(axis=1)
            self._drop_useless_errors(estimate, values, counts, found)
        redshift = values["redshift"]
        if self.depth != "distance":
            is_exact = ~(values.get("redshift_error", np.zeros(len(given))) > LARGEST_SPECTROSCOPIC_ERROR)
            found.sums["rounded"] = self._count_rounded(
                values, is_exact & is_redshift(redshift, self.placeholders)
            )
        is_blue = are_blueshifts(redshift, self.factors.get("cz", 1.0)) & ~is_unplaced
        serves = np.ones(len(redshift), bool)  # a photometric redshift that is the only one
        if "photo_z" in values:
            redshift, serves = self._with_photo_z(values, is_unplaced | is_blue, counts, found)
        values["redshift"] = real_redshifts(redshift, is_unplaced, self.placeholders, counts)
        has_redshift = values["redshift"] > 0
        np.copyto(values["redshift"], redshift, where=is_blue)
        if self.has_pdfs:
            counts.bad_pdfs = int(np.count_nonzero(np.isnan(values[PDF_COLUMNS[0]])))
            values |= {
                name: np.where(serves & has_redshift, np.nan_to_num(values[name]), 0.0)
                for name in PDF_COLUMNS
            }
            counts.pdfs = int(np.count_nonzero(has_pdf(values)))
        if "redshift_error" in values:
            values["redshift_error"] = real_errors(
                values["redshift_error"], has_redshift, self.names_error, counts
            )

    def _drop_useless_errors(self, estimate: str, values: Table, counts: RowCounts, found: Findings) -> None:
        """A photometric redshift goes with its error, or it would pass for exact. A spectrum stays."""
        role, low, high = UNCERTAINTIES[estimate]
        if low in values:
            values[role] = error_of_bounds(values.pop(low), values.pop(high))
        if role not in values or self.columns.get(role) == SPREAD_OF_PDF:
            return
        error, has_redshift = values[role], is_redshift(values[estimate], self.placeholders)
        is_useless = has_redshift & (error > HUGE_ERROR)
        if estimate == "redshift" and estimate not in self.wide:
            counts.huge_errors = int(np.count_nonzero(is_useless))
        rows = np.flatnonzero(has_redshift & (error >= ROLES["redshift_error"].placeholders[0] - 1e-6))
        is_useless[rows] |= np.isin(np.round(error[rows], 6), ROLES["redshift_error"].placeholders)
        if estimate in self.wide and (estimate == "photo_z" or is_photometric(self._column(estimate))):
            is_useless |= has_redshift & ~is_valid("redshift_error", error)
        held = error[is_useless & np.isfinite(error)] / self.factors.get(role, 1.0)
        found.sums[f"useless errors of {estimate}"] = np.array(np.count_nonzero(is_useless))
        found.ranges[f"useless errors of {estimate}"] = np.array(
            [held.min(initial=np.inf), held.max(initial=-np.inf)]
        )
        if is_useless.any():
            values[role] = np.where(is_useless, 0.0, error)
            values[estimate] = np.where(is_useless & (estimate in self.wide), np.nan, values[estimate])

    def _column(self, estimate: str) -> Column:
        return self.columns[self.depth if estimate == "redshift" else estimate]

    def _count_rounded(self, values: Table, is_spectrum: Array) -> Array:
        """The spectra, the sum of the errors of those on the first step in millionths, and those on each."""
        steps = values["redshift"][is_spectrum] / _FINEST_STEP[self.depth]
        is_on_grid = abs(steps - np.rint(steps)) < 2e-3
        on_grid = np.rint(steps[is_on_grid]).astype(np.int64)
        errors = (
            values["redshift_error"][is_spectrum][is_on_grid] if "redshift_error" in values else np.zeros(0)
        )
        stated = np.rint(1e6 * errors[errors > 0]).sum()
        return np.array(
            [len(steps), stated, *(np.count_nonzero(on_grid % step == 0) for step in _STEPS)], np.int64
        )

    def _with_photo_z(
        self, values: Table, is_barred: Array, counts: RowCounts, found: Findings
    ) -> tuple[Array, Array]:
        """The best redshifts, and which are photometric. A PDF also replaces a point estimate."""
        redshift, photo_z, error = (
            values["redshift"],
            values.pop("photo_z"),
            values.pop("photo_z_error", None),
        )
        has_own, has_photo_z = (
            is_redshift(each, self.placeholders) & ~is_barred for each in (redshift, photo_z)
        )
        own_error = values.get("redshift_error", np.zeros(len(redshift)))
        is_wide = own_error > LARGEST_SPECTROSCOPIC_ERROR
        has_spectrum = has_own & ~is_wide & (not is_photometric(self._column("redshift")))
        serves = has_photo_z & ~(has_spectrum if self.has_pdfs else has_own)
        counts.photometric = int(np.count_nonzero(serves))
        if error is not None:
            both = np.flatnonzero(has_spectrum & has_photo_z & (error > 0))
            pulls = (
                pulls_of_pdfs(take(pick(values, PDF_COLUMNS), both), redshift[both])
                if self.has_pdfs
                else (photo_z[both] - redshift[both]) / error[both]
            )
            count_pulls(pulls, error[both] / (1 + redshift[both]), counts)
        if self.has_pdfs and error is not None:
            both = np.flatnonzero(serves & has_own)
            allowed = _FAR_SIGMAS * np.hypot(error[both], np.nan_to_num(own_error[both]))
            far = np.count_nonzero(abs(photo_z[both] - redshift[both]) > allowed)
            found.sums["far from their PDFs"] = np.array([far, len(both)])
        if error is not None or "redshift_error" in values:
            values["redshift_error"] = np.where(serves, 0.0 if error is None else error, own_error)
        return np.where(serves, photo_z, redshift), serves

    def warnings(self, found: Findings) -> Iterator[str]:
        for estimate in UNCERTAINTIES:
            if f"placeholders of {estimate}" in found.sums:
                yield from self._of_placeholders(estimate, found.sums[f"placeholders of {estimate}"])
            if rows := int(found.sums.get(key := f"useless errors of {estimate}", 0)):
                yield self._of_useless_errors(estimate, rows, *found.ranges[key].tolist())
        if "rounded" in found.sums:
            yield from self._of_rounding(found.sums["rounded"])
        far, compared = found.sums.get("far from their PDFs", (0, 0))
        if compared >= _FEWEST_COMPARED and far > _MANY_FAR * compared:
            yield (
                f"The PDFs contradict {self._column('redshift')} in {far:,} of {compared:,} rows, by over "
                f"{_FAR_SIGMAS:g} times their errors. The run uses the PDFs. Check that they are in the "
                "catalogue's order, and that their grid is right."
            )

    def _of_placeholders(self, estimate: str, counts: Array) -> Iterator[str]:
        factor = self.factors[self.depth if estimate == "redshift" else estimate]
        for value, rows in zip(self.placeholders.redshifts, counts.tolist(), strict=True):
            if rows:
                yield (
                    f"{rows:,} rows of {str(self._column(estimate))!r} hold exactly {value / factor:.7g}, "
                    "which looks like a placeholder. They are taken to have no redshift."
                )

    def _of_useless_errors(self, estimate: str, rows: int, low: float, high: float) -> str:
        named = " and ".join(
            str(self.columns[role]) for role in UNCERTAINTIES[estimate] if role in self.columns
        )
        held = "is missing" if low > high else f"holds {low:.4g}" + f" to {high:.4g}" * (high > low)
        fate = f"no usable {self._column(estimate)}" if estimate in self.wide else "an error of 0"
        return (
            f"In {rows:,} rows the error, {named}, {held}, which is no measurement. They are taken to have "
            f"{fate}."
        )

    def _of_rounding(self, counts: Array) -> Iterator[str]:
        spectra, stated, on_finest, *on_steps = counts.tolist()
        # A tenth of the redshifts that have one more digit lie on the next step by chance.
        rounded = on_steps[0] - (on_finest - on_steps[0]) / 9
        if rounded < max(_MANY_ROUNDED * spectra, _FEWEST_ROUNDED):
            return
        step = _STEPS[1:][np.array(on_steps) >= 0.9 * rounded].max() * _FINEST_STEP[self.depth]
        if (error := step / np.sqrt(12)) > max(_HARMLESS_ERROR, stated / 1e6 / on_finest):
            factor = self.factors[self.depth]
            yield (
                f"{self._column('redshift')} is rounded to {step / factor:.4g} in about "
                f"{rounded / spectra:.0%} of its rows. That is an error of {error * SPEED_OF_LIGHT:,.0f} "
                "km/s, which the run does not allow for, so groups break up and their dispersions and "
                f"masses are wrong. Give more digits, or a column of redshift errors of at least {error:.2g}."
            )
