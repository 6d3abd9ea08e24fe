"""One table declares the output columns. The files, the report and the manual agree with it."""

import re
from pathlib import Path

import numpy as np
import pins
import pytest
from astropy.io import fits
from astropy.io.votable.ucd import check_ucd

import dmcl
from dmcl.groups.columns import COLUMNS, When
from dmcl.report import page

WORDS = {
    "always": When.ALWAYS,
    "weighted links": When.WEIGHTS,
    "`dmcl survey`": When.POSITIONS,
    "`--where`": When.EXCLUSIONS,
    "stellar masses": When.STELLAR_MASSES,
}


@pytest.mark.parametrize("table", COLUMNS)
def test_the_manual_lists_each_column_in_order_with_its_unit_and_when_it_appears(table):
    text = (Path(__file__).parents[2] / "docs" / "tables.md").read_text("utf-8")
    section = text.split(f"## {table.title()}")[1].split("\n## ")[0]
    listed = [
        (name, {WORDS[w] if w in WORDS else When[w.upper()] for w in when.split(", ")}, unit.strip())
        for names, when, unit in re.findall(r"(?m)^\| (`.*?) \| (.*?) \|(.*?)\|", section)
        for name in re.findall(r"`(\w+)`", names)
    ]
    assert listed == [(c.name, set(c.when) or {When.ALWAYS}, c.unit) for c in COLUMNS[table].values()]


@pytest.mark.parametrize(
    ("case", "lacks"), [("footprint", When.BOX | When.STELLAR_MASSES), ("box", When.SKY | When.EXCLUSIONS)]
)
def test_a_surveys_files_have_what_is_declared(case, lacks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pins.write_inputs()
    pins.tables_of(case, 2, "out")
    for table in ("members", "groups"):
        declared = [column for column in COLUMNS[table].values() if not column.when & lacks]
        data, header = fits.getdata(f"out/{table}.fits", header=True)
        assert data.names == [column.name for column in declared]
        for number, column in enumerate(declared, 1):
            assert column.name in ("id", "central_id") or data[column.name].dtype.name == column.dtype
            assert header.get(f"TUCD{number}", "") == column.ucd
            assert header[f"TCOMM{number}"].startswith(column.description)
            assert (f"TUNIT{number}" in header) == bool(column.unit)


def test_the_ucds_are_the_ivoas_and_the_report_lists_declared_columns():
    ucds = [column.ucd for columns in COLUMNS.values() for column in columns.values() if column.ucd]
    assert [ucd for ucd in ucds if not check_ucd(ucd, check_controlled_vocabulary=True)] == []
    assert page._TABLE.keys() <= COLUMNS["groups"].keys()


def test_a_single_has_no_dispersion_in_a_table_with_masses(survey_mock):
    for masses, expected in ((True, np.nan), (False, 0.0)):
        groups = dmcl.find_groups(survey_mock[0], masses=masses).groups
        for name in ("velocity_dispersion", "mass_proxy"):
            np.testing.assert_equal(np.unique(groups[name][groups["multiplicity"] == 1].data), [expected])
