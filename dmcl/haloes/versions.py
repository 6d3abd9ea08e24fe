"""The versions of the halo model, and their fitted numbers: those that ship, or a parameter file's."""

import functools
import tomllib
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

from dmcl.core.rounds import MakeRound
from dmcl.errors import DmclError
from dmcl.haloes.common.model import HaloModel
from dmcl.haloes.common.pairs import input_names
from dmcl.haloes.constants import Constants
from dmcl.haloes.mixture.constants import MixtureConstants
from dmcl.haloes.mixture.inference import infer_mixture_model
from dmcl.haloes.mixture.model import MIXTURE_INPUTS
from dmcl.haloes.point.inference import infer_point_model
from dmcl.kernels.network import Network
from dmcl.sample.space import Space
from dmcl.version import __version__


class Version(NamedTuple):
    constants: Constants
    sky: MixtureConstants | None = None  # if on the sky every redshift is a distribution

    def infer(self, space: Space, make: MakeRound) -> HaloModel:
        if space.sky and self.sky:
            constants = self.constants._replace(host_threshold=self.sky.host_threshold)
            return infer_mixture_model(space, constants, self.sky, make)
        return infer_point_model(space, self.constants, make)

    def pair_inputs(self, sky: bool) -> tuple[str, ...]:
        return input_names(sky) + (MIXTURE_INPUTS if sky and self.sky else ())


# A released version never changes. Each has its fitted numbers beside this file, in fit-VERSION.toml.
VERSIONS = {1: Version(Constants()), 2: Version(Constants(), MixtureConstants())}

NetworkWeights = Mapping[
    str, Any
]  # as TOML gives them: version, fitted_on, and networks by geometry and name


def geometry_name(sky: bool) -> str:
    return "sky" if sky else "box"


def checked_version(version: object) -> int:
    if isinstance(version, int) and not isinstance(version, bool):
        if version in VERSIONS:
            return version
        if version > max(VERSIONS):
            raise DmclError(
                f"This halo model has version {version}, and dmcl {__version__} has versions up to "
                f"{max(VERSIONS)}. Upgrade dmcl."
            )
    raise DmclError(
        f"There is no version {version!r} of the halo model. Choose from: {', '.join(map(str, VERSIONS))}."
    )


def version_of(weights: NetworkWeights) -> int:
    if not isinstance(weights, Mapping) or "version" not in weights:
        raise _altered("its version")
    return checked_version(weights["version"])


def takes_distributions(weights: NetworkWeights) -> bool:
    """Whether, on the sky, their version takes every redshift as one."""
    return VERSIONS[version_of(weights)].sky is not None


@functools.cache
def shipped_text(version: int) -> str:
    return files("dmcl.haloes").joinpath(f"data/fit-{version}.toml").read_text("utf-8")


def shipped_weights(version: int | None = None) -> NetworkWeights:
    """By default, of the newest version."""
    version = max(VERSIONS) if version is None else checked_version(version)
    return tomllib.loads(shipped_text(version))["links"]["halo_model"]


def pair_network(weights: NetworkWeights, sky: bool) -> Network:
    return network(weights, sky, "pairs", VERSIONS[version_of(weights)].pair_inputs(sky))


def network(weights: NetworkWeights, sky: bool, name: str, inputs: Sequence[str]) -> Network:
    try:
        return Network.from_data(weights[geometry_name(sky)][name], inputs)
    except (KeyError, TypeError, ValueError):
        raise _altered(f"{geometry_name(sky)}.{name}") from None


def _altered(part: str) -> DmclError:
    return DmclError(
        f"The halo model is incomplete or altered, in {part}. Leave it out to use the numbers that ship "
        "with dmcl, or fit it again with dmcl tune."
    )
