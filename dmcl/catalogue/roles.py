"""The roles that a column can have. `dmcl --help` imports this, so it imports nothing heavy.

A *usual* name fills its role unasked. A *looser* name, or a UCD, does so only if no column has a usual name
for that role. Names are matched in lower case, without punctuation.
"""

import enum
import math
from dataclasses import dataclass
from typing import Any


class Family(enum.Enum):
    """Roles whose columns are chosen together, and by the same rules."""

    AXIS = enum.auto()
    ANGLE = enum.auto()
    DEPTH = enum.auto()
    PHOTOMETRIC = enum.auto()  # a second redshift, for where the first is missing
    ERROR = enum.auto()
    BRIGHTNESS = enum.auto()
    FLUX = enum.auto()
    PROPERTY = enum.auto()  # any other number of a galaxy on the sky. It needs nothing but its entry here
    LABEL = enum.auto()


@dataclass(frozen=True)
class Interval:
    low: float = -math.inf
    high: float = math.inf
    ends: str = "()"  # a square bracket includes that end

    def holds(self, values: Any) -> Any:
        """False for NaN."""
        above = values >= self.low if self.ends[0] == "[" else values > self.low
        return above & (values <= self.high if self.ends[1] == "]" else values < self.high)

    def __str__(self) -> str:
        low, high = (
            "at least" if self.ends[0] == "[" else "above",
            "at most" if self.ends[1] == "]" else "below",
        )
        return f"{low} {self.low:g} and {high} {self.high:g}"


@dataclass(frozen=True)
class Role:
    name: str
    family: Family
    unit: str  # that dmcl works in
    usual: str = "(?!)"  # which no name matches
    looser: str = ""
    ucd: str = ""
    valid: Interval = Interval()
    placeholders: tuple[float, ...] = ()  # values that may stand for a missing one: see values.py
    stand_in: float = math.nan  # for a missing value
    if_missing: str = ""  # follows "12 galaxies have no "
    becomes: str = ""  # the role that it is converted to as it is read


ERROR = r"(?:errors?|err|sigma|sig|unc|uncertainty|e)"
ESTIMATOR = r"(?:mean|median|med|mode1?|best|peak|ml)"  # of a photometric redshift

_POSITION = r"(sub)?(halo|group|galaxy|gal)?(pos|position|positions|coord|coords|coordinates?)"
_CENTRE = r"(sub)?(halo|group)?(cent(re|er)(of(mass|potential))?|cm|com|cop)"
_EPOCH = r"(j?2000|icrs|deg|rad|gal|obs|cen)*"
_LOOSE_EPOCH = r"(j?2000|icrs|fk5|deg|degrees|rad|hours?|hrs?|hms|dms|sex|str|win|peak|obj|mean|d)*"
_FRAME = r"(obs|spec|phot|photo|cmb|hel|helio|best|b|s|p)?"
_LOOSE_FRAME = r"(obs|observed|spec|spectro|sp|phot|photo|ph|cmb|3k|h|hel|helio|lg|best|final|tonry|gal|rsd)"
_BAND = r"([ugrizjhk]|w1|bj)?"
_LOOSE_BAND = r"([ubvgrizyjhk]|ks|bj|w[12])"
_APERTURE = r"(app|auto|best|tot|total|petro|petrosian|kron|c?model|iso|ab|vega|c|t|0|mpro|dered|sdss|ext)"
_CODE = (  # that makes photometric redshifts: those of COSMOS, of RAIL, and of HSC
    r"(lp|lph|lephare|ez|eazy"
    r"|bpz|cmnn|delight|dnf|fzb|fzboost|flexzboost|gpz|knn|pzflow|sklnn|tpz"
    r"|demp|dnnz|ephor|ephorab|frankenz|mizuki|mlz|nnpz)"
)
_FLUX_BAND = rf"({_LOOSE_BAND}|vis)"
_FLUX_WORD = rf"({_APERTURE}|detection|sersic|templfit)"

_NO_ANGLE = (-9999.9, -9999, -999.99, -999.9, -999, -99.999, -99.99, -99.9, -99, 999, 999.9, 999.99, 9999)
_LONGITUDES, _LATITUDES = Interval(-720, 720, "[]"), Interval(-90 - 1e-9, 90 + 1e-9, "[]")
_FAINTEST = "They count as the faintest."

