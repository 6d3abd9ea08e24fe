"""How much denser in haloes a volume is than the mean, from the velocities about its heavy hosts."""

import numpy as np

from dmcl.core.tables import Array, Table
from dmcl.haloes.constants import Constants

_UNIT = 2**16


def cosmic_variance(volume: float, c: Constants) -> float:
    """The prior of equation 21: of the overdensity of a volume in (Mpc/h)^3, in dex^2."""
    return (c.cosmic_scatter * (volume / c.cosmic_volume) ** c.cosmic_slope) ** 2


def count_tracers(sums: Table, p_central: Array) -> Array:
    """Two totals. A host counts as the root of its number of tracers, since they share its mass's error."""
    per_tracer = p_central / np.sqrt(np.maximum(sums["tracers"], 1))
    shares = np.array([sums["log_velocity"], sums["tracers"]]) * per_tracer * _UNIT
    return np.rint(shares).astype(np.int64).sum(axis=1)


def overdensity_of(totals: Array, volume: float, c: Constants) -> float:
    """Equation 21: by how many dex the masses are off, so far as cosmic variance allows."""
    (log_velocity, tracers), prior = totals / _UNIT, cosmic_variance(volume, c)
    trust = prior / (prior + c.excess_error**2 + c.pair_variance / tracers)
    estimate = trust * (1.5 * log_velocity / tracers - c.usual_excess)
    return round(float(np.clip(estimate, -c.largest_overdensity, c.largest_overdensity)), 4)
