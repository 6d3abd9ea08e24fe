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
from services import BIN, free_port, output_of, require, running, wait_until

import dmcl
from dmcl.report import view

pytestmark = pytest.mark.system


@pytest.fixture(params=["chromium", "firefox"])
def page(request):
    require(request.param)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        program = shutil.which(request.param)
        if request.param == "chromium":
            browser = playwright.chromium.launch(
                executable_path=program, args=["--disable-background-networking"]
            )
        else:  # an unpatched Firefox, whose own requests go to a closed port on loopback
            proxy = {
                f"network.proxy.{kind}{part}": value
                for kind in ("http", "ssl")
                for part, value in (("", "127.0.0.1"), ("_port", free_port()))
            }
            settings = proxy | {"network.proxy.type": 1}
            browser = playwright.firefox.launch(
                channel="moz-firefox", executable_path=program, firefox_user_prefs=settings
            )
        page = browser.new_page(viewport={"width": 1200, "height": 700})
        page.route(lambda url: not url.startswith(("http://127.0.0.1", "file:")), lambda route: route.abort())
        yield page
        browser.close()


def opened(page, path, link=""):
    """The errors and requests that the page gives from now on."""
    trouble = []
    page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: trouble.append(dialog.message))
    own = (path.as_uri(), "data:")
    page.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
    page.goto(path.as_uri() + link)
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


@pytest.fixture(scope="module")
def survey(survey_mock, tmp_path_factory):
    """Across RA = 0, with photometric redshifts. Its galaxies, its groups, and its page."""
    table = pd.DataFrame(survey_mock[0])
    table = table.assign(ra=(table["ra"] - 180) % 360, id=[f"G{row:05}" for row in table.index])
    result = dmcl.find_groups(table, dmcl.HaloLinks())
    result.report(path := tmp_path_factory.mktemp("survey") / "page.html")
    return (
        table.join(result.members.to_pandas().drop(columns="id")),
        result.groups.to_pandas().query("multiplicity > 1"),
        path,
    )


def found(page, text):
    page.fill("#find", text)
    return page.inner_text("#found")


def test_a_single_is_found_by_either_id_and_a_mistyped_one_is_not(page, survey):
    galaxies, groups, path = survey
    trouble, single = opened(page, path), galaxies.query("multiplicity == 1").iloc[700]
    for text in (single["id"], str(single["group_id"])):
        assert "is a single" in found(page, text)
        facts = f"log M200 {single['log_m200']:.2f}, RA {single['ra']:.4f}"[:-1]
        assert page.inner_text("#chosen").startswith(f"Galaxy {single['id']} is a single: {facts}")
        assert page.locator("#members tbody tr").count() == 1
    assert found(page, "G99x") == "No galaxy or group has that id."
    assert page.is_hidden("#panel") and page.locator("#beyond").count() == 0
    found(page, str(name := groups["group_id"].iloc[50]))
    assert page.is_visible("#panel") and page.inner_text("#chosen").startswith(f"Group {name}:")
    assert not trouble


def test_a_position_finds_its_nearest_groups_and_every_group_can_be_reached(page, survey):
    galaxies, groups, path = survey
    trouble, centres = (
        opened(page, path),
        SkyCoord(*groups[["central_ra", "central_dec"]].to_numpy().T, unit="deg"),
    )
    for place in SkyCoord([359.99, 0.3], [-0.4, 0.2], unit="deg"):
        gaps = place.separation(centres).arcmin
        nearest = galaxies["id"][
            place.separation(SkyCoord(*galaxies[["ra", "dec"]].to_numpy().T, unit="deg")).argmin()
        ]
        for text in (place.to_string(), place.to_string("hmsdms", sep=":"), place.to_string("hmsdms")):
            answer = found(page, text)
            assert answer.startswith(f"Galaxy {nearest} is") and f"{gaps.min():.1f}"[:-1] in answer
            listed = page.locator("#groups td:first-child").all_inner_texts()
            assert list(map(int, listed[:5])) == list(groups["group_id"].iloc[np.argsort(gaps)[:5]])
    found(page, "")
    assert len(groups) > page.locator("#groups tbody tr").count() == 200
    while page.is_visible("#more"):
        page.click("#more")
    assert sorted(map(int, page.locator("#groups td:first-child").all_inner_texts())) == list(
        groups["group_id"]
    )
    page.evaluate("groups.parentElement.scrollTop = 900")
    page.click("#groups th:has-text('Dec')")
    assert page.evaluate("groups.parentElement.scrollTop") == 0
    assert not trouble


