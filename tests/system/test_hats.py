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


@pytest.mark.filterwarnings("ignore:.*margin")
def test_lsdb_opens_our_tables_and_cross_matches_them(tmp_path, monkeypatch):
    lsdb = pytest.importorskip("lsdb")
    monkeypatch.setattr("dmcl.stages.table_parts._ROWS_PER_PIXEL", 300)
    sky = SKY.assign(ra=SKY["ra"].mask(SKY["id"] == 5), name=[f"galaxy {k}" for k in SKY["id"]])
    result = dmcl.run_survey(sky, tmp_path, area=36, tables="hats", keep=["name"])
    members, groups = (lsdb.open_catalog(tmp_path / f"{name}.hats") for name in ("members", "groups"))
    assert len(members) == len(members.compute()) == len(sky) - 1
    assert len(members.get_healpix_pixels()) > 10
    cone = members.cone_search(180, 0, 3600).compute()
    assert sorted(cone["id"]) == sky["id"][np.hypot(sky["ra"] - 180, sky["dec"]) < 1].tolist()
    # A single lies exactly at its group's centre.
    options = {"radius_arcsec": 0.01, "suffixes": ("", "_group"), "suffix_method": "all_columns"}
    matched = members.crossmatch(groups, **options).compute()
    singles = matched[matched["multiplicity"] == 1]
    assert len(singles) == np.count_nonzero(result.members["multiplicity"] == 1) - 1
    assert (singles["group_id"] == singles["group_id_group"]).all()
