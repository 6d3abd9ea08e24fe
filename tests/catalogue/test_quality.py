"""Columns of class and quality are counted, and the option that heeds them can be pasted."""

import shlex

import numpy as np
import pytest
from counterparts import SKY, run, warnings_of

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

IS_BAD = SKY.index % 6 == 0


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("ZWARN", 0, 4),
        ("zWarning", 0, 64),
        ("NQ", 4, 2),
        ("SPECTYPE", "GALAXY", "STAR"),
        ("class", "galaxy", "artefact"),
        ("TYPE", "DEV", "PSF"),
        ("ZCAT_PRIMARY", True, False),
        ("spec.lp_type", 0, 1),
    ],
)
def test_the_warning_counts_the_rows_and_ends_in_the_option_that_drops_them(cli, name, good, bad):
    SKY.assign(**{name: np.where(IS_BAD, bad, good)}).to_csv("t.csv", index=False)
    summary = cli("run", "t.csv", "--json").json
    assert summary["groups"] == run(SKY).summary["groups"]
    (warning,) = summary["warnings"]
    assert "marks 25 of 150 rows" in warning
    options = shlex.split(warning.split("add: ")[1])
    assert "marks" not in cli("run", "t.csv", *options, "-o", "r.zarr").err
    assert np.array_equal(run("r.zarr").members["no_redshift"], IS_BAD)


@pytest.mark.parametrize(
    "columns",
    [
        {"ZWARN": 0, "SPECTYPE": "GALAXY"},
        {"quality": np.linspace(0, 1, 150), "class": np.where(IS_BAD, "spiral", "elliptical")},
        {"ZWARN": np.where(IS_BAD, "oops", "0"), "type": np.arange(150)},
    ],
)
def test_clean_or_unrelated_columns_bring_no_warning_and_stop_nothing(columns):
    assert not warnings_of(run(SKY.assign(**columns)))
