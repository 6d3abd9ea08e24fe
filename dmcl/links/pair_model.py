"""The fitted probability that two galaxies share a halo: a network with one small hidden layer."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dmcl.errors import DmclError
from dmcl.kernels.elementary import LOG2_E, exp2
from dmcl.kernels.jit import kernel
from dmcl.links.pair_features import Features
from dmcl.tables import Array

LOW, HIGH, MEAN, SCALE = range(4)


@dataclass(frozen=True, eq=False)
class PairModel:
    """logit = direct . x + bias + sum_h output_h * softplus(hidden_h . x + bias_h), where
    softplus(a) = (a + sqrt(a^2 + 1)) / 2, and x is each input clipped to its range and standardised."""

    features: Features
    ranges: Array  # per input: low, high, mean, scale
    weights: Array  # per input, then for the bias: the direct weight, then one per hidden unit
    output: Array

    def probability(self, inputs: Array) -> Array:
        return _probability(inputs, *(a.astype(np.float32) for a in (self.ranges, self.weights, self.output)))

    def as_data(self) -> dict[str, object]:
        names = self.features.inputs
        return asdict(self.features) | {
            "output": self.output.tolist(),
            "ranges": dict(zip(names, self.ranges.tolist(), strict=True)),
            "weights": dict(zip([*names, "bias"], self.weights.tolist(), strict=True)),
        }

    @classmethod
    def from_data(cls, data: Any) -> "PairModel":
        try:
            features = Features(
                bool(data["sky"]), data["brightness"], float(data["reference"]), bool(data["redshift_errors"])
            )
            names, output = features.inputs, np.array(data["output"], float)
            ranges = np.array([data["ranges"][name] for name in names], float)
            weights = np.array([data["weights"][name] for name in [*names, "bias"]], float)
            is_sound = (
                features.brightness in ("luminosity", "stellar_mass", "none")
                and features.sky >= features.redshift_errors
                and output.ndim == 1
                and (len(data["ranges"]), len(data["weights"])) == (len(names), len(names) + 1)
                and (ranges.shape, weights.shape) == ((len(names), 4), (len(names) + 1, len(output) + 1))
                and all(
                    np.isfinite(numbers).all() for numbers in (ranges, weights, output, features.reference)
                )
                and (ranges[:, SCALE] > 0).all()
            )
        except (KeyError, TypeError, ValueError):
            is_sound = False
        if not is_sound:
            raise DmclError(
                "The pair model of these calibrated links is incomplete or altered. "
                "Fit it again with dmcl tune."
            )
        return cls(features, ranges, weights, output)


@kernel
def _probability(inputs: Array, ranges: Array, weights: Array, output: Array) -> Array:
    """Every loop runs over pairs, so it vectorises, and gives a pair the same bits in any batch."""
    rows, count = inputs.shape
    half, one = np.float32(0.5), np.float32(1)
    for row in range(rows):
        x, low, high, mean = inputs[row], ranges[row, LOW], ranges[row, HIGH], ranges[row, MEAN]
        factor = one / ranges[row, SCALE]
        for k in range(count):
            x[k] = (min(max(x[k], low), high) - mean) * factor
    logit, activation = np.zeros(count, np.float32), np.empty(count, np.float32)
    for unit in range(len(output) + 1):
        for k in range(count):
            activation[k] = weights[rows, unit]
        row = 0
        while row + 4 <= rows:
            a, b, c, d = inputs[row], inputs[row + 1], inputs[row + 2], inputs[row + 3]
            wa, wb, wc, wd = (
                weights[row, unit],
                weights[row + 1, unit],
                weights[row + 2, unit],
                weights[row + 3, unit],
            )
            for k in range(count):
                activation[k] += (wa * a[k] + wb * b[k]) + (wc * c[k] + wd * d[k])
            row += 4
        for rest in range(row, rows):
            a, wa = inputs[rest], weights[rest, unit]
            for k in range(count):
                activation[k] += wa * a[k]
        if unit == 0:
            for k in range(count):
                logit[k] = activation[k]
        else:
            factor = half * output[unit - 1]
            for k in range(count):
                logit[k] += factor * (activation[k] + np.sqrt(activation[k] * activation[k] + one))
    result = np.empty(count)
    for k in range(count):
        result[k] = 1 / (1 + exp2(-LOG2_E * logit[k]))
    return result
