import subprocess
import sys

import pytest
from services import ROOT

pytestmark = pytest.mark.system


@pytest.mark.parametrize("mode", ["first", "overwrite"])
@pytest.mark.parametrize("fault", ["kill", "error"])
@pytest.mark.parametrize("store", ["r.zarr", "s3://groups/r.zarr"], ids=["folder", "s3"])
def test_a_run_stopped_at_every_storage_operation(request, tmp_path, store, fault, mode):
    if "://" in store:
        request.getfixturevalue("bucket")
    command = [sys.executable, ROOT / "tests" / "crash_sweep.py", tmp_path, store, fault, mode]
    with (tmp_path.parent / f"{tmp_path.name}.log").open("w+") as log:
        finished = subprocess.run(command, stdout=subprocess.PIPE, stderr=log, text=True)
        log.seek(0)
        assert finished.returncode == 0, log.read()[-3000:]
    print(finished.stdout)
    assert int(finished.stdout) > 100
