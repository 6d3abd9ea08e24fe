"""Compiling the later kernels of a survey ahead of need, for assistant.py. The compiler uses one core.

Each call here only leaves its kernel in the cache, so the worst that a wrong one can do is to save no time.
"""

import numpy as np

from dmcl.haloes.masses import centrals, posterior
from dmcl.haloes.mixture import odds
from dmcl.kernels import healpix, markov, network, properties


def precompile() -> None:
    """After the odds, from the last that a run needs, so that the two processes meet in the middle."""
    none, table, bounds = np.empty(0), np.empty((0, 8)), np.zeros(1, np.int64)
    odds.precompile()
    properties.sky_properties(table, bounds)
    centrals.precompile()
    healpix.disc_shares(bounds, table, none, table)
    posterior.precompile()
    markov.cluster_graph(3, np.array([0, 1], np.uint32), np.array([1, 2], np.uint32), np.ones(2), 2.0)
    network.Network(np.ones((1, 4)), np.ones((2, 1)), none).probability(np.ones((1, 1), np.float32))
