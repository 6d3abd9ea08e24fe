"""How well masses and centrals match a mock's, from integer tallies over chunks of rows."""

import math
from collections.abc import Mapping

import numpy as np

from dmcl.core.tables import NULL, Array
from dmcl.errors import DmclError
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import Task, TaskResult
from dmcl.store.chunked import ChunkedTable
from dmcl.store.store import Store

TRUTHS = ("true_mass", "true_central")

_UNIT = 2**24
_HEAVY = 12.0  # log10 Msun/h
_LOGARITHMS = (5, 20)  # true masses between these are logarithms; those above 10^5 are linear


def score_haloes(job: Job, store: Store) -> dict[str, int] | None:
    members, rows = store.tables["members"], store.tables["rows"]
    if "log_m200" not in members.dtypes or not any(name in rows.dtypes for name in TRUTHS):
        return None
    with job.phase("score"):
        stage = job.map(_tally, len(rows.counts), members, rows)
    tallies = {name: int(stage.total(name)) for name in stage.results[0]}
    if tallies.get("mass count") == 0:
        raise DmclError("No value of --true-mass is a halo mass. Give them in Msun/h, or as log10 of that.")
    return tallies


def summarise_haloes(tallies: Mapping[str, int]) -> dict[str, float | None]:
    """Those that the named truths allow. Each is over the galaxies whose true and found values are known."""

    def mean(name: str, of: str) -> float | None:
        return tallies[name] / _UNIT / tallies[f"{of} count"] if tallies[f"{of} count"] else None

    scores: dict[str, float | None] = {}
    for kind, key in (("mass", "mass"), ("heavy", "central_mass")):
        if f"{kind} count" in tallies:
            squared = mean(f"{kind} squares", kind)
            scores[f"{key}_rms"] = None if squared is None else math.sqrt(squared)
            scores[f"{key}_bias"] = mean(f"{kind} sum", kind)
    if "flag count" in tallies:
        scores |= {"central_accuracy": mean("right", "flag"), "central_brier": mean("brier", "flag")}
    return scores


def _sum(values: Array) -> int:
    return int(np.rint(values * _UNIT).astype(np.int64).sum())


def _tally(task: Task, members: ChunkedTable, rows: ChunkedTable) -> TaskResult:
    found = members.read(task.index, ["is_central", "p_central", "log_m200"])
    truth, tallies = rows.read(task.index, [name for name in TRUTHS if name in rows.dtypes]), {}
    flag = _flags(truth["true_central"]) if "true_central" in truth else None
    if flag is not None:
        known = ~np.isnan(flag + found["p_central"])
        tallies["flag count"] = int(np.count_nonzero(known))
        tallies["right"] = _sum(1.0 * (found["is_central"] == flag)[known])
        tallies["brier"] = _sum((found["p_central"] - flag)[known] ** 2)
    if "true_mass" in truth:
        mass = _log_masses(truth["true_mass"])
        miss = found["log_m200"] - mass
        samples = {"mass": miss} | ({} if flag is None else {"heavy": miss[(flag == 1) & (mass > _HEAVY)]})
        for kind, values in samples.items():
            values = values[~np.isnan(values)]
            tallies |= {
                f"{kind} count": len(values),
                f"{kind} sum": _sum(values),
                f"{kind} squares": _sum(values**2),
            }
    return tallies


def _log_masses(values: Array) -> Array:
    if values.dtype.kind == "S":
        raise DmclError("The column of --true-mass holds text. Give masses in Msun/h, or log10 of that.")
    logs = np.where(values > 10 ** _LOGARITHMS[0], np.log10(np.maximum(values, 1)), values)
    return np.where((logs > _LOGARITHMS[0]) & (logs < _LOGARITHMS[1]), logs, np.nan)


def _flags(values: Array) -> Array:
    """1, 0, or NaN where it is missing."""
    if values.dtype.kind == "S":
        text = np.strings.lower(values)
        meanings = [np.isin(text, [b"true", b"t", b"1"]), np.isin(text, [b"false", b"f", b"0"]), text == b""]
        flags = np.select(meanings, [1.0, 0.0, np.nan], -1.0)
    else:
        flags = np.where(values == NULL, np.nan, values)
    if (bad := ~(np.isin(flags, [0, 1]) | np.isnan(flags))).any():
        raise DmclError(
            f"The column of --true-central holds {values[bad].astype(str)[0]}. "
            "Give 1 or True for a central, and 0 or False for a satellite."
        )
    return flags
