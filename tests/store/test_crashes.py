"""A quick sample of tests/crash_sweep.py. tests/system runs all of it, on S3 too."""

import sys
from pathlib import Path
from subprocess import run

import pytest


@pytest.mark.parametrize(("fault", "mode"), [("kill", "overwrite"), ("error", "first")])
def test_a_run_stopped_anywhere_leaves_a_whole_result_or_is_finished(tmp_path, fault, mode):
    script = Path(__file__).parents[1] / "crash_sweep.py"
    finished = run(
        [sys.executable, script, tmp_path, "r.zarr", fault, mode, "6"], capture_output=True, text=True
    )
    assert finished.stdout.split() == ["6"], finished.stderr
