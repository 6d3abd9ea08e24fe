import warnings

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table, join

import dmcl
from dmcl.pipeline.parameters import format_parameters
from dmcl.report import page

FILES = ["groups.fits", "members.fits", "report.html", "result.zarr"]


@pytest.fixture
def catalogue(survey_mock, tmp_path):
    """In radians and km/s, under a name that FITS cannot hold."""
    frame = pd.DataFrame(survey_mock[0]).query("dec > 0.5")
    table = Table({"ra": np.radians(frame["ra"]), "dec": np.radians(frame["dec"])}, units=["rad", "rad"])
    table["cz"], table["apparent_mag"] = frame["redshift"] * 299_792.458, frame["apparent_mag"]
    table.write(tmp_path / "\u03c9.ecsv")
    return tmp_path / "\u03c9.ecsv", frame


def test_one_command_gives_halo_groups_in_tables_that_describe_themselves(cli, catalogue, tmp_path):
    path, frame = catalogue
    summary = cli("survey", path, "-o", "out", "--json", "--keep", "ra", "--tile-size", 400).json
    assert sorted(file.name for file in (tmp_path / "out").iterdir()) == FILES
    members, groups = Table.read("out/members.fits"), Table.read("out/groups.fits")
    expected = dmcl.find_groups(path, dmcl.HaloLinks())
    assert all(np.array_equal(members[name], expected.members[name]) for name in expected.members.colnames)
    assert len(groups) == summary["groups"]
    for name in ("ra", "dec", "redshift"):
        assert np.allclose(members[name], frame[name], rtol=0, atol=1e-9)
    assert (members["ra"].unit, members["input_ra"].unit, groups["r200"].unit) == ("deg", "rad", "Mpc")

    for name, table in (("members", members), ("groups", groups)):
        assert all(column.description for column in table.itercols())
        assert (table.meta["LINKS"], table.meta["INFLATN"], table.meta["AREA"]) == (
            "halo",
            2.5,
            summary["area"],
        )
        assert "Read cz from the column cz" in table.meta["HISTORY"]
        with fits.open(f"out/{name}.fits") as file:
            file.verify("exception")
            assert file[1].header["TCOMM1"] == table["group_id"].description
    with warnings.catch_warnings(action="error"):
        assert len(join(expected.members, expected.groups, "group_id")) == len(members)
    cli("survey", path, "-o", "out").refused("--overwrite")


def test_a_stopped_survey_leaves_no_tables_and_resumes(cli, catalogue, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(page, "render_page", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cli("survey", catalogue[0], "-o", "out")
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["result.zarr"]
    assert "Resuming" in cli("survey", catalogue[0], "-o", "out").err
    assert sorted(file.name for file in (tmp_path / "out").iterdir()) == FILES


def test_a_survey_says_what_it_lacks_and_spares_its_input(cli, catalogue, tmp_path):
    frame = catalogue[1]
    frame[["ra", "dec", "redshift"]].to_csv("bare.csv", index=False)
    cli("survey", "bare.csv", "-o", "out").refused("magnitude", "--column")
    assert not (tmp_path / "out").exists()
    Table.from_pandas(frame).write("members.fits")
    cli("survey", "members.fits", "-o", ".", "--overwrite").refused("is the input")
    cli("survey", "members.fits", "-o", "bare.csv").refused("is a file")


def test_a_box_lists_its_own_positions(cli, small_mock):
    frame = pd.DataFrame(small_mock[0])
    frame.to_parquet("box.parquet")
    assert cli("survey", "box.parquet", "--box", small_mock[1], "-o", "out").status == 0
    assert np.array_equal(Table.read("out/members.fits")["x", "y", "z"].to_pandas(), frame[["x", "y", "z"]])


@pytest.mark.parametrize(
    ("version", "error", "is_warned"), [(1, 0.002, False), (1, 0.03, True), (2, 0.03, False), (2, 0.05, True)]
)
def test_photometric_redshifts_get_a_warning(catalogue, version, error, is_warned):
    links = dmcl.HaloLinks(version=version)
    warned = dmcl.find_groups(catalogue[1].assign(redshift_error=error), links).summary["warnings"]
    assert any("errors average" in warning for warning in warned) == is_warned


def test_the_function_writes_what_the_command_does(cli, catalogue, tmp_path):
    path, frame = catalogue
    result = dmcl.run_survey(path, tmp_path / "api", tile_size=900)
    assert cli("survey", path, "-o", "out").status == 0
    assert sorted(file.name for file in (tmp_path / "api").iterdir()) == FILES
    for name in ("members", "groups"):
        assert fits.TableDataDiff(*(fits.getdata(f"{out}/{name}.fits") for out in ("api", "out"))).identical
    assert np.array_equal(result.group_id, fits.getdata("out/members.fits")["group_id"])
    with pytest.raises(dmcl.DmclError, match="overwrite"):
        dmcl.run_survey(frame, "api")
    with pytest.raises(dmcl.DmclError, match="is the input"):
        dmcl.run_survey("api/members.fits", "api", overwrite=True)


@pytest.mark.parametrize("links", [dmcl.HaloLinks(0.8, version=1), dmcl.CylinderLinks(0.05)])
def test_a_parameter_file_chooses_the_groups_and_they_get_masses(cli, catalogue, tmp_path, links):
    (tmp_path / "tuned.toml").write_text(format_parameters(links, 1.7, {}))
    assert cli("survey", catalogue[0], "--params", "tuned.toml", "-o", "out").status == 0
    expected, members = (
        dmcl.find_groups(catalogue[0], links, inflation=1.7, masses=True),
        Table.read("out/members.fits"),
    )
    assert all(np.array_equal(members[name], expected.members[name]) for name in ("group_id", "log_m200"))


def test_the_halo_model_is_timed_under_its_own_name(small_mock):
    with_model, without = (
        dmcl.find_groups(small_mock[0], box=small_mock[1], masses=masses).summary["seconds"]
        for masses in (True, False)
    )
    assert with_model.keys() - without.keys() == {"haloes", "masses"}
