"""Options that several commands share. Importing this must stay cheap."""

import inspect
from collections.abc import Callable
from typing import Annotated

import typer

from dmcl.catalogue.roles import ROLES

Group = dict[str, tuple[type, str, str]]  # name -> type, metavar, help

INPUT: Group = {
    "box": (
        str,
        "L|X,Y,Z|open",
        "The periodic box in Mpc/h. Default: the file header's, or open.",
    ),
    "box_redshift": (float, "Z", "A box's redshift, for its masses. Default: the file header's, or 0."),
    "column": (
        list[str],
        "ROLE=NAME",
        f"A column by name or number (from 1); repeatable. ROLE= uses none. Roles: {' '.join(ROLES)}.",
    ),
    "join": (
        list[str],
        "FILE",
        "More columns, row for row; repeatable. Also FILE[NAME], or the NAME of a table in the same file.",
    ),
    "pdfs": (
        str,
        "FILE|COLUMN",
        "Redshift PDFs, row for row: qp, LePhare or a vector column. Add :FIRST:LAST if the grid is not "
        "stated.",
    ),
    "where": (list[str], "EXPR", "The rows that are galaxies of the sample, such as \"class == 'GALAXY'\"."),
    "redshift_where": (
        list[str],
        "EXPR",
        'The redshifts to trust, such as "ZWARN == 0". The others are missing.',
    ),
    "truth": (str, "COLUMN", "True halo labels, to score or tune against."),
    "table": (str, "NAME", "The extension, HDF5 path, sheet or table, if there are several."),
    "length_unit": (str, "UNIT", "Unit of the positions: Mpc/h, kpc/h, Mpc or kpc. Overrides the file's."),
    "little_h": (float, "H", "H0 / (100 km/s/Mpc), for positions in Mpc or kpc."),
    "angle_unit": (str, "deg|rad|hour", "Unit of sky positions; hour is for RA alone. Overrides the file's."),
    "footprint": (str, "FILE", "A MOC, a HEALPix map of completeness, or randoms. Default: measured."),
}
COPIES: Group = {
    "keep": (list[str], "COLUMN", "Copy this column into the members table; repeatable."),
    "true_mass": (str, "COLUMN", "A mock's halo masses, in Msun/h or log10 of that, to score against."),
    "true_central": (str, "COLUMN", "A mock's flags, 1 for a central, to score against."),
}
SURVEY: Group = {
    "field_label": (str, "LABEL", "The truth label, such as -1, of galaxies that are each alone in a halo."),
    "area": (float, "DEG2", "Survey area, for estimating n(z). Default: measured from the positions."),
    "number_density": (str, "N|FILE", "n in (h/Mpc)^3, or a table of redshift and n, instead of --area."),
    "missing_redshifts": (
        str,
        "single|infer",
        "Galaxies without a redshift stay single (the default), or halo links infer their groups.",
    ),
    "omega_m": (float, "X", "Matter density of flat LCDM. Default 0.272; for a box's masses, its header's."),
}
MATCHING: Group = {
    "radius": (
        float,
        "L",
        "The largest separation in comoving Mpc/h. Default: the group's radius, 0.5 to 3.",
    ),
    "velocity": (float, "KM/S", "The largest difference, which redshift errors widen. Default 2000."),
    "angle": (float, "ARCMIN", "The largest separation of a row without a redshift. Default 3."),
    "min_multiplicity": (int, "N", "Poorer groups are not matched. Default 2."),
}
LINK_PARAMETERS: Group = {
    "link_length": (float, "L", "fixed, density: linking length in Mpc/h. Defaults 0.55, 1.1."),
    "beta": (float, "X", "density: power of the density contrast. Default 0.6."),
    "sigma": (float, "L", "density: smoothing scale in Mpc/h. Default 1."),
    "max_link_length": (float, "L", "density: no link is this long. Default 4 sigma."),
    "b_perp": (float, "X", "cylinder, probabilistic: projected length in mean separations. Default 0.06."),
    "b_los": (float, "X", "cylinder, probabilistic: line-of-sight length in mean separations. Default 1.08."),
    "max_perp": (float, "L", "cylinder, probabilistic: cap on the projected length. Default 2 Mpc/h."),
    "max_los": (float, "L", "cylinder, probabilistic: cap on the line-of-sight length. Default 30 Mpc/h."),
    "min_probability": (
        float,
        "P",
        "probabilistic, calibrated, halo: less likely links are dropped. Defaults 0.1, as tuned, 0.58.",
    ),
}
HALO_MODEL: Group = {
    "halo_version": (int, "N", "Version of the halo model. Default: the newest, or that of --params."),
}
MODEL: Group = {
    "links": (
        str,
        "MODEL",
        "halo (the best without a mock), fixed, density, cylinder, probabilistic or calibrated. Default: "
        "density in a box; on the sky cylinder, or probabilistic if there are redshift errors.",
    ),
    **LINK_PARAMETERS,
    **HALO_MODEL,
    "inflation": (
        float,
        "G",
        "1 is friends-of-friends; higher splits more. Default 1.6 for density links, 2.5 for halo and "
        "calibrated, else 1.",
    ),
}
COMPUTE: Group = {
    "workers": (int, "N", "Local threads, or processes with --dashboard. Default: one per core."),
    "tile_size": (int, "GALAXIES", "Galaxies per tile. It never changes the groups."),
    "memory_limit": (str, "SIZE", "Such as 4GiB: for the whole run here, or per worker with --scheduler."),
    "scheduler": (str, "ADDRESS|FILE", "Run on this Dask scheduler."),
    "dashboard": (bool, "", "Run on a local Dask cluster, and print its dashboard's link."),
    "dashboard_address": (str, "HOST:PORT", "Where to serve the dashboard. Default 127.0.0.1:8787."),
}

Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, and nothing else, on standard output.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that exist.")]
Members = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="One row per galaxy: .csv, .ecsv, .fits, .parquet, .hdf5 or .hats."),
]
Groups = Annotated[str | None, typer.Option(metavar="FILE", help="One row per group, in the same formats.")]


def argument(metavar: str, text: str) -> object:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def output(metavar: str, text: str) -> object:
    return typer.Option("-o", "--output", metavar=metavar, help=text, show_default=False)


def with_options(**panels: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these options, which it receives as keyword arguments."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        for panel, group in panels.items():
            for name, (kind, metavar, text) in group.items():
                flag = "--" + name.replace("_", "-")
                option = typer.Option(
                    flag, metavar=metavar or None, help=text, rich_help_panel=panel, show_default=False
                )
                annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
                own.append(
                    inspect.Parameter(
                        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
                    )
                )
        command.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
        return command

    return decorate
