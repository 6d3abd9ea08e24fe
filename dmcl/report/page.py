"""One self-contained HTML page about a result."""

import base64
from importlib.resources import files
from pathlib import PurePath

import jinja2
import numpy as np
from matplotlib.figure import Figure

from dmcl.catalogue.writers import Location
from dmcl.groups.properties import UNITS
from dmcl.report import figures
from dmcl.report.labels import HALO_SCORES
from dmcl.report.summary import summarise_run
from dmcl.report.view import richest_groups, view_around
from dmcl.scoring.scores import from_tallies
from dmcl.store.exports import stream_table
from dmcl.store.ownership import check_new_file, new_file
from dmcl.store.store import Store

_RICHEST = 15


def _number(value: object) -> str:
    if value is None or value != value:
        return "n/a"
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _image(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(figures.png(figure)).decode()


def write_report(store: Store, path: Location, overwrite: bool) -> None:
    check_new_file(path, overwrite)
    record = store.record
    summary, run = summarise_run(record), record.finished_run()
    with store.unreplaced():
        richest = richest_groups(stream_table(store, "groups"), _RICHEST)
        view = view_around(store, int(richest["group_id"][0]) if len(richest["group_id"]) else -1)
    images = {"map": _image(figures.group_map(view))}
    if run.tallies and record.census.galaxies:
        models = {"groups": from_tallies(run.tallies)}
        images["multiplicity"] = _image(figures.multiplicity_against_truth(models))
        images["quality"] = _image(figures.against_multiplicity(models))
    else:
        images["multiplicity"] = _image(
            figures.multiplicity_function(*map(np.array, summary["multiplicity_function"].values()))
        )

    parameters = {**run.parameters.links, **summary["parameters"]}
    del parameters["links"]
    if isinstance(fitted := parameters.get("pair_model"), dict):
        parameters["pair_model"] = "fitted on " + ", ".join(fitted["ranges"])
    for name in ("halo_model", "masses"):
        if isinstance(numbers := parameters.get(name), dict):
            parameters[name] = f"version {numbers['version']}, fitted on {numbers.get('fitted_on')}"
    parameters["area"] = summary.get("area")
    if isinstance(table := run.parameters.selection.number_density, list):
        parameters["number_density"] = f"a table of {len(table[0])} rows"
    if not view.sky:
        del parameters["omega_m"]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = _number
    page = environment.from_string(files("dmcl.report").joinpath("page.html").read_text("utf-8")).render(
        name=PurePath(record.provenance.name).name,
        version=record.dmcl_version,
        summary=summary,
        parameters={name: value for name, value in parameters.items() if value is not None},
        halo_scores={HALO_SCORES[key]: value for key, value in summary.get("halo_scores", {}).items()},
        images=images,
        caption=view.caption,
        columns=[(name, UNITS.get(name, "")) for name in richest],
        richest=list(zip(*(column.tolist() for column in richest.values()), strict=True)),
    )
    with new_file(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
