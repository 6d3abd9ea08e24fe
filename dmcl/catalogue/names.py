"""What a column's name says of its role.

A *usual* name fills its role unasked. A *looser* one does so only where no column has a usual name.
"""

import re
from collections.abc import Sequence

from dmcl.formats.column import Column
from dmcl.formats.readers.opening import open_source
from dmcl.formats.readers.source import Request, Source
from dmcl.tables import AXES

_POSITION = r"(sub)?(halo|group|galaxy|gal)?(pos|position|positions|coord|coords|coordinates?)"
_CENTRE = r"(sub)?(halo|group)?(cent(re|er)(of(mass|potential))?|cm|com|cop)"
_EPOCH = r"(j?2000|icrs|deg|rad|gal|obs|cen)*"
_LOOSE_EPOCH = r"(j?2000|icrs|fk5|deg|degrees|rad|hours?|hrs?|hms|dms|sex|str|win|peak|obj|mean|d)*"
_FRAME = r"(obs|spec|phot|photo|cmb|hel|helio|best|b|s|p)?"
_LOOSE_FRAME = r"(obs|observed|spec|spectro|sp|phot|photo|ph|cmb|3k|h|hel|helio|lg|best|final|tonry|gal|rsd)"
ERROR = r"(?:errors?|err|sigma|sig|unc|uncertainty|e)"
_BAND = r"([ugrizjhk]|w1|bj)?"
_LOOSE_BAND = r"([ubvgrizyjhk]|ks|bj|w[12])"
_APERTURE = r"(app|auto|best|tot|total|petro|petrosian|kron|c?model|iso|ab|vega|c|t|0|mpro|dered|sdss|ext)"

# Matched against `plain` names.
USUAL = {
    **{
        axis: rf"{axis}|{_POSITION}({axis}|{number})|{axis}({_POSITION}|gal|[km]pch?)|p{axis}|xyz{number}"
        for number, axis in enumerate(AXES)
    },
    "ra": rf"(ra|alpha|rightascension){_EPOCH}",
    "dec": rf"(dec?|decl|delta|declination){_EPOCH}",
    "glon": r"glon|l|gall|lii",
    "glat": r"glat|b|galb|bii",
    "redshift": rf"(z|redshift){_FRAME}|{_FRAME}(z|redshift)(?<!^[bsp]z)",
    "cz": rf"cz{_FRAME}|v(cmb|hel|helio|lg)|hrv",
    "distance": r"(comoving|com|co)?(distance|dist)(comoving|com|co)?(mpch?)?|[dr](comoving|com|c)(mpch?)?",
    "redshift_error": rf"(c?z|redshift){_FRAME}{ERROR}|({ERROR}|d)(c?z|redshift){_FRAME}|photoz{ERROR}",
    "abs_mag": rf"abs(olute)?mag(nitude)?{_BAND}|{_BAND}(absmag|magabs)|mabs",
    "apparent_mag": rf"(app|apparent)?mag(nitude)?{_BAND}|{_BAND}(mag|petro)|petromag{_BAND}|w1",
    "stellar_mass": r"(log|log10|lg)?(stellarmass|mstar|mstars|mstellar|starmass)",
    "completeness": r"completeness",
    "id": r"(gal|galaxy|obj|object|source|uber|cata|target)?id|idname",
}
_LOOSER = {
    **{axis: rf"{axis}c|{_CENTRE}({axis}|{number})|[xr]{number}" for number, axis in enumerate(AXES)},
    "ra": rf"(obj)?(ra|alpha|rightascension){_LOOSE_EPOCH}|rah|xworld",
    "dec": rf"(obj)?(dec?|decl|delta|declination){_LOOSE_EPOCH}|yworld",
    "glon": r"glon(deg)?|galacticl(on|ongitude)?",
    "glat": r"glat(deg)?|galacticb|galacticlat(itude)?",
    "redshift": rf"{_LOOSE_FRAME}?(z|redshift|zred){_LOOSE_FRAME}*",
    "cz": rf"{_LOOSE_FRAME}?(cz|v|vel|velocity|rv|rvel|radialvelocity|recvel)({_LOOSE_FRAME}|r|rad|sys|los)?",
    "abs_mag": rf"abs(olute)?(mag)?(nitude)?{_LOOSE_BAND}\d*|(mag|m)?{_LOOSE_BAND}?abs(mag)?{_LOOSE_BAND}?",
    "apparent_mag": rf"{_APERTURE}*(mag|m)?{_APERTURE}*{_LOOSE_BAND}{_APERTURE}*(mag)?{_APERTURE}*"
    rf"|{_APERTURE}*mag{_APERTURE}*",
    "stellar_mass": r"(log|log10|lg|l)?(stellarmass|mstar|mstellar|starmass|massstars?)(best|med|median|tot)?"
    r"|(log|log10|lg|l)(m|ms|mass|sm)(best|med|median)?|lpmass(best|med)",
}
_UCDS = {
    "ra": r"pos[._]eq[._]ra(_main)?",
    "dec": r"pos[._]eq[._]dec(_main)?",
    "glon": r"pos\.galactic\.lon",
    "glat": r"pos\.galactic\.lat",
    "redshift": r"src\.redshift(\.phot)?",
    "cz": r"(spect\.dopplerveloc|phys\.veloc)(\.opt|\.radio)?",
    "abs_mag": r"phys\.magabs",
    "apparent_mag": r"phot\.mag",
    **{axis: rf"pos\.cartesian\.{axis}" for axis in AXES},
}
# A column with one of these words in its name describes another column, or something else altogether.
_NOT_A_POSITION = re.compile(
    r"e|d|errs?|errors?|sig|sigma|ivar|pm|off|offset|delta|flag|min|max|v|vel|velocity|j|l|spin|a|acc|mag|flux"
    r"|image|pix|pixel|ccd|bcg|cl|cluster|group|host|field|plate|tile"
)


