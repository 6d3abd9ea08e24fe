"""The kinds of redshift that a galaxy may have, and the columns that hold them.

A tile's `redshift` is above 0 where it is usable, NaN where there is none, and negative for a blueshift.
"""

import numpy as np

from dmcl.core.tables import Array, Table

# A larger error is taken to be photometric. Chosen: 300 km/s, which is beyond any good spectrum's.
LARGEST_SPECTROSCOPIC_ERROR = 0.001
STAR = -1.0  # in place of a redshift that a run took for a star's

PEAKS = 3  # a redshift PDF is kept as this many Gaussians
PEAK_FIELDS = ("weight", "mean", "width")
PDF_COLUMNS = tuple(f"pdf_{field}_{peak}" for peak in range(PEAKS) for field in PEAK_FIELDS)


def has_pdf(galaxies: Table) -> Array:
    if PDF_COLUMNS[0] not in galaxies:
        return np.zeros(len(galaxies["redshift"]), bool)
    return galaxies[PDF_COLUMNS[0]] > 0


def is_photometric(galaxies: Table) -> Array:
    is_wide = galaxies.get("redshift_error", 0.0) > LARGEST_SPECTROSCOPIC_ERROR
    return (galaxies["redshift"] > 0) & (is_wide | has_pdf(galaxies))


def is_spectroscopic(galaxies: Table) -> Array:
    return (galaxies["redshift"] > 0) & ~is_photometric(galaxies)


def is_blueshifted(redshift: Array) -> Array:
    return (redshift < 0) & (redshift > STAR)


def usable_redshifts(redshift: Array) -> Array:
    """NaN for all others."""
    return np.where(redshift > 0, redshift, np.nan)