_TABLE = (
    *(
        Role(
            axis,
            Family.AXIS,
            "Mpc/h",
            usual=rf"{axis}|{_POSITION}({axis}|{number})|{axis}({_POSITION}|gal|[km]pch?)|p{axis}|xyz{number}",
            looser=rf"{axis}c|{_CENTRE}({axis}|{number})|[xr]{number}",
            ucd=rf"pos\.cartesian\.{axis}",
            valid=Interval(-1e100, 1e100),
        )
        for number, axis in enumerate("xyz")
    ),
    Role(
        "ra",
        Family.ANGLE,
        "deg",
        usual=rf"(ra|alpha|rightascension){_EPOCH}",
        looser=rf"(obj)?(ra|alpha|rightascension){_LOOSE_EPOCH}|rah|xworld",
        ucd=r"pos[._]eq[._]ra(_main)?",
        valid=_LONGITUDES,
        placeholders=_NO_ANGLE,
    ),
    Role(
        "dec",
        Family.ANGLE,
        "deg",
        usual=rf"(dec?|decl|delta|declination){_EPOCH}",
        looser=rf"(obj)?(dec?|decl|delta|declination){_LOOSE_EPOCH}|yworld",
        ucd=r"pos[._]eq[._]dec(_main)?",
        valid=_LATITUDES,
        placeholders=_NO_ANGLE,
    ),
    Role(
        "glon",
        Family.ANGLE,
        "deg",
        usual=r"glon|l|gall|lii",
        looser=r"glon(deg)?|galacticl(on|ongitude)?",
        ucd=r"pos\.galactic\.lon",
        becomes="ra",
        valid=_LONGITUDES,
        placeholders=_NO_ANGLE,
    ),
    Role(
        "glat",
        Family.ANGLE,
        "deg",
        usual=r"glat|b|galb|bii",
        looser=r"glat(deg)?|galacticb|galacticlat(itude)?",
        ucd=r"pos\.galactic\.lat",
        becomes="dec",
        valid=_LATITUDES,
        placeholders=_NO_ANGLE,
    ),
    Role(
        "redshift",
        Family.DEPTH,
        "",
        usual=rf"(z|redshift){_FRAME}|{_FRAME}(z|redshift)(?<!^[bsp]z)",
        looser=rf"{_LOOSE_FRAME}?(z|redshift|zred){_LOOSE_FRAME}*",
        ucd=r"src\.redshift(\.phot)?",
        valid=Interval(0, 20, "(]"),
        placeholders=tuple((10.0**n - 1) / 10**point for n in range(2, 8) for point in range(n + 1)),  # 9.99
    ),
    Role(
        "cz",
        Family.DEPTH,
        "",
        usual=rf"cz{_FRAME}|v(cmb|hel|helio|lg)|hrv",
        looser=rf"{_LOOSE_FRAME}?(cz|v|vel|velocity|rv|rvel|radialvelocity|recvel)"
        rf"({_LOOSE_FRAME}|r|rad|sys|los)?",
        ucd=r"(spect\.dopplerveloc|phys\.veloc)(\.opt|\.radio)?",
        becomes="redshift",
    ),
    Role(
        "distance",
        Family.DEPTH,
        "Mpc/h",
        usual=r"(comoving|com|co)?(distance|dist)(comoving|com|co)?(mpch?)?|[dr](comoving|com|c)(mpch?)?",
        becomes="redshift",
    ),
    Role(
        "redshift_error",
        Family.ERROR,
        "",
        usual=rf"(c?z|redshift){_FRAME}{ERROR}|({ERROR}|d)(c?z|redshift){_FRAME}|photoz{ERROR}",
        valid=Interval(0, math.inf, "[)"),
        placeholders=(0.99, 0.999, 1),
    ),
    Role("redshift_low", Family.ERROR, "", becomes="redshift_error"),
    Role("redshift_high", Family.ERROR, "", becomes="redshift_error"),
    Role(
        "photo_z",
        Family.PHOTOMETRIC,
        "",
        usual=r"(z|redshift)(phot|photo|ph)|(phot|photo)(z|redshift)",
        looser=rf"{_CODE}?(zphoto?|photo?z|phz)({ESTIMATOR}i?)?|{_CODE}z({ESTIMATOR}|pdf)?"
        rf"|z(b|peak|ml|mode|500|pdf{ESTIMATOR}?)",
        becomes="redshift",
    ),
    *(Role(f"photo_z_{end}", Family.ERROR, "", becomes="redshift_error") for end in ("error", "low", "high")),
    Role(
        "abs_mag",
        Family.BRIGHTNESS,
        "mag",
        usual=rf"abs(olute)?mag(nitude)?{_BAND}|{_BAND}(absmag|magabs)|mabs",
        looser=rf"abs(olute)?(mag)?(nitude)?{_LOOSE_BAND}\d*|(mag|m)?{_LOOSE_BAND}?abs(mag)?{_LOOSE_BAND}?",
        ucd=r"phys\.magabs",
        valid=Interval(-30, 0),
        if_missing=f"usable abs_mag (missing, or a placeholder such as 0 or -99). {_FAINTEST}",
    ),
    Role(
        "apparent_mag",
        Family.BRIGHTNESS,
        "mag",
        usual=rf"(app|apparent)?mag(nitude)?{_BAND}|{_BAND}(mag|petro)|petromag{_BAND}|w1",
        looser=rf"{_APERTURE}*(mag|m)?{_APERTURE}*{_LOOSE_BAND}{_APERTURE}*(mag)?{_APERTURE}*"
        rf"|{_APERTURE}*mag{_APERTURE}*",
        ucd=r"phot\.mag",
        valid=Interval(0, 50),
        placeholders=(1, 9, 9.9, 9.99, 9.999),
        if_missing=f"usable apparent_mag or flux (missing, 0, negative, or a placeholder). {_FAINTEST}",
    ),
    Role(
        "flux",
        Family.FLUX,
        "nanomaggy",
        usual=rf"flux{_BAND}|{_BAND}flux",
        looser=rf"{_FLUX_WORD}*{_FLUX_BAND}?{_FLUX_WORD}*flux{_FLUX_WORD}*{_FLUX_BAND}?{_FLUX_WORD}*",
        becomes="apparent_mag",
    ),
    Role(
        "stellar_mass",
        Family.BRIGHTNESS,
        "",
        usual=r"(log|log10|lg)?(stellarmass|mstar|mstars|mstellar|starmass)",
        looser=r"(log|log10|lg|l)?(stellarmass|mstar|mstellar|starmass|massstars?)(best|med|median|tot)?"
        r"|(log|log10|lg|l)(m|ms|mass|sm)(best|med|median)?|lpmass(best|med)",
        valid=Interval(0, math.inf),
        if_missing=f"usable stellar_mass. {_FAINTEST}",
    ),
    Role(
        "completeness",
        Family.PROPERTY,
        "",
        usual=r"completeness",
        valid=Interval(0, 1, "(]"),
        stand_in=1.0,
        if_missing="completeness above 0 and at most 1. They count as 1.",
    ),
    Role(
        "weight",
        Family.PROPERTY,
        "",
        usual=r"w(eight)?comp(leteness)?|comp(leteness)?weight",
        valid=Interval(0, math.inf),
        stand_in=1.0,
        if_missing="weight above 0. They count as 1.",
        becomes="completeness",
    ),
    Role("id", Family.LABEL, "", usual=r"(gal|galaxy|obj|object|source|uber|cata|target)?id|idname"),
)
ROLES = {role.name: role for role in _TABLE}


def converted(role: str) -> str:
    """What the tiles hold for it."""
    return (ROLES[role].becomes if role in ROLES else "") or role


def _of(family: Family) -> tuple[str, ...]:
    return tuple(role.name for role in _TABLE if role.family is family)


ANGLES, DEPTHS = _of(Family.ANGLE), _of(Family.DEPTH)
BRIGHTNESS, PROPERTIES = _of(Family.BRIGHTNESS), _of(Family.PROPERTY)
BRIGHTNESS_OR_FLUX = frozenset({*BRIGHTNESS, "flux"})
UNCERTAINTIES = {role: (f"{role}_error", f"{role}_low", f"{role}_high") for role in ("redshift", "photo_z")}
PHOTOMETRIC = ("photo_z", *UNCERTAINTIES["photo_z"])
BOX_BRIGHTNESS = ("abs_mag", "stellar_mass")
