"""A number density as users give it: a number, a pair of arrays or a file."""

from typing import Any

import numpy as np

from dmcl.catalogue.columns import find_column
from dmcl.catalogue.converter import Converter
from dmcl.catalogue.names import open_table
from dmcl.checks import checked_number
from dmcl.errors import DmclError
from dmcl.formats.readers.opening import explained_read_errors, is_path
from dmcl.tables import concatenate


def read_number_density(given: Any) -> float | list[list[float]] | None:
    """None, a constant, or a table as [redshifts, densities]."""
    if given is None:
        return None
    if is_path(given):
        source = open_table(given)
        if len(source.columns) != 2:
            raise DmclError(
                f"{given} has {len(source.columns)} columns. A number density table has two: redshift, "
                "then n."
            )
        reader = Converter({"first": find_column(source, 1, "z"), "second": find_column(source, 2, "n")}, {})
        with explained_read_errors(given):
            table = concatenate(
                [reader.empty().galaxies, *(b.galaxies for p in source.parts for b in reader.read(p))]
            )
        return [column.tolist() for column in table.values()]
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
