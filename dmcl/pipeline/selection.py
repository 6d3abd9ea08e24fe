"""A finished run's selection, as its users take it away: its footprint, and randoms that follow it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from dmcl.catalogue.auxiliary.footprint_maps import Exported
from dmcl.core.checks import checked_count
from dmcl.core.tables import Table
from dmcl.errors import DmclError
from dmcl.formats.writers.footprints import write_footprint
from dmcl.formats.writers.stream import Stream
from dmcl.formats.writers.tables import Location
from dmcl.groups.properties import angles
from dmcl.runtime.job import Job
from dmcl.runtime.resources import Resources
from dmcl.runtime.workers import start_workers
from dmcl.sample.footprint import Footprint
from dmcl.sample.radial import draw_redshifts, smooth_counts
from dmcl.stages.footprint import footprint_of
from dmcl.store.keywords import keywords_of
from dmcl.store.ownership import check_new_file
from dmcl.store.store import Store
from dmcl.store.workspace import MemoryWorkspace

_PER_GALAXY = 10  # randoms, by default
_PIECE = 1 << 17  # rows. Each piece has a seed of its own, so a change would change the randoms


def require_sky(store: Store, wanted: str) -> None:
    if not store.record.stats.sky:
        raise DmclError(
            f"This result is of a box, which has no sky and so no {wanted}. Give that of a survey."
        )


def used_footprint(store: Store, tiles: Sequence[int] | None = None) -> Footprint | None:
    """A run that needed none has it measured now, from all of its tiles or from these."""
    with store.unreplaced(), start_workers(Resources(), local=True) as workers:
        return footprint_of(Job(MemoryWorkspace(), workers), store, tiles)


def require_footprint(footprint: Footprint | None) -> Footprint:
    if footprint is None:
        raise DmclError(
            "This result has too few positions to show a footprint. Run it again with --footprint."
        )
    return footprint


def check_footprint_file(store: Store, path: Location, overwrite: bool) -> None:
    require_sky(store, "footprint")
    if Path(path).suffix.lower() != ".fits":
        raise DmclError(f"A footprint is written as FITS. Give {path} the suffix .fits.")
    check_new_file(path, overwrite)


def export_footprint(store: Store, path: Path) -> None:
    record, footprint = store.record, require_footprint(used_footprint(store))
    area = record.finished_run().parameters.selection.area or record.stats.area or footprint.area
    exported = Exported(area, not record.provenance.has_given_footprint)
    write_footprint(
        path, footprint, exported.keywords(footprint) | {"CREATOR": f"dmcl {record.dmcl_version}"}
    )


def stream_randoms(store: Store, count: int | None, seed: int) -> Stream:
    """More of them begin with the same ones."""
    require_sky(store, "randoms")
    stats, selection = store.record.stats, store.record.finished_run().parameters.selection
    if not stats.histogram.any():
        raise DmclError("No galaxy of this result has a redshift, so it has no n(z). Check its columns.")
    total = _PER_GALAXY * stats.usable if count is None else checked_count("count", count)
    seed, footprint = checked_count("seed", seed, least=0), require_footprint(used_footprint(store))
    counts = smooth_counts(selection.space(stats), stats.histogram, selection.area_of(stats))

    def pieces() -> Iterator[Table]:
        for first in range(0, total, _PIECE):
            random, rows = np.random.default_rng([seed, first // _PIECE]), slice(total - first)
            ra, dec = angles(*footprint.draw(random, _PIECE)[rows].T)
            yield {"ra": ra, "dec": dec, "redshift": draw_redshifts(random, counts, _PIECE)[rows]}

    keywords = {
        name: value
        for name, value in keywords_of(store.record).items()
        if name in ("CREATOR", "CATALOG", "AREA")
    }
    return Stream(
        pieces,
        units={"ra": "deg", "dec": "deg"},
        keywords=keywords | {"SEED": seed},
        ucds={"ra": "pos.eq.ra;meta.main", "dec": "pos.eq.dec;meta.main", "redshift": "src.redshift"},
    )
