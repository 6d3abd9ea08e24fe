import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest
from catalogues import box_table

from dmcl.cli.main import main
from dmcl.core.tables import concatenate
from dmcl.mock.catalogues import BoxMock, SurveyMock, numbered

DATA = Path(os.environ.get("DMCL_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("the real catalogues are absent; set DMCL_DATA to their folder")
    return DATA


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *phrases):
        assert self.status == 2, self.err
        assert self.out == ""
        assert self.err.count("Error:") == 1
        for phrase in phrases:
            assert phrase in self.err.split("Error:")[1]


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["dmcl", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def box_csv(tmp_path):
    """300 galaxies in a box of 20, with `id` and `halo`."""
    pd.DataFrame(box_table()).to_csv(tmp_path / "box.csv", index=False)
    return tmp_path / "box.csv"


@pytest.fixture(scope="session")
def default_mock():
    return concatenate(list(numbered(BoxMock().blocks())))


@pytest.fixture(scope="session")
def small_mock():
    """A catalogue, and its box."""
    mock = BoxMock(3000, seed=3)
    return concatenate(list(numbered(mock.blocks()))), mock.box


@pytest.fixture(scope="session")
def survey_mock():
    """A catalogue, and its area."""
    mock = SurveyMock(5000, seed=1, spectroscopic_fraction=0.6)
    return concatenate(list(numbered(mock.blocks()))), mock.area


@pytest.fixture
def client():
    """Two worker processes on loopback."""
    import distributed

    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **loopback) as cluster:
        active = distributed.Client(cluster)
        yield active
        active.close()
