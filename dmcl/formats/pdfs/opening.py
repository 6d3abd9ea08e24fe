"""From a file or a column of PDFs to a `Source` of their Gaussians, their mean and their spread."""

import functools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dmcl.core.buckets import is_url
from dmcl.core.tables import Array
from dmcl.errors import DmclError
from dmcl.formats.column import Column
from dmcl.formats.pdfs import arrays
from dmcl.formats.pdfs.arrays import Contents, Reader, Vectors
from dmcl.formats.pdfs.layouts import Histogram, Layout, Mixture, Quantiles
from dmcl.formats.readers.folders import find_files
from dmcl.formats.readers.opening import explained_read_errors, format_of, is_path, open_source
from dmcl.formats.readers.remote import RemoteFile, find_remote_files
from dmcl.formats.readers.source import Frame, Part, Request, Source, TypedPart
from dmcl.kernels.mixtures import MEAN, VARIANCE, WEIGHT, fit_gaussians
from dmcl.sample.redshifts import PDF_COLUMNS, PEAKS

MEAN_OF_PDF, SPREAD_OF_PDF = Column("the PDF's mean"), Column("the PDF's spread")
GAUSSIANS = tuple(Column(f"the PDF's {name.removeprefix('pdf_')}") for name in PDF_COLUMNS)
ANY_TABLE = Request(None, False, lambda _: True, lambda _: False)

_FEWEST_POINTS = 5
_GRID_NAME = re.compile(
    r"(?i)(^|.*/)(pdf_?)?((z|redshift)s?_?(grid|bins?|edges|vals)?|grid|bins?|xvals|bins_pdf)"
)
_CHI_SQUARED = re.compile(r"(?i)chi_?(2|sq)[^/]*$")
_NO_PDF = re.compile(r"(?i)(chi_?(2|sq)|coeff)[^/]*$")
_JUDGED_ROWS = 1000
_POINT_NAME = re.compile(r"(?i)(?:pz?|z|pdf)_?(\d+\.?\d*(?:e[-+]?\d+)?)")
_CONTENTS: dict[str, Callable[[Path], Contents]] = {
    "hdf5": arrays.hdf5_contents,
    "fits": arrays.fits_contents,
    "parquet": arrays.parquet_contents,
}
_QP = {"interp": ("xvals", "yvals"), "hist": ("bins", "pdfs"), "quant": ("quants", "locs")}
_QP_MIXTURE = ("weights", "means", "stds")


class Wanted(NamedTuple):
    """Where the PDFs are."""

    location: object  # files, or something in memory
    column: str | None = None
    ends: tuple[float, float] | None = None  # of an even grid, if the user gave them


class _Found(NamedTuple):
    layout: Layout
    vectors: Sequence[Vectors]  # as the layout takes them


@dataclass
class _Fitted(TypedPart):
    origin: str
    path: Path | None
    layout: Layout
    readers: list[Reader]
    first_row: int | None
    rows: int

    def count(self, any_column: Column) -> int:
        return self.rows

    def frames(self, columns: list[Column]) -> Iterator[Frame]:
        for batch in zip(*(read() for read in self.readers), strict=True):
            fit = fit_gaussians(*map(np.ascontiguousarray, self.layout.pieces(*batch)), PEAKS)
            weight, mean, variance = fit[..., WEIGHT], fit[..., MEAN], fit[..., VARIANCE]
            total = weight.sum(axis=1, keepdims=True)
            weight /= np.where(total > 0, total, np.nan)
            centre = (weight * mean).sum(axis=1)
            spread = np.sqrt((weight * (variance + (mean - centre[:, None]) ** 2)).sum(axis=1))
            np.sqrt(variance, out=variance)
            values = [centre, spread, *fit.reshape(len(fit), -1).T]
            # Single precision is ample, and halves the store.
            yield {
                c: v.astype(np.float32)
                for c, v in zip((MEAN_OF_PDF, SPREAD_OF_PDF, *GAUSSIANS), values, strict=True)
            }


