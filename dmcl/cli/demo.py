"""The whole job on two small mocks."""

from pathlib import Path
from typing import Any

from dmcl.links.registry import ModelChoice
from dmcl.mock.catalogues import DEFAULT_GALAXIES, write_mock
from dmcl.pipeline.exports import Exports
from dmcl.pipeline.result import Result
from dmcl.pipeline.run import plan_run, run_plan
from dmcl.pipeline.survey import SurveyFolder, run_survey
from dmcl.runtime.options import Options
from dmcl.store.ownership import check_new_file


def run_demo(folder: Path, overwrite: bool) -> list[tuple[str, Result, str]]:
    """Each one's title, its result and its report's path."""
    box, cone, page = folder / "mock.csv", folder / "survey-mock.fits", folder / "report.html"
    for path in (cone, page):
        check_new_file(path, overwrite)
    exports = Exports(folder / "members.csv", folder / "groups.csv", overwrite)
    files = SurveyFolder(folder / "survey", overwrite)  # which is checked before any work

    options = Options.of(box=write_mock(box, DEFAULT_GALAXIES, overwrite=overwrite)["box"], truth="halo_id")
    plan = plan_run(box, ModelChoice(), None, options)
    in_box = run_plan(plan, folder / "result.zarr", overwrite, exports)
    in_box.report(page, overwrite=overwrite)

    write_mock(
        cone, DEFAULT_GALAXIES, survey=True, spectroscopic_fraction=1, overwrite=overwrite, subhaloes=True
    )
    truths: dict[str, Any] = {"truth": "halo_id", "true_mass": "log_halo_mass", "true_central": "central"}
    on_sky = run_survey(cone, folder / "survey", overwrite=overwrite, **truths)
    return [
        ("The paper's box", in_box, str(page)),
        ("A survey, as dmcl survey runs it", on_sky, files.report),
    ]
