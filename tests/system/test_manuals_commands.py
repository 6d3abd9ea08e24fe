"""The manual's blocks of code, in order and in one folder.

Those on the files of DESI, SDSS and the Legacy Surveys are run on made-up tables by the tests of the readers.
"""

import os
import re
import sys

import pytest
from services import BIN, ROOT, output_of

pytestmark = pytest.mark.system

PAGES = ["first-catalogue", "halo-links", "photometric", "clusters", "store", "trust"]


def test_the_manuals_commands_run(tmp_path):
    where = {
        "cwd": tmp_path,
        "env": os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}", "MPLBACKEND": "agg"},
    }
    for page in PAGES:
        blocks = re.findall(r"(?s)```(sh|python)\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text())
        assert blocks, page
        for language, code in blocks:
            output_of(*(("sh", "-ec") if language == "sh" else (sys.executable, "-c")), code, **where)
