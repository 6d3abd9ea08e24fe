"""From a catalogue to a folder that is ready to explore and publish."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from dmcl.catalogue.catalogue import side_inputs
from dmcl.core.buckets import is_url
from dmcl.errors import DmclError, warn
from dmcl.formats.writers.tables import Location
from dmcl.links.base import LinkModel
from dmcl.links.halo import HALO
from dmcl.links.registry import ModelChoice
from dmcl.pipeline.exports import Exports
from dmcl.pipeline.result import Result
from dmcl.pipeline.run import plan_run, run_plan
from dmcl.runtime.options import Options
from dmcl.runtime.workers import Workers
from dmcl.store.locations import in_folder, open_storage
from dmcl.store.ownership import protect_inputs, remove_partials
from dmcl.store.store import Store

_TABLES = ("fits", "parquet", "hats")


class SurveyFiles(NamedTuple):
    members: str
    groups: str
    candidates: str
    report: str
    store: str


def files_in(folder: Location, tables: str = "fits") -> SurveyFiles:
    if tables not in _TABLES:
        raise DmclError(f"tables is {tables!r}. Choose from: {', '.join(_TABLES)}.")
    candidates = "candidates.fits" if tables == "fits" else "candidates.parquet"  # they have no positions
    names = (f"members.{tables}", f"groups.{tables}", candidates, "report.html", "result.zarr")
    return SurveyFiles._make(in_folder(folder, name) for name in names)


def written_in(folder: Location, tables: str, candidates: bool) -> list[str]:
    """Beside the store."""
    files = files_in(folder, tables)
    return [files.members, files.groups, *[files.candidates] * bool(candidates), files.report]


class SurveyFolder(Exports):
    """Its tables and its report, which appear together once the store is whole."""

    def __init__(
        self, folder: Location, overwrite: bool, tables: str = "fits", candidates: bool = False
    ) -> None:
        if not is_url(folder) and Path(folder).expanduser().is_file():
            raise DmclError(f"{folder} is a file. Give a folder for the tables and the report.")
        members, groups, others, self.report, self.store = files_in(folder, tables)
        super().__init__(
            members, groups, overwrite, self.store, tables != "fits", others if candidates else None
        )
        self.claim(self.report)
        self._folder = folder
        every = {file for kind in _TABLES for file in files_in(folder, kind)[:3]}
        self._others = [Path(file).name for file in every - set(self.files)]

    def write(self, store: Store, workers: Workers) -> None:
        for name in () if is_url(self._folder) else self._others:
            remove_partials(Path(self._folder).expanduser(), name)
        if stale := sorted(set(self._others) & set(open_storage(self._folder).entries())):
            warn(f"{self._folder} also holds {' and '.join(stale)}, which this run did not write.")
        with ThreadPoolExecutor(1) as beside:  # since writing tables mostly releases the GIL
            page = beside.submit(_draw_report, store, workers)
            super().write(store, workers)
        self.partial(self.report).write_text(page.result(), encoding="utf-8", errors="replace")


def _draw_report(store: Store, workers: Workers) -> str:
    from dmcl.report.page import render_page  # Bokeh is slow to import

    return render_page(store, workers if workers.client else None)


def run_survey(
    catalogue: object,
    folder: Location,
    links: LinkModel | None = None,
    *,
    inflation: float | None = None,
    overwrite: bool = False,
    halo_version: int | None = None,
    tables: str = "fits",
    candidates: bool = False,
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
    halo_version
        The version of the halo model, for the default links and for masses. By default the newest.
    tables
        "fits" for two files. "parquet" or "hats" for two folders, which the workers write side by side.
    candidates
        Also list each galaxy's other likely hosts, in a third table. It is for photometric redshifts.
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
    inputs = [catalogue, options.get("number_density"), *side_inputs(given.reading)]
    protect_inputs(written_in(folder, tables, candidates), inputs)
    files = SurveyFolder(folder, overwrite, tables, candidates)
    choice = ModelChoice(HALO) if links is None else ModelChoice.of(links)
    plan = plan_run(catalogue, choice, inflation, given, masses=True, halo_version=halo_version)
    if candidates and not plan.source.first_look().sky:
        raise DmclError("Candidates are for redshifts, and this catalogue is a box. Leave out --candidates.")
    return run_plan(
        replace(plan, lists_positions=True, lists_candidates=bool(candidates)), files.store, overwrite, files
    )
