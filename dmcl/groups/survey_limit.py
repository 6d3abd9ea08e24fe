"""The faintest galaxies that a survey lists at each redshift, as its own rows show them."""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array, Table
from dmcl.haloes.common.observables import NO_BRIGHTNESS, brightness_of
from dmcl.haloes.common.ranking import Ranks
from dmcl.haloes.relations.abundance import Axis
from dmcl.kernels.elementary import powers_of_two
from dmcl.kernels.interpolation import interpolate
from dmcl.sample.number_density import sharp_limits
from dmcl.sample.space import Space

_MAGNITUDES = Axis(0, 0.005, 8000)
_LOG_REDSHIFTS = Axis(-16, 0.05, 410)  # log2
_STRAYS = 0.001  # the share of the galaxies that may lie beyond the limit. Chosen
_TILT = 1e-9  # so that a level limit can be inverted


class SurveyLimit(NamedTuple):
    """Brightness is log2, as the halo model has it."""

    log_redshifts: Array
    brightness: Array  # rising
    farthest: float  # the redshift at which the catalogue is cut off, if it is

    def reach(self, brightness: Array) -> Array:
        """The farthest redshift at which the survey lists galaxies this bright."""
        known = np.fmax(brightness, self.brightness[0] + _TILT * len(self.brightness))
        reach = powers_of_two(interpolate(known, self.brightness, self.log_redshifts))
        return np.where(np.isnan(brightness), np.nan, np.minimum(reach, self.farthest))


def brightness_at(space: Space, galaxies: Table, redshift: Array) -> Array:
    """In the quantity that limits the survey, if they lay there. NaN where it is unknown."""
    own = {"apparent_mag": galaxies["apparent_mag"]} if "apparent_mag" in galaxies else galaxies
    brightness = brightness_of(space, own | {"redshift": redshift})
    return np.where(brightness == NO_BRIGHTNESS, np.nan, brightness)


def count_magnitudes(galaxies: Table) -> Array:
    """The apparent ones, if any, of the galaxies with a redshift. They add up over tiles."""
    if "apparent_mag" not in galaxies:
        return np.zeros(0, np.int64)
    known = galaxies["apparent_mag"][(galaxies["redshift"] > 0) & np.isfinite(galaxies["apparent_mag"])]
    return _MAGNITUDES.count(known, np.ones(len(known)))


def find_limit(space: Space, magnitudes: Array, ranks: Ranks, histogram: Array) -> SurveyLimit:
    """A flux limit if there are apparent `magnitudes`, or else the faint end of each shell of redshift."""
    if len(magnitudes):
        faintest, nodes = (
            _MAGNITUDES.edges[_MAGNITUDES.quantile_bins(magnitudes, 0, _STRAYS)[1] + 1],
            _LOG_REDSHIFTS.edges,
        )
        limit = brightness_at(space, {"apparent_mag": np.full(len(nodes), faintest)}, powers_of_two(nodes))
    else:
        counts, edges = ranks.shells.unpack(ranks.brightness, ranks.counts), ranks.shells.axis.edges
        filled = np.flatnonzero(counts.any(axis=1))
        limit = ranks.brightness.edges[
            [ranks.brightness.quantile_bins(counts[k], _STRAYS, 0)[0] for k in filled]
        ]
        # A shell's faintest lie at its near edge, and a survey sees nearby whatever it sees farther out.
        nodes, limit = edges[[*filled, -1]], np.minimum.accumulate(np.append(limit, limit[-1])[::-1])[::-1]
    farthest = sharp_limits(histogram)[1] or np.inf
    return SurveyLimit(nodes, limit + _TILT * np.arange(len(limit)), farthest)
