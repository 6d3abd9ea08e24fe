"""Each galaxy's other likely hosts."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from catalogues import box_table

import dmcl
from dmcl.core.tables import concatenate
from dmcl.groups import candidates
from dmcl.mock import flaws
from dmcl.mock.catalogues import SurveyMock, numbered

pytestmark = [pytest.mark.xdist_group("candidates"), pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")]


@pytest.fixture(scope="module")
def survey():
    table = pd.DataFrame(concatenate(list(numbered(SurveyMock(6000, seed=2, subhaloes=True).blocks()))))
    error = np.full(len(table), 0.01)
    return table.assign(
        redshift=flaws.with_tails(table["true_redshift"].to_numpy(), error, np.random.default_rng(0)),
        redshift_error=error,
    )


@pytest.fixture(scope="module")
def folder(survey, tmp_path_factory):
    dmcl.run_survey(survey, out := tmp_path_factory.mktemp("candidates"), candidates=True, tile_size=700)
    return out


def test_shares_are_summed_by_group_and_held_to_what_the_own_group_leaves(monkeypatch):
    monkeypatch.setattr(candidates, "CALIBRATION", (1, 1, 0))
    members = {
        "group_id": np.array([5, 5, 12]),
        "is_central": np.array([1, 0, 1]),
        "p_central": np.array([0.5, 0.0, 0.4]),
        "p_member": np.array([1, 0.7, 1]),
    }
    claims = np.array(
        [(12, 3, 0.2), (11, 5, 0.3), (11, 4, 0.2), (11, 3, 0.4), (12, 7, 0.25), (12, 3, 0.1), (10, 1, 0.005)]
    ).T
    found = candidates.other_hosts(
        {"row": claims[0].astype(int), "group_id": claims[1].astype(int), "share": claims[2]}, members, 10
    )
    np.testing.assert_allclose(pd.DataFrame(found), [(11, 3, 0.2), (11, 4, 0.1), (12, 3, 0.3), (12, 7, 0.25)])


def test_a_galaxys_chances_are_of_other_groups_and_sum_to_at_most_one(folder):
    members, groups, listed = (
        Table.read(folder / f"{name}.fits").to_pandas() for name in ("members", "groups", "candidates")
    )
    assert list(listed) == ["row", "group_id", "p_member"] and len(listed) > 2000
    assert listed["row"].is_monotonic_increasing and not listed.duplicated(["row", "group_id"]).any()
    assert listed["group_id"].isin(groups["group_id"]).all()
    assert (listed["group_id"].to_numpy() != members["group_id"][listed["row"]]).all()
    own = members["p_member"].where(members["is_central"] == 0, members["p_central"])
    assert (own + listed.groupby("row")["p_member"].sum()).max() <= 1 + 1e-12


def test_the_chances_rank_true_hosts_and_are_about_right(survey, folder):
    result = dmcl.open_result(folder / "result.zarr")
    listed, halo = result.to_dask("candidates").compute(), survey["halo_id"].to_numpy()
    central = result.groups.to_pandas().set_index("group_id")["central_row"][listed["group_id"]]
    listed["is_right"] = halo[listed["row"]] == halo[central]
    low, high = listed.groupby(listed["p_member"] > listed["p_member"].median())["is_right"].mean()
    assert high > 1.5 * low
    assert 0.5 < listed["is_right"].mean() / listed["p_member"].mean() < 2


def test_they_change_no_group_and_depend_on_no_tiling_or_order(survey, folder, tmp_path):
    first, order = dmcl.open_result(folder / "result.zarr"), np.random.default_rng(0).permutation(len(survey))
    pd.testing.assert_frame_equal(
        first.groups.to_pandas(),
        dmcl.find_groups(survey, dmcl.HaloLinks()).groups.to_pandas(),
        check_exact=True,
    )
    dmcl.run_survey(survey.iloc[order], tmp_path, candidates=True, tables="hats", tile_size=1500, workers=1)
    other = pd.read_parquet(tmp_path / "candidates.parquet")
    other = other.assign(row=order[other["row"]], group_id=first.group_id[order[other["group_id"]]])
    assert sorted(map(tuple, other.to_numpy())) == sorted(map(tuple, first.candidates.to_pandas().to_numpy()))


def test_the_flag_with_an_older_model_a_later_run_without_it_and_a_box(cli, survey):
    survey[:1500].to_parquet("s.parquet")
    assert (
        "candidates.fits" in cli("survey", "s.parquet", "-o", "out", "--candidates", "--halo-version", 1).err
    )
    assert len(Table.read("out/candidates.fits")) > 100
    assert "also holds candidates.fits" in cli("survey", "s.parquet", "-o", "out", "--overwrite").err
    with pytest.raises(dmcl.DmclError, match="--candidates"):
        dmcl.open_result("out/result.zarr").to_dask("candidates")
    pd.DataFrame(box_table()).assign(abs_mag=np.linspace(-22, -18, 300)).to_csv("box.csv", index=False)
    cli("survey", "box.csv", "--box", 20, "-o", "box", "--candidates").refused("a box")
