"""The commands. Each imports what it needs when it runs, so that `dmcl --help` is instant."""

import gc
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from dmcl.cli import results
from dmcl.cli.options import (
    COMPUTE,
    COPIES,
    HALO_MODEL,
    INPUT,
    MODEL,
    SURVEY,
    Groups,
    Json,
    Members,
    Overwrite,
    argument,
    output,
    with_options,
)
from dmcl.cli.output import (
    note,
    print_catalogue,
    print_comparison,
    print_json,
    print_rows,
    print_store,
    print_summary,
)
from dmcl.cli.session import link_parameters, session
from dmcl.cli.suggestion import suggested_command
from dmcl.errors import DmclError, Question, quoted
from dmcl.version import __version__

app = typer.Typer(
    help="Find galaxy groups and their halo masses. Start with: dmcl survey FILE -o DIR, or dmcl demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Catalogue = Annotated[
    str,
    argument(
        "CATALOGUE", "A file, a quoted glob, a folder of files, Parquet on s3://, or an ingested store."
    ),
]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dmcl {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    folder: Annotated[Path, output("DIR", "Where to write. Default: dmcl-demo.")] = Path("dmcl-demo"),
    overwrite: Overwrite = False,
) -> None:
    """Make a mock box and a mock survey, find their groups, score them and write reports."""
    with session({}):
        from dmcl.cli.demo import run_demo

        shown = run_demo(folder, overwrite)
    for title, result, _ in shown:
        print(f"{title}\n")
        print_summary(result.summary)
        print()
    note(f"Open the reports: {' and '.join(page for _, _, page in shown)}")


