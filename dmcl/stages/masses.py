"""Weighing each group in the tile that it is gathered in."""

from typing import NamedTuple

import numpy as np

from dmcl.cosmos.abundance import Matching
from dmcl.groups.lineup import Lineup
from dmcl.groups.masses import Scales, unweighed
from dmcl.kernels.properties import LARGEST_MEASURED_GROUP
from dmcl.links.halo.scaling import TOTAL_LIGHT
from dmcl.runtime.job import Job
from dmcl.runtime.mail import Figures, Mail, Task
from dmcl.stages.gather import Gathered
from dmcl.tables import AXES, Array, concatenate, take


class Masses(NamedTuple):
    members: Mail  # addressed to chunks of rows
    groups: Mail  # kept by each tile, in order of `group`


def weigh_groups(job: Job, gathered: Gathered, scales: Scales, chunk_rows: int) -> Masses:
    """Abundance-match the groups' total light over the whole catalogue, then judge each group."""
    tiles, model = len(gathered.tiles.counts), scales.linker
    with job.phase("masses"):
        counts = job.map(_count_light, tiles, gathered, scales).total("counts")
        by_light = model.shells.match(TOTAL_LIGHT, counts, model.overdensity)
        weighed = job.map(_weigh, tiles, gathered, scales, by_light, chunk_rows)
    return Masses(weighed.mail("members"), weighed.mail("groups"))


def _line_up(task: Task, gathered: Gathered, scales: Scales) -> tuple[Lineup, Array]:
    """The tile's groups, and the rows of its galaxies in groups too large to measure."""
    members, in_huge = gathered.read(task, [*AXES, "row", *scales.linker.columns], with_carried=True)
    is_huge = np.bincount(members["group"])[members["group"]] > LARGEST_MEASURED_GROUP
    measured = take(members, ~is_huge) if is_huge.any() else members
    return Lineup(scales.linker, measured), np.append(in_huge["row"], members["row"][is_huge])


def _count_light(task: Task, gathered: Gathered, scales: Scales) -> Figures:
    return {"counts": _line_up(task, gathered, scales)[0].count_light()}


def _weigh(task: Task, gathered: Gathered, scales: Scales, by_light: Matching, chunk_rows: int) -> None:
    lineup, left_out = _line_up(task, gathered, scales)
    members, groups = scales.weigh(lineup, by_light)
    members = concatenate([members, unweighed(left_out)])
    task.post("members", members, members["row"] // chunk_rows)
    task.keep("groups", groups)
