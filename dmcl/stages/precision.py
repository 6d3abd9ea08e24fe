"""Whether redshifts that come without errors are as exact as a run takes them to be."""

import numpy as np

from dmcl.catalogue.names import is_photometric
from dmcl.sample.plausibility import look_photometric
from dmcl.store.store import Store

_ENOUGH = 200_000  # galaxies


def precision_warnings(store: Store) -> list[str]:
    """A column whose very name is photometric has had its warning."""
    record, tiles = store.record, store.tables["tiles"]
    name = record.provenance.columns.get("redshift")
    if name is None or is_photometric(name) or "redshift_error" in record.stats.columns:
        return []
    first_tiles = range(int(np.searchsorted(tiles.starts[:-1], _ENOUGH)))
    if not look_photometric(np.concatenate([tiles.read(k, ["redshift"])["redshift"] for k in first_tiles])):
        return []
    return [
        f"{name} looks photometric: neighbours on the sky agree in it only roughly. It has no errors, so it "
        "is taken as exact, which breaks groups up. Name them with --column redshift_error=NAME, or with "
        "redshift_low and redshift_high."
    ]
