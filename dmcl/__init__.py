"""dmcl: galaxy groups by Markov clustering and friends-of-friends, from a mock to a survey.

`__all__` is the API, and keeps working in later releases. Everything else is private.
"""

import importlib
from typing import TYPE_CHECKING

from dmcl.version import __version__

if TYPE_CHECKING:
    from dmcl.api import find_groups, link_matrix, markov_cluster, score
    from dmcl.errors import DmclError, DmclWarning
    from dmcl.links.calibrated import CalibratedLinks
    from dmcl.links.cylinder import CylinderLinks, ProbabilisticLinks
    from dmcl.links.density import DensityLinks
    from dmcl.links.fixed import FixedLinks
    from dmcl.links.halo import HaloLinks
    from dmcl.pipeline.matching import match
    from dmcl.pipeline.parameters import load_parameters
    from dmcl.pipeline.result import Result, open_result
    from dmcl.pipeline.survey import run_survey
    from dmcl.scoring.scores import Scores
    from dmcl.tuning.tuning import Tuning, tune
    from dmcl.twins.twin import twin

__all__ = [
    "CalibratedLinks",
    "CylinderLinks",
    "DensityLinks",
    "DmclError",
    "DmclWarning",
    "FixedLinks",
    "HaloLinks",
    "ProbabilisticLinks",
    "Result",
    "Scores",
    "Tuning",
    "__version__",
    "find_groups",
    "link_matrix",
    "load_parameters",
    "markov_cluster",
    "match",
    "open_result",
    "run_survey",
    "score",
    "tune",
    "twin",
]

_HOMES = {
    "api": ("find_groups", "link_matrix", "markov_cluster", "score"),
    "errors": ("DmclError", "DmclWarning"),
    "links.calibrated": ("CalibratedLinks",),
    "links.cylinder": ("CylinderLinks", "ProbabilisticLinks"),
    "links.density": ("DensityLinks",),
    "links.fixed": ("FixedLinks",),
    "links.halo": ("HaloLinks",),
    "pipeline.matching": ("match",),
    "pipeline.parameters": ("load_parameters",),
    "pipeline.result": ("Result", "open_result"),
    "scoring.scores": ("Scores",),
    "pipeline.survey": ("run_survey",),
    "tuning.tuning": ("Tuning", "tune"),
    "twins.twin": ("twin",),
}


def __getattr__(name: str) -> object:
    """Import on first use, so that `dmcl --help` does not wait for NumPy, Numba and Dask."""
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"dmcl.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'dmcl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