@app.command()
@with_options(Input=INPUT | SURVEY | COPIES, Model=HALO_MODEL, Compute=COMPUTE)
def survey(
    catalogue: Catalogue,
    folder: Annotated[
        str,
        output("DIR", "For the tables, report.html and result.zarr. An interrupted run resumes."),
    ],
    params: Annotated[
        Path | None,
        typer.Option(metavar="PARAMS.toml", help="The model, from dmcl tune. Default: halo links."),
    ] = None,
    tables: Annotated[
        str,
        typer.Option(metavar="fits|parquet|hats", help="The last two are folders, which the workers write."),
    ] = "fits",
    candidates: Annotated[
        bool, typer.Option("--candidates", help="Also list each galaxy's other likely hosts.")
    ] = False,
    as_json: Json = False,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Find a survey's groups and halo masses, with no mock, and write tables and a report."""
    with session(options) as given:
        from dmcl.pipeline.parameters import load_parameters
        from dmcl.pipeline.survey import files_in, run_survey, written_in

        links, inflation = load_parameters(params) if params else (None, None)
        _protect(files := files_in(folder, tables), params)
        given |= {"inflation": inflation, "overwrite": overwrite, "tables": tables, "candidates": candidates}
        result = run_survey(catalogue, folder, links, **given)
    print_summary(result.summary, as_json)
    *first, last, _ = written_in(folder, tables, candidates)
    note(f"The tables are {', '.join(first)} and {last}. Open the report: {files.report}")


@app.command()
@with_options(Input=INPUT | SURVEY | COPIES, Model=MODEL, Compute=COMPUTE)
def run(
    catalogue: Catalogue,
    store: Annotated[
        str | None,
        output(
            "RESULT.zarr", "Keep the result, in a folder or on s3://. An interrupted run resumes from it."
        ),
    ] = None,
    members: Members = None,
    groups: Groups = None,
    params: Annotated[
        Path | None,
        typer.Option(metavar="PARAMS.toml", help="The model, from dmcl tune. Model options override it."),
    ] = None,
    masses: Annotated[
        bool, typer.Option("--masses", help="Add halo masses and centrals to any model, as halo links have.")
    ] = False,
    as_json: Json = False,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Find the groups in a catalogue."""
    name, parameters, inflation = options.pop("links"), link_parameters(options), options.pop("inflation")
    halo_version = options.pop("halo_version")
    with session(options) as given:
        from dmcl.pipeline.exports import Exports
        from dmcl.pipeline.parameters import choose_model
        from dmcl.pipeline.run import plan_run, run_plan
        from dmcl.runtime.options import Options

        model = choose_model(params, name, parameters, inflation)
        _protect([members, groups], catalogue, params, *_side_files(given))
        exports = Exports(members, groups, overwrite, store)
        plan = plan_run(catalogue, *model, Options.of(**given), masses, halo_version)
        result = run_plan(plan, store, overwrite, exports)
    print_summary(result.summary, as_json)
    if not (store or members or groups):
        note("Nothing was saved. Give -o, --members or --groups to keep the groups.")


@app.command()
@with_options(Input=INPUT | COPIES, Compute=COMPUTE)
def ingest(
    catalogue: Catalogue,
    store: Annotated[str, argument("STORE.zarr", "The store to write.")],
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Read a catalogue into tiles once, for many runs."""
    with session(options) as given:
        from dmcl.pipeline.run import run_ingest
        from dmcl.runtime.options import Options

        made = run_ingest(catalogue, store, Options.of(**given), overwrite)
    print_rows([("Galaxies", made.record.stats.rows), ("Tiles", len(made.tables["tiles"].counts))])


@app.command()
@with_options(Input=INPUT | SURVEY, Fixed=MODEL, Compute=COMPUTE)
def tune(
    mocks: Annotated[list[str], argument("CATALOGUE...", "One mock or more, with true haloes.")],
    path: Annotated[
        Path,
        output("PARAMS.toml", "For dmcl run --params. Every trial goes beside it, in PARAMS.trials.csv."),
    ],
    objective: Annotated[
        str, typer.Option(metavar="vi|bijective", help="Minimise VI, or maximise the bijective score S.")
    ] = "vi",
    as_json: Json = False,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Choose a model's parameters on mocks. Any that you give stays fixed."""
    options["version"] = options.pop("halo_version")
    with session(options) as given:
        from dmcl.tuning import tuning

        _require_truth(given)
        _protect([path, tuning.trials_path(path)], *mocks, *_side_files(given))
        tuning.check_outputs(path, overwrite)
        tuned = tuning.tune(mocks, objective=objective, **given)
        tuned.save(path, overwrite=overwrite)
    print_summary(tuned.summary, as_json)


@app.command()
@with_options(Input=INPUT | SURVEY, Compute=COMPUTE)
def compare(
    catalogue: Catalogue,
    folder: Annotated[Path, output("DIR", "For the tables, figures and parameter files.")],
    as_json: Json = False,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Tune FoF and MCL with each link model on a mock, and compare them."""
    with session(options) as given:
        from dmcl.runtime.options import Options
        from dmcl.tuning import comparison
        from dmcl.tuning.comparison_files import check_folder, files_replaced, write_comparison

        _require_truth(given)
        _protect(files_replaced(folder), catalogue, *_side_files(given))
        check_folder(folder, overwrite)
        compared = comparison.compare(catalogue, Options.of(**given))
        write_comparison(compared, folder)
    (print_json if as_json else print_comparison)(compared.summary())


def _protect(outputs: Sequence[str | Path | None], *inputs: object) -> None:
    from dmcl.store.ownership import protect_inputs

    protect_inputs(outputs, inputs)


def _side_files(given: dict[str, Any]) -> list[object]:
    from dmcl.catalogue.catalogue import side_inputs
    from dmcl.catalogue.read_options import ReadOptions

    reading = ReadOptions(**{name: given[name] for name in given.keys() & {"footprint", "join", "pdfs"}})
    return [given.get("number_density"), *side_inputs(reading)]


def _require_truth(given: dict[str, object]) -> None:
    if "truth" not in given:
        raise DmclError("Tuning needs true haloes. Name their column with --truth.")


@app.command()
@with_options(Input={"table": INPUT["table"], "field_label": SURVEY["field_label"]})
def score(
    path: Annotated[str, argument("TABLE", "A table with both labellings.")],
    found: Annotated[str, typer.Option(metavar="COLUMN", help="The groups found, by any finder.")],
    truth: Annotated[str, typer.Option(metavar="COLUMN", help="The true haloes.")],
    as_json: Json = False,
    **options: Any,
) -> None:
    """Score one column of group labels against another."""
    with session(options) as given:
        from dmcl import api
        from dmcl.catalogue.catalogue import read_labels
        from dmcl.catalogue.names import open_table
        from dmcl.scoring.scores import summarise

        labels = read_labels(open_table(path, given.pop("table", None)), found=found, truth=truth)
        scores = api.score(labels["found"], labels["truth"], **given)
    print_summary(
        {"galaxies": scores.galaxies, "groups": scores.groups_at_least(1), **summarise(scores)}, as_json
    )


@app.command()
@with_options(Compute=COMPUTE)
def cluster(
    graph: Annotated[
        Path, argument("GRAPH", "Lines of 'label label weight', a Matrix Market file or a SciPy .npz.")
    ],
    path: Annotated[
        Path, output("CLUSTERS", "One cluster a line, as mcl writes them; - for standard output.")
    ],
    inflation: Annotated[
        float, typer.Option("-I", "--inflation", metavar="G", help="1 gives connected components.")
    ] = 2.0,
    abc: Annotated[
        bool, typer.Option("--abc", help="Accepted as mcl takes it; the format is detected.")
    ] = False,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Markov-cluster your own pairwise weights."""
    with session(options) as given:
        from dmcl.api import markov_cluster
        from dmcl.formats.graphs import read_graph, write_clusters
        from dmcl.store.ownership import check_new_file, new_file

        if not (is_piped := str(path) == "-"):
            _protect([path], graph)
            check_new_file(path, overwrite)
        matrix, labels = read_graph(graph)
        clusters = markov_cluster(matrix, inflation, **given)
        if is_piped:
            write_clusters(sys.stdout.buffer, clusters, labels)
            return
        with new_file(path) as partial, partial.open("wb") as file:
            count = write_clusters(file, clusters, labels)
    print_rows([("Nodes", len(labels)), ("Clusters", count)])


@app.command()
def mock(
    path: Annotated[str, argument("OUT", "A .csv, .ecsv, .fits, .parquet or .hdf5 file.")],
    galaxies: Annotated[
        float, typer.Option(metavar="N", help="How many, such as 1e8; a survey has about that many.")
    ] = 20_000,
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed gives the same mock.")] = 0,
    survey: Annotated[
        bool, typer.Option("--survey", help="A flux-limited light cone, instead of a periodic box.")
    ] = False,
    spectroscopic_fraction: Annotated[
        float | None,
        typer.Option(
            metavar="F",
            help="The rest of a survey has photometric redshifts. Default 0.3, or 1 with --fibres.",
        ),
    ] = None,
    subhaloes: Annotated[
        bool,
        typer.Option("--subhaloes", help="Give a survey's small haloes satellites, as N-body mocks have."),
    ] = False,
    photometric_error: Annotated[
        float | None,
        typer.Option(
            metavar="S", help="Typical error over 1 + z, such as 0.018, with real tails and outliers."
        ),
    ] = None,
    pdfs: Annotated[
        Path | None,
        typer.Option(metavar="FILE.hdf5", help="Also write redshift PDFs for qp, some with two peaks."),
    ] = None,
    fibres: Annotated[
        str | None,
        typer.Option(metavar="sdss|desi", help="Miss the spectra that this survey's fibres would."),
    ] = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a halo-model mock catalogue with true haloes."""
    if spectroscopic_fraction is not None and not survey:
        raise DmclError("A box has no redshifts. Give --survey, or leave out --spectroscopic-fraction.")
    of_surveys = {
        "subhaloes": subhaloes or None,
        "photometric-error": photometric_error,
        "pdfs": pdfs,
        "fibres": fibres,
    }
    if not survey and (given := [flag for flag, value in of_surveys.items() if value is not None]):
        raise DmclError(f"--{given[0]} is for the survey mock. Give --survey, or leave it out.")
    with session({}):
        from dmcl.mock.catalogues import write_mock

        count = int(galaxies) if float(galaxies).is_integer() else galaxies
        made = write_mock(
            path,
            count,
            seed,
            survey,
            spectroscopic_fraction,
            overwrite,
            subhaloes,
            photometric_error,
            fibres,
            pdfs,
        )
    geometry = f"--area {made['area']:g}" if survey else f"--box {made['box']:g}"
    geometry += " --links halo" * bool(photometric_error or pdfs or fibres) + f" --pdfs {pdfs}" * bool(pdfs)
    geometry += " --missing-redshifts infer" * bool(fibres and not (photometric_error or pdfs))
    if as_json:
        print_json(made)
    else:
        print_rows(
            [("Galaxies", made["galaxies"]), ("Run it with", f"dmcl run {path} {geometry} --truth halo_id")]
        )


for command in (results.report, results.export, results.randoms, results.match, results.twin):
    app.command()(command)


@app.command()
@with_options(Input=INPUT | {name: SURVEY[name] for name in ("area", "omega_m")}, Compute=COMPUTE)
def info(
    store: Annotated[str, argument("CATALOGUE|STORE.zarr", "A catalogue, a result or an ingested store.")],
    as_json: Json = False,
    **options: Any,
) -> None:
    """Show how a catalogue would be read, or check that a store is whole and say what it holds."""
    with session(options) as given:
        from dmcl.pipeline.inspection import describe_catalogue
        from dmcl.report.summary import describe_store
        from dmcl.runtime.options import Options
        from dmcl.store.store import is_store

        if is_store(store) and given:
            raise DmclError(f"How {store} was read is settled. Leave out the options.")
        facts = describe_store(store) if is_store(store) else describe_catalogue(store, Options.of(**given))
    (print_json if as_json else print_catalogue if "roles" in facts else print_store)(facts)


class _Terminated(BaseException):
    """SIGTERM, as a batch system sends before its time limit. Everything is tidied on the way out."""


def _stop(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Slurm may send it again while we tidy
    raise _Terminated


def main() -> None:
    # Imports make a million objects that live to the end. Searching them for cycles is wasted time.
    gc.set_threshold(1_000_000)
    previous = signal.signal(signal.SIGTERM, _stop)
    try:
        app(prog_name="dmcl")
    except _Terminated:
        note("Stopped. With -o, the same command goes on from here.")
        sys.exit(128 + signal.SIGTERM)
    except DmclError as error:
        note(f"Error: {error}")
        if isinstance(error, Question) and error.answer:
            note(
                f"Check this, and run it:\n  {' '.join(map(quoted, suggested_command(sys.argv[1:], error)))}"
            )
        sys.exit(2)
    finally:
        signal.signal(signal.SIGTERM, previous)
        gc.freeze()
