"""Every column of the output tables. Their order is promised, so a new one goes at the end."""

import enum
from collections.abc import Sequence
from typing import Any, NamedTuple


class When(enum.Flag):
    """What a run must have for a column to appear."""

    ALWAYS = 0
    SKY = enum.auto()
    BOX = enum.auto()  # periodic or open
    MASSES = enum.auto()
    WEIGHTS = enum.auto()  # on its links
    POSITIONS = enum.auto()  # in the members table, as dmcl survey lists them
    BRIGHTNESS = enum.auto()  # magnitudes or stellar masses
    MAGNITUDES = enum.auto()
    STELLAR_MASSES = enum.auto()
    IDS = enum.auto()
    EXCLUSIONS = enum.auto()  # by --where, unless no_redshift alone must flag them


class OutputColumn(NamedTuple):
    name: str
    when: When
    dtype: str
    unit: str
    ucd: str  # the IVOA's content descriptor, by which TOPCAT and the like find the positions
    description: str
    of_excluded: float | str = float("nan")  # for a row outside the sample; "row" is its own number


ALWAYS, SKY, BOX, MASSES = When.ALWAYS, When.SKY, When.BOX, When.MASSES
_SKY_PLACE, _BOX_PLACE = SKY | When.POSITIONS, BOX | When.POSITIONS
CENTRED = SKY | MASSES
_REAL, _WHOLE, _FLAG, _AS_GIVEN = "float64", "int64", "int16", "as given"

# fmt: off
_NAMES = (
    ("group_id", ALWAYS, _WHOLE, "", "meta.id.assoc",
     "The group's name: the lowest input row, from 0, among its members", "row"),
    ("multiplicity", ALWAYS, _WHOLE, "", "meta.number", "The group's number of members", 1),
)
_MASS = ("log_m200", MASSES, _REAL, "", "phys.mass",
         "log10 of the halo mass in Msun/h, at 200 times the mean density")
