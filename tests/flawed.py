"""Seeded surveys with photometric and missing redshifts."""

import functools

import numpy as np
import pandas as pd
from seeds import generator, seed

from dmcl.core.tables import concatenate
from dmcl.mock import flaws
from dmcl.mock.catalogues import SurveyMock, numbered


@functools.cache
def _complete(galaxies):
    mock = SurveyMock(galaxies, seed=seed(2), spectroscopic_fraction=1, subhaloes=True)
    return pd.DataFrame(concatenate(list(numbered(mock.blocks())))), mock.area


def complete(galaxies=12_000):
    """A survey with its truth, and its area."""
    table, area = _complete(galaxies)
    return table.copy(), area


def errors_of(table, scale):
    return flaws.stated_errors(
        table["true_redshift"].to_numpy(), table["apparent_mag"].to_numpy(), scale, 19.2
    )


def photometric(table, scale, rows=True):
    error = errors_of(table, scale)
    redshift = flaws.with_tails(table["true_redshift"].to_numpy(), error, generator(1))
    return table.assign(
        redshift=np.where(rows, redshift, table["redshift"]),
        redshift_error=np.where(rows, error, table["redshift_error"]),
    )


def missed_by_desi(table):
    is_missed = flaws.missed_by_desi(flaws.directions_of(table["ra"], table["dec"]), generator(2))
    return table.assign(
        redshift=table["redshift"].mask(is_missed), redshift_error=table["redshift_error"].mask(is_missed)
    )


def two_peaked(table, scale):
    return flaws.pdfs_of(
        table["true_redshift"].to_numpy(), errors_of(table, scale), generator(3), two_peaked=1
    )


def as_qp(pdfs, rows=slice(None)):
    """The tables that qp builds of a mixture."""
    return {
        "meta": {"pdf_name": [b"mixmod"]},
        "data": {name: each[rows] for name, each in pdfs._asdict().items()},
    }
