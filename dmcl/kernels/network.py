"""A network with one small hidden layer, and its form as plain data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.elementary import LOG2_E, exp2
from dmcl.kernels.jit import kernel

LOW, HIGH, MEAN, SCALE = range(4)

_BLOCK = 4000  # pairs whose inputs stay in the cache


@dataclass(frozen=True, eq=False)
class Network:
    """value = direct . x + bias + sum_h output_h * softplus(hidden_h . x + bias_h), where
    softplus(a) = (a + sqrt(a^2 + 1)) / 2, and x is each input clipped to its range and standardised."""

    ranges: Array  # per input: low, high, mean, scale
    weights: Array  # per input, then for the bias: the direct weight, then one per hidden unit
    output: Array

    def value(self, inputs: Array) -> Array:
        """`inputs` is float32 with one row per input, and is overwritten."""
        return _evaluate(inputs, *(a.astype(np.float32) for a in (self.ranges, self.weights, self.output)))

    def probability(self, inputs: Array) -> Array:
        return _logistic(self.value(inputs))

    def of_pairs(self, inputs: Callable[[Array, Array], Array], first: Array, second: Array) -> Array:
        """Each pair's probability, from `inputs` of the two ends of a few pairs at a time."""
        result = np.empty(len(first))
        for start in range(0, len(first), _BLOCK):
            block = slice(start, start + _BLOCK)
            result[block] = self.probability(inputs(first[block], second[block]))
        return result

    def as_data(self, names: Sequence[str]) -> dict[str, object]:
        return {
            "output": self.output.tolist(),
            "ranges": dict(zip(names, self.ranges.tolist(), strict=True)),
            "weights": dict(zip([*names, "bias"], self.weights.tolist(), strict=True)),
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any], names: Sequence[str]) -> "Network":
        """Raises KeyError, TypeError or ValueError unless the data is a whole network of these inputs."""
        output = np.array(data["output"], float)
        ranges = np.array([data["ranges"][name] for name in names], float)
        weights = np.array([data["weights"][name] for name in [*names, "bias"]], float)
        if not (
            output.ndim == 1
            and (len(data["ranges"]), len(data["weights"])) == (len(names), len(names) + 1)
            and (ranges.shape, weights.shape) == ((len(names), 4), (len(names) + 1, len(output) + 1))
            and all(np.isfinite(numbers).all() for numbers in (ranges, weights, output))
            and (ranges[:, SCALE] > 0).all()
        ):
            raise ValueError("not a network")
        return cls(ranges, weights, output)


@kernel
def _evaluate(inputs: Array, ranges: Array, weights: Array, output: Array) -> Array:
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
    return logit


@kernel
def _logistic(logit: Array) -> Array:
    result = np.empty(len(logit))
    for k in range(len(logit)):
        result[k] = 1 / (1 + exp2(-LOG2_E * logit[k]))
    return result


def with_odds(p: Array, factor: Array) -> Array:
    """The probabilities whose odds are this many times as high."""
    return p * factor / np.maximum(p * factor + (1 - p), 1e-300)
