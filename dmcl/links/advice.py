"""What to tell a user whose model may not suit the catalogue, or whose result looks wrong."""

import numpy as np

from dmcl.cosmology.distances import SPEED_OF_LIGHT
from dmcl.haloes.common.observables import FEWEST_GALAXIES
from dmcl.haloes.constants import Constants
from dmcl.kernels.properties import LARGEST_MEASURED_GROUP
from dmcl.links.base import LinkModel
from dmcl.links.registry import KINDS
from dmcl.sample.number_density import BIN_EDGES, COUNT_UNIT
from dmcl.sample.stats import CatalogueStats

HALO_LINKS_NOTE = (
    "This is the default model. --links halo needs no mock and finds truer groups, with halo masses."
)

_PHOTOMETRIC = 0.007  # in redshift: twice the largest error of the ECO mocks that test version 1
# The range in which later versions were tested.
_LARGEST_ERROR, _LARGEST_SHARE = 0.04, 0.25  # the mean error in redshift, and that over the median redshift
_FARTHEST, _BULK = 1.0, 0.9  # a redshift, and the share of the galaxies that must lie within it
_MANY_MISSED = 0.02
_NEARLY_ALL = 0.9  # chosen: of a sample with weights
_FAR = 3.0  # times denser or sparser
_TOY = 1000  # galaxies: a volume that neither holds nor should hold this many has no telling density


def density_warnings(model: LinkModel, stats: CatalogueStats) -> list[str]:
    kind, density = KINDS[model.name], stats.galaxies / stats.volume
    if kind.usual_density is None or model != kind.model():
        return []
    is_toy = max(stats.galaxies, stats.volume * kind.usual_density) < _TOY or stats.galaxies < FEWEST_GALAXIES
    if is_toy or 1 / _FAR < density / kind.usual_density < _FAR:
        return []
    return [
        f"The catalogue has {density:.2g} galaxies per (Mpc/h)^3, and the default parameters of {model.name} "
        f"links suit {kind.usual_density:g}. Use --links halo if it has magnitudes or stellar masses, "
        "or choose parameters with dmcl tune."
    ]


def redshift_warnings(stats: CatalogueStats, constants: Constants, may_infer: bool) -> list[str]:
    """For a run with the halo model. If it `may_infer`, it leaves galaxies single that it could group."""
    if not stats.usable or not stats.sky:
        return []
    if not constants.mixture_on_sky:
        return [
            f"The redshift errors average {stats.stated_error:.2g}, or "
            f"{stats.stated_error * SPEED_OF_LIGHT:,.0f} km/s, which is far more than galaxies move in any "
            "halo. Velocity dispersions then mean nothing, and many groups may be chance alignments. The "
            "newest version of the halo model allows for such errors."
        ] * (stats.stated_error >= _PHOTOMETRIC)
    below, error, warnings = np.cumsum(stats.histogram), stats.stated_error, []
    median, far = BIN_EDGES[np.searchsorted(below, [0.5 * below[-1], _BULK * below[-1]])]
    outside = {
        f"the redshift errors average {error:.2g}, over {_LARGEST_ERROR:g}": error > _LARGEST_ERROR,
        f"the redshift errors average {error / median:.0%} of the median redshift": error
        > _LARGEST_SHARE * median,
        f"{1 - _BULK:.0%} of the galaxies lie beyond z = {far:.2f}": far > _FARTHEST,
    }
    if how := next((text for text, is_outside in outside.items() if is_outside), None):
        warnings.append(
            f"This survey is outside the range in which the halo model was tested: {how}. Check the groups, "
            "masses and probabilities on a mock like it."
        )
    lacking = (stats.placed - stats.usable - stats.counts.stars) / (stats.placed - stats.counts.stars)
    if may_infer and lacking > _MANY_MISSED:
        warnings.append(
            f"{lacking:.0%} of the galaxies have no redshift. The masses allow for them, but the groups lack "
            "them, and rich ones may break up. With --missing-redshifts infer they can join groups."
        )
    return warnings


def weight_warnings(stats: CatalogueStats, column: str | None) -> list[str]:
    """For a run with masses, in which this column says how many galaxies each row stands for."""
    observed = (stats.usable - stats.counts.outside_footprint) * COUNT_UNIT / max(stats.histogram.sum(), 1)
    if column is None or observed > _NEARLY_ALL:
        return []
    return [
        f"By {column}, {observed:.0%} of the sample was observed. The weights correct n(z) and the typical "
        "mass, but cannot give a group back its members or its central. In DESI's bright sample, clusters "
        "stay 0.1 dex lighter than with every target observed, and 1 dex lighter than in a deeper survey. "
        "If you can, give every target, also those without a redshift."
    ]


def causes_of_wrong_masses(sky: bool, is_joined: bool, has_given_volume: bool) -> str:
    """Only those that this run could have."""
    causes = {
        "a joined table or PDFs whose rows are in another order": is_joined,
        "a wrong column of redshifts": sky,
        "redshift errors that are missing or wrong": sky,
        "a wrong --box-redshift or size of the box": not sky,
        "a sample that is not complete above a limit in brightness": True,
        "a wrong --area, --footprint or --number-density": sky and has_given_volume,
    }
    return "; ".join(cause for cause, is_possible in causes.items() if is_possible)


def outcome_warnings(stats: CatalogueStats, links: int, largest: int) -> list[str]:
    """No links at all, or one group of most galaxies, is more often a mistake than a result."""
    usable = stats.usable
    if usable > 1 and not links:
        causes = (
            "too small an area (it is in square degrees), too high a number density, redshift errors that "
            "are too large, or a wrong redshift column"
            if stats.sky
            else "positions that are not in Mpc/h (for kpc/h, give --length-unit kpc/h), or too short a "
            "linking length"
        )
        return [
            f"Nothing was linked: all {stats.galaxies:,} galaxies are singles. The likely causes are "
            f"{causes}."
        ]
    is_unmeasured = largest > LARGEST_MEASURED_GROUP
    if not (is_unmeasured or 2 * largest > usable > 1):
        return []
    causes = (
        "angles that are not in degrees (see --angle-unit), too large an area, or too low a number density"
        if stats.sky
        else "positions that are not in Mpc/h, as in a box of side 1, or too long a linking length"
    )
    unmeasured = f" Groups of over {LARGEST_MEASURED_GROUP:,} get NaN properties." if is_unmeasured else ""
    return [
        f"The largest group holds {largest:,} of {stats.galaxies:,} galaxies. Unless the catalogue is one "
        f"cluster, the links percolate. The likely causes are {causes}.{unmeasured}"
    ]
