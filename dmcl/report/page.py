"""One self-contained HTML page about a result."""

import base64
from importlib.resources import files
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from dmcl.catalogue.writers import Location, check_new_file, new_file
from dmcl.groups.properties import UNITS
from dmcl.report import figures
from dmcl.report.view import richest_groups, view_around
from dmcl.version import __version__

if TYPE_CHECKING:
    from dmcl.result import Result

_RICHEST = 15


def _number(value: Any) -> str:
    if value is None or value != value:
        return "n/a"
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _image(figure: Any) -> str:
    return "data:image/png;base64," + base64.b64encode(figures.png(figure)).decode()


def write_report(result: "Result", path: Location, overwrite: bool) -> None:
    check_new_file(path, overwrite)
    summary, record = result.summary, result._store.record
    richest = richest_groups(result._stream("groups"), _RICHEST)
    view = view_around(result._store, int(richest["group_id"][0]) if len(richest["group_id"]) else -1)
    images = {"map": _image(figures.group_map(view))}
    if summary.get("vi") is not None:
        models = {"groups": result.score()}
        images["multiplicity"] = _image(figures.multiplicity_against_truth(models))
        images["quality"] = _image(figures.against_multiplicity(models))
    else:
        images["multiplicity"] = _image(
            figures.multiplicity_function(*map(np.array, summary["multiplicity_function"].values()))
        )

    parameters = summary["parameters"].pop("links") | summary["parameters"]
    if "pair_model" in parameters:
        parameters["pair_model"] = "fitted on " + ", ".join(parameters["pair_model"]["ranges"])
    if isinstance(parameters["number_density"], list):
        parameters["number_density"] = f"a table of {len(parameters['number_density'][0])} rows"
    if not view.sky:
        del parameters["omega_m"]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["number"] = _number
    page = environment.from_string(files("dmcl.report").joinpath("page.html").read_text("utf-8")).render(
        name=PurePath(record["input"]["name"]).name,
        version=record.get("dmcl_version", __version__),
        summary=summary,
        parameters={name: value for name, value in parameters.items() if value is not None},
        images=images,
        caption=view.caption,
        columns=[(name, UNITS.get(name, "")) for name in richest],
        richest=list(zip(*(column.tolist() for column in richest.values()), strict=True)),
    )
    with new_file(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")
