"""np.interp, several times faster on values in no order, and with the same bits on every machine."""

import numpy as np

from dmcl.core.tables import Array
from dmcl.kernels.jit import kernel

_CELLS = 4096


def interpolate(x: Array, nodes: Array, values: Array) -> Array:
    """`nodes` never fall. Beyond them the result is the nearest value."""
    scale = _CELLS / ((nodes[-1] - nodes[0]) or 1.0)
    # For each even cell, the last node that lies in an earlier one.
    starts = np.searchsorted(((nodes - nodes[0]) * scale).astype(np.int64), np.arange(_CELLS + 1)) - 1
    return _interpolate(
        *(np.require(a, float, ["C", "W"]) for a in (x, nodes, values)), np.maximum(starts, 0), scale
    )


@kernel
def _interpolate(x: Array, nodes: Array, values: Array, starts: Array, scale: float) -> Array:
    result, last = np.empty(len(x)), len(nodes) - 1
    for row in range(len(x)):
        at = x[row]
        if not nodes[0] <= at < nodes[last]:
            result[row] = values[0] if at < nodes[0] else values[last] if at >= nodes[last] else np.nan
            continue
        k = starts[int((at - nodes[0]) * scale)]
        for _ in range(2):  # which is usually enough, and has no branch to mispredict
            k += nodes[k + 1] <= at
        while nodes[k + 1] <= at:
            k += 1
        result[row] = (values[k + 1] - values[k]) / (nodes[k + 1] - nodes[k]) * (at - nodes[k]) + values[k]
    return result
