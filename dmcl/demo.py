"""The whole job on a small mock."""

from pathlib import Path

from dmcl import pipeline
from dmcl.catalogue.writers import check_new_file
from dmcl.links import ModelChoice
from dmcl.mock.catalogues import DEFAULT_GALAXIES, write_mock
from dmcl.result import Exports, Result
from dmcl.setting import Setting


def run_demo(folder: Path, overwrite: bool) -> tuple[Result, Path]:
    """The result, and the report's path."""
    mock, page = folder / "mock.csv", folder / "report.html"
    check_new_file(page, overwrite)
    exports = Exports(folder / "members.csv", folder / "groups.csv", overwrite)
    setting = Setting(box=write_mock(mock, DEFAULT_GALAXIES, overwrite=overwrite)["box"], truth="halo_id")
    result = pipeline.run(mock, ModelChoice(), None, setting, folder / "result.zarr", overwrite, exports)
    result.report(page, overwrite=overwrite)
    return result, page
