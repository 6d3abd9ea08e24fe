import subprocess

import pandas as pd
import pytest
from services import BIN, free_port, is_listening, running, wait_until

pytestmark = pytest.mark.system


def test_a_killed_scheduler_gives_one_message(survey_mock, tmp_path):
    pd.DataFrame(survey_mock[0]).to_parquet(tmp_path / "t.parquet")
    address, loopback = f"tcp://127.0.0.1:{(port := free_port())}", ("--host", "127.0.0.1")
    pages = ("--dashboard-address", "127.0.0.1:0")
    command = (
        "survey",
        tmp_path / "t.parquet",
        "-o",
        tmp_path / "out",
        "--tile-size",
        100,
        "--scheduler",
        address,
    )
    with running(BIN / "dask", "scheduler", *loopback, "--port", port, *pages) as scheduler:
        wait_until(lambda: is_listening(port))
        with (
            running(BIN / "dask", "worker", address, *loopback, *pages, "--no-nanny"),
            running(BIN / "dmcl", *command, stderr=subprocess.PIPE, text=True) as run,
        ):
            next(line for line in run.stderr if "positions cover" in line)
            scheduler.kill()
            said = run.stderr.read()
            assert run.wait() == 2
    assert "Traceback" not in said
    assert said.splitlines()[-1].startswith(f"Error: The scheduler {address} is gone")
