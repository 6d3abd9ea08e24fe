"""From the units that a file states to dmcl's: comoving Mpc/h, degrees and km/s."""

import math
import re
from collections.abc import Mapping

from dmcl.errors import DmclError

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
    text, per_h = _PER_H.subn("", unit.lower().replace("comoving", ""))
    text = re.sub(r"[\s*.,]", "", text).removeprefix("c")
    if text not in _LENGTHS:
        raise _unknown(column, unit, "Give --length-unit as Mpc/h, kpc/h, Mpc or kpc")
    if per_h:
        return _LENGTHS[text]
    if little_h is None:
        raise DmclError(
            f"The column {column!r} is in {unit}, and dmcl works in Mpc/h. Give --little-h (such as 0.7) to "
            f"convert it, or --length-unit {unit}/h if the values already carry the h."
        )
    return _LENGTHS[text] * little_h


def angle_factors(roles: Mapping[str, str], stated: Mapping[str, str], given: str | None) -> dict[str, float]:
    """To degrees, for each of these roles and its column. The unit `given` overrides those `stated`."""
    if given is not None and str(given).lower() not in _ANGLES:
        raise DmclError(
            f"--angle-unit is {given!r}. Give deg, rad, or hour for RA in hours and Dec in degrees."
        )
    factors = {}
    for role, column in roles.items():
        unit = (given or angle_unit_of(column, stated) or "deg").lower()
        if unit not in _ANGLES:
            raise _unknown(column, unit, "Give --angle-unit as deg, rad or hour")
        is_latitude_beside_hours = given and _ANGLES[unit] == 15 and role in ("dec", "glat")
        factors[role] = 1.0 if is_latitude_beside_hours else _ANGLES[unit]
    return factors


def angle_unit_of(column: str, stated: Mapping[str, str]) -> str | None:
    in_name = re.search(r"(deg|rad|hours?|hrs?)\W*$", column.lower())
    return stated.get(column, "").strip() or (in_name[1] if in_name else None)


def speed_factor(unit: str) -> float | None:
    """To km/s, or None if this is no speed."""
    return _SPEEDS.get(re.sub(r"[\s.*^{}()]", "", unit.lower()))


def mass_scale(unit: str) -> float:
    """The power of ten in a unit such as 1e10 Msun/h."""
    power = re.match(r"\s*(?:1e\+?|10\^|10\*\*)\{?(\d+)", unit.lower())
    return 10.0 ** int(power[1]) if power else 1.0
