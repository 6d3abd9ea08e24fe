"""What a release offered still works. Additions are free; a removal or a change fails here."""

import json
import re
from pathlib import Path

import interface
import pytest

pytestmark = pytest.mark.xdist_group("releases")


@pytest.fixture(scope="module")
def released():
    return json.loads((Path(__file__).parent / "fixtures" / "interface.json").read_text())


@pytest.fixture(scope="module")
def outputs():
    return interface.outputs()


def test_python_names_keep_their_arguments(released):
    today = interface.python_names()
    for name, arguments in released["python"].items():
        assert name in today
        if arguments is not None:
            positional = [argument for argument in arguments if argument[1].startswith("POSITIONAL")]
            assert today[name][: len(positional)] == positional, name
            assert all(argument in today[name] for argument in arguments), name
            assert all(new[2] is not None for new in today[name] if new not in arguments), name


def test_commands_keep_their_flags(released):
    today = interface.flags()
    for command, flags in released["flags"].items():
        assert {flag: today[command].get(flag) for flag in flags} == flags
        assert not [flag for flag, (required, _) in today[command].items() if required and flag not in flags]


def test_json_keeps_its_keys(released, outputs):
    for command, keys in released["keys"].items():
        assert set(keys) <= set(outputs["keys"][command]), command


def test_tables_keep_their_columns(released, outputs):
    """Those with masses may gain more at the end."""
    for table, columns in released["columns"].items():
        today, has_masses = outputs["columns"][table], "log_m200 float64" in columns
        assert (today[: len(columns)] if has_masses else today) == columns, table


def test_every_guarantee_names_tests_that_exist():
    tests = Path(__file__).parent
    defined = [
        name for file in tests.rglob("test_*.py") for name in re.findall(r"def test_(\w+)", file.read_text())
    ]
    rows = re.findall(r"(?m)^\|.*\|(.*)\|$", (tests.parent / "docs" / "guarantees.md").read_text())
    named = [re.findall(r"`(\w+)`", cell) for cell in rows if cell.strip() not in ("Test", "---")]
    assert named and all(named)
    assert not [
        start for starts in named for start in starts if not any(n.startswith(start) for n in defined)
    ]
