"""Which tables are joined to a catalogue, and what their columns are called there."""

import logging
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

from dmcl.catalogue import names
from dmcl.catalogue.auxiliary.agreement import Agreement
from dmcl.catalogue.read_options import ReadOptions
from dmcl.catalogue.roles import DEPTHS
from dmcl.catalogue.where.expressions import names_in
from dmcl.core.buckets import is_url
from dmcl.core.tables import AXES
from dmcl.errors import DmclError, Question
from dmcl.formats.column import Column
from dmcl.formats.readers.folders import exists
from dmcl.formats.readers.joined import Addition, side_by_side
from dmcl.formats.readers.opening import is_path, open_source
from dmcl.formats.readers.source import Request, Source, by_path

log = logging.getLogger("dmcl")


class Joined(NamedTuple):
    location: object  # a file, or a table in memory
    table: str | None


def locate_join(given: object) -> Joined:
    """Of FILE or FILE[TABLE]. A name that is no file has no location: it may be a table's."""
    if not is_path(given):
        return Joined(given, None)
    text = os.fspath(given)
    bracketed = re.fullmatch(r"(.+)\[([^\[\]]+)\]", text)
    if is_url(text) or exists(text):
        return Joined(text, None)
    return Joined(bracketed[1], bracketed[2]) if bracketed else Joined(None, text)


def join_tables(
    catalogue: object, source: Source, options: ReadOptions
) -> tuple[Source, list[Joined], list[Agreement]]:
    """With those of --join, any that holds its missing redshifts, and the columns named by their paths."""
    joins = [each for given in options.joined for each in _resolved(given, catalogue, source)]
    if not joins and (table := _table_of_redshifts(source, options)):
        log.info("The redshifts are in the table %s, which is joined to this one.", table)
        joins = [Joined(catalogue, table)]
    additions: list[Addition] = []
    agreements = []
    for number, joined in enumerate(joins, 1):
        additions.append(_addition(source, additions, joined, number))
        agreements.append(announced(source, additions[-1]))
    present = {column.name for each in additions for column in each.columns}
    for table, columns in _named_by_path(source, options).items():
        if wanted := {name: own for name, own in columns.items() if name.name not in present}:
            other = _open(Joined(catalogue, table), source.rows)
            additions.append(Addition(other, wanted, shared_ids(source.columns, other.columns)))
    return side_by_side(source, additions) if additions else source, joins, agreements


def _resolved(given: object, catalogue: object, source: Source) -> Iterator[Joined]:
    joined = locate_join(given)
    others = [table for table, columns in source.siblings.items() if columns != source.columns]
    if joined.location is None:
        if not (source.siblings or source.table):
            raise DmclError(f"{joined.table} does not exist. Check the path.")
        yield Joined(catalogue, joined.table)
    elif others and joined == (os.fspath(catalogue) if is_path(catalogue) else None, None):
        yield from (Joined(catalogue, table) for table in others)
    else:
        yield joined


def _open(joined: Joined, rows: int) -> Source:
    request = Request(joined.table, False, lambda _: True, lambda _: False, rows=rows)
    try:
        source = open_source(joined.location, request)
    except Question as question:  # which of its tables
        choice = f"{joined.location}[{question.answer[-1]}]"
        text = str(question).replace("--table", f"--join '{joined.location}[NAME]'")
        raise Question(text, ["--join", choice], without=[("--join", str(joined.location))]) from None
    except DmclError as error:
        if joined.table is None or "--table" not in str(error):
            raise
        cause = str(error).replace("Give --table", "Give").replace("Leave out --table", "Leave out its name")
        raise DmclError(
            f"--join {joined.table} is no file, nor a table that can be joined: {cause}"
        ) from None
    name = source.name if is_path(joined.location) else "the joined table"
    return replace(source, name=f"{name}[{joined.table}]" if joined.table else name)


def shared_ids(ours: list[Column], theirs: list[Column]) -> dict[Column, Column]:
    ids = {names.plain(column): column for column in theirs if names.is_like("id", column)}
    return {column: ids[names.plain(column)] for column in ours if names.plain(column) in ids}


def _addition(source: Source, earlier: list[Addition], joined: Joined, number: int) -> Addition:
    """A name that is taken gets the table's before it, as in photoz/Z."""
    other, present = (
        _open(joined, source.rows),
        [*source.columns, *(c for each in earlier for c in each.columns)],
    )
    ids, taken = shared_ids(present, other.columns), {column.name.lower() for column in present}
    label = joined.table or (PurePath(other.name).name.split(".")[0] if is_path(joined.location) else "")
    if not re.fullmatch(r"[\w/-]+", label) or any(name.startswith(f"{label.lower()}/") for name in taken):
        label = f"join{number}"
    columns = {
        replace(own, name=f"{label}/{own.name}") if own.name.lower() in taken else own: own
        for own in other.columns
        if own not in ids.values()
    }
    renamed = list(dict.fromkeys(name.name for name, own in columns.items() if name != own))
    if renamed:
        listed = f"{', '.join(renamed[:5])}{', ...' * (len(renamed) > 5)}"
        log.info("The columns of %s whose names are taken become %s.", other.name, listed)
    return Addition(other, columns, ids)


def announced(source: Source, addition: Addition) -> Agreement:
    """The check that its rows match, beyond that of its ids. The log says what will show it."""
    agreement = Agreement.of(source, addition.source, {own: name for name, own in addition.columns.items()})
    witnesses = ", ".join(map(str, [*addition.ids, *agreement.witnesses]))
    checked = f"Its {witnesses} must agree" if witnesses else "No id shows whether the rows match"
    log.info("Joining %s, row for row. %s.", addition.source.name, checked)
    return agreement


def _table_of_redshifts(source: Source, options: ReadOptions) -> str | None:
    """The one other table of the file that has them, if this has none, and ids can show that they match."""

    def has(roles: tuple[str, ...], columns: list[Column]) -> bool:
        return any(names.is_like(role, column) for role in roles for column in columns)

    if has(DEPTHS, source.columns) or (options.columns or {}).keys() & {*DEPTHS, *AXES}:
        return None
    found = [
        table
        for table, columns in source.siblings.items()
        if has(("redshift",), columns) and shared_ids(source.columns, columns)
    ]
    return found[0] if len(found) == 1 and names.has_angles(source.columns) else None


def _named_by_path(source: Source, options: ReadOptions) -> dict[str, dict[Column, Column]]:
    """By table."""
    conditions = (name for text in (options.where, options.redshift_where) for name in names_in(text or ""))
    given = [*(options.columns or {}).values(), options.truth, *options.kept, *options.halo_truths.values()]
    asked = {
        re.sub(r"\[\d+\]$", "", name.lower()) for name in (*given, *conditions) if isinstance(name, str)
    } - {column.name.lower() for column in source.columns}
    found: dict[str, dict[Column, Column]] = {}
    for path, (table, own) in by_path(source).items():
        for name in {path.name, f"/{path.name}"}:
            if name.lower() in asked:
                found.setdefault(table, {})[replace(path, name=name)] = own
    return found
