"""What the comments of particular programs say: VizieR, SExtractor, Rockstar, Consistent Trees and AHF."""

import re
from pathlib import Path
from typing import NamedTuple

from dmcl.errors import DmclError
from dmcl.formats.column import Column, columns_named
from dmcl.formats.readers.files import open_bytes
from dmcl.formats.readers.source import Request, Simulation, choose_table

_NUMBER = r"(\d+\.?\d*(?:[eE][-+]?\d+)?)"
_VIZIER_RULE = re.compile(r"-+(?:([\t;|])-+)+\s*")


class VizierTable(NamedTuple):
    name: str
    delimiter: str
    columns: list[str]
    units: list[str]
    ucds: dict[str, str]
    start: int  # of its rows, in bytes
    stop: int | None


def is_vizier(lines: list[str]) -> bool:
    """Its tables have a line of names, a line of units and a rule, after a comment or a blank line."""
    rule = next((k for k, line in enumerate(lines) if _VIZIER_RULE.fullmatch(line)), 0)
    if rule < 2 or any(line.strip() and not line.startswith("#") for line in lines[: rule - 2]):
        return False
    delimiter = lines[rule].strip("-")[0]
    heads = lines[rule - 2 : rule + 1]
    return len({line.count(delimiter) for line in heads}) == 1 and not heads[0].startswith("#")


def find_vizier_table(path: Path, request: Request) -> VizierTable:
    tables: list[VizierTable] = []
    name, ucds, above, offset = "", dict[str, str](), [(0, ""), (0, "")], 0
    is_announced = True
    with open_bytes(path) as file:
        for raw in file:
            line, start = raw.decode("utf-8-sig", "replace").rstrip("\r\n"), offset
            offset += len(raw)
            is_announced |= line.startswith("#") or not line.strip()  # otherwise a rule is a bad row
            if named := re.match(r"#(?:Table|Name:)\s+(\S+?):?\s*$", line):
                name, ucds = named[1], {}
            elif described := re.match(r"#Column\s+(\S+).*\[ucd=([^\]]*)\]", line):
                ucds[described[1]] = described[2]
            elif (rule := _VIZIER_RULE.fullmatch(line)) and is_announced:
                is_announced = False
                if tables:
                    tables[-1] = tables[-1]._replace(stop=above[0][0])
                columns, units = (
                    [cell.strip().strip('"') for cell in text.split(rule[1])] for _, text in above
                )
                tables.append(VizierTable(name, rule[1], columns, units, ucds, offset, None))
            above = [above[1], (start, line)]
    names = [f"{k} or {table.name}" if table.name else str(k) for k, table in enumerate(tables, 1)]
    return tables[choose_table(path, names, request, [columns_named(table.columns) for table in tables])]


def sextractor_columns(comments: list[str], row: str) -> tuple[list[Column], dict[Column, str]] | None:
    numbered = [line for line in comments if re.match(r"#\s*\d+\s+[A-Za-z_]", line)]
    if len(numbered) < 2 or not re.match(r"#\s*1\s", numbered[0]):
        return None
    from astropy.io import ascii as astropy_ascii

    try:
        table = astropy_ascii.read([*numbered, row], format="sextractor", guess=False)
    except (ValueError, IndexError):
        return None
    columns = columns_named(table.colnames)
    return columns, {c: str(table[c.name].unit) for c in columns if table[c.name].unit}


def halo_finder_header(
    comments: list[str], columns: list[Column], first_row: str, request: Request
) -> Simulation | None:
    text = "\n".join(comments)
    box = re.search(rf"(?im)^#\s*(?:full )?box size\s*[:=]\s*{_NUMBER}\s*([kM]pc ?/ ?h)", text)
    h = re.search(rf"(?m)^#.*\bh0? = {_NUMBER}", text)
    if box and float(box[1]) > 0:
        omega_m = re.search(rf"(?m)^#.*\b(?:Om|Omega_M) = {_NUMBER}", text)
        scale = re.search(rf"(?m)^#\s*a = {_NUMBER}", text)
        if scale is None and columns[:1] == [Column("scale(0)")]:  # an hlist has it in every row
            scale = re.match(rf"\s*{_NUMBER}", first_row)
        return Simulation(
            box=[float(box[1])],
            length_unit=box[2].replace(" ", ""),
            little_h=float(h[1]) if h else None,
            redshift=1 / float(scale[1]) - 1 if scale and float(scale[1]) > 0 else None,
            omega_m=float(omega_m[1]) if omega_m else None,
        )
    is_ahf = Column("hostHalo(2)") in columns and request.suits(columns)
    return Simulation([], "kpc/h", None) if is_ahf else None


def refuse_merger_trees(path: Path, lines: list[str]) -> None:
    if lines and lines[0].startswith("#scale(0)") and any(re.match(r"#tree \d+", line) for line in lines):
        raise DmclError(
            f"{path} holds merger trees, whose rows come from every snapshot. Give the hlist file of one "
            "snapshot."
        )
