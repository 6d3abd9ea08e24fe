import base64
import io
from html.parser import HTMLParser

import pandas as pd
import pytest
from catalogues import box_table, clumpy_sky
from matplotlib.image import imread

import dmcl
from dmcl.report import view
from dmcl.store.exports import stream_table


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


def test_names_stay_text_and_the_page_stands_alone(cli, tmp_path):
    name, column = "<img src=x onerror=alert(1)> {{ 7 }}.csv", "<script>alert(1)</script> $x^$"
    pd.DataFrame(box_table()).rename(columns={"halo": column}).to_csv(name, index=False)
    summary = cli("run", name, "--box", 20, "--truth", column, "-o", "r.zarr", "--json").json
    assert cli("report", "r.zarr", "-o", "page.html").status == 0
    page = Page(tmp_path / "page.html")
    assert "script" not in page.tags
    assert all(text in page.text for text in (name, column, f"{summary['vi']:.4f}", "link_length", "ingest"))
    assert len(page.links) == 3
    for link in page.links:
        assert imread(io.BytesIO(base64.b64decode(link.removeprefix("data:image/png;base64,")))).std() > 0.02
    cli("report", "r.zarr", "-o", "page.html").refused("--overwrite")


@pytest.mark.parametrize("rows", [0, 1, 400])
@pytest.mark.parametrize("sky", [False, True])
def test_any_result_has_a_page(tmp_path, sky, rows):
    catalogue = pd.DataFrame(clumpy_sky(0) if sky else box_table())[:rows]
    result = dmcl.find_groups(catalogue, **({"area": 36} if sky else {"truth": "halo"}))
    result.report(tmp_path / "page.html")
    assert f"{len(catalogue)}galaxies" in Page(tmp_path / "page.html").text


def test_the_map_of_a_large_result_is_bounded_and_shows_the_right_groups(default_mock, monkeypatch):
    monkeypatch.setattr(view, "_MOST_POINTS", 500)
    result = dmcl.find_groups(default_mock, box=125, tile_size=3000)
    richest = view.richest_groups(stream_table(result._store, "groups"), 3)
    assert richest["multiplicity"].tolist() == sorted(result.groups["multiplicity"])[:-4:-1]
    shown = view.view_around(result._store, richest["group_id"][0])
    assert len(shown.across) == 500
    assert (shown.group_id == richest["group_id"][0]).sum() == richest["multiplicity"][0]
