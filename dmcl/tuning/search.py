"""Minimising a rough, stepped function on the unit cube."""

from collections.abc import Callable, Sequence

import numpy as np

from dmcl.core.tables import Array

_ROUNDS = 8
ELITE = 8


def search(evaluate: Callable[[Array], Array], dimensions: int, starts: Sequence[Array] = ()) -> None:
    """Cover the cube evenly, then sample ever closer around the best points so far.

    `evaluate` takes a batch of points and keeps its own record. Several best points are refined at
    once, along the directions in which they differ, so that one lucky step does not trap the search.
    """
    from scipy.stats import qmc

    if not dimensions:
        evaluate(np.empty((1, 0)))
        return
    random = np.random.default_rng(0)
    points = np.vstack([*starts, qmc.Sobol(dimensions, rng=random).random_base2(min(5 + dimensions, 8))])
    values = evaluate(points)
    step = 0.5 * len(points) ** (-1 / dimensions)
    for _ in range(_ROUNDS):
        elite = points[np.argsort(values, kind="stable")[:ELITE]]
        count = 4 * dimensions * (dimensions + 1)
        chosen, a, b = (elite[(ELITE * random.random(count) ** power).astype(int)] for power in (2, 1, 1))
        jitter = step * random.standard_normal((count, dimensions))
        fresh = np.clip(chosen + 0.6 * (a - b) + jitter, 0, 1)
        points, values = np.vstack([points, fresh]), np.append(values, evaluate(fresh))
        step *= 0.65
