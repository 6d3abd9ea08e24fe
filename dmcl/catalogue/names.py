"""What a column's name says of its role."""

import re
from collections.abc import Sequence

from dmcl.catalogue.roles import ESTIMATOR, ROLES
from dmcl.core.tables import AXES
from dmcl.formats.column import Column
from dmcl.formats.readers.opening import open_source
from dmcl.formats.readers.source import Request, Source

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
    return re.fullmatch(ROLES[role].usual, plain(name)) is not None


def is_like(role: str, name: Column | str, ucd: str = "") -> bool:
    """By a usual or a looser name, or by the primary word of its UCD."""
    known = ROLES[role]
    if known.ucd and re.fullmatch(known.ucd, ucd.split(";")[0].strip().lower()):
        return True
    name = plain(bare(name))
    return any(re.fullmatch(pattern, name) for pattern in (known.usual, known.looser) if pattern)


def is_photometric(name: Column | str) -> bool:
    return is_like("photo_z", name)


def is_bare_estimate(name: Column | str) -> bool:
    """Such as z_best or z_median, which only its errors show to be photometric."""
    return re.fullmatch(rf"z({ESTIMATOR}|500|pdf.*)", plain(bare(name))) is not None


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


def is_of_a_fibre(name: str) -> bool:
    """A fibre is placed near its target, and a table may have where, for each exposure or on average."""
    return re.search("fib(er|re)", name.lower()) is not None


def has_angles(columns: Sequence[Column]) -> bool:
    """Also with a prefix or a suffix, as in TARGET_RA."""
    columns = [column for column in columns if not is_of_a_fibre(column.name)]
    rests = [rest for column in columns for rest in (bare(column), *splits(column).values())]
    return all(any(is_like(role, rest) for rest in rests) for role in ("ra", "dec"))


def open_table(given: object, table: str | None = None, by_number: bool = False) -> Source:
    """Of several tables or header lines in a file, the one that names positions."""
    return open_source(
        given, Request(table, by_number, has_positions, lambda column: is_like("id", column), has_angles)
    )
