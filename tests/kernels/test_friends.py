import numpy as np
import pytest
from brute_force import separations
from scipy.sparse.csgraph import connected_components

import dmcl
from dmcl.core.tables import period_of
from dmcl.kernels.components import flatten
from dmcl.kernels.friends import join_friends
from dmcl.kernels.tree import curve_order


def cusps(seed, count=1600):
    """One lies on a corner of the box of 10, and some points are repeated."""
    random = np.random.default_rng(seed)
    centres = np.vstack([[0, 0, 0], random.random((4, 3)) * 10])[random.integers(5, size=count)]
    points = (centres + random.standard_normal((count, 3)) * random.random((count, 1)) ** 3) % 10
    return np.vstack([points, points[:50]])


def lowest_members(linked):
    labels = connected_components(linked, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]


@pytest.mark.parametrize("length", [0.002, 0.05, 0.4, 7])
@pytest.mark.parametrize("box", [10.0, None])
@pytest.mark.parametrize("is_sorted", [True, False])
def test_groups_and_link_counts_are_those_of_brute_force(length, box, is_sorted):
    points = cusps(int(length * 1000))
    points = points[curve_order(*points.T.copy())] if is_sorted else points
    columns = dict(zip("xyz", points.T.copy(), strict=True))
    parent, links = join_friends(columns, len(points), length, period_of(box))
    linked = separations(points, box) < length
    assert links == np.triu(linked, 1).sum()
    assert np.array_equal(flatten(parent), lowest_members(linked))


@pytest.mark.parametrize("tile_size", [90, 700])
def test_dense_groups_and_links_do_not_depend_on_the_tiles(tile_size):
    points = cusps(1)
    result = dmcl.find_groups(points, dmcl.FixedLinks(0.2), box=10, tile_size=tile_size)
    linked = separations(points, 10) < 0.2
    assert result.summary["links"] == np.triu(linked, 1).sum()
    assert np.array_equal(result.group_id, lowest_members(linked))


@pytest.mark.parametrize(("length", "links"), [(1.0, 0), (np.nextafter(1, 2), 3 * 6**3)])
def test_a_pair_at_exactly_the_length_is_not_linked(length, links):
    lattice = dict(zip("xyz", np.indices((6, 6, 6)).reshape(3, -1).astype(float), strict=True))
    assert join_friends(lattice, 6**3, length, period_of(6))[1] == links
