import base64
import io
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pins
import pytest
from catalogues import box_table, clumpy_sky
from matplotlib.figure import Figure
from matplotlib.image import imread

import dmcl
from dmcl.haloes.masses.audit import Audit, HaloCounts
from dmcl.links.registry import KINDS
from dmcl.report import view
from dmcl.report.checks import draw_checks, satellite_fractions
from dmcl.report.halo_counts import draw_halo_counts
from dmcl.report.methods import describe_methods


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.scripts, self.text, self.links = 0, "", []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.scripts += tag == "script"
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text if self.cdata_elem is None else ""


def test_names_stay_text_and_the_page_stands_alone(cli, tmp_path):
    name, column = "<img src=x onerror=alert(1)> {{ 7 }}.csv", "<script>alert(1)</script> $x^$"
    pd.DataFrame(box_table() | {"id": "</script><script src=x><!--"}).rename(columns={"halo": column}).to_csv(
        name, index=False
    )
    summary = cli("run", name, "--box", 20, "--truth", column, "-o", "r.zarr", "--json").json
    assert cli("report", "r.zarr", "-o", "page.html").status == 0
    page = Page(tmp_path / "page.html")
    assert page.scripts == 5  # the listing, Bokeh, its log level, its plots and our own
    assert all(
        text in page.text
        for text in (name, column, f"{summary['vi']:.4f}", "link_length", "Reading the catalogue")
    )
    assert len(page.links) == 3 and page.links[0] == "data:,"
    for link in page.links[1:]:
        assert imread(io.BytesIO(base64.b64decode(link.removeprefix("data:image/png;base64,")))).std() > 0.02
    cli("report", "r.zarr", "-o", "page.html").refused("--overwrite")


@pytest.mark.parametrize("rows", [0, 1, 400])
@pytest.mark.parametrize("sky", [False, True])
def test_any_result_has_a_page(tmp_path, sky, rows):
    catalogue = pd.DataFrame(clumpy_sky(0) if sky else box_table())[:rows]
    result = dmcl.find_groups(catalogue, **({"area": 36} if sky else {"truth": "halo"}))
    result.report(tmp_path / "page.html")
    assert f"{len(catalogue)}galaxies" in Page(tmp_path / "page.html").text


def test_the_map_of_a_large_result_is_bounded_and_shows_the_right_groups(default_mock, monkeypatch, tmp_path):
    monkeypatch.setattr(view, "_MOST_POINTS", 500)
    result = dmcl.find_groups(default_mock, box=125, tile_size=3000)
    shown = view.view_of(result._store)
    positions = np.column_stack([default_mock[axis] for axis in "xyz"])
    richest, *centre = result.groups["group_id", "x", "y", "z"][np.argmax(result.groups["multiplicity"])]
    away = abs((positions - centre + 62.5) % 125 - 62.5).max(axis=1)
    assert shown.galaxies["row"].tolist() == sorted(np.argsort(away)[:500])
    assert shown.groups["group_id"][0] == richest
    for number, name in enumerate(shown.groups["group_id"]):
        rows = shown.galaxies["row"][shown.galaxies["group"] == number]
        assert np.array_equal(rows, np.flatnonzero(result.group_id == name))
    result.report(tmp_path / "page.html")
    assert "of 20,000 galaxies, the 500 nearest" in Page(tmp_path / "page.html").text


