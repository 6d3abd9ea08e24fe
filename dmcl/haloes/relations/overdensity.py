"""How much denser in haloes a volume is than the mean, from the velocities about its heavy hosts."""

import numpy as np

from dmcl.core.tables import Array, Table
from dmcl.haloes.constants import Constants

_UNIT = 2**16


def cosmic_variance(volume: float, c: Constants) -> float:
    """The prior of equation 21: of the overdensity of a volume in (Mpc/h)^3, in dex^2."""
    return (c.cosmic_scatter * (volume / c.cosmic_volume) ** c.cosmic_slope) ** 2


def count_tracers(sums: Table, p_central: Array) -> Table:
    """The two sums' totals. A host counts as the root of its number of tracers, which share its error."""
    per_tracer = p_central / np.sqrt(np.maximum(sums["tracers"], 1))
    shares = {name: np.rint(sums[name] * per_tracer * _UNIT) for name in ("log_velocity", "tracers")}
    return {name: share.astype(np.int64).sum() for name, share in shares.items()}


def overdensity_of(log_velocity: Array, tracers: Array, volume: float, c: Constants) -> float:
    """Equation 21: by how many dex the masses are off, so far as cosmic variance allows."""
    log_velocity, tracers, prior = log_velocity / _UNIT, tracers / _UNIT, cosmic_variance(volume, c)
    trust = prior / (prior + c.excess_error**2 + c.pair_variance / tracers)
    estimate = trust * (1.5 * log_velocity / tracers - c.usual_excess)
    return round(float(np.clip(estimate, -c.largest_overdensity, c.largest_overdensity)), 4)
