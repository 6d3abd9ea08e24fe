"""Which column plays which role."""

import re
from collections.abc import Mapping, Sequence

from dmcl.catalogue.readers.source import Source, shown
from dmcl.errors import DmclError
from dmcl.tables import AXES

_POSITION = r"(sub)?(halo|group|galaxy|gal)?(pos|position|positions|coord|coords|coordinates?)"
_EPOCH = r"(j?2000|icrs|deg|rad|gal|obs|cen)*"
_FRAME = r"(obs|spec|phot|photo|cmb|hel|helio|best|b|s|p)?"
_ERROR = r"(e|err|error|sigma|sig|unc)"
_BAND = r"([ugrizjhk]|w1|bj)?"

# Matched against names in lower case, without punctuation.
_USUAL_NAMES = {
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
    "redshift_error": rf"(c?z|redshift){_FRAME}{_ERROR}|({_ERROR}|d)(c?z|redshift){_FRAME}|photoz{_ERROR}",
    "abs_mag": rf"abs(olute)?mag(nitude)?{_BAND}|{_BAND}(absmag|magabs)|mabs",
    "apparent_mag": rf"(app|apparent)?mag(nitude)?{_BAND}|{_BAND}(mag|petro)|petromag{_BAND}|w1",
    "stellar_mass": r"(log|log10|lg)?(stellarmass|mstar|mstars|mstellar|starmass)",
    "completeness": r"completeness",
    "id": r"(gal|galaxy|obj|object|source|uber|cata|target)?id|idname",
}
ROLES = tuple(_USUAL_NAMES)
SKY_EXTRAS = ("redshift_error", "abs_mag", "apparent_mag", "stellar_mass", "completeness")
BOX_EXTRAS = ("abs_mag", "stellar_mass")
BRIGHTNESS = ("abs_mag", "apparent_mag", "stellar_mass")
_SKY_ONLY = ("ra", "dec", "glon", "glat", "redshift", "cz")


def _listed(source: Source) -> str:
    names = [shown(name) for name in source.columns]
    return ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")


