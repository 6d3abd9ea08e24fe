"""The fitted probability that two galaxies share a halo, as calibrated links keep it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dmcl.errors import DmclError
from dmcl.kernels.network import Network
from dmcl.links.pair_features import Features


@dataclass(frozen=True, eq=False)
class PairModel:
    features: Features
    network: Network
    typical: dict[str, float] | None = None  # the mocks' mean of each feature of a galaxy

    def as_data(self) -> dict[str, object]:
        typical = {"typical": self.typical} if self.typical else {}
        return asdict(self.features) | self.network.as_data(self.features.inputs) | typical

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "PairModel":
        with suppress(KeyError, TypeError, ValueError):
            features = Features(
                bool(data["sky"]), data["brightness"], float(data["reference"]), bool(data["redshift_errors"])
            )
            typical = (
                {n: float(data["typical"][n]) for n in features.of_galaxy} if "typical" in data else None
            )
            if (
                features.brightness in ("luminosity", "stellar_mass", "none")
                and features.sky >= features.redshift_errors
                and np.isfinite(features.reference)
            ):
                return cls(features, Network.from_data(data, features.inputs), typical)
        raise DmclError(
            "The pair model of these calibrated links is incomplete or altered. Fit it again with dmcl tune."
        )
