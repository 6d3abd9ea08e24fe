"""A store in a few figures: what `--json` prints."""

import copy
import os
from dataclasses import asdict
from typing import Any, NotRequired

from dmcl.core.tables import describe_box
from dmcl.sample.pulls import ErrorCheck
from dmcl.sample.stats import CatalogueStats
from dmcl.scoring.haloes import summarise_haloes
from dmcl.scoring.scores import ScoreSummary, from_tallies, summarise
from dmcl.store.keywords import keywords_of
from dmcl.store.record import Record
from dmcl.store.store import Store, open_store, unreadable_record


class Summary(ScoreSummary):
    """Of a run. It has the scores only if there was a truth."""

    area: NotRequired[float | None]  # on the sky; None if the number density was given
    halo_scores: NotRequired[dict[str, float | None]]  # with true masses or centrals
    halo_population: NotRequired[dict[str, Any]]  # with masses
    selection: NotRequired[dict[str, object]]  # with --where or --redshift-where
    photometric_errors: NotRequired[dict[str, float]]  # if enough galaxies have both kinds of redshift
    galaxies: int  # every row
    links: int
    groups: int
    largest_group: int
    multiplicity_function: dict[str, list[int]]
    parameters: dict[str, object]
    columns: dict[str, str]
    mcl: dict[str, float]
    warnings: list[str]
    seconds: dict[str, float]


def summarise_run(record: Record) -> Summary:
    run = copy.deepcopy(record.finished_run())
    outcome, sizes = run.outcome, run.outcome.multiplicities
    scores: ScoreSummary = summarise(from_tallies(run.tallies)) if run.tallies else {}
    summary: Summary = {
        "galaxies": record.stats.rows,
        "links": outcome.links,
        "groups": sum(sizes["groups"]),
        "largest_group": max(sizes["multiplicity"], default=0),
        **scores,
        "multiplicity_function": sizes,
        "parameters": run.parameters.as_data() | {"box": record.stats.box},
        "columns": dict(record.provenance.columns),
        "mcl": outcome.mcl._asdict(),
        "warnings": outcome.warnings,
        "seconds": {stage: round(seconds, 4) for stage, seconds in outcome.seconds.items()},
    }
    if record.stats.sky:
        summary["area"] = run.parameters.selection.area or record.stats.area
    summary.update(describe_selection(record) | describe_errors(record))
    if run.halo_tallies:
        summary["halo_scores"] = summarise_haloes(run.halo_tallies)
    if run.audit:
        summary["halo_population"] = asdict(run.audit)
    return summary


def describe_selection(record: Record) -> Any:
    """The key `selection`, if there was one."""
    made, row_counts = record.provenance, record.stats.counts
    if made.where is None and made.redshift_where is None:
        return {}
    counts = {"excluded": row_counts.excluded, "distrusted": row_counts.distrusted}
    return {"selection": {"where": made.where, "redshift_where": made.redshift_where, **counts}}


def describe_errors(record: Record) -> Any:
    """The key `photometric_errors`, if they could be measured."""
    checked = ErrorCheck.of(record.stats.counts)
    return {"photometric_errors": checked._asdict()} if checked else {}


def headline(record: Record) -> dict[str, str]:
    """The few figures that people look for first, by their labels."""
    summary = summarise_run(record)
    counts = dict(
        zip(*(summary["multiplicity_function"][key] for key in ("multiplicity", "groups")), strict=True)
    )
    figures = {
        "galaxies": f"{record.stats.galaxies:,}",
        "groups of two or more": f"{summary['groups'] - counts.get(1, 0):,}",
        "groups of five or more": f"{sum(count for size, count in counts.items() if size >= 5):,}",
        "of galaxies in groups": f"{(record.stats.rows - counts.get(1, 0)) / record.stats.galaxies:.0%}"
        if counts
        else "0%",
        "in the richest": f"{summary['largest_group']:,}",
    }
    if area := summary.get("area"):
        figures["square degrees"] = f"{area:,.5g}"
    for key, label in (("vi", "VI (0 is perfect)"), ("purity", "purity"), ("completeness", "completeness")):
        if isinstance(value := summary.get(key), float):
            figures[label] = f"{value:.4f}"
    return figures


def open_checked(path: str | os.PathLike[str]) -> Store:
    """A store whose figures can be summarised. An early release's record has no checksum to say so."""
    store = open_store(path)
    try:
        if store.record.run:
            summarise_run(store.record)
            keywords_of(store.record)
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        raise unreadable_record(path) from None
    return store


def describe_geometry(stats: CatalogueStats) -> str:
    volume = f"periodic box of {describe_box(stats.box)} Mpc/h" if stats.box else "open volume"
    return "sky" if stats.sky else volume


def describe_store(path: str) -> dict[str, Any]:
    """What `dmcl info --json` prints, once every chunk has passed its checksum."""
    store = open_checked(path)
    for table in store.tables.values():
        table.verify(contents=True)
    record, stats = store.record, store.record.stats
    return {
        "format_version": record.format_version,
        "dmcl_version": record.dmcl_version,
        "input": record.provenance.as_data(),
        "geometry": describe_geometry(stats),
        "galaxies": stats.rows,
        "tiles": len(store.tables["tiles"].counts),
        **describe_selection(record),
        **describe_errors(record),
        **(summarise_run(record) if record.run else {}),
    }
