"""Pages in a real browser. The screenshots stay in pytest's temporary folder."""

import itertools
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from catalogues import box_table, clumpy_sky
from services import BIN, output_of, require, running, wait_until

import dmcl

pytestmark = pytest.mark.system


@pytest.fixture
def page():
    require("chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page(viewport={"width": 1200, "height": 700})
        page.route(lambda url: not url.startswith(("http://127.0.0.1", "file:")), lambda route: route.abort())
        yield page


def opened(page, path):
    """The errors and requests that the page gives from now on."""
    trouble = []
    page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: trouble.append(dialog.message))
    own = (path.as_uri(), "data:")
    page.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]", timeout=90_000)
    return trouble


def model(page, name, what):
    return page.evaluate(f"Bokeh.documents[0].get_model_by_name({name!r}).{what}")


def test_the_demos_reports_draw_in_wide_and_narrow_windows(page, tmp_path):
    output_of(BIN / "dmcl", "demo", "-o", tmp_path)
    for folder, width in itertools.product((tmp_path, tmp_path / "survey"), (1200, 380)):
        page.set_viewport_size({"width": width, "height": 700})
        trouble = opened(page, folder / "report.html")
        assert min(page.evaluate("[...document.images].map(image => image.naturalWidth)")) > 400
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.screenshot(path=folder / f"report-{width}.png", full_page=True)
        assert not trouble


def test_choosing_a_group_shows_its_members(page, survey_mock, tmp_path):
    ids = [f"<img src=x onerror=alert(1)></script>{row}." for row in survey_mock[0]["id"]]
    result = dmcl.find_groups(survey_mock[0] | {"id": ids}, dmcl.HaloLinks())
    result.report(tmp_path / "page.html")
    trouble, groups = opened(page, tmp_path / "page.html"), result.groups[result.groups["multiplicity"] > 1]

    page.click("#groups th:has-text('log M200')")
    page.click("#groups tbody tr:nth-child(2)")
    group = groups[np.argsort(groups["log_m200"])[-2]]
    assert page.inner_text("#chosen").startswith(f"Group {group['group_id']}:")
    rows, central = np.flatnonzero(result.group_id == group["group_id"]), group["central_row"]
    names = page.locator("#members td:first-child").all_inner_texts()
    assert sorted(names) == sorted(ids[row] + " (central)" * bool(row == central) for row in rows)
    sky, redshift = (
        SkyCoord(survey_mock[0]["ra"], survey_mock[0]["dec"], unit="deg"),
        survey_mock[0]["redshift"],
    )
    distance = FlatLambdaCDM(100, 0.272).comoving_distance(group["redshift"]).value
    radii = sky[rows].separation(sky[central]).rad * distance
    velocities = 299_792.458 * (redshift[rows] - group["redshift"]) / (1 + group["redshift"])
    drawn = model(page, "members", "data")
    assert np.allclose(drawn["radius"], np.sort(radii), atol=2e-3)
    assert np.allclose(sorted(drawn["along"]), np.sort(velocities), atol=0.1)
    assert np.allclose(sorted(drawn["shade"]), np.sort(result.members["p_member"][rows]), atol=1e-6)

    # Zoomed to that group, the middle of the map is on it.
    whole = model(page, "front", "y_range.end") - model(page, "front", "y_range.start")
    page.check("#slice")
    page.click("#zoom")
    assert model(page, "front", "y_range.end") - model(page, "front", "y_range.start") < whole / 2
    page.uncheck("#slice")
    other = groups[np.argmax(abs(groups["redshift"] - group["redshift"]))]
    page.fill("#find", ids[other["central_row"]])
    page.click("#groups tbody tr")
    assert page.inner_text("#chosen").startswith(f"Group {other['group_id']}:")
    page.locator("figure").first.click()
    page.wait_for_function(f"!chosen.textContent.startsWith('Group {other['group_id']}:')")
    assert not trouble


@pytest.mark.parametrize("rows", [0, 1])
@pytest.mark.parametrize("sky", [False, True])
def test_a_page_without_groups_has_no_errors(page, tmp_path, sky, rows):
    catalogue = pd.DataFrame(clumpy_sky(0) if sky else box_table())[:rows]
    dmcl.find_groups(catalogue, area=36 if sky else None).report(tmp_path / "page.html")
    assert not opened(page, tmp_path / "page.html")


def test_the_dashboard_shows_the_stages_during_a_run(page, tmp_path):
    output_of(BIN / "dmcl", "mock", tmp_path / "mock.parquet", "--galaxies", "1e6")
    run = (
        "run",
        tmp_path / "mock.parquet",
        "--box",
        460.5,
        "--tile-size",
        30_000,
        "--dashboard",
        "-o",
        tmp_path / "r.zarr",
    )
    with running(BIN / "dmcl", *run, stderr=subprocess.PIPE, text=True) as process:
        page.goto(next(line for line in process.stderr if line.startswith("Dashboard:")).split()[1])
        page.wait_for_selector("canvas")
        shown = "[...Bokeh.documents[0]._all_models.values()].map(m => [...(m.data?.name ?? [])]).join()"
        wait_until(lambda: "link.link" in page.evaluate(shown), 120)
        page.wait_for_timeout(1000)
        page.screenshot(path=tmp_path / "dashboard.png")
        assert process.wait(300) == 0
