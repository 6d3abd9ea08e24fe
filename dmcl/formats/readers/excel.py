"""Spreadsheets (.xlsx, .xls and .ods), which are loaded whole."""

import datetime
from pathlib import Path

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from dmcl.errors import DmclError
from dmcl.formats.readers.memory import open_memory
from dmcl.formats.readers.source import Request, Source, check_width, choose_table
from dmcl.formats.readers.text_names import are_units, name_columns
from dmcl.formats.readers.text_values import is_number

_DAY_0 = datetime.datetime(1899, 12, 31)


def open_excel(path: Path, request: Request) -> Source:
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {
            name: book.get_sheet_by_name(name, load_merged_cells=False).to_python()
            for name in book.sheet_names
        }
    except CalamineError:
        raise DmclError(
            f"{path} is in no format that dmcl reads, or is cut short. Unpack it if it is an archive, or "
            "save it as CSV, FITS, HDF5 or Parquet."
        ) from None
    found = {
        f"{number} or {name}": _read_sheet(path, rows)
        for number, (name, cells) in enumerate(sheets.items(), 1)
        if (rows := [texts for row in cells if any(texts := [_as_text(cell) for cell in row])])
    }
    sources = list(found.values())
    return sources[choose_table(path, list(found), request, [source.columns for source in sources])]


def _as_sexagesimal(duration: datetime.timedelta) -> str:
    seconds, fraction = divmod(abs(duration) // datetime.timedelta(microseconds=1), 10**6)
    sign = "-" * (duration < datetime.timedelta(0))
    return f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{fraction:06}"


def _as_text(cell: object) -> str:
    # A spreadsheet takes 25:10:03 for a day and an hour, or for that long after its calendar starts.
    if isinstance(cell, datetime.date) and cell.toordinal() - _DAY_0.toordinal() <= 15:
        cell = datetime.datetime.combine(cell, getattr(cell, "time", datetime.time)()) - _DAY_0
    if isinstance(cell, datetime.timedelta):
        return _as_sexagesimal(cell)
    # A spreadsheet keeps 15 digits. A longer whole number stays in the form that shows it has lost some.
    is_whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15
    return (
        f"{cell:.0f}"
        if is_whole
        else f"{cell:.14e}"
        if isinstance(cell, float) and abs(cell) >= 1e15
        else str(cell).strip()
    )


def _read_sheet(path: Path, rows: list[list[str]]) -> Source:
    check_width(path, len(rows[0]))
    filled = [sum(map(bool, row)) for row in rows[:50]]
    header = next(k for k, count in enumerate(filled) if 2 * count > max(filled))  # below any title
    is_named = sum(map(is_number, rows[header])) < 2
    stated = rows[header + 1] if is_named and header + 1 < len(rows) and are_units(rows[header + 1]) else []
    names, units = name_columns(rows[header] if is_named else [""] * len(rows[0]), stated)
    body = rows[header + is_named + bool(stated) :]
    source = open_memory(
        {name: np.array([row[k].encode() for row in body], "S") for k, name in enumerate(names)},
        str(path),
        False,
    )
    source.units, source.unnamed = units, "" if is_named else "it has no header"
    return source
