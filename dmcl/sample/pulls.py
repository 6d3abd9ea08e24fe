"""How photometric redshifts compare with spectra. A pull is their difference over the stated error."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array, Table
from dmcl.sample.redshifts import PDF_COLUMNS
from dmcl.sample.stats import RowCounts

EDGES = np.sinh(np.linspace(-5, 5, 51))
_QUANTILES = (0.1587, 0.5, 0.8413)
_OUTLIER = 5.0  # times the measured scatter
_FEWEST = 30  # galaxies

# When to warn. All are chosen, and lie beyond what COSMOS, ZFOURGE and S-PLUS show.
_WORST_BIAS = 0.3  # stated errors
_WORST_SCALE = 1.3
_MOST_OUTLIERS = 0.08
_SIGNIFICANCE = 3.0


def pulls_of_pdfs(pdfs: Table, redshift: Array) -> Array:
    """The pull at which a Gaussian has as much weight beyond the spectrum's redshift as the PDF has."""
    from scipy.special import ndtr, ndtri

    weight, mean, width = (np.array([pdfs[name] for name in PDF_COLUMNS[k::3]]) for k in range(3))
    sigmas = (mean - redshift) / np.where(weight > 0, width, 1.0)
    return np.asarray(ndtri(np.clip((weight * ndtr(sigmas)).sum(axis=0), 1e-15, 1 - 1e-15)))


def count_pulls(pulls: Array, errors: Array, row_counts: RowCounts) -> None:
    """`errors` are the stated ones, over 1 + z."""
    counts = np.bincount(np.searchsorted(EDGES[1:-1], pulls), minlength=len(EDGES) - 1)
    row_counts.pulls = {str(k): count for k, count in enumerate(counts.tolist())}
    row_counts.compared_millionths = int(np.rint(np.minimum(errors, 1) * 1e6).sum())


def counts_of(row_counts: RowCounts) -> Array:
    """Between EDGES. The two outermost bins hold all beyond."""
    return np.array([row_counts.pulls.get(str(k), 0) for k in range(len(EDGES) - 1)])


class ErrorCheck(NamedTuple):
    galaxies: int  # that have both kinds of redshift
    stated_error: float  # their mean, over 1 + z
    bias: float  # the median pull: photometric less spectroscopic
    scale: float  # half the width of the pulls' central 68%
    outliers: float  # the share beyond five times that

    @classmethod
    def of(cls, row_counts: RowCounts) -> "ErrorCheck | None":
        counts = counts_of(row_counts)
        if (total := int(counts.sum())) < _FEWEST:
            return None
        below = np.append(0, np.cumsum(counts)) / total
        low, bias, high = np.interp(_QUANTILES, below, EDGES)
        scale = (high - low) / 2
        inside = np.diff(np.interp([bias - _OUTLIER * scale, bias + _OUTLIER * scale], EDGES, below))[0]
        stated = round(row_counts.compared_millionths / 1e6 / total, 5)
        return cls(total, stated, *(round(float(x), 3) for x in (bias, scale, 1 - inside)))

    def warnings(self) -> Iterator[str]:
        noise, faults = _SIGNIFICANCE / math.sqrt(self.galaxies), []
        if abs(self.bias) > max(_WORST_BIAS, 1.25 * noise * self.scale):
            faults.append(f"they are too {'high' if self.bias > 0 else 'low'} by {abs(self.bias):.2g} errors")
        if abs(math.log(self.scale)) > max(math.log(_WORST_SCALE), noise):
            faults.append(f"they scatter {self.scale:.2g} times as much as stated")
        if self.outliers > _MOST_OUTLIERS + noise * math.sqrt(_MOST_OUTLIERS) / 2:
            faults.append(f"{self.outliers:.0%} of them are outliers")
        if faults:
            yield (
                f"The photometric redshifts are not as their errors state. For the {self.galaxies:,} "
                f"galaxies that also have a spectrum, {', and '.join(faults)}. The groups and their "
                "probabilities take the errors as stated, so correct those columns if the other galaxies "
                "are alike."
            )