def click_on_sky(page, ra, dec):
    page.locator("figure").first.scroll_into_view_if_needed()
    where = """([ra, dec]) => {
        const view = Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name("front"));
        const {left, top} = view.el.getBoundingClientRect(), {start, end} = view.model.x_range;
        const across = ra + 360 * Math.round(((start + end) / 2 - ra) / 360);
        return [left + view.frame.x_scale.compute(across), top + view.frame.y_scale.compute(dec)];
    }"""
    page.mouse.click(*page.evaluate(where, [ra, dec]))


def test_a_click_takes_the_nearest_centre_every_time_and_the_wheel_scrolls_the_page(page, survey):
    _, groups, path = survey
    trouble, rich = opened(page, path), groups.loc[groups["multiplicity"].idxmax()]
    centres = SkyCoord(*groups[["central_ra", "central_dec"]].to_numpy().T, unit="deg")
    apart = centres.separation(SkyCoord(rich["central_ra"], rich["central_dec"], unit="deg")).rad
    inner = groups.iloc[np.argsort(apart)[1]]
    assert (
        np.sort(apart)[1] * FlatLambdaCDM(100, 0.272).comoving_distance(rich["redshift"]).value < rich["r200"]
    )
    page.click("#zoom")
    for _ in range(2):
        page.wait_for_timeout(500)  # or two clicks are a double one
        click_on_sky(page, inner["central_ra"], inner["central_dec"])
        page.wait_for_function(f"chosen.textContent.startsWith('Group {inner['group_id']}:')")
        page.click("#groups tbody tr")
        assert page.inner_text("#chosen").startswith(f"Group {rich['group_id']}:")

    page.locator("figure").first.hover()
    start, scrolled = model(page, "front", "y_range.start"), page.evaluate("scrollY")
    page.mouse.wheel(0, 60)
    page.wait_for_function(f"scrollY > {scrolled}")
    assert model(page, "front", "y_range.start") == start
    page.keyboard.down("Control")
    page.mouse.wheel(0, 60)
    wait_until(lambda: model(page, "front", "y_range.start") != start, 10)
    assert not trouble


def test_a_link_opens_its_group_whose_members_no_slice_hides(page, survey):
    galaxies, _, path = survey
    name = galaxies.groupby("group_id")["redshift"].agg(np.ptp).idxmax()
    trouble, members = opened(page, path, f"#group={name}"), galaxies.query("group_id == @name")
    assert page.inner_text("#chosen").startswith(f"Group {name}:")
    assert page.get_attribute("#share", "href") == f"#group={name}"
    assert [text.split() for text in page.locator("#members th").all_inner_texts()] == [
        ["Id"],
        ["Radius", "Mpc/h"],
        ["Redshift", "offset", "km/s"],
        ["p_member"],
        ["p_central"],
    ]
    shown = map(float, page.locator("#members td:last-child").all_inner_texts())
    assert np.allclose(sorted(shown), sorted(members["p_central"]), atol=0.006)
    page.check("#slice")
    page.fill("#thickness", "1")
    is_drawn = np.array(model(page, "front galaxies", "booleans"))
    assert np.ptp(members["redshift"]) > 0.01 and is_drawn[members.index].all() and is_drawn.mean() < 0.1
    assert not trouble


def test_a_part_of_a_box_says_what_it_holds_and_its_recipe_finds_the_rest(
    page, small_mock, tmp_path, monkeypatch
):
    monkeypatch.setattr(view, "_MOST_POINTS", 400)
    monkeypatch.chdir(tmp_path)
    table, result = (
        pd.DataFrame(small_mock[0]),
        dmcl.find_groups(small_mock[0], box=small_mock[1], output="result.zarr"),
    )
    result.report(tmp_path / "page.html")
    trouble, held = opened(page, tmp_path / "page.html"), view.view_of(result._store).galaxies["row"]
    inside, outside = table.loc[held[7]], table.drop(held)["id"].iloc[-1]
    assert found(page, f"{inside['x']}, {inside['y']}, {inside['z']}").startswith(f"Galaxy {held[7]} is")
    assert found(page, str(outside)) == "No galaxy or group on this page has that id."
    *lines, by_id, by_place = page.text_content("#beyond pre").splitlines()
    exec("\n".join(lines), names := {"dmcl": dmcl, "WANTED": outside})
    assert list(eval(by_id, names)["id"]) == [outside] and "multiplicity" in eval(by_place, names)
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
