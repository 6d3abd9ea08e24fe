"""The columns of the group table that need no model, in each geometry."""

import numpy as np

from dmcl.core.tables import AXES, Array, Table, has_position, length, pick
from dmcl.cosmology.distances import GRAVITY, SPEED_OF_LIGHT
from dmcl.kernels.elementary import LOG2_10, powers_of_two
from dmcl.kernels.properties import BOX_GROUP, RADII, SKY_GROUP, SKY_MEMBER, box_properties, sky_properties
from dmcl.sample.redshifts import usable_redshifts
from dmcl.sample.space import Space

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
        alone, found = _sky_members(space, singles), SKY_GROUP.zeros(len(bounds) - 1)
        sky_properties(SKY_MEMBER.pack(**_sky_members(space, members)).view(SKY_MEMBER.plain), bounds, found)
        alone |= {f"iterative_{name}": alone[name] for name in (*AXES, "row")}
        alone["brightest_row"] = alone["row"]
        alone |= dict.fromkeys((*RADII, "dispersion"), np.zeros(length(singles)))
        return _sky_table(space, alone), _sky_table(space, _by_field(found))
    found = BOX_GROUP.zeros(len(bounds) - 1)
    box_properties(np.column_stack([members[axis] for axis in AXES]), bounds, space.period, found)
    for axis, side in zip(AXES, space.period, strict=True) if space.box else ():
        centre = np.mod(found[axis], side)
        found[axis] = np.where(centre > side * (1 - 1e-14), 0.0, centre)
    return pick(singles, AXES) | dict.fromkeys(RADII, np.zeros(length(singles))), _by_field(found)


def _by_field(records: Array) -> Table:
    return {name: records[name].copy() for name in records.dtype.names or ()}


def coverage(space: Space, groups: Table) -> Array:
    """Of the disc of r200 about each group's `ra` and `dec`. An open volume's edges are not known."""
    if space.edges is None:
        return np.full(length(groups), np.nan if space.box is None else 1.0)
    ra, dec = np.radians(groups["ra"]), np.radians(groups["dec"])
    centres = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    return space.edges.coverage(
        centres, space.cosmology.distance(np.nan_to_num(groups["redshift"])), groups["r200"]
    )


def _sky_members(space: Space, galaxies: Table) -> Table:
    count, log_luminosity = length(galaxies), space.log_luminosity(galaxies)
    luminosity = np.zeros(count) if log_luminosity is None else _linear(log_luminosity, 0.0)
    if "apparent_mag" in galaxies:
        flux = _linear(galaxies["apparent_mag"] * (-0.4 * LOG2_10), _FAINTEST)
    elif log_luminosity is not None:
        flux = _linear(log_luminosity, _FAINTEST)
    else:
        flux = np.nan_to_num(galaxies.get("stellar_mass", np.ones(count)), nan=_FAINTEST)
    error = np.nan_to_num(galaxies.get("redshift_error", np.zeros(count)), posinf=np.inf)
    own = {"redshift": usable_redshifts(galaxies["redshift"]), "flux": flux, "luminosity": luminosity}
    return pick(galaxies, (*AXES, "row")) | own | {"error": error}


def _linear(logarithm: Array, unknown: float) -> Array:
    return np.where(np.isnan(logarithm), unknown, powers_of_two(np.nan_to_num(logarithm)))


def _sky_table(space: Space, found: Table) -> Table:
    """From the fields of SKY_GROUP."""
    table = pick(found, ("redshift", "luminosity"))
    if space.lacks_flux_unit and "abs_mag" not in space.columns:
        table["luminosity"] = np.full(length(table), np.nan)
    distance = space.cosmology.distance(np.nan_to_num(found["redshift"]))
    table["ra"], table["dec"] = angles(*(found[axis] for axis in AXES))
    table["iterative_ra"], table["iterative_dec"] = angles(*(found[f"iterative_{axis}"] for axis in AXES))
    table |= {name: found[name].astype(np.int64) for name in ("iterative_row", "brightest_row")}
    table |= {name: found[name] * distance for name in RADII}
    table["velocity_dispersion"] = found["dispersion"] * SPEED_OF_LIGHT
    table["mass_proxy"] = table["r50"] * table["velocity_dispersion"] ** 2 / GRAVITY
    return table
