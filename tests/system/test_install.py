import os
import platform
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from services import ROOT, output_of

pytestmark = pytest.mark.system


def test_a_wheel_and_a_git_url_each_run_outside_the_checkout(tmp_path):
    tools = tmp_path / "venv" / "bin"
    output_of(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    output_of(os.environ.get("DMCL_PYTHON", sys.executable), "-m", "venv", tools.parent)
    for number, source in enumerate([*tmp_path.glob("*.whl"), f"git+{ROOT.as_uri()}"]):
        output_of(tools / "pip", "uninstall", "--yes", "dmcl")
        output_of(tools / "pip", "install", source)
        assert "20,000" in output_of(tools / "dmcl", "demo", "-o", number, cwd=tmp_path)
        assert (tmp_path / str(number) / "report.html").stat().st_size > 50_000
        assert (tmp_path / str(number) / "survey" / "members.fits").exists()
        for command in (
            "mock survey.fits --survey --subhaloes --galaxies 3000 --spectroscopic-fraction 1",
            "survey survey.fits -o out",
            "twin out/result.zarr -o twin",
            "match out/result.zarr survey.fits -o matches.fits",
        ):
            output_of(tools / "dmcl", *command.split(), cwd=tmp_path / str(number))
        assert all((tmp_path / str(number) / name).exists() for name in ("twin/report.html", "matches.fits"))
    assert number == 1


def test_processes_that_start_together_share_a_cache_outside_the_install(box_csv, tmp_path):
    command = [sys.executable, "-m", "dmcl", "run", box_csv, "--box", "20", "--links", "fixed"]
    options = {
        "env": os.environ | {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path)},
        "stderr": subprocess.PIPE,
        "text": True,
    }
    racing = [subprocess.Popen(command, **options) for _ in range(4)]
    assert any(["Compiling" in process.communicate()[1] for process in racing])  # noqa: C419
    assert [process.returncode for process in racing] == [0] * 4
    assert "Compiling" not in subprocess.run(command, check=True, **options).stderr
    assert list(tmp_path.glob("dmcl/*/*/*.nbi"))
    assert not list((ROOT / "dmcl").rglob("*.nbi"))


CORE = [
    "tests/catalogue",
    "tests/cli",
    "tests/report",
    "tests/store",
    "tests/sample/test_footprint.py",
    "tests/runtime/test_embedding.py",
    "tests/runtime/test_schedulers.py",
    "tests/stages/test_uneven_boxes.py",
    "tests/test_api.py",
]


def test_the_stated_minimum_versions_pass_the_core_of_the_suite(tmp_path):
    project, tools = (
        tomllib.loads((ROOT / "pyproject.toml").read_text())["project"],
        tmp_path / "venv" / "bin",
    )
    pins = [
        each.replace(">=", "==") for each in project["dependencies"] + project["optional-dependencies"]["s3"]
    ]
    output_of(sys.executable, "-m", "venv", tools.parent)
    output_of(
        tools / "pip",
        "install",
        "--no-compile",
        *pins,
        "nbformat",
        "openpyxl",
        "pytest",
        "pytest-xdist",
        "tables",
        "xarray",
        ROOT,
    )
    assert "Usage" in output_of(tools / "dmcl", "--help")
    finished = subprocess.run(
        [tools / "pytest", "-q", "--tb=short", *CORE], cwd=ROOT, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stdout[-20_000:]


def test_the_plainest_processor_gives_the_same_bits(default_mock, tmp_path):
    pd.DataFrame(default_mock).to_parquet(tmp_path / "mock.parquet")
    for links in ("density", "halo"):
        for name, settings in (("own", {}), ("plain", {"NUMBA_CPU_NAME": "generic"})):
            command = [
                "run",
                "mock.parquet",
                "--box",
                125,
                "--links",
                links,
                "--groups",
                f"{name}.csv",
                "--overwrite",
            ]
            output_of(sys.executable, "-m", "dmcl", *command, cwd=tmp_path, env=os.environ | settings)
        assert (tmp_path / "own.csv").read_text() == (tmp_path / "plain.csv").read_text()


def test_the_pins_hold_on_the_plainest_processor():
    """Numba, NumPy, OpenBLAS and the C library each choose their code by the processor."""
    plainest = {
        "NUMBA_CPU_NAME": "generic",
        "NPY_DISABLE_CPU_FEATURES": " ".join(np._core._multiarray_umath.__cpu_dispatch__),
        "OPENBLAS_CORETYPE": "Nehalem" if platform.machine() == "x86_64" else "ARMV8",
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-FMA4,-AVX,-AVX512F",
    }
    pins = ROOT / "tests" / "haloes" / "test_pins.py"
    assert " passed" in output_of(sys.executable, "-m", "pytest", pins, cwd=ROOT, env=os.environ | plainest)