def _spelling(name: Column | str) -> str:
    return name if isinstance(name, str) else name.spelling


def plain(name: Column | str) -> str:
    return re.sub(r"[^a-z0-9]", "", _spelling(name).lower())


def bare(name: Column | str) -> str:
    """Without a table's name before it, as in spec.Z, or its number after it, as in x(8)."""
    return re.sub(r"^.*[A-Za-z\d][.:/](?=[A-Za-z_])|\(\d+\)$", "", _spelling(name))


def is_usual(role: str, name: Column | str) -> bool:
    return re.fullmatch(USUAL[role], plain(name)) is not None


def is_like(role: str, name: Column | str, ucd: str = "") -> bool:
    """By a usual or a looser name, or by the primary word of its UCD."""
    if role in _UCDS and re.fullmatch(_UCDS[role], ucd.split(";")[0].strip().lower()):
        return True
    name = plain(bare(name))
    return any(re.fullmatch(table[role], name) for table in (USUAL, _LOOSER) if role in table)


def splits(column: Column) -> dict[tuple[str, str], str]:
    """Each way to read a name as a prefix or a suffix around a shorter one: TARGET_RA, ra_gaia, x_com[0]."""
    name, element = re.findall(r"(?s)^(.*?)(\[\d+\])?\Z", bare(column))[0]
    found = {}
    for mark in re.finditer(r"[_ -]+", name):
        before, after = name[: mark.start()], name[mark.end() :]
        found[before.lower(), ""], found["", after.lower()] = after + element, before + element
    return {
        affix: rest
        for affix, rest in found.items()
        if not any(map(_NOT_A_POSITION.fullmatch, re.split(r"[_ -]+", "".join(affix))))
    }


def has_positions(columns: Sequence[Column]) -> bool:
    return any(
        all(any(is_like(role, name) for name in columns) for role in roles)
        for roles in (AXES, ("ra", "dec"), ("glon", "glat"))
    )


def open_table(given: object, table: str | None = None, by_number: bool = False) -> Source:
    """Of several tables or header lines in a file, the one that names positions."""
    return open_source(given, Request(table, by_number, has_positions, lambda column: is_like("id", column)))
