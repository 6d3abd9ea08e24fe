"""Formats that Astropy loads whole: IPAC tables, VOTables, and the tables of CDS and the journals."""

import io
import re
from pathlib import Path

from astropy.io import ascii as astropy_ascii

from dmcl.errors import DmclError
from dmcl.formats.column import Column
from dmcl.formats.readers.files import open_bytes
from dmcl.formats.readers.memory import open_memory
from dmcl.formats.readers.source import Request, Source, choose_table
from dmcl.formats.readers.text_layout import decode_file

_DESCRIPTION_BYTES = 1 << 16


def _lines(path: Path) -> list[str]:
    with open_bytes(path) as file:
        return decode_file(file.read()).splitlines()


def open_ipac(path: Path, request: Request) -> Source:
    lines = _lines(path)
    rows = [line for line in lines if line.strip() and not line.startswith(("\\", "|"))]
    bars = [k for k, mark in enumerate(next(line for line in lines if line.startswith("|"))) if mark == "|"]
    # Astropy drops a character that lies under a bar. Such a character belongs to a neighbouring value.
    spills_left = any(row[k : k + 1].strip() and row[k + 1 : k + 2].strip() for row in rows for k in bars)
    spills_right = any(
        row[k : k + 1].strip() and row[max(k - 1, 0) : k].strip() for row in rows for k in bars
    )
    if (spills_left and spills_right) or any(row[bars[-1] + 1 :].strip() for row in rows):
        raise DmclError(f"Values in the IPAC table {path} cross its column bars. Align them with the header.")
    definition = "right" if spills_left else "left"
    return open_memory(
        astropy_ascii.read(lines, format="ipac", guess=False, definition=definition), str(path)
    )


def open_cds(path: Path, request: Request) -> Source:
    """With its byte-by-byte description above the rows."""
    return open_memory(astropy_ascii.read(_lines(path), format="cds", guess=False), str(path))


def open_commented_cds(path: Path) -> Source | None:
    """If it has such a description behind #, and its rows fit that."""
    with open_bytes(path) as file:
        if not re.search(rb"(?im)^#\s*Byte-by-byte Description", file.read(_DESCRIPTION_BYTES)):
            return None
    lines = _lines(path)
    comments = [line.lstrip("#").removeprefix(" ") for line in lines if line.startswith("#")]
    last_rule = max(
        (k for k, line in enumerate(comments) if line.startswith(("------", "======"))), default=0
    )
    rows = [line for line in lines if line.strip() and not line.startswith("#")]
    try:
        table = astropy_ascii.read(comments[: last_rule + 1] + rows, format="cds", guess=False)
    except (ValueError, IndexError):
        return None
    return open_memory(table, str(path))


def open_with_readme(path: Path, request: Request) -> Source:
    reader = astropy_ascii.get_reader(astropy_ascii.Cds, readme=str(path.with_name("ReadMe")))
    reader.data.table_name = path.name.removesuffix(".gz")
    return open_memory(reader.read(_lines(path)), str(path))


def _unsized(field: re.Match[bytes]) -> bytes:
    """Astropy takes a FIELD without a datatype, or a char without a size, for one character."""
    tag = field[0]
    if not re.search(rb"\sdatatype\s*=", tag):
        tag = tag.replace(b"FIELD", b'FIELD datatype="char"', 1)
    is_unsized = re.search(rb"""\sdatatype\s*=\s*["'](unicodeC|c)har""", tag) and b"arraysize" not in tag
    return tag.replace(b"FIELD", b'FIELD arraysize="*"', 1) if is_unsized else tag


def open_votable(path: Path, request: Request) -> Source:
    from astropy.io import votable

    with open_bytes(path) as file:
        text = file.read()
    is_untyped = False
    if b"TABLEDATA" in text:
        fields = re.compile(rb"""<(\w+:)?FIELD\s("[^"]*"|'[^']*'|[^>"'])*>""")
        is_untyped = any(b"datatype" not in field[0] for field in fields.finditer(text))
        text = fields.sub(_unsized, text)
    tables = list(votable.parse(io.BytesIO(text), verify="ignore").iter_tables())
    names = [f"{k + 1} or {found.name}" if found.name else str(k + 1) for k, found in enumerate(tables)]
    chosen = tables[
        choose_table(path, names, request, [[Column.of(f.name) for f in found.fields] for found in tables])
    ]
    return open_memory(chosen.to_table(use_names_over_ids=True), str(path), not is_untyped)