def open_pdfs(wanted: Wanted) -> Source:
    location = wanted.location
    files: Sequence[Any] = [location]
    if is_path(location):
        files = (
            find_remote_files(str(location))
            if is_url(location)
            else [f.absolute() for f in find_files(location)]
        )
    name, parts = os.fspath(location) if is_path(location) else "the PDFs", list[_Fitted]()
    for file in files:
        origin, done = str(file) if is_path(location) else name, 0
        with explained_read_errors(origin):
            layout, vectors = _find(file, origin, wanted)
        for pieces in zip(*(each.parts for each in vectors), strict=True):
            path, rows = file if isinstance(file, Path) else None, pieces[0][0]
            parts.append(_Fitted(origin, path, layout, [read for _, read in pieces], done, rows))
            done += rows
    return Source(
        name, [MEAN_OF_PDF, SPREAD_OF_PDF, *GAUSSIANS], list(parts), sum(part.rows for part in parts)
    )


def _find(file: Any, origin: str, wanted: Wanted) -> _Found:
    if isinstance(file, tuple):
        return _in_pair(file)
    if isinstance(file, RemoteFile):
        contents = arrays.parquet_contents(file)
    elif isinstance(file, Path):
        contents = _CONTENTS.get(format_of(file)[0], lambda _: Contents())(file)
    else:
        contents = arrays.memory_contents(file.build_tables() if hasattr(file, "build_tables") else file)
    small = {name.lower(): read for name, read in contents.small.items()}
    if "meta/pdf_name" in small:
        return _in_qp(origin, small, {name.lower(): each for name, each in contents.vectors.items()})
    if not contents.vectors and wanted.column is None and isinstance(file, Path):
        return _in_columns(open_source(file, ANY_TABLE))
    name = _choose_vectors(origin, contents, wanted.column)
    _refuse_chi_squared(origin, name, contents.vectors[name])
    width = contents.vectors[name].width
    grid = np.linspace(*wanted.ends, width) if wanted.ends else _stated_grid(origin, contents, name)
    return _Found(_on_grid(origin, grid, width), [contents.vectors[name]])


def _refuse_chi_squared(origin: str, name: str, vectors: Vectors) -> None:
    """By its name, or since it dips between high ends, where a PDF peaks between low ones."""
    first = next((batch for _, read in vectors.parts[:1] for batch in read()), np.zeros((0, vectors.width)))
    rows = first[:_JUDGED_ROWS]
    rows = rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)]
    lowest, (lower_end, higher_end) = rows.min(axis=1), np.sort(rows[:, [0, -1]], axis=1).T
    dips = (lowest >= 0) & (lower_end > 2 * lowest) & (higher_end > np.quantile(rows, 0.9, axis=1))
    if _CHI_SQUARED.search(name) or 2 * np.count_nonzero(dips) > len(rows):
        raise DmclError(
            f"{name} of {origin} looks like a chi-squared, which is lowest where a PDF is highest. Give PDFs "
            "instead: exp(-chi2 / 2), times the prior. For EAZY those are exp(lnp)."
        )


def _in_pair(pair: tuple[Any, ...]) -> _Found:
    if len(pair) != 2 or not (vectors := arrays.vectors_in_memory(pair[1])):
        raise DmclError("pdfs is no pair of a grid and an array. Give the array a row for each galaxy.")
    return _Found(_on_grid("the PDFs", pair[0], vectors.width), [vectors])


def _on_grid(origin: str, grid: Any, width: int) -> Histogram:
    """One more redshift than values makes them the edges of bins."""
    grid = np.asarray(grid, float).ravel()
    if len(grid) not in (width, width + 1) or width < 2:
        raise DmclError(
            f"The grid of {origin} has {len(grid):,} redshifts, and each PDF {width:,} values. Check both."
        )
    if not (np.isfinite(grid).all() and (np.diff(grid) > 0).all() and grid[-1] > 0):
        raise DmclError(f"The grid of {origin} does not rise to a redshift above 0. Give one that does.")
    return Histogram.about(grid) if len(grid) == width else Histogram(grid)


