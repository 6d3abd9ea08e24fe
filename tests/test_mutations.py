import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("times", [1, pytest.param(15, marks=pytest.mark.system)])
@pytest.mark.parametrize(
    ("kind", "count"), [("text", 300), ("graph", 300), ("parameters", 150), ("record", 80)]
)
def test_mutated_input_is_read_rightly_or_refused(tmp_path, kind, count, times):
    script = Path(__file__).with_name("mutations.py")
    finished = subprocess.run(
        [sys.executable, script, tmp_path, kind, str(count * times)], capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    assert 0.02 < int(finished.stdout) / (count * times) < 0.98
