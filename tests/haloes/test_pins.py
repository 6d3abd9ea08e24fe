"""No column of a released version of the halo model ever changes. tests/pins.py has the catalogues."""

import contextlib

import numpy as np
import pins
import pytest

from dmcl.haloes.versions import VERSIONS

pytestmark = pytest.mark.xdist_group("pins")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("pins")):
        pins.write_inputs()
    return folder


@pytest.mark.parametrize(
    ("case", "version"),
    [(case, v) for case, (_, first) in pins.CASES.items() for v in VERSIONS if v >= first],
)
def test_each_version_keeps_every_column(case, version, inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(inputs)
    expected = pins.pinned(case, version)
    assert np.count_nonzero(expected["groups/multiplicity"] >= 5) >= 5
    assert pins.differences(pins.tables_of(case, version, str(tmp_path)), expected) == []


def test_a_pin_sees_any_change_but_a_column_at_the_end():
    expected = pins.pinned("spectra", 2)
    assert pins.differences(expected | {"members/new": 0, "groups/new": 0}, expected) == []
    assert pins.differences({"groups/new": 0} | expected, expected)
    for name, column in expected.items():
        nudged = column.copy()
        nudged[np.nanargmax(column)] += max(1e-4 * np.nanmax(column), 1e-4) if column.dtype.kind == "f" else 1
        assert pins.differences(expected | {name: nudged}, expected) == [name]
