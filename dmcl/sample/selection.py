"""The cosmology and the selection, as the user states them."""

import math
from dataclasses import dataclass

import numpy as np

from dmcl.core.checks import check_field
from dmcl.cosmology.distances import DEFAULT_OMEGA_M, Cosmology
from dmcl.errors import DmclError
from dmcl.sample.number_density import (
    BIN_EDGES,
    COUNT_UNIT,
    FULL_SKY,
    STELLAR_REDSHIFT,
    Cone,
    NumberDensity,
    count_stars,
    find_strays,
    smallest_stellar_clump,
)
from dmcl.sample.space import Space
from dmcl.sample.span import Span
from dmcl.sample.stats import CatalogueStats


class _Unstated(float):
    """A default, which a file's header may override where the same number from the user would stand."""


UNSTATED_OMEGA_M = _Unstated(DEFAULT_OMEGA_M)


@dataclass(frozen=True)
class Selection:
    area: float | None = None  # square degrees
    number_density: float | list[list[float]] | None = None  # a constant, or [redshifts, densities]
    omega_m: float = UNSTATED_OMEGA_M
    missing_redshifts: str = "single"

    def __post_init__(self) -> None:
        if self.missing_redshifts not in ("single", "infer"):
            raise DmclError(f"--missing-redshifts is {self.missing_redshifts!r}. Give single or infer.")
        if self.area is not None:
            check_field(self, "area", up_to=math.ceil(FULL_SKY))
        if self.states_omega_m:
            check_field(self, "omega_m", up_to=1)
        if self.area is not None and self.number_density is not None:
            raise DmclError("Both --area and --number-density are given, and each sets n(z). Give one.")

    @property
    def states_omega_m(self) -> bool:
        return not isinstance(self.omega_m, _Unstated)

    @property
    def infers_redshifts(self) -> bool:
        return self.missing_redshifts == "infer"

    def needs_area(self, stats: CatalogueStats) -> bool:
        return stats.sky and self.area is None and self.number_density is None and stats.area is None

    def warnings(self, stats: CatalogueStats, has_masses: bool) -> list[str]:
        area, strays, span = self.area or stats.area, find_strays(stats.histogram), self._span(stats)
        is_fitted = area is not None and self.number_density is None
        far = [strays.warning] if strays and is_fitted else []
        if has_masses and span.edge < math.inf:
            rows = round(stats.histogram[BIN_EDGES[:-1] > span.farthest].sum() / COUNT_UNIT)
            far.append(
                f"Galaxies beyond z = {span.farthest:.3g}, about {rows:,} in all, are too few to rank. They "
                "stay out of the halo model's counts, and get no mass."
            )
        warnings = [" ".join(far)] if far else []
        if area is None or not is_fitted:
            return warnings
        if stars := count_stars(stats.histogram, area):
            warnings.append(
                f"About {stars:,} rows lie below z = {STELLAR_REDSHIFT:g}, far too many for so small a "
                "volume. They are left out of n(z). If they are stars or placeholders, leave them out with "
                "--where."
            )
        return warnings

    def space(self, stats: CatalogueStats) -> Space:
        cosmology = Cosmology(self.omega_m)
        return Space(
            stats.sky,
            stats.box,
            tuple(stats.columns),
            cosmology,
            self._density(stats, cosmology),
            stats.counts.bad_errors,
            smallest_stellar_clump(stats.histogram, self.area_of(stats)),
            Cone.of(stats.histogram, self.area_of(stats))
            if stats.sky and self.number_density is None
            else None,
            infers_redshifts=self.infers_redshifts,
            mean_error=stats.mean_error,
            may_lack_spectra=bool(stats.counts.unusable or stats.counts.error_millionths),
            inside_share=1 - stats.counts.outside_footprint / max(stats.placed, 1),
            span=self._span(stats),
        )

    def _span(self, stats: CatalogueStats) -> Span:
        return Span.of(stats.histogram, self.area_of(stats)) if stats.sky else Span()

    def _density(self, stats: CatalogueStats, cosmology: Cosmology) -> NumberDensity:
        given = self.number_density
        if not stats.sky and (self.area is not None or isinstance(given, list)):
            raise DmclError(
                "--area and n(z) tables are for sky coordinates, and this catalogue is a box. Leave them out."
            )
        if isinstance(given, list):
            return NumberDensity.from_table(np.array(given[0]), np.array(given[1]), cosmology)
        if given is not None or not stats.sky:
            return NumberDensity.constant(given or max(1, stats.galaxies) / stats.volume)
        return NumberDensity.from_histogram(stats.histogram, self.area_of(stats), cosmology, stats.mean_error)

    def area_of(self, stats: CatalogueStats) -> float:
        """Before it is measured, the whole sky stands in."""
        return self.area or stats.area or FULL_SKY
