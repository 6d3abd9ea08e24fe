"""Measuring a survey's area from its tiles."""

import logging
from dataclasses import replace

from dmcl.cosmos.footprint import measure_area, sample_directions
from dmcl.runtime.job import Job
from dmcl.runtime.mail import Figures, Task
from dmcl.store.chunked import ChunkedTable
from dmcl.store.store import Store
from dmcl.tables import AXES


def record_area(job: Job, store: Store) -> None:
    tiles = store.tables["tiles"]
    area = measure_area(job.map(_sample_directions, len(tiles.counts), tiles).joined("directions"))
    store.record = replace(store.record, census=replace(store.record.census, area=area))
    logging.getLogger("dmcl").info("The positions cover %g square degrees. Give --area if you know it.", area)


def _sample_directions(task: Task, tiles: ChunkedTable) -> Figures:
    return {"directions": sample_directions(tiles.read(task.index, AXES), int(tiles.counts.sum()))}
