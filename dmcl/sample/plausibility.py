"""Whether a survey's positions and redshifts fit what was said of them."""

import math

import numpy as np

from dmcl.core.tables import Array
from dmcl.sample.number_density import FULL_SKY

GROSS = 2.5  # a ratio of areas that no hole or chance explains

_RADIANS = "If they are in radians, give --angle-unit rad"
_HOURS = "If RA is in hours, give --angle-unit hour"

_IN_A_GROUP, _IN_A_PHOTO_Z = 0.002, 0.04  # how far neighbours differ, in ln(1 + z)
_SHARP = 0.65  # of the excess of neighbours. Chosen: spectra give 1 or more, and errors of 0.0035 about 0.45


def _angles(directions: Array) -> tuple[Array, Array]:
    """In degrees, from -180 to 180 and from -90 to 90."""
    x, y, z = directions.T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def _could_be(around: Array, up: Array) -> tuple[bool, bool]:
    """Whether the numbers would be valid as radians, and with RA as hours."""
    radians = around.min() >= -math.pi and around.max() <= 2 * math.pi and abs(up).max() <= math.pi / 2
    return bool(radians), bool(around.min() >= 0 and around.max() <= 24)


def area_warnings(given: float, measured: float, directions: Array) -> list[str]:
    if 1 / GROSS < given / measured < GROSS:
        return []
    radians, hours = _could_be(*_angles(directions))
    if given < measured:
        cause = f"If it is in steradians, give --area {given * FULL_SKY / (4 * math.pi):.4g}"
        cause = cause if given <= 4 * math.pi and measured > 300 * given else "It is in square degrees"
    elif radians and given > 200 * measured:
        cause = _RADIANS
    else:
        cause = _HOURS if hours else "Check that the whole survey was read, and that its angles are degrees"
    return [
        f"The galaxies cover about {measured:.3g} square degrees, far "
        f"{'more' if given < measured else 'less'} than the --area of {given:g}, so n(z) and the groups are "
        f"probably wrong. {cause}. Without --area, it is measured."
    ]


def footprint_warnings(given: float, measured: float) -> list[str]:
    """One with many holes is rightly smaller than the outline. Galaxies outside it have their warning."""
    if given < GROSS * measured:
        return []
    return [
        f"The galaxies cover about {measured:.3g} square degrees, and the footprint {given / measured:.3g} "
        "times as much, so n(z), the groups and the masses are probably wrong. Cut the footprint to the "
        "part of the survey that was read, or leave out --footprint to have it measured."
    ]


def likely_angle_unit(around: Array, up: Array) -> str | None:
    """rad or hour, if these numbers are unlikely to be degrees."""
    (radians, hours), width, height = _could_be(around, up), np.ptp(around), np.ptp(up)
    return "rad" if radians else "hour" if hours and (width > 20 or height > 4 * width) else None


def angle_warnings(directions: Array) -> list[str]:
    """For positions whose unit nobody stated, and whose area nobody gave."""
    around, up = _angles(directions)
    if (unit := likely_angle_unit(around, up)) is None:
        return []
    odd, remedy = f"below RA 24, over {np.ptp(around):.3g} by {np.ptp(up):.3g} degrees", _HOURS
    if unit == "rad":
        odd, remedy = "within 2 pi of RA 0 and pi / 2 of the equator", _RADIANS
    return [
        f"All positions lie {odd}. They were taken as degrees. {remedy}; --angle-unit deg confirms degrees."
    ]


def look_photometric(redshifts: Array) -> bool:
    """Whether neighbours on the sky share a rough redshift more often than by chance, but not an exact one.

    The redshifts are in the order of a curve across the sky.
    """
    stretch = np.log1p(redshifts[redshifts > 0])
    ordered, apart = np.sort(stretch), abs(np.diff(stretch))

    def excess(within: float) -> tuple[float, float]:
        pairs = (np.searchsorted(ordered, ordered + within) - np.arange(1, len(ordered) + 1)).sum()
        by_chance = 2 * float(pairs) / max(len(ordered), 1)
        return np.count_nonzero(apart < within) - by_chance, math.sqrt(by_chance + 1)

    (exact, _), (rough, noise) = excess(_IN_A_GROUP), excess(_IN_A_PHOTO_Z)
    return bool(rough > 4 * noise and exact < _SHARP * rough)
