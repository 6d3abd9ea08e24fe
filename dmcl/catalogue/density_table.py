"""A number density as users give it: a number, a pair of arrays or a file."""

from typing import Any

import numpy as np

from dmcl.catalogue.columns import find_column
from dmcl.catalogue.converter import Converter
from dmcl.catalogue.readers.formats import explained_read_errors, is_path, open_source
from dmcl.checks import checked_number
from dmcl.errors import DmclError
from dmcl.tables import concatenate


def read_number_density(given: Any) -> float | list[list[float]] | None:
    """None, a constant, or a table as [redshifts, densities]."""
    if given is None:
        return None
    if is_path(given):
        source = open_source(given)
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
    if np.ndim(given) == 0:
        return checked_number("number_density", given)
    if np.ndim(given) != 2 or len(given) != 2:
        raise DmclError(
            "number_density must be a number, a file, or a pair (redshifts, densities). Give one of those."
        )
    return np.asarray(given, float).tolist()
