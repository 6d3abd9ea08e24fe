"""A number density as users give it: a number, a pair of arrays or a file."""

import re
from typing import Any

import numpy as np

from dmcl.catalogue.converter import Converter
from dmcl.catalogue.names import open_table, plain
from dmcl.core.checks import checked_number
from dmcl.core.tables import concatenate
from dmcl.errors import DmclError
from dmcl.formats.column import Column
from dmcl.formats.readers.opening import explained_read_errors, is_path
from dmcl.formats.readers.source import Source

# In order of preference. A bare N is more often a count.
_NAMES = (("z(mid|cen|cent|center|centre|mean)", "z|redshift"), ("nz|nbar|nbarz|(number)?density",))


def read_number_density(given: Any) -> float | list[list[float]] | None:
    """None, a constant, or a table as [redshifts, densities]."""
    if given is None:
        return None
    if is_path(given):
        source = open_table(given)
        reader = Converter(dict(zip(("first", "second"), _redshift_and_density(source), strict=True)), {})
        with explained_read_errors(given):
            table = concatenate(
                [reader.empty().galaxies, *(b.galaxies for p in source.parts for b in reader.read(p))]
            )
        filled = np.flatnonzero(table["second"] != 0)  # a survey's table often has empty bins at its ends
        return [
            column[filled[0] : filled[-1] + 1].tolist() if len(filled) else [] for column in table.values()
        ]
    if isinstance(given, tuple | list) and len(given) == 2:
        given = (given[0], _in_own_unit(given[1]))
    given = _in_own_unit(given)
    if np.ndim(given) == 0:
        return checked_number("number_density", given)
    if np.ndim(given) != 2 or len(given) != 2:
        raise DmclError(
            "number_density must be a number, a file, or a pair (redshifts, densities). Give one of those."
        )
    return np.asarray(given, float).tolist()


def _redshift_and_density(source: Source) -> list[Column]:
    if len(source.columns) == 2:
        return source.columns
    spelt = {name: plain(name) + "z" * (source.units.get(name) == "z") for name in source.columns}  # n(z)
    found = [
        next(
            (name for pattern in patterns for name in source.columns if re.fullmatch(pattern, spelt[name])),
            None,
        )
        for patterns in _NAMES
    ]
    if None in found:
        raise DmclError(
            f"{source.name} has {len(source.columns)} columns. A number density table has two, redshift and "
            "then n, or else names them z (or zmid) and n(z) (or nbar)."
        )
    return [name for name in found if name]


def _in_own_unit(density: Any) -> Any:
    if not getattr(density, "unit", None):
        return density
    from astropy import units
    from astropy.cosmology.units import littleh

    try:
        values = units.Quantity(density).to_value((littleh / units.Mpc) ** 3)
    except units.UnitsError:
        raise DmclError(
            f"number_density is in {density.unit}, and dmcl works in (h/Mpc)^3. Give it in a unit with "
            "littleh**3, or divide it by h^3 and give plain numbers."
        ) from None
    return values if np.ndim(values) else float(values)
