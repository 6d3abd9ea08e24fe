"""The commands that read a finished result."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from dmcl.cli.options import (
    COMPUTE,
    INPUT,
    MATCHING,
    Groups,
    Json,
    Members,
    Overwrite,
    argument,
    output,
    with_options,
)
from dmcl.cli.output import note, print_json, print_rows
from dmcl.cli.session import session
from dmcl.errors import DmclError

Stored = Annotated[str, argument("RESULT.zarr", "The output of dmcl run, or the store of dmcl survey.")]
Written = Annotated[str, output("FILE", "A .csv, .ecsv, .fits, .parquet or .hdf5 file.")]


def report(
    store: Stored,
    path: Annotated[str, output("REPORT.html", "The page to write.")],
    overwrite: Overwrite = False,
) -> None:
    """Write one self-contained HTML page about a result."""
    with session({}):
        from dmcl.pipeline.result import open_result

        open_result(store).report(path, overwrite=overwrite)


@with_options(Compute={"scheduler": COMPUTE["scheduler"]})
def export(
    store: Stored,
    members: Members = None,
    groups: Groups = None,
    overwrite: Overwrite = False,
    parts: Annotated[bool, typer.Option("--parts", help="Write .parquet as a folder of files.")] = False,
    footprint: Annotated[
        str | None,
        typer.Option(metavar="FILE.fits", help="The sky that the run used, as --footprint takes it."),
    ] = None,
    **options: Any,
) -> None:
    """Write a result's members or groups to a table, or its footprint to a map."""
    if not (members or groups or footprint):
        raise DmclError("There is nothing to export. Give --members FILE, --groups FILE or --footprint FILE.")
    with session(options):
        from dmcl.pipeline.result import open_result

        open_result(store).export(
            members=members, groups=groups, overwrite=overwrite, parts=parts, footprint=footprint
        )


def randoms(
    store: Stored,
    path: Written,
    count: Annotated[
        float | None, typer.Option(metavar="N", help="How many, such as 1e7. Default: ten for each galaxy.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed gives the same randoms.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Write unclustered points that follow the galaxies' footprint and n(z)."""
    whole: Any = int(count) if count is not None and count.is_integer() else count
    with session({}):
        from dmcl.pipeline.result import open_result

        open_result(store).randoms(whole, seed=seed, output=path, overwrite=overwrite)
    note(f"The randoms are in {path}. They follow the selection of the galaxies, and not that of the groups.")


@with_options(Input={name: INPUT[name] for name in ("column", "table", "angle_unit")}, Matching=MATCHING)
def match(
    store: Stored,
    catalogue: Annotated[str, argument("CATALOGUE", "Groups or clusters, with or without redshifts.")],
    path: Written,
    as_json: Json = False,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Give each row of another catalogue its group, and measure how often that happens by chance."""
    with session(options) as given:
        from dmcl.pipeline import matching

        found = matching.match(store, catalogue, output=path, overwrite=overwrite, **given).meta
    if as_json:
        print_json(dict(found))
        return
    chance = (
        "unknown" if found["chance"] is None else f"{found['chance']:.1%} of the rows inside the footprint"
    )
    print_rows([("Rows", found["rows"]), ("Matched", found["matched"]), ("Matched by chance", chance)])


@with_options(
    Compute={name: COMPUTE[name] for name in ("workers", "scheduler", "dashboard", "dashboard_address")}
)
def twin(
    store: Stored,
    folder: Annotated[
        str, output("DIR", "For the mock, its selection function and a page. It resumes if stopped.")
    ],
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed gives the same answer.")] = 0,
    as_json: Json = False,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Measure how complete and how pure the groups are, on a mock that is fitted to the survey."""
    with session(options) as given:
        from dmcl.store.locations import in_folder
        from dmcl.twins import twin as twins

        summary = twins.twin(store, folder, seed=seed, overwrite=overwrite, **given)
    (print_json if as_json else _print_twin)(summary)
    note(f"Open the report: {in_folder(folder, twins.FILES[-1])}")


def _print_twin(summary: Mapping[str, Any]) -> None:
    def share(name: str, least: str) -> str:
        value, error = summary[name][least], summary[f"{name}_error"][least]
        return "n/a" if value is None else f"{value:.2f} +- {error:.2f}"

    used = summary["used"]
    print(
        "The twin matches the survey."
        if summary["fit"]["matches"]
        else "The twin does not match the survey. Do not use these figures."
    )
    where = f", in {used['patches']} patches" * bool(used["patches"])
    print(f"It was fitted to {used['galaxies']:,} of {used['of_galaxies']:,} galaxies{where}.\n")
    rows = [(least, share("purity", least), share("completeness", least)) for least in summary["purity"]]
    print_rows([("Least members", "Purity", "Completeness"), *rows], numbers_right=True)
