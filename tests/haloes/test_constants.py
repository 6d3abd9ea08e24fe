"""A version is its constants: a run uses and records those that it is given, and no others."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pins
import pytest

import dmcl
from dmcl.haloes.constants import Constants
from dmcl.haloes.versions import VERSIONS
from dmcl.links.registry import ModelChoice
from dmcl.pipeline.run import plan_run, run_plan
from dmcl.runtime.options import Options

pytestmark = [pytest.mark.xdist_group("pins"), pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")]

SECOND = VERSIONS[2].constants


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pins.write_inputs()


def run_with(constants, catalogue="spectra.parquet", version=2, output=None, **options):
    links = ModelChoice.of(dmcl.HaloLinks(version=version))
    plan = plan_run(catalogue, links, None, Options.of(workers=1, **options))
    return run_plan(replace(plan, halo_constants=constants, lists_positions=True), output)


@pytest.mark.parametrize("version", VERSIONS)
def test_each_version_keeps_its_constants(version):
    """A later version may add one, at a value that leaves the earlier ones as they were."""
    pinned = json.loads((pins.FOLDER / f"version-{version}.json").read_text())
    assert pinned.items() <= VERSIONS[version].constants.as_data().items()


@pytest.mark.parametrize("change", [{"light_scatter": 0.25}, {"sigma_8": 0.9}, {"knee_mass": 11.8}])
def test_two_sets_of_constants_do_not_disturb_each_other(change, inputs):
    """These three go into tables that a process caches. The other set runs first, beside and last."""
    other, released = SECOND._replace(**change), pins.pinned("spectra", 2)
    first = pins.columns_of(run_with(other))
    assert "groups/log_m200" in pins.differences(first, released)
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(run_with, [SECOND, other] * 2))
    for result, expected in zip([*together, run_with(other)], [released, first] * 2 + [first], strict=True):
        assert pins.differences(pins.columns_of(result), expected) == []


def test_a_run_records_its_constants_and_its_report_states_them(inputs):
    run_with(other := SECOND._replace(sigma_8=0.9), output="r.zarr")
    opened = dmcl.open_result("r.zarr")
    assert opened.summary["parameters"]["halo_constants"] == other.as_data()
    opened.report("r.html")
    assert "\u03c38 = 0.9," in Path("r.html").read_text("utf-8")


def test_every_constant_is_read_from_those_that_are_passed_in():
    source = "".join(path.read_text() for path in Path(dmcl.__file__).parent.rglob("*.py"))
    read = set(re.findall(r"\b(?:c|constants|self)\.(?=(\w+))", source))
    assert set(Constants._fields) <= read
    assert len(re.findall(r"(?<!class )\bConstants\(", source)) <= len(VERSIONS)
