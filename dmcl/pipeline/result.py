"""The outcome of a run."""

import functools
import html
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dmcl.catalogue.catalogue import side_inputs
from dmcl.catalogue.labels import tidy_array
from dmcl.core.tables import EXCLUDED, Array
from dmcl.errors import DmclError
from dmcl.formats.readers.opening import is_path
from dmcl.formats.writers.tables import Location, write_table
from dmcl.pipeline.exports import Exports
from dmcl.pipeline.older_stores import with_centred_columns
from dmcl.pipeline.selection import check_footprint_file, export_footprint, stream_randoms
from dmcl.report.summary import Summary, headline, open_checked, summarise_run
from dmcl.runtime.resources import Resources
from dmcl.runtime.workers import start_workers
from dmcl.scoring.scores import Scores, from_tallies, score_arrays
from dmcl.stages.inputs import Input
from dmcl.store.exports import stream_table
from dmcl.store.ownership import check_new_file, check_table_file, new_file, protect_inputs, will_be_same
from dmcl.store.store import Store

if TYPE_CHECKING:
    from astropy.table import Table as AstropyTable
    from matplotlib.axes import Axes


class Result:
    """Groups found in a catalogue. `find_groups` and `open_result` make these.

    `group_id`, `members` and `groups` load whole tables. `export` streams them, and `to_dask` is lazy.

    Examples
    --------
    >>> points = np.array([[1.0, 1, 1], [1.4, 1, 1], [1.8, 1, 1], [5.0, 5, 5]])
    >>> result = dmcl.find_groups(points, dmcl.FixedLinks(0.5))
    >>> result.groups["multiplicity"].tolist()
    [3, 1]
    >>> result.score([7, 7, 7, 8]).vi
    0.0
    >>> int(result.to_dask("members")["multiplicity"].max().compute())
    3
    >>> result.export(members="members.csv", groups="groups.fits")
    """

    def __init__(self, store: Store, source: Input | None = None, scratch: object = None) -> None:
        self._store, self._source = store, source
        self._scratch = scratch  # a temporary folder that lasts as long as this result

    @functools.cached_property
    def group_id(self) -> Array:
        """For each input row, the lowest zero-based row number among its group's members."""
        with self._store.unreplaced():
            return self._store.tables["members"].read_whole(["group_id"])["group_id"]

    @functools.cached_property
    def members(self) -> "AstropyTable":
        """One row per input row, in input order."""
        return _load(self._store, "members")

    @functools.cached_property
    def groups(self) -> "AstropyTable":
        """One row per group, singles included, in order of `group_id`."""
        return _load(self._store, "groups")

    @functools.cached_property
    def candidates(self) -> "AstropyTable":
        """Each galaxy's other likely hosts, if `run_survey` was asked for them. The likeliest come first."""
        return _load(self._store, "candidates")

    @property
    def summary(self) -> Summary:
        """What `dmcl run --json` prints."""
        return summarise_run(self._store.record)

    def score(self, truth: object = None, *, field_label: str | int | None = None) -> Scores:
        """Score against one halo label per input row, or the name of such a column of the catalogue.

        Without an argument: the scores against the truth that the run was given.
        """
        record = self._store.record
        if truth is None or (isinstance(truth, str) and truth == record.provenance.columns.get("truth")):
            if not (record.run and record.run.tallies):
                raise DmclError("This run had no truth. Give one halo label per row of the catalogue.")
            if field_label is None:
                return from_tallies(record.run.tallies)
            with self._store.unreplaced():
                truth = self._store.tables["rows"].read_whole(["truth"])["truth"]
        elif isinstance(column := truth, str):
            truth = self._source.labels(column) if self._source else None
            if truth is None:
                raise DmclError(
                    f"This result does not hold the column {column!r}. Give the labels themselves."
                )
        found, labels = self.group_id, tidy_array("truth", truth)
        if record.stats.counts.excluded and len(labels) == len(found):
            with self._store.unreplaced():
                in_sample = self._store.tables["rows"].read_whole([EXCLUDED])[EXCLUDED] == 0
            found, labels = found[in_sample], labels[in_sample]
        return score_arrays(found, labels, None if field_label is None else str(field_label))

    def export(
        self,
        *,
        members: Location | None = None,
        groups: Location | None = None,
        overwrite: bool = False,
        parts: bool = False,
        footprint: Location | None = None,
    ) -> None:
        """Write either table, or both, as .csv, .ecsv, .fits, .parquet, .hdf5 or .hats.

        With `parts`, a .parquet table is a folder of files. Those and HATS catalogues are written by all
        cores, or by the workers of an active Dask client. `footprint` is a .fits map of the sky that the run
        used, which a run takes back as its `footprint`.
        """
        protect_inputs([members, groups, footprint], self._inputs)
        exports, stats = Exports(members, groups, overwrite, parts=parts), self._store.record.stats
        exports.check_suits(stats.sky, stats.rows)
        if footprint is not None:
            check_footprint_file(self._store, footprint, overwrite)
            if any(will_be_same(footprint, table) for table in exports.files):
                raise DmclError(f"{footprint} is given for a table too. Give the footprint its own file.")
        is_local = self._store.storage is None or not exports.folders
        with exports, self._store.unreplaced(), start_workers(Resources(), is_local) as workers:
            exports.write(self._store, workers)
            if footprint is not None:
                export_footprint(self._store, exports.partial(footprint))

    def randoms(
        self,
        count: int | None = None,
        *,
        seed: int = 0,
        output: Location | None = None,
        overwrite: bool = False,
    ) -> "AstropyTable | None":
        """Unclustered `ra`, `dec` and `redshift`, which follow the galaxies' footprint and n(z).

        By default there are ten for each galaxy. With `output` they go to that table in pieces, and are not
        returned.
        """
        stream = stream_randoms(self._store, count, seed)
        if output is None:
            return stream.as_table()
        protect_inputs([output], self._inputs)
        check_table_file(output, overwrite)
        with new_file(output) as partial:
            write_table(partial, stream)
        return None

    def to_dask(self, table: str, columns: Sequence[str] | None = None) -> Any:
        """The "members", "groups" or "candidates", as a lazy Dask data frame that is indexed by row.

        It reads from the store only the columns that a computation needs.
        """
        from dmcl.pipeline.frames import lazy_frame

        return lazy_frame(self._store, table, columns, self._scratch)

    def report(self, path: Location, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page about this result."""
        from dmcl.report.page import render_page

        protect_inputs([path], self._inputs)
        check_new_file(path, overwrite)
        page = render_page(self._store)
        with new_file(path) as partial:
            partial.write_text(page, encoding="utf-8", errors="replace")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the groups on the sky, or in a slice of the box, and return the Matplotlib axes.

        A large catalogue is drawn around its richest group, and the title says so.
        """
        from dmcl.report.figures import draw_map
        from dmcl.report.view import view_of

        with self._store.unreplaced():
            view = view_of(self._store)
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(figsize=(9, 6), layout="constrained").add_subplot()
        draw_map(ax, view, self._store.record.finished_run().parameters.selection.omega_m)
        return ax

    @property
    def _inputs(self) -> list[object]:
        return [self._source.given, *side_inputs(self._source.options.reading)] if self._source else []

    def __getstate__(self) -> dict[str, object]:
        """A result without a store of its own takes its tables along. The catalogue stays behind."""
        is_kept = self._store.storage is not None and self._scratch is None
        source = self._source if all(each is None or is_path(each) for each in self._inputs) else None
        return {
            "_store": self._store if is_kept else self._store.in_memory(),
            "_source": source,
            "_scratch": None,
        }

    def __repr__(self) -> str:
        summary = self.summary
        return f"<dmcl.Result: {summary['galaxies']:,} galaxies in {summary['groups']:,} groups>"

    def _repr_html_(self) -> str:
        record = self._store.record
        run = record.finished_run()
        model = f"{run.parameters.links['model']} links, inflation {run.parameters.inflation:g}"
        facts = [("model", model), *headline(record).items(), *(("warning", w) for w in run.outcome.warnings)]
        rows = "".join(
            f"<tr><th>{html.escape(name)}</th><td>{html.escape(text)}</td></tr>" for name, text in facts
        )
        return f"<table><caption>Groups in {html.escape(record.provenance.name)}</caption>{rows}</table>"


def _load(store: Store, table: str) -> "AstropyTable":
    with store.unreplaced():
        return stream_table(store, table).as_table()


def open_result(path: str | os.PathLike[str]) -> Result:
    """Open a result store, in a folder or a bucket. An unfinished or damaged one is refused.

    Examples
    --------
    >>> points = np.array([[1.0, 1, 1], [1.4, 1, 1], [1.8, 1, 1], [5.0, 5, 5]])
    >>> _ = dmcl.find_groups(points, dmcl.FixedLinks(0.5), output="result.zarr")
    >>> dmcl.open_result("result.zarr").summary["largest_group"]
    3
    """
    store = open_checked(path)
    if store.record.run is None:
        raise DmclError(f"{path} holds an ingested catalogue, but no groups. Find them with dmcl run.")
    return Result(with_centred_columns(store))
