"""Another catalogue of groups or clusters: where its rows are, whole and in order."""

import logging
from dataclasses import replace

import numpy as np

from dmcl.catalogue.columns import Search
from dmcl.catalogue.detect.interpretation import interpret_places
from dmcl.catalogue.labels import final_labels
from dmcl.catalogue.names import open_table, plain
from dmcl.catalogue.read_options import ReadOptions
from dmcl.core.tables import Table, concatenate, length
from dmcl.errors import DmclError, warn
from dmcl.sample.redshifts import usable_redshifts

log = logging.getLogger("dmcl")


def read_places(catalogue: object, options: ReadOptions, omega_m: float) -> Table:
    """x, y and z, which are 0 for no position; `redshift`, which may be NaN; its error; and any `id`."""
    given = options.columns or {}
    by_number = any(str(given.get(role)).isdecimal() for role in ("ra", "glon"))
    source = open_table(catalogue, None if options.table is None else str(options.table), by_number)
    search = Search(source, given, None)
    reader = replace(interpret_places(search, options), omega_m=omega_m)
    names = [column for column in search.free() if plain(column) == "name"]  # which clusters go by
    if names and not reader.labels and "id" not in search.declined:
        reader = replace(reader, labels={"id": names[0]})
    if unused := search.named.keys() - reader.numbers.keys() - reader.labels.keys():
        raise DmclError(f"A match has no use for {', '.join(sorted(unused))}. Leave that out of --column.")
    log.info(
        "Columns: %s", ", ".join(f"{role}={name}" for role, name in (reader.numbers | reader.labels).items())
    )
    for note in search.notes:
        warn(note.text) if note.is_grave else log.info("%s", note.text)

    batches = [reader.empty(), *(batch for part in source.parts for batch in reader.read(part.resolved()))]
    places = concatenate([batch.galaxies for batch in batches])
    places["redshift"] = usable_redshifts(places.get("redshift", np.zeros(length(places))))
    places["redshift_error"] = np.nan_to_num(places.get("redshift_error", np.zeros(length(places))))
    if "id" in reader.labels:
        is_whole = not any(batch.forms["id"] for batch in batches)
        places["id"] = np.concatenate([final_labels(batch.labels["id"], is_whole) for batch in batches])
    return places
