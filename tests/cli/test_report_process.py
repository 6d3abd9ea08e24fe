import re
import subprocess
import sys

import pandas as pd
import pytest
from dask import system

from dmcl.cli import report_process as assistant
from dmcl.report import page


@pytest.fixture
def processes(monkeypatch):
    """The assistants that a test starts, whatever the machine's cores."""
    started, start = [], assistant._start
    monkeypatch.setattr(system, "CPU_COUNT", 2)
    monkeypatch.setattr(assistant, "_start", lambda: started.append(start()) or started[-1])
    return started


@pytest.fixture
def survey(cli, survey_mock):
    pd.DataFrame(survey_mock[0]).query("dec > 0.5").to_parquet("survey.parquet")
    return lambda: cli("survey", "survey.parquet", "-o", "out")


def without_ids(path):
    """Bokeh numbers its models through a process's life, and names its documents at random."""
    return re.sub(r'"p\d{4,}"|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}', "", path.read_text("utf-8"))


def test_the_assistant_draws_the_report_that_the_store_gives(cli, survey, processes, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(page, "render_page", lambda store: 1 / 0)
        assert survey().status == 0
    assert cli("report", "out/result.zarr", "-o", "again.html").status == 0
    is_same = without_ids(tmp_path / "out/report.html") == without_ids(tmp_path / "again.html")
    assert is_same


@pytest.mark.parametrize("script", ["raise SystemExit(1)", "print('Welcome to the cluster')"])
def test_a_run_draws_its_own_report_if_the_assistant_fails(survey, processes, monkeypatch, tmp_path, script):
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    monkeypatch.setattr(
        assistant, "_start", lambda: subprocess.Popen([sys.executable, "-c", script], **pipes)
    )
    monkeypatch.setattr(page, "render_page", lambda store: "drawn by the run")
    assert survey().status == 0
    assert (tmp_path / "out/report.html").read_text() == "drawn by the run"


def test_the_assistant_ends_with_a_run_that_fails(cli, processes):
    cli("survey", "absent.fits", "-o", "out").refused("absent.fits")
    assert [process.poll() is not None for process in processes] == [True]


def test_the_assistant_ends_by_itself_if_the_run_is_killed(processes):
    with assistant._start() as process:
        process.stdin.close()  # as the system then does
        assert process.wait(300) is not None and not process.stdout.read()


@pytest.mark.parametrize(("is_precompiled", "assistants"), [(False, 1), (True, 0)])
def test_the_demo_starts_an_assistant_only_to_compile(
    cli, processes, monkeypatch, tmp_path, is_precompiled, assistants
):
    monkeypatch.setattr("dmcl.cli.demo.run_demo", lambda folder, overwrite: [])
    monkeypatch.setattr("dmcl.kernels.cache.cache_folder", lambda: tmp_path)
    if is_precompiled:
        assert assistant._claim_precompiling()
    assert cli("demo").status == 0
    assert len(processes) == assistants
