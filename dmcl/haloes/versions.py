"""The versions of the halo model, and their networks' weights: those that ship, or a parameter file's."""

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
from dmcl.haloes.mixture.inference import infer_mixture_model
from dmcl.haloes.mixture.model import MIXTURE_INPUTS
from dmcl.haloes.point.inference import infer_point_model
from dmcl.kernels.network import Network
from dmcl.sample.space import Space
from dmcl.version import __version__


class Version(NamedTuple):
    constants: Constants
    fitted_as: int  # the version whose files in data/ hold the weights of its networks


# A released version never changes, and the newest is the default.
VERSIONS = {
    1: Version(Constants(), fitted_as=1),
    2: Version(Constants(mixture_on_sky=True), fitted_as=2),
}

# As TOML gives them: version, fitted_on, and networks by geometry and name.
NetworkWeights = Mapping[str, Any]


def infer_model(space: Space, constants: Constants, make: MakeRound) -> HaloModel:
    is_mixture = space.sky and constants.mixture_on_sky
    return (infer_mixture_model if is_mixture else infer_point_model)(space, constants, make)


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


def constants_of(weights: NetworkWeights) -> Constants:
    return VERSIONS[version_of(weights)].constants


@functools.cache
def _shipped_text(name: str) -> str:
    return (files("dmcl.haloes") / "data" / f"{name}.toml").read_text("utf-8")


def shipped_weights(version: int | None = None) -> NetworkWeights:
    """Of the pair networks; by default, those of the newest version."""
    version = max(VERSIONS) if version is None else checked_version(version)
    fit = tomllib.loads(_shipped_text(f"fit-{VERSIONS[version].fitted_as}"))
    return fit["links"]["halo_model"] | {"version": version}


def shipped_probability_weights(version: int) -> NetworkWeights:
    return tomllib.loads(_shipped_text(f"probabilities-{VERSIONS[version].fitted_as}"))


def pair_input_names(constants: Constants, sky: bool) -> tuple[str, ...]:
    return input_names(sky) + (MIXTURE_INPUTS if sky and constants.mixture_on_sky else ())


def pair_network(weights: NetworkWeights, sky: bool) -> Network:
    return network(weights, sky, "pairs", pair_input_names(constants_of(weights), sky))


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
