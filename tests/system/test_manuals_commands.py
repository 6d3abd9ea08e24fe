"""The manual's blocks of code, in order and in one folder.

Those on the files of real surveys are run on made-up tables by the tests of the readers, and the cluster
job's script by test_deploy.py.
"""

import os
import re
import sys

import numpy as np
import pytest
from astropy.table import Table
from services import BIN, ROOT, output_of

pytestmark = pytest.mark.system

PAGES = "first-catalogue halo-links photometric clusters store footprints randoms-and-matches twin publishing"
ELSEWHERE = {"survey-files", "missing-redshifts", "cluster-job"}


def blocks_of(page):
    return re.findall(r"(?s)```(sh|python)\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text())


def add_the_users_files(folder):
    survey = Table.read(folder / "survey.fits")
    survey[survey["log_halo_mass"] > 14]["ra", "dec", "redshift"].write(folder / "clusters.fits")
    survey["logmstar"] = 20 - 0.4 * survey["apparent_mag"] + 2 * np.log10(survey["true_redshift"])
    survey["colour"] = survey["central"] / 2
    survey.write(folder / "coloured.fits")


def test_no_page_with_commands_is_left_out():
    assert {page.stem for page in ROOT.glob("docs/*.md") if blocks_of(page.stem)} == {
        *PAGES.split(),
        *ELSEWHERE,
    }


def test_the_manuals_commands_run(tmp_path):
    where = {
        "cwd": tmp_path,
        "env": os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}", "MPLBACKEND": "agg"},
    }
    for page in PAGES.split():
        for language, code in blocks_of(page):
            output_of(*(("sh", "-ec") if language == "sh" else (sys.executable, "-c")), code, **where)
        if page == "first-catalogue":
            add_the_users_files(tmp_path)
    output_of(sys.executable, "-c", dict(blocks_of("cluster-job"))["python"], **where)
