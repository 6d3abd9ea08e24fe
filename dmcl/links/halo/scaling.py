"""A galaxy's observables in the halo model's terms, and how haloes scale with mass."""

from dataclasses import dataclass

import numpy as np

from dmcl.cosmos.abundance import EVERY_SHELL, Axis
from dmcl.cosmos.cosmology import GRAVITY, SPEED_OF_LIGHT
from dmcl.cosmos.mass_function import LOG_MASSES, haloes_above, radius_of_unit_mass
from dmcl.cosmos.space import Space
from dmcl.errors import DmclError
from dmcl.kernels.elementary import exp10, log10, logarithms
from dmcl.tables import Array, Table, length

UNKNOWN = -1000.0  # the brightness of a galaxy that has none
TOTAL_LIGHT = Axis(-6, 0.02, 480)  # log10

_KNEE, _FAINT_SLOPE, _BRIGHT_SLOPE = 11.4, 2.0, 0.3
_DEEP = 0.1  # galaxies per (Mpc/h)^3: total light is corrected to a survey this deep


def light_of(rank_mass: Array) -> Array:
    """Roughly a central's stellar mass. Being a function of rank, it is the same in any band."""
    above = rank_mass - _KNEE
    return exp10(_FAINT_SLOPE * above - (_FAINT_SLOPE - _BRIGHT_SLOPE) / 2 * log10(1 + exp10(2 * above)))


def needs_another_model(space: Space, problem: str) -> DmclError:
    other = "density" if not space.sky else "probabilistic" if space.present("redshift_error") else "cylinder"
    return DmclError(
        f"Halo links and masses rank galaxies by brightness, and {problem}. "
        f"Otherwise use --links {other}, without --masses."
    )


@dataclass(frozen=True, eq=False)
class Scaling:
    space: Space
    brightness_roles: tuple[str, ...]
    log_densities: Array  # rising, and for each:
    light_boosts: Array  # all satellites' light over that of those seen in a survey of this density

    @classmethod
    def of(cls, space: Space) -> "Scaling":
        magnitudes = ("abs_mag", "apparent_mag")[: 1 + space.sky]
        roles = space.present(*magnitudes, "stellar_mass")[:1]
        if not roles:
            named = " or ".join(f"--column {role}=NAME" for role in (*magnitudes, "stellar_mass"))
            raise needs_another_model(
                space, f"the catalogue has no magnitude or stellar mass. Name one with {named}"
            )
        haloes = haloes_above(space.cosmology.omega_m, 0.0)[::-1]
        seen = np.cumsum(light_of(LOG_MASSES[::-1][1:].copy()) * np.diff(haloes))
        boosts = np.minimum(np.interp(_DEEP, haloes[1:], seen) / seen, 30)
        return cls(space, roles, np.round(np.log10(haloes[1:]), 5), np.round(boosts, 5))

    @property
    def columns(self) -> tuple[str, ...]:
        return self.space.present(*self.brightness_roles, "redshift", "redshift_error", "completeness")

    def observe(self, galaxies: Table) -> Table:
        """What each galaxy shows by itself. Those that are not `usable` have harmless values."""
        space, count = self.space, length(galaxies)
        brightness = space.log_luminosity(galaxies)
        if brightness is None:
            brightness = np.where(galaxies["stellar_mass"] > 0, logarithms(galaxies["stellar_mass"]), np.nan)
        if space.sky:
            usable = galaxies["redshift"] > 0
            redshift = np.where(usable, galaxies["redshift"], 1.0)
            distance, log_redshift = space.cosmology.distance(redshift), logarithms(redshift)
        else:
            usable, redshift, distance = np.ones(count, bool), np.zeros(count), np.ones(count)
            log_redshift = np.full(count, float(EVERY_SHELL.low))
        separation = space.density.separation(distance)
        return {
            "usable": usable,
            "brightness": np.where(np.isnan(brightness), UNKNOWN, brightness),
            "redshift": redshift,
            "log_redshift": log_redshift,
            "distance": distance,
            "error": space.distance_errors(galaxies) if "redshift_error" in galaxies else np.zeros(count),
            "weight": usable / np.maximum(galaxies.get("completeness", 1.0), 0.1),
            "density": 1 / (separation * separation * separation),
        }

    def total_light(self, own: Array, satellites: Array, density: Array) -> Array:
        """log10, with the satellites that are too faint to be seen."""
        return log10(own + satellites * np.interp(log10(density), self.log_densities, self.light_boosts))

    def radius(self, log_mass: Array) -> Array:
        return radius_of_unit_mass(self.space.cosmology.omega_m) * exp10(log_mass / 3)

    def virial_spread(self, radius: Array, redshift: Array) -> Array:
        """sqrt(GM / 2R), as a comoving distance along the line of sight."""
        cosmology, stretch = self.space.cosmology, 1 + redshift
        speed = radius * np.sqrt(GRAVITY / 2 / radius_of_unit_mass(cosmology.omega_m) ** 3 * stretch)
        return speed / SPEED_OF_LIGHT * stretch * cosmology.distance_per_redshift(redshift)
