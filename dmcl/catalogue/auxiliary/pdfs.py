"""Joining redshift PDFs to a catalogue, where their mean and spread stand as a photometric redshift."""

import logging
import os
import re
from contextlib import suppress

from dmcl.catalogue.auxiliary.joins import shared_ids
from dmcl.catalogue.columns import Given
from dmcl.catalogue.roles import PHOTOMETRIC
from dmcl.core.buckets import is_url
from dmcl.errors import DmclError
from dmcl.formats.pdfs.opening import ANY_TABLE, MEAN_OF_PDF, SPREAD_OF_PDF, Wanted, open_pdfs
from dmcl.formats.readers.folders import exists
from dmcl.formats.readers.joined import Addition, side_by_side
from dmcl.formats.readers.opening import is_path, open_source
from dmcl.formats.readers.source import Source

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


def join_pdfs(source: Source, wanted: Wanted, is_apart: bool) -> Source:
    """PDFs that are `is_apart` from the catalogue must have its ids, if both have any."""
    pdfs = open_pdfs(wanted)
    additions = [Addition(pdfs, {column: column for column in pdfs.columns}, {})]
    if is_apart and is_path(wanted.location):
        with suppress(DmclError):  # such as a file of qp, which is no one table
            table = open_source(wanted.location, ANY_TABLE)
            if ids := shared_ids(source.columns, table.columns):
                additions.append(Addition(table, {}, ids))
        checked = "Their ids must agree" if additions[1:] else "No id shows whether the rows match"
        logging.getLogger("dmcl").info("Joining the PDFs of %s, row for row. %s.", pdfs.name, checked)
    return side_by_side(source, additions)


def with_pdf_roles(given: Given) -> Given:
    if named := [role for role in PHOTOMETRIC if given.get(role) not in (None, "")]:
        raise DmclError(f"--pdfs and --column {named[0]} both give the photometric redshifts. Give one.")
    return {**given, "photo_z": MEAN_OF_PDF.name, "photo_z_error": SPREAD_OF_PDF.name}
