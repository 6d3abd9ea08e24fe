"""Whether the rows without a redshift are galaxies like the others, as the halo model takes them to be."""

import numpy as np

from dmcl.core.tables import AXES, concatenate, has_position, take
from dmcl.sample.outline import as_directions
from dmcl.store.store import Store

# All are chosen.
_ENOUGH = 200_000  # galaxies
_CLOSE = 0.1  # the share of the galaxies with a redshift that count as having a close neighbour
_LEAST_CLUSTERING = 0.7  # times that share. Missed galaxies have 1 or more, and stars about a half
_FEWEST = 500  # rows without a redshift


def missed_warnings(store: Store) -> list[str]:
    stats, tiles = store.record.stats, store.tables["tiles"]
    if not stats.sky or stats.placed - stats.usable < _FEWEST:
        return []
    from scipy.spatial import KDTree

    first_tiles = range(int(np.searchsorted(tiles.starts[:-1], _ENOUGH)))
    galaxies = concatenate([tiles.read(k, [*AXES, "redshift"]) for k in first_tiles])
    galaxies = take(galaxies, has_position(galaxies))
    seen, missed = (
        as_directions(galaxies)[rows] for rows in (galaxies["redshift"] > 0, np.isnan(galaxies["redshift"]))
    )
    if min(len(seen), len(missed)) < _FEWEST:
        return []
    tree = KDTree(seen)
    close = np.quantile(tree.query(seen, [2])[0], _CLOSE)
    found, least = np.count_nonzero(tree.query(missed)[0] <= close), _LEAST_CLUSTERING * _CLOSE * len(missed)
    if not close or found >= least - np.sqrt(least):
        return []
    return [
        "The rows without a redshift look like another population: they have close neighbours far less often "
        "than the galaxies with one. Counting them as galaxies of the sample lowers the masses. If they are "
        "stars, or lie where no redshifts were taken, leave them out with --where."
    ]
