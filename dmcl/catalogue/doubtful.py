"""Values that are not what they seem: placeholders for positions and brightness, and repeated objects."""

import numpy as np

from dmcl.cosmos.outline import as_directions
from dmcl.tables import Array, Table, distinct

_BRIGHTEST_ABSOLUTE = -30.0
_NO_ANGLE = (
    -9999.9,
    -9999.0,
    -999.99,
    -999.9,
    -999.0,
    -99.999,
    -99.99,
    -99.9,
    -99.0,
    999.0,
    999.9,
    999.99,
    9999.0,
)
_ROUND_MAGNITUDES = (1.0, 9.0, 9.9, 9.99, 9.999)
_BRIGHT_MAGNITUDE = 12.0
_SAME_PLACE = 1.5e-5  # radians: 3 arcseconds


def lacks_position(longitude: Array, latitude: Array, *factors: float) -> Array:
    """The angles are in degrees, and `factors` made them so."""
    lacks = ~np.isfinite(longitude + latitude)
    if len(odd := np.flatnonzero((abs(latitude) > 90) | (abs(longitude) > 360))):
        around, up = (
            np.round(each[odd] / factor, 3)
            for each, factor in zip((longitude, latitude), factors, strict=True)
        )
        is_marked = np.isin(up, _NO_ANGLE) | (np.isin(around, _NO_ANGLE) & (abs(around) > 360))
        # RA 99.9 is a real place, so a Dec of 99.9 may be a swapped one, unless both are the same.
        lacks[odd] |= is_marked | ((around == up) & np.isin(up, (99.0, 99.9, 99.99, 99.999)))
    return lacks


def known_masses(masses: Array, are_logarithms: bool) -> Array:
    if are_logarithms:
        return 10 ** np.where((masses > 0) & (masses < 50), masses, np.nan)
    return np.where((masses > 0) & np.isfinite(masses), masses, np.nan)


def known_magnitudes(role: str, magnitudes: Array, drops_round: bool, counts: dict[str, int]) -> Array:
    """NaN for placeholders. Also counts those of the other sign, and the brightest apparent ones."""
    is_apparent = role == "apparent_mag"
    signed = magnitudes if is_apparent else -magnitudes
    counts[f"suspect_{role}"] = int(np.count_nonzero((signed > -50) & (signed < -10)))
    is_known = (signed > 0) & (signed < (50 if is_apparent else -_BRIGHTEST_ABSOLUTE))
    if is_apparent:
        bright = np.flatnonzero(is_known & (magnitudes < _BRIGHT_MAGNITUDE))
        is_round = np.isin(np.round(magnitudes[bright], 4), _ROUND_MAGNITUDES)
        counts.update(round_magnitudes=int(is_round.sum()), bright_magnitudes=int((~is_round).sum()))
        is_known[bright[is_round]] = not drops_round
    return np.where(is_known, magnitudes, np.nan)


def count_near_repeats(ids: Array, galaxies: Table) -> int:
    """Rows with an earlier row's id and nearly its position. Exact repeats are counted in the tiles."""
    if np.all(ids[1:] > ids[:-1]) or len(distinct(ids)) == len(ids):
        return 0
    directions = as_directions(galaxies)
    order = np.lexsort((*directions.T, ids))
    away = np.linalg.norm(np.diff(directions[order], axis=0), axis=1)
    return int(np.count_nonzero((ids[order[1:]] == ids[order[:-1]]) & (away > 0) & (away < _SAME_PLACE)))
