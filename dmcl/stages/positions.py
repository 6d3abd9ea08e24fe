"""Each galaxy's position, for the members table."""

from dmcl.core.tables import AXES
from dmcl.groups.properties import angles
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import FarShuffle, Task
from dmcl.sample.redshifts import usable_redshifts
from dmcl.store.chunked import ChunkedTable


def send_positions(job: Job, tiles: ChunkedTable, chunk_rows: int) -> FarShuffle:
    """In dmcl's units, whatever the catalogue's; addressed to chunks of rows."""
    return job.map(_send_positions, len(tiles.counts), tiles, chunk_rows).far_shuffle("positions")


def _send_positions(task: Task, tiles: ChunkedTable, chunk_rows: int) -> None:
    is_sky = "redshift" in tiles.dtypes
    galaxies = tiles.read(task.index, ["row", *AXES, "redshift"] if is_sky else ["row", *AXES])
    if is_sky:
        ra, dec = angles(*(galaxies[axis] for axis in AXES))
        galaxies = {
            "row": galaxies["row"],
            "ra": ra,
            "dec": dec,
            "redshift": usable_redshifts(galaxies["redshift"]),
        }
    task.post_far("positions", galaxies, galaxies["row"] // chunk_rows)
