"""What `dmcl compare` writes: tables, figures and each model's parameter file."""

from pathlib import Path

import numpy as np

from dmcl.errors import DmclError
from dmcl.formats.writers.stream import Stream
from dmcl.formats.writers.tables import write_table
from dmcl.report import figures
from dmcl.store.ownership import check_new_file, new_file
from dmcl.tuning.comparison import Comparison

_MODELS = "models.csv"
_AXIS_LABELS = {"link_length": "Linking length [Mpc/h]", "b_perp": r"$b_\perp$, at the best $b_\mathrm{los}$"}
_SCORES = ("vi", "vi_error", "held_out_vi", "purity", "completeness", "bijective")


def files_replaced(folder: Path) -> list[Path]:
    """Those in the folder that a comparison may write over."""
    patterns = ("*.png", "*-fof.*", "*-mcl.*", "differences.csv", _MODELS)
    return [path for pattern in patterns for path in folder.expanduser().glob(pattern)]


def check_folder(folder: Path, overwrite: bool) -> None:
    check_new_file(folder / _MODELS, overwrite)
    if not overwrite and files_replaced(folder):
        raise DmclError(
            f"{folder} already holds figures or parameter files. Choose another folder, or give --overwrite."
        )


def _write_rows(path: Path, rows: list[dict[str, object]]) -> None:
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {
        name: np.array([np.nan if row.get(name) is None else row[name] for row in rows]) for name in names
    }
    table = {
        name: column.astype("S") if column.dtype.kind == "U" else column for name, column in columns.items()
    }
    with new_file(path) as partial:
        write_table(partial, Stream(lambda: [table], {}))


def write_comparison(comparison: Comparison, folder: Path) -> None:
    summary, entries = comparison.summary(), comparison.entries
    rows = [
        {"model": entry.name, **{name: model[name] for name in _SCORES}, **entry.trial.values}
        for entry, model in zip(entries, summary["models"], strict=True)
    ]
    _write_rows(folder / _MODELS, rows)
    _write_rows(folder / "differences.csv", summary["differences"])
    for entry in entries:
        entry.tuning.save(folder / f"{entry.name.lower().replace(' ', '-')}.toml", overwrite=True)

    scores, scanned = {entry.name: entry.trial.scores for entry in entries}, comparison.scanned
    lengths = [trial.values[scanned] for trial in comparison.scan]
    drawn = {
        "linking-length": figures.against_length(
            _AXIS_LABELS[scanned],
            lengths,
            [trial.scores for trial in comparison.scan],
            entries[0].trial.values[scanned],
        ),
        "purity-completeness": figures.against_multiplicity(scores),
        "multiplicity": figures.multiplicity_against_truth(scores),
        "reliability": figures.reliability(comparison.reliability),
    }
    for name, figure in drawn.items():
        with new_file(folder / f"{name}.png") as partial:
            partial.write_bytes(figures.png(figure, dpi=150))
