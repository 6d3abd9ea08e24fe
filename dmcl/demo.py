"""The whole job on a small mock."""

from pathlib import Path

from dmcl import pipeline
from dmcl.links.registry import ModelChoice
from dmcl.mock.catalogues import DEFAULT_GALAXIES, write_mock
from dmcl.options import Options
from dmcl.result import Result
from dmcl.store.exports import Exports
from dmcl.store.ownership import check_new_file


def run_demo(folder: Path, overwrite: bool) -> tuple[Result, Path]:
    """The result, and the report's path."""
    mock, page = folder / "mock.csv", folder / "report.html"
    check_new_file(page, overwrite)
    exports = Exports(folder / "members.csv", folder / "groups.csv", overwrite)
    options = Options.of(box=write_mock(mock, DEFAULT_GALAXIES, overwrite=overwrite)["box"], truth="halo_id")
    result = pipeline.run(
        pipeline.plan_run(mock, ModelChoice(), None, options), folder / "result.zarr", overwrite, exports
    )
    result.report(page, overwrite=overwrite)
    return result, page