def _in_qp(origin: str, small: dict[str, Any], vectors: dict[str, Vectors]) -> _Found:
    name = small["meta/pdf_name"]().ravel()[0]
    name = (name.decode() if isinstance(name, bytes) else str(name)).strip()
    if name not in (*_QP, "mixmod"):
        raise DmclError(
            f"{origin} has qp's layout {name!r}. Have qp convert it to one that dmcl reads: "
            f"{', '.join(_QP)} or mixmod."
        )
    if name == "mixmod":
        return _Found(Mixture(), [vectors[f"data/{each}"] for each in _QP_MIXTURE])
    grid, values = small[f"meta/{_QP[name][0]}"]().astype(float).ravel(), vectors[f"data/{_QP[name][1]}"]
    layout = _on_grid(origin, grid, values.width)
    return _Found(Quantiles(grid) if name == "quant" else layout, [values])


def _read_columns(part: Part, columns: list[Column]) -> Iterator[Array]:
    for values in part.batches(columns, [], columns):
        yield np.column_stack([values.numbers[column] for column in columns])


def _in_columns(table: Source) -> _Found:
    """As LePhare writes them: a column for each point of the grid, named as P0.01 is."""
    points = {
        column: found[1] for column in table.columns if (found := _POINT_NAME.fullmatch(column.spelling))
    }
    if len(points) < _FEWEST_POINTS or all(point.isdecimal() for point in points.values()):
        raise DmclError(
            f"{table.name} holds no PDFs that dmcl knows. Give a file of qp, a table with a vector column, "
            "or one whose columns are named after their redshifts, as P0.01 is."
        )
    columns = sorted(points, key=lambda column: float(points[column]))
    parts: list[tuple[int, Reader]] = [
        (part.count(columns[0]), functools.partial(_read_columns, part, columns)) for part in table.parts
    ]
    return _Found(
        _on_grid(table.name, [points[c] for c in columns], len(points)), [Vectors(len(points), parts)]
    )


def _choose_vectors(origin: str, contents: Contents, column: str | None) -> str:
    names = [name for name, each in contents.vectors.items() if each.width >= _FEWEST_POINTS]
    if column is None:
        fitting = [name for name in names if not (_GRID_NAME.fullmatch(name) or _NO_PDF.search(name))]
        fitting = fitting or list(filter(_CHI_SQUARED.search, names))[:1]  # to be refused as such
        fitting = [
            name for name in fitting if re.search(r"(?i)pdf|p_?z|pofz", name.split("/")[-1])
        ] or fitting
    else:
        fitting = [name for name in names if f"/{name.lower()}".endswith(f"/{column.lower().strip('/')}")]
    if len(fitting) == 1:
        return fitting[0]
    if not fitting and column is not None:
        choices = f"Its vector columns are: {', '.join(names)}" if names else "Check the path"
        raise DmclError(f"--pdfs {column} is no file, nor a vector column of {origin}. {choices}.")
    if not fitting:
        raise DmclError(f"{origin} has no vector column. Give PDFs with a row for each galaxy.")
    raise DmclError(f"{origin} has several vector columns: {', '.join(fitting)}. Give --pdfs 'FILE[COLUMN]'.")


def _stated_grid(origin: str, contents: Contents, name: str) -> Array:
    """An array beside the PDFs, or else the ends and the step in the header. It is never guessed."""
    width = contents.vectors[name].width
    beside = [
        read() for other, read in contents.small.items() if other != name and _GRID_NAME.fullmatch(other)
    ]
    beside += [np.asarray(value) for key, value in contents.header.items() if _GRID_NAME.fullmatch(key)]
    for grid in (each.ravel() for each in beside if each.dtype.kind in "iuf"):
        if len(grid) in (width, width + 1) and (np.diff(grid) > 0).all():
            return grid
    header: dict[str, Any] = {key.upper().replace("_", ""): value for key, value in contents.header.items()}
    step = next((float(header[key]) for key in ("DELTAZ", "DZ", "ZSTEP") if key in header), None)
    if "ZMIN" in header and "ZMAX" in header:
        low, high = float(header["ZMIN"]), float(header["ZMAX"])
        return np.linspace(low, high, round((high - low) / step) + 1 if step and high > low else width)
    if "ZMIN" in header and step:
        return float(header["ZMIN"]) + step * np.arange(width)
    raise DmclError(
        f"{origin} does not say at which redshifts the {width:,} values of {name} lie. If they are evenly "
        "spaced, add the first and the last to --pdfs, as in NAME:0:6."
    )
