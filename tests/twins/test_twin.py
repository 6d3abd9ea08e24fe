"""A twin of a small mock, with few seeds. benchmarks/twins.py judges twins against N-body truths."""

import json

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from catalogues import box_table

import dmcl
from dmcl.core.tables import concatenate
from dmcl.mock.catalogues import SurveyMock, numbered
from dmcl.twins import fitting
from dmcl.twins.statistics import NAMES
from dmcl.twins.summary import mismatch

pytestmark = [pytest.mark.xdist_group("twin"), pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")]


@pytest.fixture(scope="module", autouse=True)
def few_seeds():
    with pytest.MonkeyPatch.context() as patch:
        # The fit is cut short. The draws that give the errors are not, as so small a survey needs them all.
        patch.setattr(fitting, "_MOST_SEEDS", (1, fitting._MOST_SEEDS[1]))
        patch.setattr(fitting, "_STEPS", 2)
        yield


@pytest.fixture(scope="module")
def galaxies():
    """With subhaloes, as N-body mocks have. The plain mock has so few pairs that it needs every step."""
    table = pd.DataFrame(concatenate(list(numbered(SurveyMock(4000, 1, 1.0, subhaloes=True).blocks()))))
    return table[["ra", "dec", "redshift", "apparent_mag", "halo_id"]]


@pytest.fixture(scope="module")
def made(galaxies, tmp_path_factory):
    """The run, which saw no truth; its twin's summary; and that twin's folder."""
    folder = tmp_path_factory.mktemp("twin")
    galaxies.drop(columns="halo_id").to_parquet(path := folder / "<b>.parquet")
    result = dmcl.find_groups(path, dmcl.HaloLinks(), output=folder / "r.zarr")
    return result, dmcl.twin(result, folder / "twin", seed=3), folder / "twin"


def test_its_figures_hold_the_truth_of_another_mock(made, galaxies):
    result, summary, _ = made
    truth = result.score(galaxies["halo_id"])
    assert summary["fit"]["matches"] and json.loads(json.dumps(summary, allow_nan=False)) == summary
    for name, true in (("purity", truth.purity_at_least), ("completeness", truth.completeness_at_least)):
        assert list(summary[name]) == list(summary[f"{name}_error"]) == ["2", "5", "10"]
        assert all(abs(summary[name][k] - true(int(k))) < 3 * summary[f"{name}_error"][k] < 0.3 for k in "25")


def test_its_files_are_a_mock_a_table_and_a_page(made, cli):
    _, summary, folder = made
    assert sorted(file.name for file in folder.iterdir()) == ["report.html", "selection.ecsv", "twin.parquet"]
    mock = pd.read_parquet(path := folder / "twin.parquet")
    assert (
        mock.groupby("halo_id")["central"].sum().max()
        == mock.groupby("halo_id")["log_halo_mass"].nunique().max()
        == 1
    )
    scored = cli("score", path, "--found", "group_id", "--truth", "halo_id", "--json").json[
        "by_multiplicity"
    ][0]
    assert scored["purity"] == pytest.approx(summary["purity"]["2"], abs=0.04)
    fixed = "--links", "cylinder", "--b-los", 1, "--inflation", 1
    assert (
        0.02
        < cli("tune", path, "--truth", "halo_id", *fixed, "-o", "p.toml", "--json").json["parameters"][
            "links"
        ]["b_perp"]
        < 0.15
    )

    table = Table.read(folder / "selection.ecsv").to_pandas()
    assert list(table.query("quantity == 'purity'")["value"]) == list(summary["purity"].values())
    found = table.query("quantity == 'found' and min_multiplicity == 2").pivot(
        index="min_redshift", columns="min_log_m200", values="value"
    )
    assert found[13].is_monotonic_decreasing and found.iloc[1, :4].is_monotonic_increasing
    assert found.iloc[0, 2] > 0.7 and found.iloc[-1, 0] < 0.02
    page = (folder / "report.html").read_text()
    assert "&lt;b&gt;.parquet" in page and "<b>" not in page and "should not be used" not in page
    assert f"{summary['purity']['5']:.2f} \u00b1" in page and page.count("data:image/png") == 2


def test_it_resumes_and_gives_the_same_on_a_cluster_for_any_tiling_and_order(
    made, galaxies, tmp_path, client, monkeypatch
):
    _, summary, folder = made
    dmcl.find_groups(
        galaxies[::-1].drop(columns="halo_id"), dmcl.HaloLinks(), tile_size=2000, output=tmp_path / "r.zarr"
    )
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(fitting, "_improved", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        dmcl.twin(tmp_path / "r.zarr", tmp_path / "twin", seed=3)
    assert [file.name for file in (tmp_path / "twin").iterdir()] == ["twin-work.zarr"]

    client.close()
    tried, plain = [], fitting.make_sky
    monkeypatch.setattr(fitting, "make_sky", lambda *given: tried.append(given[-1]) or plain(*given))
    assert dmcl.twin(tmp_path / "r.zarr", tmp_path / "twin", seed=3) == summary
    assert {step for _, step, _ in tried} == {1, 2}
    assert (tmp_path / "twin" / "twin.parquet").read_bytes() == (folder / "twin.parquet").read_bytes()


def test_a_survey_without_clustering_has_no_twin_and_everything_says_so_first(galaxies, cli, tmp_path):
    shuffled = galaxies.assign(ra=np.random.default_rng(0).permutation(galaxies["ra"]))
    close = shuffled[:1500].assign(
        dec=shuffled["dec"][:1500] + 1e-3, apparent_mag=shuffled["apparent_mag"][:1500] - 0.01
    )
    dmcl.find_groups(pd.concat([shuffled[:1500], close]), dmcl.HaloLinks(), output="r.zarr")
    outcome = cli("twin", "r.zarr", "-o", "twin")
    assert outcome.status == 0 and outcome.out.startswith("The twin does not match the survey. Do not use")
    assert "Step 1 of" in outcome.err and "Columns:" not in outcome.err
    page = (tmp_path / "twin" / "report.html").read_text().split("</h1>")[1]
    assert (
        page.index("should not be used") < 150 and Table.read("twin/selection.ecsv").meta["matches"] is False
    )


def test_only_a_survey_that_lacks_close_pairs_is_told_of_fibres():
    closest = np.array([name == "w_0.03_to_0.08" for name in NAMES])
    assert "fibres" in mismatch(6.0 * closest)
    assert "fibres" not in mismatch(-6.0 * closest) + mismatch(6.0 * np.roll(closest, 3))


def test_what_cannot_be_twinned_is_refused(made, galaxies, cli, tmp_path):
    dmcl.find_groups(box_table(), box=20, output="box.zarr")
    dmcl.find_groups(galaxies, output="plain.zarr")
    dmcl.find_groups(galaxies[:500], masses=True, output="out/result.zarr")
    store = made[0]._store.storage.location
    cli("twin", "box.zarr", "-o", "twin").refused("a box")
    cli("twin", "plain.zarr", "-o", "twin").refused("--masses")
    cli("twin", "out/result.zarr", "-o", "twin").refused("1,000 galaxies")
    cli("twin", store, "-o", "twin", "--seed", -1).refused("seed")
    cli("twin", store, "-o", "out", "--overwrite").refused("holds a survey")
    cli("twin", store, "-o", made[2]).refused("already exists", "--overwrite")
    assert not list(tmp_path.glob("twin/*"))
