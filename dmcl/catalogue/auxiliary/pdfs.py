"""Joining redshift PDFs to a catalogue, where their mean and spread stand as a photometric redshift."""

import os
import re
from contextlib import suppress
from dataclasses import replace

from dmcl.catalogue.auxiliary.agreement import BESIDE_PDFS, Agreement
from dmcl.catalogue.auxiliary.joins import announced, shared_ids
from dmcl.catalogue.columns import Given
from dmcl.catalogue.names import is_like
from dmcl.catalogue.roles import PHOTOMETRIC
from dmcl.core.buckets import is_url
from dmcl.errors import DmclError
from dmcl.formats.pdfs.opening import ANY_TABLE, MEAN_OF_PDF, SPREAD_OF_PDF, Wanted, open_pdfs
from dmcl.formats.readers.folders import exists
from dmcl.formats.readers.joined import Addition, side_by_side
from dmcl.formats.readers.opening import is_path, open_source
from dmcl.formats.readers.source import Source

_QP_TABLE = "ancil"
_NUMBER = r"(\d+\.?\d*|\.\d+)"


def locate_pdfs(given: object, catalogue: object = None) -> Wanted:
    """Of FILE, FILE[COLUMN] or the catalogue's COLUMN. Each may end in :FIRST:LAST, the ends of its grid."""
    if not is_path(given):
        return Wanted(given)
    text, ends = os.fspath(given), None
    if (spanned := re.fullmatch(rf"(.+):{_NUMBER}:{_NUMBER}", text)) and (is_url(text) or not exists(text)):
        text, ends = spanned[1], (float(spanned[2]), float(spanned[3]))
    if (bracketed := re.fullmatch(r"(.+)\[([^\[\]]+)\]", text)) and (is_url(text) or not exists(text)):
        return Wanted(bracketed[1], bracketed[2], ends)
    return Wanted(text, None, ends) if is_url(text) or exists(text) else Wanted(catalogue, text, ends)


def join_pdfs(source: Source, wanted: Wanted, is_apart: bool) -> tuple[Source, list[Agreement]]:
    """PDFs that are `is_apart` from the catalogue must match any ids or positions beside them."""
    pdfs = open_pdfs(wanted)
    additions = [Addition(pdfs, {column: column for column in pdfs.columns}, {})]
    if not (is_apart and is_path(wanted.location)):
        return side_by_side(source, additions), []
    additions += filter(None, [_table_beside(wanted.location, source)])
    agreement = announced(source, additions[-1])
    return side_by_side(source, additions), [agreement]


def _table_beside(location: object, source: Source) -> Addition | None:
    """Its columns that could show the order, under names that fill no role."""
    for name in (None, _QP_TABLE):
        with suppress(DmclError):
            table = open_source(location, replace(ANY_TABLE, table=name))
            # RAIL gives the row's number as the id, if it was told of no other.
            ids = {} if name else shared_ids(source.columns, table.columns)
            roles = ("id", "ra", "dec")
            telling = [
                c for c in table.columns if c not in ids.values() and any(is_like(r, c) for r in roles)
            ]
            return Addition(table, {replace(c, name=BESIDE_PDFS + c.name): c for c in telling}, ids)
    return None


def with_pdf_roles(given: Given) -> Given:
    if named := [role for role in PHOTOMETRIC if given.get(role) not in (None, "")]:
        raise DmclError(f"--pdfs and --column {named[0]} both give the photometric redshifts. Give one.")
    return {**given, "photo_z": MEAN_OF_PDF.name, "photo_z_error": SPREAD_OF_PDF.name}
