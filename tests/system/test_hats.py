"""Catalogues and collections that the hats libraries wrote."""

import numpy as np
import pandas as pd
import pytest
from catalogues import clumpy_sky

import dmcl

pytestmark = pytest.mark.system

SKY = pd.DataFrame(clumpy_sky(0, 3000)).assign(id=np.arange(3000))


def same_groups(result, frame):
    """In another order of rows."""
    expected = pd.Series(dmcl.find_groups(frame).group_id, frame["id"])
    return (
        len(result.members) == len(frame)
        and dmcl.score(result.group_id, expected[result.members["id"]]).vi == 0
    )


def test_a_collection_its_catalogue_and_an_lsdb_catalogue(tmp_path):
    lsdb = pytest.importorskip("lsdb")
    renamed = SKY.rename(columns={"ra": "east", "dec": "north"})
    made = lsdb.from_dataframe(
        renamed,
        ra_column="east",
        dec_column="north",
        catalog_name="g",
        partition_rows=500,
        margin_threshold=600,
    )
    made.write_catalog(tmp_path / "collection")
    assert len(list((tmp_path / "collection").glob("*/dataset"))) > 1
    opened = lsdb.open_catalog(tmp_path / "collection")
    for catalogue in (tmp_path / "collection", tmp_path / "collection" / "g", opened):
        assert same_groups(dmcl.find_groups(catalogue), SKY)
    assert same_groups(dmcl.find_groups(opened.query("redshift < 0.05")), SKY.query("redshift < 0.05"))
