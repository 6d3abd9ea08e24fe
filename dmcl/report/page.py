"""One self-contained HTML page about a result."""

from pathlib import PurePath
from typing import Any

import jinja2
import numpy as np
from bokeh.document import Document
from bokeh.embed import components
from bokeh.resources import Resources

from dmcl.core.tables import AXES, Array, length
from dmcl.groups.columns import COLUMNS
from dmcl.report.checks import draw_checks
from dmcl.report.labels import HALO_SCORES, STAGES
from dmcl.report.maps import along_label, draw_maps, radius_column, shade_column
from dmcl.report.methods import describe_methods
from dmcl.report.summary import headline, summarise_run
from dmcl.report.templates import page_file, render
from dmcl.report.verdict import give_verdict
from dmcl.report.view import View, view_of
from dmcl.runtime.workers import Workers
from dmcl.scoring.scores import from_tallies
from dmcl.store.record import Record
from dmcl.store.store import Store

_MOST_NAME_BYTES = 2_000_000
_TABLE = {  # heading and decimals
    "group_id": ("Group", 0),
    "multiplicity": ("Members", 0),
    **{axis: (axis, 2) for axis in AXES},
    "ra": ("RA", 4),
    "dec": ("Dec", 4),
    "redshift": ("Redshift", 4),
    "redshift_error": ("Redshift error", 4),
    "log_m200": ("log M200", 2),
    "log_m200_error": ("Mass error", 2),
    "p_real": ("p_real", 2),
    "r200": ("r200", 2),
    "velocity_dispersion": ("Dispersion", 0),
    "r50": ("Half-member radius", 2),
    "coverage": ("Inside footprint", 2),
}
_LOG_UNITS = {"log_m200": "Msun/h", "log_m200_error": "dex"}  # which files give in the description


def render_page(store: Store, workers: Workers | None = None) -> str:
    record = store.record
    summary, space = summarise_run(record), record.finished_run().parameters.selection.space(record.stats)
    with store.unreplaced():
        view = view_of(store, workers)
        checks = draw_checks(store, view, space)
    plots = draw_maps(view, space.cosmology) | {check.title: check.plot for check in checks}
    with (document := Document()).models.freeze():  # or each plot's arrival lists all the models again
        for plot in plots.values():
            document.add_root(plot)
    script, divs = components(plots)
    return render(
        page_file("page.html"),
        name=PurePath(record.provenance.name).name,
        version=record.dmcl_version,
        summary=summary,
        headline=headline(record),
        view=view,
        radius=radius_column(view),
        shade=shade_column(view),
        checks=checks,
        divs=divs,
        verdict=give_verdict(record, view),
        methods=describe_methods(record, view.photometric),
        parameters=_parameters(record),
        seconds={STAGES.get(stage, stage): seconds for stage, seconds in summary["seconds"].items()},
        halo_scores={HALO_SCORES[key]: value for key, value in summary.get("halo_scores", {}).items()},
        images=_against_truth(record),
        listing=_listing(view, record),
        libraries=Resources("inline", components=["bokeh"], log_level="error").js_raw,
        plot_script=script,
        own_script=page_file("search.js") + page_file("page.js"),
    )


def _listed(name: str, values: Array) -> list[object]:
    heading, decimals = _TABLE[name]
    rounded = [value if np.isfinite(value) else None for value in np.round(values, decimals).tolist()]
    return [heading, _LOG_UNITS.get(name, COLUMNS["groups"][name].unit), decimals, rounded]


def _listing(view: View, record: Record) -> dict[str, Any]:
    """What the page's own script shows. Users' text goes only here, and never through Bokeh."""
    is_shown = {
        "coverage": view.sky,
        "velocity_dispersion": view.has_dispersions,
        "redshift_error": view.has_photometric_members,
    }
    names = [name for name in _TABLE if name in view.groups and is_shown.get(name, True)]
    galaxies = view.galaxies
    ids, cut = (
        galaxies.get("id", np.empty(0)),
        np.flatnonzero((galaxies["group"] < 0) & (galaxies["multiplicity"] > 1)),
    )
    labels = [
        each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in ids.tolist()
    ]
    has_ids = "id" in view.galaxies and len(jinja2.utils.htmlsafe_json_dumps(labels)) < _MOST_NAME_BYTES
    return {
        "sky": view.sky,
        "period": np.full(3, record.stats.box).tolist() if record.stats.box else None,
        "columns": [_listed(name, view.groups[name]) for name in names],
        "rowSteps": np.diff(galaxies["row"], prepend=0).tolist(),
        "ids": labels if has_ids else None,
        "lacksIds": "id" in galaxies and not has_ids,
        "isWhole": length(galaxies) == record.stats.rows,
        "inCutGroups": dict(zip(cut.tolist(), galaxies["group_id"][cut].tolist(), strict=True)),
        "along": along_label(view),
        "shade": shade_column(view),
        "centre": "central" if "central_row" in view.groups else "brightest",
    }


def _parameters(record: Record) -> dict[str, object]:
    run, summary = record.finished_run(), summarise_run(record)
    parameters = {**run.parameters.links, **summary["parameters"], "area": summary.get("area")}
    parameters |= {"links": None, "halo_constants": None}  # the version names those
    if isinstance(fitted := parameters.get("pair_model"), dict):
        parameters["pair_model"] = "fitted on " + ", ".join(fitted["ranges"])
    for name in ("halo_model", "masses"):
        if isinstance(numbers := parameters.get(name), dict):
            parameters[name] = f"version {numbers['version']}, fitted on {numbers.get('fitted_on')}"
    if isinstance(table := run.parameters.selection.number_density, list):
        parameters["number_density"] = f"a table of {len(table[0])} rows"
    if run.audit:
        parameters |= {name: getattr(run.audit, name) for name in ("satellite_abundance", "overdensity")}
    parameters |= {"where": record.provenance.where, "redshift_where": record.provenance.redshift_where}
    if not (record.stats.sky or run.parameters.snapshot):
        del parameters["omega_m"]
    return {name: value for name, value in parameters.items() if value is not None}


def _against_truth(record: Record) -> dict[str, str]:
    """Images by their descriptions."""
    if not ((tallies := record.finished_run().tallies) and record.stats.galaxies):
        return {}
    from dmcl.report import figures

    models = {"groups": from_tallies(tallies)}
    drawn = {
        "The numbers of groups and of haloes with at least M members": figures.multiplicity_against_truth(
            models
        ),
        "Purity and completeness against multiplicity": figures.against_multiplicity(models),
    }
    return {text: figures.inline_png(figure) for text, figure in drawn.items()}
