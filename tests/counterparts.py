"""Clean catalogues, and the check that another spelling of one gives the same result."""

import functools

import numpy as np
import pandas as pd
from catalogues import box_table, clumpy_sky

import dmcl

C = 299_792.458
BOX = pd.DataFrame(box_table(galaxies=150)).drop(columns="halo")
SKY = pd.DataFrame(clumpy_sky(0, 150)).round(6)
SKY = SKY.assign(id=np.arange(150) + 1000, mag=(SKY["abs_mag"] + 36).round(2))[
    ["id", "ra", "dec", "redshift", "mag"]
]


def run(catalogue, **options):
    return dmcl.find_groups(catalogue, **options)


@functools.cache
def _clean(sky):
    return run(SKY) if sky else run(BOX, box=20)


def assert_same(result, twin=None, ids=True):
    """The same groups, with the same properties."""
    twin = _clean("ra" in result.groups.colnames) if twin is None else twin
    assert np.array_equal(result.group_id, twin.group_id)
    assert twin.summary["largest_group"] > 2
    names, expected = (
        [n for n in each.groups.colnames if ids or n != "central_id"] for each in (result, twin)
    )
    assert names == expected
    for name in names:
        assert np.allclose(result.groups[name], twin.groups[name], rtol=2e-3, atol=1e-4, equal_nan=True), name
    if ids:
        assert np.array_equal(result.members["id"], twin.members["id"])


def warnings_of(result):
    return " ".join(result.summary["warnings"])
