"""dmcl: galaxy groups by Markov clustering and friends-of-friends, from a mock to a survey.

`__all__` is the API, and keeps working in later releases. Everything else is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dmcl.version import __version__

if TYPE_CHECKING:
    from dmcl.api import find_groups, link_matrix, markov_cluster, score
    from dmcl.errors import DmclError, DmclWarning
    from dmcl.links import CalibratedLinks, CylinderLinks, DensityLinks, FixedLinks, ProbabilisticLinks
    from dmcl.parameters import load_parameters
    from dmcl.result import Result, open_result
    from dmcl.scoring.scores import Scores
    from dmcl.tuning.tuning import Tuning, tune

__all__ = [
    "CalibratedLinks",
    "CylinderLinks",
    "DensityLinks",
    "DmclError",
    "DmclWarning",
    "FixedLinks",
    "ProbabilisticLinks",
    "Result",
    "Scores",
    "Tuning",
    "__version__",
    "find_groups",
    "link_matrix",
    "load_parameters",
    "markov_cluster",
    "open_result",
    "score",
    "tune",
]

_HOMES = ("errors", "links", "scoring.scores", "parameters", "result", "api", "tuning.tuning")


def __getattr__(name: str) -> Any:
    """Import on first use, so that `dmcl --help` does not wait for NumPy, Numba and Dask."""
    if name in __all__:
        for home in _HOMES:
            if (found := getattr(importlib.import_module(f"dmcl.{home}"), name, None)) is not None:
                globals()[name] = found
                return found
    raise AttributeError(f"module 'dmcl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
