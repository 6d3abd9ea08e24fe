"""What the docstrings and the manual state is so."""

import contextlib
import doctest
import os
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import dmcl
from dmcl.cli.main import app
from dmcl.haloes import versions
from dmcl.links.halo import HALO
from dmcl.twins import fitting

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def mocks(tmp_path_factory):
    """The files of docs/first-catalogue.md."""
    with contextlib.chdir(folder := tmp_path_factory.mktemp("mocks")):
        for command in re.findall(r"(?m)^dmcl (mock .*)", (ROOT / "docs" / "first-catalogue.md").read_text()):
            app(command.split(), standalone_mode=False)
    return folder


@pytest.mark.xdist_group("examples")
@pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")
@pytest.mark.parametrize("name", [name for name in dmcl.__all__ if name != "__version__"])
def test_each_public_name_has_an_example_that_runs(name, mocks, tmp_path, monkeypatch):
    for path in mocks.iterdir():
        (tmp_path / path.name).symlink_to(path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fitting, "_MOST_SEEDS", (1, 2))  # so that the twin's example is quick
    given = {"dmcl": dmcl, "np": np, "os": os}
    example = doctest.DocTestParser().get_doctest(getattr(dmcl, name).__doc__, given, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def test_the_reference_lists_each_public_name():
    listed = re.findall(r"(?m)^\.\. auto\w+:: (\w+)$", (ROOT / "docs" / "api.rst").read_text())
    assert sorted([*listed, "__version__"]) == sorted(dmcl.__all__)


def test_the_methods_constants_are_those_of_the_source():
    source = versions.VERSIONS[max(versions.VERSIONS)].constants._asdict()
    source |= {"min_probability": dmcl.HaloLinks().min_probability, "inflation": HALO.inflation}
    rows = re.findall(r"(?m)^\|.*?\| ([\d.]+) \|.*`(\w+)` \|$", (ROOT / "docs" / "method.md").read_text())
    assert len(rows) > 40
    assert {name: float(value) for value, name in rows} == {name: source[name] for _, name in rows}


def test_the_citation_and_the_changelog_name_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == dmcl.__version__
    assert f"\n## {dmcl.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()