_MEMBERS: Sequence[Any] = (
    ("id", When.IDS, _AS_GIVEN, "", "meta.id;meta.main", "The catalogue's own id"),
    *_NAMES,
    ("no_redshift", SKY, _FLAG, "", "meta.code", "1 if the redshift or the position was unusable", 1),
    ("strength", When.WEIGHTS, _REAL, "", "", "From 0 to 1; low values mark likely interlopers", 1),
    ("is_central", MASSES, _FLAG, "", "meta.code", "1 for the central of each group", 1),
    ("p_central", MASSES, _REAL, "", "stat.probability", "The chance that it is its halo's central"),
    ("p_member", MASSES, _REAL, "", "stat.probability",
     "The chance that it shares a halo with its group's central", 1),
    _MASS,
    ("ra", _SKY_PLACE, _REAL, "deg", "pos.eq.ra;meta.main", "Right ascension"),
    ("dec", _SKY_PLACE, _REAL, "deg", "pos.eq.dec;meta.main", "Declination"),
    ("redshift", _SKY_PLACE, _REAL, "", "src.redshift", "The redshift used; NaN if it was unusable"),
    *((axis, _BOX_PLACE, _REAL, "Mpc/h", f"pos.cartesian.{axis}", "Comoving position") for axis in "xyz"),
    ("excluded", When.EXCLUSIONS, _FLAG, "", "meta.code",
     "1 if the row is outside the sample that was selected", 1),
    ("separation", CENTRED, _REAL, "Mpc/h", "pos.distance", "Projected comoving distance from the central"),
    ("velocity_offset", CENTRED, _REAL, "km/s", "spect.dopplerVeloc",
     "From the group's redshift, in its rest frame"),
    ("redshift_source", CENTRED, _FLAG, "", "meta.code",
     "0 for a spectrum, 1 if photometric, 2 if inferred, -1 for none", -1),
)
_GROUPS: Sequence[Any] = (
    *_NAMES,
    *((axis, BOX, _REAL, "Mpc/h", f"pos.cartesian.{axis}", "The members' mean position") for axis in "xyz"),
    ("ra", SKY, _REAL, "deg", "pos.eq.ra;meta.main", "Right ascension of the flux-weighted centre"),
    ("dec", SKY, _REAL, "deg", "pos.eq.dec;meta.main", "Declination of the flux-weighted centre"),
    ("iterative_ra", SKY, _REAL, "deg", "pos.eq.ra", "Right ascension of the iterative centre"),
    ("iterative_dec", SKY, _REAL, "deg", "pos.eq.dec", "Declination of the iterative centre"),
    ("iterative_row", SKY, _WHOLE, "", "meta.record",
     "The input row, from 0, of the member at the iterative centre", "row"),
    ("brightest_row", SKY | When.BRIGHTNESS, _WHOLE, "", "meta.record",
     "The input row, from 0, of the brightest member", "row"),
    ("redshift", SKY, _REAL, "", "src.redshift", "The members' median redshift"),
    ("velocity_dispersion", SKY, _REAL, "km/s", "phys.veloc.dispersion",
     "Gapper estimate in the rest frame, less the redshift errors"),
    *((f"r{share}", ALWAYS, _REAL, "Mpc/h", "phys.size.radius",
       f"Comoving radius holding {share}% of members; on the sky, projected") for share in (50, 68, 100)),
    ("mass_proxy", SKY, _REAL, "solMass/h", "phys.mass", "Uncalibrated r50 sigma^2 / G"),
    ("luminosity", SKY | When.MAGNITUDES, _REAL, "solLum/h2", "phys.luminosity",
     "Members' sum, no K-correction"),
    _MASS,
    ("log_m200_error", MASSES, _REAL, "", "stat.error;phys.mass", "The 68% half-width of log_m200, in dex"),
    ("r200", MASSES, _REAL, "Mpc/h", "phys.size.radius", "The halo's comoving radius"),
    ("central_row", MASSES, _WHOLE, "", "meta.record", "The input row, from 0, of the central", "row"),
    ("coverage", MASSES, _REAL, "", "", "The share of the r200 disc that is inside the footprint"),
    ("log_m200_matched", MASSES, _REAL, "", "phys.mass",
     "log10 M200m in Msun/h, by abundance matching on total light"),
    ("log_m200_dynamical", MASSES, _REAL, "", "phys.mass",
     "log10 M200m in Msun/h, from the velocity dispersion alone"),
    ("p_real", MASSES, _REAL, "", "stat.probability",
     "The chance that over half of the members share one halo", 1),
    ("redshift_error", SKY | MASSES, _REAL, "", "stat.error;src.redshift",
     "The standard error of the group's redshift"),
    ("central_ra", CENTRED, _REAL, "deg", "pos.eq.ra", "Right ascension of the central"),
    ("central_dec", CENTRED, _REAL, "deg", "pos.eq.dec", "Declination of the central"),
    ("central_id", CENTRED | When.IDS, _AS_GIVEN, "", "meta.id", "The catalogue's own id of the central"),
    ("spectra", CENTRED, _WHOLE, "", "meta.number", "The members with a spectroscopic redshift", 0),
    ("richness", CENTRED, _REAL, "", "meta.number", "The sum of the members' p_member", 1),
    ("log_stellar_mass", CENTRED | When.STELLAR_MASSES, _REAL, "", "phys.mass",
     "log10 of the members' summed stellar mass, in the catalogue's unit"),
    *((f"log_m{contrast}c", CENTRED, _REAL, "", "phys.mass",
       f"log10 of the halo mass in Msun/h, at {contrast} times the critical density")
      for contrast in (200, 500)),
    ("max_redshift", CENTRED, _REAL, "", "src.redshift",
     "The farthest at which the survey would list two of its members, or a single itself"),
)
_CANDIDATES: Sequence[Any] = (
    ("row", CENTRED, _WHOLE, "", "meta.record", "The galaxy's input row, from 0"),
    ("group_id", CENTRED, _WHOLE, "", "meta.id.assoc", "A group other than its own"),
    ("p_member", CENTRED, _REAL, "", "stat.probability",
     "The chance that it shares a halo with that group's central"),
)
# fmt: on
COLUMNS = {
    table: {row[0]: OutputColumn(*row) for row in rows}
    for table, rows in (("members", _MEMBERS), ("groups", _GROUPS), ("candidates", _CANDIDATES))
}


def stored_dtypes(table: str, run: When, of_ids: str | None = None) -> dict[str, str]:
    """The columns that such a run writes, in order. The members' ids stay among the store's rows."""
    run = run | When.IDS if of_ids else run & ~When.IDS
    return {
        name: of_ids if of_ids and c.dtype == _AS_GIVEN else c.dtype
        for name, c in COLUMNS[table].items()
        if c.when in run and name != "id"
    }