def test_the_fullest_page_is_under_ten_megabytes(tmp_path):
    """All in pairs, which makes the most groups, and with ids that take long to escape."""
    random, count = np.random.default_rng(0), view._MOST_POINTS + 2
    ra, dec, redshift = np.repeat(
        random.uniform([100, -30, 0.05], [200, 30, 0.2], (count // 2, 3)), 2, axis=0
    ).T
    ids = [f"<<<<<<<<{row}" for row in range(count)]
    catalogue = {"id": ids, "ra": ra + random.random(count) * 1e-3, "dec": dec, "redshift": redshift}
    result = dmcl.find_groups(catalogue | {"abs_mag": random.normal(-20, 1, count)}, masses=True, area=5730)
    result.report(tmp_path / "page.html")
    assert np.count_nonzero(result.groups["multiplicity"] == 2) > 0.49 * count
    assert (tmp_path / "page.html").stat().st_size < 10**7


def test_the_checks_show_the_catalogues_own_numbers(survey_mock):
    result = dmcl.find_groups(survey_mock[0], dmcl.HaloLinks())
    store, redshift = result._store, survey_mock[0]["redshift"]
    space = store.record.run.parameters.selection.space(store.record.stats)
    drawn = {check.title: check.plot.renderers for check in draw_checks(store, view.view_of(store), space)}
    bars, fit = (renderer.data_source.data for renderer in drawn["n(z)"])
    assert np.allclose(bars["top"], np.histogram(redshift, [*bars["left"], bars["right"][-1]])[0], atol=6)
    assert fit["y"].sum() == pytest.approx(len(redshift), rel=0.1)
    glyph, image = drawn["Footprint"][0].glyph, drawn["Footprint"][0].data_source.data["image"][0]
    assert image.mean() * glyph.dw * glyph.dh == pytest.approx(survey_mock[1], rel=0.05)
    rich = result.groups[(result.groups["multiplicity"] >= 5) & (result.groups["log_m200_dynamical"] > 0)]
    assert len(rich) > 5
    assert sorted(drawn["Dispersion against mass"][0].data_source.data["x"]) == sorted(rich["log_m200"])
    assert {"Satellites against redshift", "Satellites against brightness"} < set(drawn)


def test_satellite_fractions_follow_a_known_trend():
    random = np.random.default_rng(0)
    values = random.random(50_000)
    middle, share, error = satellite_fractions(
        np.append(values, np.nan), random.random(50_001) < np.append(values, 1)
    )
    assert len(middle) > 10
    assert np.all(abs(share - middle) < 4 * error)


def test_the_methods_give_this_runs_settings_and_cite_only_what_it_used():
    links = dmcl.CylinderLinks(b_perp=0.07)
    methods = describe_methods(dmcl.find_groups(clumpy_sky(0), links, area=36, omega_m=0.3)._store.record, 0)
    for phrase in (
        "400 galaxies",
        "0.07 mean separations",
        "= 0.3",
        "36 square degrees",
        "friends-of-friends",
    ):
        assert phrase in methods.paragraph
    assert [reference.split()[0] for reference in methods.references] == ["Beers", "Robotham", "Stothert"]


@pytest.mark.parametrize("name", KINDS)
def test_every_link_model_has_its_methods(name):
    record = dmcl.find_groups(clumpy_sky(0, 20), area=36)._store.record
    parameters = replace(record.run.parameters, links={"model": name, **vars(KINDS[name].model())})
    paragraph = describe_methods(replace(record, run=replace(record.run, parameters=parameters)), 0).paragraph
    assert "{" not in paragraph and "None" not in paragraph


@pytest.mark.xdist_group("pages")
@pytest.mark.parametrize(
    ("case", "said", "unsaid"),
    [
        (
            "spectra",
            ["spectroscopic for", "gapper", "and velocities", "Nearly every galaxy"],
            ["photometric", "with spectra"],
        ),
        (
            "photometric",
            ["photometric for", "100% of the galaxies have only"],
            ["spectroscopic for", "gapper", "velocities"],
        ),
        ("pdfs", ["and photometric for", "3 Gaussians", "from the members with spectra"], ["Nearly every"]),
        (
            "missed",
            ["were left single", "They stay single", "completeness at each"],
            ["could join", "photometric"],
        ),
        ("inferred", ["could join groups", "are guesses"], ["left single"]),
        ("box", ["periodic", "at z = 0.3"], ["spectroscopic", "velocit", "square degrees", "Diemer"]),
    ],
)
def test_the_methods_and_the_verdict_are_true_of_each_kind_of_run(case, said, unsaid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pins.write_inputs()
    columns = pins.tables_of(case, 2, "out")
    page = Page(tmp_path / "out" / "report.html").text
    verdict, methods = (
        page.split("What to trust")[1].split("Maps")[0],
        page.split("Methods")[1].split("Copy the")[0],
    )
    assert [phrase for phrase in said if phrase not in verdict + methods] == []
    assert [phrase for phrase in unsaid if phrase in verdict + methods] == []
    p_real = columns["groups/p_real"][columns["groups/multiplicity"] >= 5]
    assert "p_real is the chance" in verdict and f"{p_real.mean():.2f} for groups of 5 or more" in verdict
    for source, kind in enumerate(("spectroscopic", "photometric")):
        count = np.count_nonzero(columns.get("members/redshift_source", np.empty(0)) == source)
        assert not count or f"{kind} for {count:,} galaxies" in methods
    paragraph, references = methods.strip().split("\n", 1)
    cited = re.findall(r"(\w+)(?: et al\.|(?:, \w+)? & \w+)? (\d{4})\b", paragraph)
    assert len(cited) > 6 and all(
        re.search(f"{name} [A-Z]\\.[^\\d]*{year}", references) for name, year in cited
    )
    assert "ECO mocks" in paragraph and "ECO mocks" in references and "0.00 dex" not in paragraph


def test_the_line_of_completeness_stops_at_the_end_of_the_models_masses():
    audit = Audit(0.1, 0.0, None, [], [], redshifts=[0.1, 0.2, 0.3], complete_above=[12.0, 14.0, 15.8])
    _, check = draw_halo_counts(
        replace(audit, log_masses=[13.0], counts=[HaloCounts([0, 1], [5], [5])]), sky=True
    )
    np.testing.assert_equal(check.plot.renderers[0].data_source.data["y"], [12, 14, np.nan])
    assert "stops" in check.caption


def test_plot_draws_every_galaxy_through_ra_zero_on_the_axes_given():
    catalogue = clumpy_sky(0)
    catalogue["ra"] = (catalogue["ra"] - 180) % 360
    axes = Figure().add_subplot()
    assert dmcl.find_groups(catalogue, area=36).plot(axes) is axes
    ra, dec = np.vstack([dots.get_offsets() for dots in axes.collections]).T
    assert np.allclose(sorted(ra % 360), sorted(catalogue["ra"]))
    assert np.allclose(sorted(dec), sorted(catalogue["dec"]))
    assert np.ptp(ra) < 7 and axes.xaxis_inverted()


def test_a_notebook_shows_a_small_table_in_which_names_stay_text(cli):
    pd.DataFrame(box_table()).to_csv("<b>.csv", index=False)
    shown = dmcl.find_groups("<b>.csv", box=20)._repr_html_()
    assert "<th>galaxies</th><td>300</td>" in shown
    assert "&lt;b&gt;.csv" in shown and "<b>" not in shown