def find_column(source: Source, name: str | int, purpose: str) -> str:
    """The column with this name, in any letter case if only one fits, or with this number (from 1)."""
    name = str(name)
    for fold in (str, str.lower):
        matches = [column for column in source.columns if fold(shown(column).rstrip("\u200b")) == fold(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DmclError(
                f"{source.name} has several columns called {name!r}. Give its number instead, from 1."
            )
    if name.isdecimal() and 1 <= int(name) <= len(source.columns):
        return source.columns[int(name) - 1]
    if source.unnamed:
        raise DmclError(
            f"{source.name} has no column {name!r} for {purpose}: {source.unnamed}. "
            f"Give a column number from 1 to {len(source.columns)}."
        )
    raise DmclError(f"{source.name} has no column {name!r} for {purpose}. Choose from: {_listed(source)}.")


def plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


class _Finder:
    def __init__(self, source: Source, given: Mapping[str, str | int | None], truth: str | None) -> None:
        for role in given:
            if role not in ROLES:
                raise DmclError(f"{role!r} is not a column role. The roles are: {', '.join(ROLES)}.")
        self.source = source
        self.declined = {role for role, name in given.items() if name in (None, "")}
        self.chosen = {
            role: find_column(source, n, role) for role, n in given.items() if n is not None and n != ""
        }
        measured = [name for role, name in self.chosen.items() if role != "id"]
        for name in measured:
            if name == truth or measured.count(name) > 1:
                raise DmclError(f"The column {shown(name)!r} is given for two purposes. Give each its own.")
        self.taken = {truth, *self.chosen.values()}

    def candidates(self, role: str) -> list[str]:
        if role in self.chosen or role in self.declined:
            return [self.chosen[role]] if role in self.chosen else []
        free = (name for name in self.source.columns if name not in self.taken)
        return [name for name in free if re.fullmatch(_USUAL_NAMES[role], plain(name))]

    def choose(self, *roles: str, required: bool = True) -> dict[str, str]:
        """The one column that fills any of these roles."""
        roles = tuple(role for role in roles if role in self.chosen) or roles
        found = [(role, name) for role in roles for name in self.candidates(role)]
        if len(found) > 1:
            options = " or ".join(f"--column {role}={self._spelled(name)}" for role, name in found)
            neither = "" if required else f", or use none with --column {roles[0]}="
            raise DmclError(
                f"{self.source.name} has several candidates for {roles[0]}. Choose with {options}{neither}."
            )
        if required and not found:
            raise DmclError(
                f"{self.source.name} has no column for {roles[0]}. "
                f"Name it with --column {roles[0]}=NAME, choosing from: {_listed(self.source)}."
            )
        return dict(found)

    def _spelled(self, name: str) -> str:
        is_repeated = name.endswith("\u200b") or name + "\u200b" in self.source.columns
        return str(self.source.columns.index(name) + 1) if is_repeated else shown(name)

    def angles(self) -> tuple[str, str]:
        told_galactic = "glon" in self.chosen or "glat" in self.chosen
        is_equatorial = self.candidates("ra") or self.candidates("dec") or not self.candidates("glon")
        return ("ra", "dec") if is_equatorial and not told_galactic else ("glon", "glat")

    def is_sky(self) -> bool:
        told_sky, told_box = (any(role in self.chosen for role in roles) for roles in (_SKY_ONLY, AXES))
        if told_sky and told_box:
            raise DmclError("--column names both box coordinates and sky coordinates. Give one set.")
        if told_sky or told_box:
            return told_sky
        has = {role: bool(self.candidates(role)) for role in ("x", "y", "ra", "dec", "glon", "glat")}
        if has["x"] and has["y"] and ((has["ra"] and has["dec"]) or (has["glon"] and has["glat"])):
            angle = "ra" if has["ra"] else "glon"
            raise DmclError(
                f"{self.source.name} has both box and sky coordinates. Choose the box with --column "
                f"x={shown(self.candidates('x')[0])}, or the sky with --column "
                f"{angle}={shown(self.candidates(angle)[0])}."
            )
        if has["x"] and has["y"]:
            return False
        if has["ra"] or has["dec"] or (has["glon"] and has["glat"]):
            return True
        if has["x"] or has["y"]:
            return False
        if self.source.unnamed:
            raise DmclError(
                f"The columns of {self.source.name} cannot be told apart: {self.source.unnamed}. "
                "Give them by "
                "number from 1, such as --column x=1 --column y=2 --column z=3, or with ra, dec and redshift."
            )
        raise DmclError(
            f"{self.source.name} has no columns for x, y, z or for ra, dec, redshift. "
            f"Name them with --column ROLE=NAME, choosing from: {_listed(self.source)}."
        )


def offers(source: Source, given: Mapping[str, str | int | None], roles: Sequence[str]) -> bool:
    """Whether any column could fill one of these roles."""
    finder = _Finder(source, given, None)
    return any(finder.candidates(role) for role in roles)


def assign_angles(source: Source) -> dict[str, str] | None:
    """The columns of a table that needs only positions on the sky."""
    finder = _Finder(source, {}, None)
    found = {role: finder.candidates(role) for role in finder.angles()}
    return {role: names[0] for role, names in found.items()} if all(found.values()) else None


def assign_roles(
    source: Source, given: Mapping[str, str | int | None], truth: str | None, box_extras: Sequence[str]
) -> dict[str, str]:
    """Each role's column. Of the optional roles in a box, only `box_extras` are looked for."""
    finder = _Finder(source, given, truth)
    roles: dict[str, str] = {}
    if finder.is_sky():
        for role in finder.angles():
            roles |= finder.choose(role)
        roles |= finder.choose("redshift", "cz")
        extras: Sequence[str] = SKY_EXTRAS
    else:
        for axis in AXES:
            roles |= finder.choose(axis)
        extras = box_extras
    for role in (*extras, "id"):
        roles |= finder.choose(role, required=False)
    return roles
