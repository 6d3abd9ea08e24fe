"""Pages in a real browser. The screenshots stay in pytest's temporary folder."""

import shutil
import subprocess

import pytest
from services import BIN, output_of, require, running, wait_until

pytestmark = pytest.mark.system


@pytest.fixture
def page():
    require("chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 700})
        page.route(lambda url: not url.startswith(("http://127.0.0.1", "file:")), lambda route: route.abort())
        yield page


def test_the_report_draws_its_figures(page, tmp_path):
    output_of(BIN / "dmcl", "demo", "-o", tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 3
    assert min(widths) > 400
    assert page.evaluate("document.documentElement.scrollWidth") <= 1200
    page.screenshot(path=tmp_path / "report.png", full_page=True)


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
