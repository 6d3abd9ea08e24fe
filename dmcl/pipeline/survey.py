"""From a catalogue to a folder that is ready to explore and publish."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from dmcl.catalogue.catalogue import side_inputs
from dmcl.core.buckets import is_url
from dmcl.errors import DmclError
from dmcl.formats.writers.tables import Location
from dmcl.links.base import LinkModel
from dmcl.links.halo import HaloLinks
from dmcl.links.registry import ModelChoice
from dmcl.pipeline.result import Result
from dmcl.pipeline.run import Plan, plan_run, run_plan
from dmcl.runtime.options import Options
from dmcl.store.exports import Exports
from dmcl.store.ownership import protect_inputs
from dmcl.store.store import Store

# Starts drawing a report elsewhere. What it returns waits for the page, or gives None if that failed.
Reporter = Callable[[Store], Callable[[], str | None]]


class SurveyFolder(Exports):
    """Its two tables and its report, which appear together once the store is whole."""

    def __init__(self, folder: Location, overwrite: bool, reporter: Reporter | None = None) -> None:
        if not is_url(folder) and Path(folder).expanduser().is_file():
            raise DmclError(f"{folder} is a file. Give a folder for the tables and the report.")
        self.members, self.groups, self.report, self.store = files_in(folder)
        super().__init__(self.members, self.groups, overwrite, self.store)
        self.claim(self.report)
        self._reporter = reporter

    def write(self, store: Store) -> None:
        collect = self._reporter(store) if self._reporter else None
        super().write(store)
        if not (page := collect() if collect else None):
            from dmcl.report.page import render_page

            page = render_page(store)
        self.partial(self.report).write_text(page, encoding="utf-8", errors="replace")


def files_in(folder: Location) -> list[str]:
    names = ("members.fits", "groups.fits", "report.html", "result.zarr")
    return [
        f"{os.fspath(folder).rstrip('/')}/{name}" if is_url(folder) else str(Path(folder, name))
        for name in names
    ]


def run_survey(
    catalogue: object,
    folder: Location,
    links: LinkModel | None = None,
    *,
    inflation: float | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """Find a survey's groups and halo masses, and write its tables and its report, as `dmcl survey` does.

    Parameters
    ----------
    catalogue
        Anything that `find_groups` takes. It needs magnitudes, fluxes or stellar masses.
    folder
        Where to write members.fits, groups.fits, report.html and result.zarr. An interrupted run on a file
        resumes from there.
    links, inflation
        The model, such as `load_parameters` returns. By default `HaloLinks()`. Any model gets masses.
    overwrite
        Whether to replace the files of a finished run.
    **options
        Those of `find_groups`, except `output` and `masses`.

    Examples
    --------
    >>> result = dmcl.run_survey("survey.fits", "out")
    >>> sorted(os.listdir("out"))
    ['groups.fits', 'members.fits', 'report.html', 'result.zarr']
    >>> heaviest = result.groups[np.argsort(-result.groups["log_m200"])[:10]]
    """
    given = Options.of(**options)
    protect_inputs(files_in(folder), [catalogue, options.get("number_density"), *side_inputs(given.reading)])
    files = SurveyFolder(folder, overwrite)
    choice = ModelChoice.of(HaloLinks() if links is None else links)
    return fill_folder(files, plan_run(catalogue, choice, inflation, given, masses=True), overwrite)


def fill_folder(folder: SurveyFolder, plan: Plan, overwrite: bool) -> Result:
    return run_plan(replace(plan, lists_positions=True), folder.store, overwrite, folder)
