"""The columns of the group table in each geometry. See docs/tables.md."""

import numpy as np

from dmcl.core.tables import AXES, Array, Table, has_position, length
from dmcl.cosmology.distances import GRAVITY, SPEED_OF_LIGHT
from dmcl.kernels.elementary import LOG2_10, powers_of_two
from dmcl.kernels.properties import box_properties, sky_properties
from dmcl.sample.redshifts import usable_redshifts
from dmcl.sample.space import Space

RADII = ("r50", "r68", "r100")
UNITS = {
    **dict.fromkeys((*AXES, *RADII, "r200"), "Mpc/h"),
    **dict.fromkeys(("ra", "dec", "iterative_ra", "iterative_dec"), "deg"),
    "velocity_dispersion": "km/s",
    "mass_proxy": "solMass/h",
    "luminosity": "solLum/h2",
}

_FAINTEST = 1e-100  # the weight of a member of unknown brightness


def angles(x: Array, y: Array, z: Array) -> tuple[Array, Array]:
    """RA in [0, 360) and Dec, in degrees, rounded past any survey's precision to undo the trip through
    vectors."""
    ra = np.round(np.degrees(np.arctan2(y, x)), 11) + 0.0
    dec = np.round(np.degrees(np.arctan2(z, np.hypot(x, y))), 11)
    is_unplaced = ~has_position({"x": x, "y": y, "z": z})
    ra[is_unplaced] = dec[is_unplaced] = np.nan
    return np.where(ra < 0, np.round(ra + 360, 11), ra), dec


def measure_groups(space: Space, singles: Table, members: Table, bounds: Array) -> tuple[Table, Table]:
    """The properties of the singles, and of the groups whose members lie between `bounds`."""
    if space.sky:
        alone = _sky_rows(space, singles)
        redshift, x, y, z, _, luminosity, _, row = alone.T
        zero = np.zeros(len(alone))
        own = [x, y, z, x, y, z, row, row, redshift, zero, luminosity, zero, zero, zero]
        return _sky_table(space, own), _sky_table(
            space, list(sky_properties(_sky_rows(space, members), bounds))
        )
    measured = box_properties(np.column_stack([members[axis] for axis in AXES]), bounds, space.period)
    if space.box is not None:
        sides = np.array(space.period)[:, None]
        centres = np.mod(measured[:3], sides)
        measured[:3] = np.where(centres > sides * (1 - 1e-14), 0.0, centres)
    alone_table = {axis: singles[axis] for axis in AXES} | dict.fromkeys(RADII, np.zeros(length(singles)))
    return alone_table, dict(zip((*AXES, *RADII), measured, strict=True))


def coverage(space: Space, groups: Table) -> Array:
    """Of the disc of r200 about each group's `ra` and `dec`. An open volume's edges are not known."""
    if space.edges is None:
        return np.full(length(groups), np.nan if space.box is None else 1.0)
    ra, dec = np.radians(groups["ra"]), np.radians(groups["dec"])
    centres = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    return space.edges.coverage(
        centres, space.cosmology.distance(np.nan_to_num(groups["redshift"])), groups["r200"]
    )


def _sky_rows(space: Space, galaxies: Table) -> Array:
    count, log_luminosity = length(galaxies), space.log_luminosity(galaxies)
    luminosity = np.zeros(count) if log_luminosity is None else _linear(log_luminosity, 0.0)
    if "apparent_mag" in galaxies:
        flux = _linear(galaxies["apparent_mag"] * (-0.4 * LOG2_10), _FAINTEST)
    elif log_luminosity is not None:
        flux = _linear(log_luminosity, _FAINTEST)
    else:
        flux = np.nan_to_num(galaxies.get("stellar_mass", np.ones(count)), nan=_FAINTEST)
    error = np.nan_to_num(galaxies.get("redshift_error", np.zeros(count)), posinf=np.inf)
    return np.column_stack(
        [
            usable_redshifts(galaxies["redshift"]),
            *(galaxies[a] for a in AXES),
            flux,
            luminosity,
            error,
            galaxies["row"],
        ]
    )


def _linear(logarithm: Array, unknown: float) -> Array:
    return np.where(np.isnan(logarithm), unknown, powers_of_two(np.nan_to_num(logarithm)))


def _sky_table(space: Space, measured: list[Array]) -> Table:
    table = dict(zip(("ra", "dec"), angles(*measured[:3]), strict=True))
    table |= dict(zip(("iterative_ra", "iterative_dec"), angles(*measured[3:6]), strict=True))
    table["iterative_row"] = measured[6].astype(np.int64)
    if space.present("abs_mag", "apparent_mag", "stellar_mass"):
        table["brightest_row"] = measured[7].astype(np.int64)
    distance = space.cosmology.distance(np.nan_to_num(measured[8]))
    table |= {"redshift": measured[8], "velocity_dispersion": measured[9] * SPEED_OF_LIGHT}
    table |= {name: chord * distance for name, chord in zip(RADII, measured[11:], strict=True)}
    table["mass_proxy"] = table["r50"] * table["velocity_dispersion"] ** 2 / GRAVITY
    if space.present("abs_mag", "apparent_mag"):
        table["luminosity"] = measured[10]
    return table
