"""From a finished run to its twin's three files."""

import os
from contextlib import ExitStack
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from dmcl.core.buckets import is_url
from dmcl.core.checks import checked_count
from dmcl.core.tables import length
from dmcl.errors import DmclError, warn
from dmcl.formats.writers.stream import Stream
from dmcl.formats.writers.tables import Location, write_table
from dmcl.pipeline.result import Result, open_result
from dmcl.pipeline.selection import require_sky
from dmcl.runtime.execution import Origin, execute
from dmcl.runtime.job import Job
from dmcl.runtime.resources import Resources
from dmcl.sample.pulls import ErrorCheck
from dmcl.store.locations import in_folder, open_storage
from dmcl.store.ownership import check_new_file, new_file
from dmcl.store.store import Store, read_record
from dmcl.twins.fitting import fit_twin
from dmcl.twins.page import render_twin
from dmcl.twins.selection import as_stream, measure_selection
from dmcl.twins.summary import summarise_twin
from dmcl.twins.survey import as_catalogue, read_survey
from dmcl.version import __version__

FILES = ("twin.parquet", "selection.ecsv", "report.html")
_WORK = "twin-work.zarr"  # which lasts only while it is unfinished


def twin(
    result: Result | str | os.PathLike[str],
    folder: Location,
    *,
    seed: int = 0,
    overwrite: bool = False,
    workers: int | None = None,
) -> dict[str, Any]:
    """Measure how complete and how pure a survey's groups are, on a mock that is fitted to that survey.

    It returns what `dmcl twin --json` prints. An active Dask client is used if there is one.

    Parameters
    ----------
    result
        A result on the sky with masses, or its store.
    folder
        Where to write twin.parquet, selection.ecsv and report.html. An interrupted twin of a store resumes.
    seed
        The same seed gives the same answer on any workers.
    overwrite
        Whether to replace the files of a finished twin.
    workers
        Local threads.

    Examples
    --------
    >>> found = dmcl.twin(dmcl.find_groups("survey.fits", dmcl.HaloLinks()), "twin")
    >>> list(found["purity"])  # by least multiplicity
    ['2', '5', '10']
    """
    store = (result if isinstance(result, Result) else open_result(result))._store  # noqa: SLF001
    seed, resources = checked_count("seed", seed, least=0), Resources(workers=workers)
    require_sky(store, "twin")
    if store.record.finished_run().audit is None:
        raise DmclError(
            "A twin is fitted to a run's halo masses, and this one has none. Give the result of dmcl "
            "survey, or run again with --masses."
        )
    if not is_url(folder) and Path(folder).expanduser().is_file():
        raise DmclError(f"{folder} is a file. Give a folder for the twin.")
    if "result.zarr" in open_storage(folder).entries():
        raise DmclError(
            f"{folder} holds a survey, whose report.html the twin's would replace. Give another folder."
        )
    workspace = open_storage(in_folder(folder, _WORK))
    for name in FILES:  # an interrupted twin may have written some
        check_new_file(in_folder(folder, name), overwrite or read_record(workspace) is not None)

    def work(job: Job, _: Store) -> dict[str, Any]:
        with job.phase("twin"):
            return _make(job, store, folder, seed)

    paths = [store.storage.address] if store.storage and not store.storage.is_remote else []
    origin = Origin(store.record.stats.rows, paths, store.seal, store.storage)
    summary = execute(work, origin, resources, seed, workspace.location, overwrite=True)[0]
    for name in workspace.entries():
        workspace.remove(name)
    workspace.remove_if_empty()
    warn(*summary["warnings"])
    return summary


def _make(job: Job, store: Store, folder: Location, seed: int) -> dict[str, Any]:
    record, checked = store.record, ErrorCheck.of(store.record.stats.counts)
    with store.unreplaced():
        survey = read_survey(job, store)
    fit = fit_twin(job, survey, checked.scale if checked else 1.0, seed)
    measures = measure_selection(fit)
    summary, name = summarise_twin(record, survey, fit, measures, seed), PurePath(record.provenance.name).name
    mock = {"id": np.arange(length(fit.mock))} | as_catalogue(fit.mock)
    keywords = {"creator": f"dmcl {__version__}", "catalogue": name, "matches": summary["fit"]["matches"]}
    with ExitStack() as written:
        of_mock, of_selection, of_page = (
            written.enter_context(new_file(in_folder(folder, f))) for f in FILES
        )
        write_table(of_mock, Stream(lambda: [mock], {"ra": "deg", "dec": "deg"}))
        write_table(
            of_selection, as_stream(measures, keywords | summary["used"] | {"warnings": summary["warnings"]})
        )
        of_page.write_text(
            render_twin(name, summary, measures, survey.galaxies, fit.mock), "utf-8", "replace"
        )
    return summary
