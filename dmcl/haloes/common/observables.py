"""What each galaxy shows by itself, in the halo model's terms."""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array, Table, length
from dmcl.errors import Question
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.abundance import EVERY_SHELL
from dmcl.kernels.elementary import logarithms
from dmcl.sample.redshifts import PDF_COLUMNS
from dmcl.sample.space import Space

FEWEST_GALAXIES = 100
NO_BRIGHTNESS = -1000.0
HALO_OPTIONS = [(f"--{name}",) for name in ("masses", "halo-version", "true-mass", "true-central", "params")]


class Observed(NamedTuple):
    """Galaxies that are not `usable` have harmless values."""

    usable: Array  # it has a redshift, or is in a box
    brightness: Array  # log2 of the luminosity or the stellar mass
    redshift: Array
    log_redshift: Array  # log2
    distance: Array  # comoving Mpc/h; 1 in a box
    distance_error: Array
    weight: Array  # 1 / completeness
    counted: Array  # its weight in the catalogue's sums, which is 0 outside the survey's span
    is_too_far: Array  # for that span
    density: Array  # the catalogue's mean at that distance, in galaxies per (Mpc/h)^3


def other_model(sky: bool, has_errors: bool) -> str:
    return "density" if not sky else "probabilistic" if has_errors else "cylinder"


def needs_another_model(space: Space, problem: str) -> Question:
    other = other_model(space.sky, "redshift_error" in space.columns)
    return Question(
        f"Halo links and masses rank galaxies by brightness, and {problem}. "
        f"Otherwise use dmcl run with --links {other}, without --masses.",
        ["--links", other],
        HALO_OPTIONS,
    )


def brightness_role(space: Space) -> str:
    """The one that galaxies are ranked by."""
    roles = ("abs_mag", "apparent_mag", "stellar_mass") if space.sky else ("abs_mag", "stellar_mass")
    if space.infers_redshifts and space.present("apparent_mag"):  # the others need a redshift
        return "apparent_mag"
    if present := space.present(*roles):
        return present[0]
    named = " or ".join(f"--column {role}=NAME" for role in roles)
    raise needs_another_model(space, f"the catalogue has no magnitude or stellar mass. Name one with {named}")


def observed_roles(space: Space) -> tuple[str, ...]:
    """The columns that the halo model reads."""
    roles = space.present(brightness_role(space), "redshift", "redshift_error", "completeness", *PDF_COLUMNS)
    return (*roles, "row") if space.lists_hosts else roles


def brightness_of(space: Space, galaxies: Table) -> Array:
    brightness = space.log_luminosity(galaxies)
    if brightness is None:
        brightness = np.where(galaxies["stellar_mass"] > 0, logarithms(galaxies["stellar_mass"]), np.nan)
    return np.where(np.isnan(brightness), NO_BRIGHTNESS, brightness)


def observe(space: Space, galaxies: Table, c: Constants) -> Observed:
    count = length(galaxies)
    if space.sky:
        usable = galaxies["redshift"] > 0
        redshift = np.where(usable, galaxies["redshift"], 1.0)
        distance, log_redshift = space.cosmology.distance(redshift), logarithms(redshift)
    else:
        usable, redshift, distance = np.ones(count, bool), np.zeros(count), np.ones(count)
        log_redshift = np.full(count, float(EVERY_SHELL.low))
    separation = space.density.separation(distance)
    weight = usable / np.maximum(galaxies.get("completeness", 1.0), c.least_completeness)
    return Observed(
        usable=usable,
        brightness=brightness_of(space, galaxies),
        redshift=redshift,
        log_redshift=log_redshift,
        distance=distance,
        distance_error=space.distance_errors(galaxies) if "redshift_error" in galaxies else np.zeros(count),
        weight=weight,
        counted=weight * ~space.span.leaves_out(redshift),
        is_too_far=usable & (redshift > space.span.farthest),
        density=1 / (separation * separation * separation),
    )
