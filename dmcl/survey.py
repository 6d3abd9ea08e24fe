"""From a catalogue to a folder that is ready to explore and publish."""

import os
from dataclasses import replace
from pathlib import Path

from dmcl import pipeline
from dmcl.buckets import is_url
from dmcl.errors import DmclError
from dmcl.formats.writers import Location
from dmcl.links.halo import HaloLinks
from dmcl.links.registry import ModelChoice
from dmcl.options import Options
from dmcl.report.page import render_page
from dmcl.result import Result
from dmcl.store.exports import Exports
from dmcl.store.store import Store


class SurveyFolder(Exports):
    """Its two tables and its report, which appear together once the store is whole."""

    def __init__(self, folder: Location, overwrite: bool) -> None:
        if not is_url(folder) and Path(folder).expanduser().is_file():
            raise DmclError(f"{folder} is a file. Give a folder for the tables and the report.")
        self.members, self.groups, self.report, self.store = files_in(folder)
        super().__init__(self.members, self.groups, overwrite, self.store)
        self.claim(self.report)

    def write(self, store: Store) -> None:
        super().write(store)
        self.partial(self.report).write_text(render_page(store), encoding="utf-8", errors="replace")


def files_in(folder: Location) -> list[str]:
    names = ("members.fits", "groups.fits", "report.html", "result.zarr")
    return [
        f"{os.fspath(folder).rstrip('/')}/{name}" if is_url(folder) else str(Path(folder, name))
        for name in names
    ]


def run_survey(
    catalogue: object,
    folder: SurveyFolder,
    options: Options,
    overwrite: bool,
    halo_version: int | None = None,
) -> Result:
    plan = pipeline.plan_run(catalogue, ModelChoice.of(HaloLinks(version=halo_version)), None, options)
    return pipeline.run(replace(plan, lists_positions=True), folder.store, overwrite, folder)
