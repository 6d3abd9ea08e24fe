"""Working out a text table's encoding, delimiter, header and first data line from its beginning."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dmcl.errors import DmclError
from dmcl.formats.column import Column, columns_named
from dmcl.formats.readers.files import open_bytes
from dmcl.formats.readers.source import Request, Simulation, check_width
from dmcl.formats.readers.text_dialects import (
    find_vizier_table,
    halo_finder_header,
    is_vizier,
    refuse_merger_trees,
    sextractor_columns,
)
from dmcl.formats.readers.text_names import are_units, name_columns
from dmcl.formats.readers.text_values import MISSING, SEXAGESIMAL, is_number
from dmcl.formats.readers.units_in_yaml import columns_in_yaml, units_of_columns

MAX_LINE = 1 << 20
NO_HEADER = "it has no header"
_HEAD_BYTES = 4 << 20
_SAMPLE_LINES = 200
_HEAD_LINES = 3000  # after the leading comments
_MOST_LINES_IN_A_CELL = 50
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass
class Layout:
    encoding: str  # of wide characters; "" for UTF-8 and Latin-1, which are told apart as they are read
    delimiter: str = ","  # a space stands for any run of blanks
    columns: list[Column] = field(default_factory=list)
    units: dict[Column, str] = field(default_factory=dict)
    unnamed: str = ""
    skip: int = 0  # bytes before the first data line, counted in UTF-8 if the characters are wide
    decimal_comma: bool = False
    line_bytes: float = 1.0
    has_wrapped_rows: bool = False
    widths: frozenset[int] = frozenset()  # of its first rows
    text_columns: frozenset[Column] = frozenset()  # declared to be strings
    stop: int | None = None  # the byte at which another table starts
    has_rows: bool = True
    is_ecsv: bool = False  # and written by the rules, so that a tab is part of its cell
    ucds: dict[Column, str] = field(default_factory=dict)
    simulation: Simulation | None = None


def decode(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def decode_file(data: bytes) -> str:
    wide = _wide_encoding(data)
    return data.decode(wide) if wide else decode(data.removeprefix(codecs.BOM_UTF8))


def is_latin_1(data: bytes) -> bool:
    """Whether `decode_file` takes it so."""
    return not _wide_encoding(data) and decode(data).encode() != data


def _wide_encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > min(len(head), 400) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return ""


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    return [
        value.strip() for value in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    ]


def _header_fields(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets belongs to the name before it, blanks and all
        line = re.sub(r"\s*(\[[^\]]*\]|\([^)]*\))", lambda unit: unit[1].replace(" ", "\0"), line)
    return [name.replace("\0", " ") for name in _fields(line, delimiter)]


def _is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"')


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _is_angle(field: str) -> bool:
    return " " not in field and SEXAGESIMAL.fullmatch(field) is not None


def _numeric(fields: list[str]) -> int:
    return sum(is_number(value) or _is_angle(value) for value in fields)


def _choose_delimiter(lines: list[str]) -> str:
    """The first delimiter that cuts most lines into several fields, some of them numbers."""
    for test in (
        lambda fields: _numeric(fields) > 1,
        lambda fields: _numeric(fields) > 0,
        lambda fields: True,
    ):
        for delimiter in "\t;|, ":
            split = [_fields(line, delimiter) for line in lines]
            good = [fields for fields in split if len(fields) > 1 and test(fields)]
            # Blanks between decimal commas also leave numbers between the commas, but with blanks inside.
            straddled = delimiter == "," and any(
                re.fullmatch(r"\d+\s+[-+]?\d+", v) for f in good[:1] for v in f
            )
            if 2 * len(good) >= len(lines) and not straddled:
                return delimiter
    return ","


def find_layout(path: Path, request: Request) -> Layout:
    """If the user gives columns by number, only a plain header is looked for."""
    with open_bytes(path) as file:
        head = file.read(_HEAD_BYTES)
    layout = Layout(_wide_encoding(head))
    is_whole = len(head) < _HEAD_BYTES
    if layout.encoding:
        head = codecs.getincrementaldecoder(layout.encoding)().decode(head).encode()
    if b"\0" in head[:4096]:
        raise DmclError(f"{path} is in no format that dmcl reads. Save it as CSV, FITS, HDF5 or Parquet.")
    mark = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    raw = head[mark:].splitlines(keepends=True)
    if max(map(len, raw), default=0) > MAX_LINE:
        raise DmclError(f"{path} has a line of over {MAX_LINE:,} bytes, the limit. Give one row per line.")
    raw = raw if is_whole else raw[:-1]
    layout.has_wrapped_rows = b'"' in head and any(line.count(b'"') % 2 and line[:1] != b"#" for line in raw)
    raw = _join_wrapped(raw) if layout.has_wrapped_rows else raw
    comments = next((k for k, line in enumerate(raw) if line.strip()[:1] not in b"#"), len(raw))
    lines = [
        decode(line).rstrip("\r\n\x1a").replace("\r", " ").replace("\n", " ")
        for line in raw[: comments + _HEAD_LINES]
    ]
    layout.line_bytes = max(1.0, sum(map(len, raw[len(raw) // 2 :])) / max(1, len(raw) - len(raw) // 2))
    if not layout.encoding and is_vizier(lines):
        found = find_vizier_table(path, request)
        _set_names(layout, found.columns, found.units)
        layout.delimiter, layout.ucds, layout.skip, layout.stop = (
            found.delimiter,
            {Column(name): ucd for name, ucd in found.ucds.items()},
            found.start,
            found.stop,
        )
        return layout
    if request.table is not None:
        raise DmclError(f"{path} can hold only one table. Leave out --table.")
    refuse_merger_trees(path, lines)
    content = [k for k, line in enumerate(lines) if not _is_blank(line) and not _is_comment(line)]
    if lines and lines[0].startswith("# %ECSV"):
        first_data = _read_ecsv_header(layout, lines, content)
    else:
        first_data = _read_header(path, layout, lines, content)
        above, rows = lines[:first_data], [lines[k] for k in content[: 2 * _SAMPLE_LINES] if k >= first_data]
        if not request.by_number and (layout.unnamed or not request.suits(layout.columns)):
            _find_other_names(layout, above, rows, request)
        layout.simulation = halo_finder_header(
            list(filter(_is_comment, above)), layout.columns, rows[0] if rows else "", request
        )
    layout.skip = mark + sum(map(len, raw[:first_data]))
    layout.has_rows = not is_whole or len(raw) > first_data
    return layout


def _join_wrapped(lines: list[bytes]) -> list[bytes]:
    """Each row on one line, where a quoted cell holds line breaks."""
    joined, first = [], 0
    while first < len(lines):
        end = first + 1
        if (
            lines[first].count(b'"') % 2
            and re.search(rb'(^|[,;|\s])"[^"]*$', lines[first])
            and lines[first][:1] != b"#"
        ):
            later = lines[end : end + _MOST_LINES_IN_A_CELL]
            end += next((k + 1 for k, line in enumerate(later) if line.count(b'"') % 2), 0)
        joined.append(b"".join(lines[first:end]))
        first = end
    return joined


def _read_ecsv_header(layout: Layout, lines: list[str], content: list[int]) -> int:
    end = content[0] if content else len(lines)
    columns, header = columns_in_yaml("\n".join(line[2:] for line in lines[1:end] if line.startswith("# ")))
    layout.delimiter = str(header.get("delimiter", " "))
    layout.columns = columns_named(column["name"] for column in columns)
    layout.units = {Column(name): unit for name, unit in units_of_columns(columns).items()}
    layout.is_ecsv = not content or "\t" not in lines[end]
    layout.text_columns = frozenset(
        Column(column["name"]) for column in columns if column.get("datatype") == "string"
    )
    return end + 1


def _read_header(path: Path, layout: Layout, lines: list[str], content: list[int]) -> int:
    """Fill in the delimiter and names, and return the number of lines before the data."""
    if not any(line.strip() for line in lines):
        raise DmclError(f"{path} is empty. A catalogue needs at least a header line.")
    sample = content[:_SAMPLE_LINES] or [
        max(k for k, line in enumerate(lines) if line.strip() not in ("", "#OK"))
    ]
    with_digits = [lines[k] for k in sample if re.search(r"(^|[\s,;|\"])[-+.]*\d", lines[k])]
    delimiter = layout.delimiter = _choose_delimiter(with_digits[-50:] or [lines[sample[-1]].lstrip("# ")])
    rows = {k: _fields(lines[k], delimiter) for k in content[:_SAMPLE_LINES]}
    check_width(path, max(map(len, rows.values()), default=0))
    width = Counter(len(fields) for fields in rows.values() if _numeric(fields)).most_common(1)

    def is_data(fields: list[str]) -> bool:
        """Mostly numbers, or as wide as the table and with a number where its rows have one."""
        if 2 * _numeric(fields) > len(fields) > 1:
            return True
        return len(fields) == width[0][0] and any(is_number(fields[c]) for c in numeric_columns)

    body = [fields for fields in rows.values() if width and len(fields) == width[0][0]]
    numeric_columns = [
        c for c, values in enumerate(zip(*body, strict=True)) if 2 * _numeric(list(values)) >= len(body)
    ]
    first_data = next((k for k, fields in rows.items() if width and is_data(fields)), None)
    if first_data is None:  # only a header, or only text
        header_line = sample[0] if len(rows) > 1 and len({len(f) for f in rows.values()}) == 1 else sample[-1]
        _set_names(layout, _header_fields(lines[header_line].lstrip("# "), delimiter))
        return header_line + 1

    columns = width[0][0]
    layout.widths = frozenset(
        len(fields) for k, fields in rows.items() if k >= first_data and is_data(fields)
    )
    if delimiter != ",":
        values = [value for fields in body for value in fields if is_number(value)]
        layout.decimal_comma = any("," in value for value in values)
    return _find_names(layout, lines, first_data, columns)


def _find_names(layout: Layout, lines: list[str], first_data: int, columns: int) -> int:
    """Take the names from the nearest line above the data that has one for each column."""
    above = [k for k in range(first_data - 1, -1, -1) if re.search(r"\w", lines[k])]
    units: list[str] = []
    counts = []
    for place, k in enumerate(above):
        text = lines[k].lstrip("#% \t") if _is_comment(lines[k]) else lines[k]
        splits = [
            _header_fields(text, delimiter) for delimiter in dict.fromkeys([layout.delimiter, ",", " "])
        ]
        counts.append(max(map(len, splits)))
        names = next((split for split in splits if len(split) == columns), None)
        if names and _is_comment(lines[k]) and 2 * _numeric(names) >= columns:
            first_data = k  # it looks like a row, so the parser judges it
            counts.pop()
            continue
        if names is None:
            if _is_comment(lines[k]) and (len(counts) < 3 or not all(map(_is_comment, lines[:k]))):
                continue
            break
        has_row_above = place + 1 < len(above)
        if has_row_above and not units and are_units(names):
            units = names
        elif has_row_above and not _is_comment(lines[k]) and _is_empty_row(names):
            first_data = k  # a row with no numbers is still a row, and is refused as one
        else:
            _set_names(layout, names, units)
            return first_data
    layout.columns = columns_named([""] * columns)
    layout.unnamed = NO_HEADER
    if counts and counts[0] > 1:
        layout.unnamed = f"its header has {counts[0]} names for rows of {columns} values"
    return first_data


def _is_empty_row(fields: list[str]) -> bool:
    return 2 * sum(value in MISSING for value in fields) > len(fields)


def _set_names(layout: Layout, fields: list[str], units: Sequence[str] = ()) -> None:
    layout.columns, layout.units = name_columns(fields, units)
    layout.unnamed = ""


def _find_other_names(layout: Layout, above: list[str], rows: list[str], request: Request) -> None:
    """Names that are not on the line above the rows: those of SExtractor and the halo finders, and R's."""
    comments, width = list(filter(_is_comment, above)), len(layout.columns)
    found = sextractor_columns(comments, rows[0]) if rows and layout.delimiter == " " else None
    if found and len(found[0]) == width:
        (layout.columns, layout.units), layout.unnamed = found, ""
        return
    firsts = [fields[0] for row in rows[:_SAMPLE_LINES] if (fields := _fields(row, layout.delimiter))]
    is_counted = len(firsts) > 2 and firsts in (
        [str(k + start) for k in range(len(firsts))] for start in (0, 1)
    )
    # Any line of text below the names would be lost, and may be a row.
    last_text = max(
        (k for k, line in enumerate(above) if re.search(r"\w", line) and not _is_comment(line)), default=0
    )
    for line in above[last_text:]:
        for delimiter in dict.fromkeys([layout.delimiter, " ", "\t"]):
            names = _header_fields(line.lstrip("#% \t"), delimiter)
            if not request.suits(columns := columns_named(names)):
                continue
            if not rows or len(names) == width:
                return _set_names(layout, names)
            if is_counted and len(names) + 1 == width and not any(map(request.is_id, columns)):
                return _set_names(layout, ["id", *names])
