"""The fitted numbers of halo links and masses: those that ship, and any that a parameter file holds."""

import functools
import tomllib
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

from dmcl.errors import DmclError
from dmcl.links.network import Network
from dmcl.version import __version__

VERSION = 1  # of the model's form and the networks' inputs
SHIPPED = f"fit-{VERSION}.toml"
GEOMETRIES = {False: "box", True: "sky"}

Numbers = Mapping[str, Any]  # as TOML gives them: version, fitted_on, and networks by geometry and name


@functools.cache
def _shipped_text() -> str:
    return files("dmcl.links.halo").joinpath(SHIPPED).read_text("utf-8")


def shipped_numbers() -> Numbers:
    return tomllib.loads(_shipped_text())["links"]["halo_model"]


def network(numbers: Numbers, sky: bool, name: str, inputs: Sequence[str]) -> Network:
    try:
        version = numbers["version"]
        if version == VERSION:
            return Network.from_data(numbers[GEOMETRIES[sky]][name], inputs)
        is_later = version > VERSION
    except (KeyError, TypeError, ValueError):
        is_later = False
    if is_later:
        raise DmclError(
            f"This halo model has version {version}, and dmcl {__version__} reads versions up to {VERSION}. "
            "Upgrade dmcl."
        )
    raise DmclError(
        f"The halo model is incomplete or altered, in {GEOMETRIES[sky]}.{name}. Leave it out to use "
        "the numbers that ship with dmcl, or fit it again with dmcl tune."
    )
