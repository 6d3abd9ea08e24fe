"""The outcome of a run."""

import copy
import functools
import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dmcl.catalogue.catalogue import Catalogue, read_labels
from dmcl.catalogue.labels import tidy_array
from dmcl.catalogue.writers import Location, Stream, check_table_file, new_file, with_units, write_table
from dmcl.errors import DmclError
from dmcl.groups.properties import UNITS
from dmcl.runtime.job import Job
from dmcl.runtime.workers import start_workers
from dmcl.scoring.scores import Scores, score_arrays
from dmcl.store.store import Store, open_store
from dmcl.tables import Array, concatenate

if TYPE_CHECKING:
    from astropy.table import Table as AstropyTable


class Result:
    """Groups found in a catalogue. `find_groups` and `open_result` make these.

    `group_id`, `members` and `groups` load whole tables; `export` streams them.
    """

    def __init__(self, store: Store, tabulate: Callable[[Job], None] | None = None) -> None:
        self._store, self._tabulate = store, tabulate
        self._scratch: Any = None  # a temporary folder that lasts as long as this result
        self._source: Any = None

    @functools.cached_property
    def group_id(self) -> Array:
        """For each input row, the lowest zero-based row number among its group's members."""
        return self._store.tables["members"].read_whole(["group_id"])["group_id"]

    @functools.cached_property
    def members(self) -> "AstropyTable":
        """One row per input row, in input order."""
        return _load(self._stream("members"))

    @functools.cached_property
    def groups(self) -> "AstropyTable":
        """One row per group, singles included, in order of `group_id`."""
        return _load(self._stream("groups"))

    @property
    def summary(self) -> dict[str, Any]:
        """What `dmcl run --json` prints."""
        record = copy.deepcopy(self._store.record)
        run, sizes = record["result"], record["result"]["multiplicities"]
        return {
            "galaxies": record["catalogue"]["galaxies"],
            "links": run["links"],
            "groups": sum(sizes["groups"]),
            "largest_group": max(sizes["multiplicity"], default=0),
            **(self.score()._summary() if "scores" in record else {}),
            "multiplicity_function": sizes,
            "parameters": record["parameters"] | {"box": record["catalogue"]["box"]},
            "columns": record["input"]["columns"],
            "mcl": run["mcl"],
            "warnings": run["warnings"],
            "seconds": {stage: round(seconds, 4) for stage, seconds in run["seconds"].items()},
        }

    def score(self, truth: Any = None, *, field_label: str | int | None = None) -> Scores:
        """Score against one halo label per input row, or the name of such a column of the catalogue.

        Without an argument: the scores against the truth that the run was given.
        """
        record, rows = self._store.record, self._store.tables["rows"]
        if truth is None or (isinstance(truth, str) and truth == record["input"]["columns"].get("truth")):
            if "scores" not in record:
                raise DmclError("This run had no truth. Give one halo label per row of the catalogue.")
            if field_label is None:
                return Scores._from_tallies(record["scores"])
            truth = rows.read_whole(["truth"])["truth"]
        elif isinstance(truth, str):
            if not isinstance(self._source, Catalogue):
                raise DmclError(
                    f"This result does not hold the column {truth!r}. Give the labels themselves."
                )
            truth = read_labels(self._source.source, truth=truth)["truth"]
        return score_arrays(
            self.group_id, tidy_array("truth", truth), None if field_label is None else str(field_label)
        )

    def export(
        self, *, members: Location | None = None, groups: Location | None = None, overwrite: bool = False
    ) -> None:
        """Write either table, or both, as .csv, .ecsv, .fits, .parquet or .hdf5."""
        with Exports(members, groups, overwrite) as exports:
            exports.write(self)

    def report(self, path: Location, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page about this result."""
        from dmcl.report.page import write_report

        write_report(self, path, overwrite)

    def __repr__(self) -> str:
        summary = self.summary
        return f"<dmcl.Result: {summary['galaxies']:,} galaxies in {summary['groups']:,} groups>"

    def _stream(self, name: str) -> Stream:
        tables = self._store.tables
        if name == "members":
            ids = ["id"] if "id" in tables["rows"].dtypes else []
            return Stream(
                lambda: map(dict.__or__, tables["rows"].stream(ids), tables["members"].stream()), {}
            )
        if "groups" not in tables and self._tabulate:
            with start_workers(local=True) as workers:
                self._tabulate(Job(self._store.workspace(), workers))
        return Stream(tables["groups"].stream, UNITS)


def _load(stream: Stream) -> "AstropyTable":
    from astropy.table import Table as AstropyTable

    columns = concatenate(list(stream.chunks()))
    text = {name: np.strings.decode(column) for name, column in columns.items() if column.dtype.kind == "S"}
    return with_units(AstropyTable(columns | text), stream.units)


class Exports(ExitStack):
    """Table files that are checked at once, and that all appear together when the block ends well."""

    def __init__(
        self,
        members: Location | None,
        groups: Location | None,
        overwrite: bool,
        source: Location | None = None,
    ) -> None:
        super().__init__()
        self.partials: dict[str, Path] = {}
        self.paths = {
            name: Path(path) for name, path in (("members", members), ("groups", groups)) if path is not None
        }
        for path in (members, groups):
            if path is not None:
                check_table_file(path, overwrite, source)
        if len({path.resolve() for path in self.paths.values()}) < len(self.paths):
            raise DmclError(f"--members and --groups are both {members}. Give two files.")

    def write(self, result: Result) -> None:
        for name, path in self.paths.items():
            if name not in self.partials:  # a run that starts again writes over its first attempt
                self.partials[name] = self.enter_context(new_file(path))
            write_table(self.partials[name], result._stream(name))


def open_result(path: str | os.PathLike[str]) -> Result:
    """Open a result store, in a folder or a bucket. An unfinished or damaged one is refused."""
    store = open_store(path)
    if "result" not in store.record:
        raise DmclError(f"{path} holds an ingested catalogue, but no groups. Find them with dmcl run.")
    return Result(store)


def describe_store(path: str) -> dict[str, Any]:
    """What `dmcl info --json` prints, once every chunk has passed its checksum."""
    store = open_store(path)
    for table in store.tables.values():
        table.verify(contents=True)
    record, catalogue = store.record, store.record["catalogue"]
    geometry = (
        "sky"
        if catalogue["sky"]
        else f"periodic box of {catalogue['box']:g} Mpc/h"
        if catalogue["box"]
        else "open volume"
    )
    facts = {name: record[name] for name in ("format_version", "dmcl_version", "input")}
    facts |= {
        "geometry": geometry,
        "galaxies": catalogue["galaxies"],
        "tiles": len(store.tables["tiles"].counts),
    }
    return facts | (Result(store).summary if "result" in record else {})
