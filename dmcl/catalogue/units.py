"""From the units that a file states to dmcl's: comoving Mpc/h, degrees and km/s."""

import math
import re
from collections.abc import Mapping

from dmcl.catalogue.roles import ROLES
from dmcl.cosmology.distances import SPEED_OF_LIGHT
from dmcl.errors import DmclError
from dmcl.formats.column import Column

_LENGTHS = {"pc": 1e-6, "kpc": 1e-3, "mpc": 1.0, "gpc": 1e3}
_PER_H = re.compile(r"/ ?(little)?h(100)?(?![a-z])|(little)?h(100)? ?(\^|\*\*)?[({]?-1[)}]?|h\u207b\u00b9")
_ANGLES = {
    **dict.fromkeys(["deg", "degree", "degrees", "d", "\u00b0", "j2000", "icrs"], 1.0),
    **dict.fromkeys(["rad", "radian", "radians"], 180 / math.pi),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours", "hourangle"], 15.0),
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
}
_SPEEDS = {"km/s": 1.0, "kms-1": 1.0, "kms": 1.0, "km/sec": 1.0, "m/s": 1e-3, "ms-1": 1e-3}


def _unknown(column: str, unit: str, remedy: str) -> DmclError:
    return DmclError(f"The column {column!r} is in {unit!r}, which dmcl cannot convert. {remedy}.")


def length_factor(column: str, unit: str, little_h: float | None) -> float:
    scale, rest = split_scale(unit)
    text, per_h = _PER_H.subn("", rest.lower().replace("comoving", ""))
    text = re.sub(r"[\s*.,]", "", text).removeprefix("c")
    if text not in _LENGTHS:
        raise _unknown(column, unit, "Give --length-unit as Mpc/h, kpc/h, Mpc or kpc")
    if per_h:
        return scale * _LENGTHS[text]
    if little_h is None:
        raise DmclError(
            f"The column {column!r} is in {unit}, and dmcl works in Mpc/h. Give --little-h (such as 0.7) to "
            f"convert it, or --length-unit {unit}/h if the values already carry the h."
        )
    return scale * _LENGTHS[text] * little_h


def angle_factors(
    roles: Mapping[str, Column], stated: Mapping[Column, str], given: str | None
) -> dict[str, float]:
    """To degrees, for each of these roles and its column. The unit `given` overrides those `stated`."""
    if given is not None and str(given).lower() not in _ANGLES:
        raise DmclError(
            f"--angle-unit is {given!r}. Give deg, rad, or hour for RA in hours and Dec in degrees."
        )
    factors = {}
    for role, column in roles.items():
        scale, unit = split_scale((given or angle_unit_of(column, stated) or "deg").lower())
        if unit not in _ANGLES:
            raise _unknown(str(column), unit, "Give --angle-unit as deg, rad or hour")
        is_latitude_beside_hours = given and _ANGLES[unit] == 15 and role in ("dec", "glat")
        factors[role] = 1.0 if is_latitude_beside_hours else scale * _ANGLES[unit]
    return factors


def angle_unit_of(column: Column, stated: Mapping[Column, str]) -> str | None:
    in_name = re.search(r"(deg|rad|hours?|hrs?)\W*$", column.spelling.lower())
    return stated.get(column, "").strip() or (in_name[1] if in_name else None)


def redshift_factor(unit: str, is_speed: bool) -> float:
    """For a redshift, a speed or an error of either. `is_speed` holds unless the unit says otherwise."""
    scale, rest = split_scale(unit)
    speed = _SPEEDS.get(re.sub(r"[\s.*^{}()]", "", rest.lower()))
    return scale * (speed or 1.0) / SPEED_OF_LIGHT if speed or is_speed else scale


def split_scale(unit: str) -> tuple[float, str]:
    """The number that leads a unit such as 1e10 Msun/h, 10**-4 or 10+3km/s, and the rest."""
    if power := re.match(r"\s*10(?:\^|\*\*|(?=[-+]))[({]?([-+]?\d{1,2})[)}]?[\s*.x]*", unit):
        return 10.0 ** int(power[1]), unit[power.end() :]
    if (number := re.match(r"\s*(\d*\.?\d+(?:[eE][-+]?\d{1,2})?)[\s*.x]*", unit)) and float(number[1]):
        return float(number[1]), unit[number.end() :]
    return 1.0, unit


def describe_unit(role: str, factor: float) -> str:
    """The unit of a column that this factor converts."""
    own = ROLES[role].unit
    named = {"deg": {_ANGLES["rad"]: "rad", 15.0: "hour"}, "Mpc/h": {1e-3: "kpc/h"}}.get(
        own, {1 / SPEED_OF_LIGHT: "km/s"}
    )
    return own if factor == 1 else named.get(factor, f"units of {factor:.6g} {own}".strip())
