"""Where a catalogue's galaxies live: a box, or the sky."""

from dataclasses import dataclass, replace

import numpy as np

from dmcl.core.tables import Array, Box, Period, Table, period_of
from dmcl.cosmology.distances import Cosmology
from dmcl.errors import DmclError
from dmcl.kernels.elementary import LOG2_10, logarithms, powers_of_two
from dmcl.sample.edges import Edges
from dmcl.sample.number_density import Cone, NumberDensity
from dmcl.sample.span import Span

SOLAR_MAGNITUDE = 4.65  # absolute AB magnitude in the r band


@dataclass(frozen=True)
class Space:
    """On the sky, x, y and z are unit vectors, so tiles and margins are purely angular."""

    sky: bool
    box: Box | None
    columns: tuple[str, ...]
    cosmology: Cosmology
    density: NumberDensity
    bad_errors: int = 0  # usable redshifts whose error is missing or negative
    smallest_stellar_clump: float = np.inf  # members
    cone: Cone | None = None  # if the density was fitted to the redshifts, rather than given
    edges: Edges | None = None  # on the sky, if the run has masses or a given footprint
    infers_redshifts: bool = False  # galaxies without one may join groups
    mean_error: float = 0.0  # of the redshifts
    may_lack_spectra: bool = False  # some may be photometric or missing
    lacks_flux_unit: bool = False
    lists_hosts: bool = False  # the halo model keeps each galaxy's likeliest, for the table of candidates
    inside_share: float = 1.0  # of the galaxies: those inside a given footprint, which alone make n(z)
    span: Span = Span()  # noqa: RUF009

    @property
    def period(self) -> Period:
        return period_of(self.box)

    def present(self, *roles: str) -> tuple[str, ...]:
        return tuple(role for role in roles if role in self.columns)

    def within_span(self, histogram: Array) -> "Space":
        """For the halo model: with an n(z) that no row outside the span bends."""
        if self.cone is None or self.span == Span():
            return self
        return self.fitted_to(self.span.cut(histogram))

    def fitted_to(self, histogram: Array) -> "Space":
        assert self.cone is not None
        area = self.cone.area
        density = NumberDensity.from_histogram(histogram, area, self.cosmology, self.mean_error)
        return replace(self, density=density, cone=Cone.of(histogram, area))

    def require_errors(self, model: str) -> None:
        if "redshift_error" not in self.columns:
            raise DmclError(
                f"These {model} links need redshift errors, and the catalogue has no such column. "
                "Name one with --column redshift_error=NAME, or use --links cylinder."
            )
        if self.bad_errors:
            raise DmclError(
                f"{self.bad_errors:,} galaxies have a redshift but a missing or negative redshift error, "
                f"which {model} links need. Fill those in (0 means exact), or use --links cylinder."
            )

    def add_distances(self, galaxies: Table) -> Array:
        """Add `distance` and the mean `separation`, and return which galaxies have a usable redshift."""
        usable = galaxies["redshift"] > 0
        distance = self.cosmology.distance(np.where(usable, galaxies["redshift"], 1.0))
        separation = self.density.separation(distance)
        if "completeness" in galaxies:
            separation *= powers_of_two(logarithms(galaxies["completeness"]) * (-1 / 3))
        galaxies.update(distance=distance, separation=separation)
        return usable

    def distance_errors(self, galaxies: Table) -> Array:
        redshift = np.where(galaxies["redshift"] > 0, galaxies["redshift"], 1.0)
        return np.nan_to_num(galaxies["redshift_error"]) * self.cosmology.distance_per_redshift(redshift)

    def log_luminosity(self, galaxies: Table) -> Array | None:
        """log2 of the luminosity in Lsun/h^2, with no K-correction. NaN where it is unknown."""
        if "abs_mag" in galaxies:
            return (SOLAR_MAGNITUDE - galaxies["abs_mag"]) * (0.4 * LOG2_10)
        if "apparent_mag" not in galaxies or not self.sky:
            return None
        redshift = galaxies["redshift"]
        in_ten_parsecs = 1e5 * (1 + redshift) * self.cosmology.distance(np.where(redshift > 0, redshift, 1.0))
        flux = (SOLAR_MAGNITUDE - galaxies["apparent_mag"]) * (0.4 * LOG2_10)
        return np.where(redshift > 0, flux + 2 * logarithms(in_ten_parsecs), np.nan)
