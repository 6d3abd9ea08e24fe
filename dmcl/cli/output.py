"""Printing. Results go to standard output; notes, warnings and progress to standard error."""

import functools
import json
import logging
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from dmcl.errors import DmclWarning
from dmcl.report.labels import HALO_SCORES, STAGES
from dmcl.runtime.progress import tracker

_LONG_STAGE_SECONDS = 1.0


def printable(text: object) -> str:
    """Users' names must not drive the terminal."""
    return "".join(
        c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in str(text)
    )


def note(text: object) -> None:
    print(printable(text), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def _note_once(text: str, shown: list[str]) -> None:
    if shown[-1:] != [text]:
        shown.append(text)
        note(text)


@contextmanager
def _bar(shown: list[str], label: str, steps: int) -> Iterator[Callable[[], None]]:
    """A bar that appears only once a stage has run for a while. In a log file it is a plain line."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console, label = (
        Console(stderr=True),
        next((STAGES[part] for part in label.split(".") if part in STAGES), "Working"),
    )
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    progress = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = progress.add_task(label, total=steps)
    timer = threading.Timer(
        _LONG_STAGE_SECONDS,
        progress.start if console.is_terminal else lambda: _note_once(f"{label}...", shown),
    )
    timer.start()
    try:
        yield lambda: progress.advance(task)
    finally:
        timer.cancel()
        timer.join()
        if progress.live.is_started:
            progress.stop()


@contextmanager
def messages() -> Iterator[None]:
    log, handler, token = logging.getLogger("dmcl"), _Notes(), tracker.set(functools.partial(_bar, []))
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"(?!dmcl\b)")  # a library's are not for our users
            warnings.simplefilter("default", DmclWarning)
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        tracker.reset(token)


def print_json(summary: Mapping[str, object]) -> None:
    print(json.dumps(summary, allow_nan=False))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6f}"
    return "n/a" if value is None else f"{value:,}" if isinstance(value, int) else printable(value)


def print_rows(rows: Iterable[Sequence[object]], numbers_right: bool = False) -> None:
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.rjust(width) if numbers_right and k else cell.ljust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(padded).rstrip())


def describe(values: Mapping[str, object]) -> str:
    shown = {name: value for name, value in values.items() if isinstance(value, str | int | float)}
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in shown.items()
    )


def _selection(facts: Mapping[str, Any]) -> list[tuple[str, object]]:
    """What was left out or not trusted, and how good the photometric redshifts are."""
    selection = facts.get("selection", {})
    labels = {
        "where": ("Left out by --where", "excluded"),
        "redshift_where": ("Redshifts not trusted", "distrusted"),
    }
    rows = [(label, selection[count]) for key, (label, count) in labels.items() if selection.get(key)]
    if errors := facts.get("photometric_errors"):
        measured = "bias {bias:+.2f}, scale {scale:.2f}, {outliers:.1%} outliers, from {galaxies:,} spectra"
        rows.append(("Photometric errors", measured.format_map(errors)))
    return rows


def print_summary(summary: Mapping[str, Any], as_json: bool = False) -> None:
    """Whichever of the usual figures a summary has."""
    if as_json:
        print_json(summary)
        return
    labels = {
        "galaxies": "Galaxies",
        "links": "Links",
        "groups": "Groups, with singles",
        "largest_group": "Largest group",
        "haloes": "True haloes",
        "trials": "Trials",
        "vi": "VI",
        "held_out_vi": "VI, held out",
        "purity": "Purity",
        "completeness": "Completeness",
        "bijective": "Bijective score S",
    }
    rows = [(label, summary[key]) for key, label in labels.items() if key in summary]
    rows[1:1] = _selection(summary)
    rows += [(HALO_SCORES[key], value) for key, value in summary.get("halo_scores", {}).items()]
    if parameters := summary.get("parameters"):
        rows.insert(0, ("Model", describe(parameters["links"] | {"inflation": parameters["inflation"]})))
    if "seconds" in summary:
        stages = ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in summary["seconds"].items())
        rows.append(("Seconds", f"{sum(summary['seconds'].values()):.2f} ({stages})"))
    print_rows(rows)
    if cuts := [
        list(cut.values()) for cut in summary.get("by_multiplicity", []) if cut["groups"] or cut["haloes"]
    ]:
        print()
        print_rows([("M", "Groups(>=M)", "Haloes(>=M)", "P(>=M)", "C(>=M)"), *cuts], numbers_right=True)


def print_store(facts: Mapping[str, Any]) -> None:
    print_rows(
        [
            ("Format version", facts["format_version"]),
            ("Written by", f"dmcl {facts['dmcl_version']}"),
            ("Input", facts["input"]["name"]),
            ("Columns", describe(facts["input"]["columns"])),
            ("Geometry", facts["geometry"]),
            ("Tiles", facts["tiles"]),
        ]
    )
    print()
    print_summary(facts)


def print_catalogue(facts: Mapping[str, Any]) -> None:
    rows = [
        ("Input", facts["input"]["name"]),
        ("Files", facts["files"]),
        ("Rows", facts["galaxies"]),
        *_selection(facts),
        ("Geometry", facts["geometry"]),
    ]
    if facts.get("area"):
        origin = facts["input"].get("footprint", {}).get("name")
        rows.append(
            ("Footprint", f"{facts['area']:g} square degrees" + (f", from {origin}" if origin else ""))
        )
    print_rows(rows)
    print()

    def span(role: str, each: Mapping[str, Any]) -> str:
        if each.get("low") is None:
            return ""
        return f"{each['low']:.6g} to {each['high']:.6g}" + (
            f" in {each['range_of']}" if each["range_of"] != role else ""
        )

    roles = [
        (role, each["column"], each.get("unit", ""), span(role, each), each.get("missing", ""))
        for role, each in facts["roles"].items()
    ]
    print_rows([("Role", "Column", "Unit", "Range, converted", "Missing"), *roles])


def print_comparison(summary: dict[str, Any]) -> None:
    def tuned(model: dict[str, Any]) -> str:
        links = model["parameters"]["links"]
        kept = {
            name: value
            for name, value in links.items()
            if name not in ("model", "sigma") and not name.startswith("max_")
        }
        return describe(kept | {"inflation": model["parameters"]["inflation"]}) + "".join(
            f"; {name} on a bound" for name in model["on_bounds"]
        )

    models = [
        (m["model"], f"{m['vi']:.4f} +- {m['vi_error']:.4f}", f"{m['held_out_vi']:.4f}", tuned(m))
        for m in summary["models"]
    ]
    print_rows([("Model", "VI", "Held out", "Parameters"), *models])
    print()
    rows = [
        (f"{d['model']} - {d['minus']}", f"{d['vi_difference']:+.4f} +- {d['error']:.4f}")
        for d in summary["differences"]
    ]
    print_rows([("Difference", "VI"), *rows])
