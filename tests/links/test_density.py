import numpy as np
import pytest
from brute_force import density_links, separations
from catalogues import clumpy_box

import dmcl


def test_links_in_the_outermost_bin_are_counted_in_a_warning():
    positions = clumpy_box(0)[0]
    outermost = (
        np.count_nonzero(
            density_links(positions, 1.1, 0.6, 20, cap=1.0) * (separations(positions, 20) >= 0.9)
        )
        // 2
    )
    with pytest.warns(dmcl.DmclWarning, match=f"^{outermost:,} links lie in the last bin"):
        dmcl.find_groups(positions, dmcl.DensityLinks(max_link_length=1.0), box=20, tile_size=50)


def test_copies_of_a_box_multiply_its_groups_and_keep_its_scores():
    positions, clump = clumpy_box(5)
    anchor = positions[np.unique(clump, return_index=True)[1]][np.unique(clump, return_inverse=True)[1]]
    positions = anchor + (positions - anchor + 10) % 20 - 10  # each clump whole, so that it stays in one copy
    positions = np.round(positions * 1024) / 1024  # so that shifting them is exact
    copies = (positions + 20 * np.indices((3, 3, 3)).reshape(3, -1).T[:, None]).reshape(-1, 3)
    one = dmcl.find_groups(positions, box=20, truth=clump).summary
    many = dmcl.find_groups(
        copies, box=60, truth=(clump + 1000 * np.arange(27)[:, None]).ravel(), tile_size=999
    ).summary
    assert (many["links"], many["groups"]) == (27 * one["links"], 27 * one["groups"])
    assert many["vi"] == pytest.approx(one["vi"], abs=1e-13)
