"""Estimating each group's mass in the tile that it is gathered in."""

from typing import NamedTuple

import numpy as np

from dmcl.haloes.abundance import Matching
from dmcl.haloes.lineup import Lineup
from dmcl.haloes.masses import MassModel, unmeasured
from dmcl.haloes.observables import observed_roles
from dmcl.haloes.scaling import TOTAL_LIGHT
from dmcl.kernels.properties import LARGEST_MEASURED_GROUP
from dmcl.runtime.job import Job
from dmcl.runtime.mail import Figures, Mail, Task
from dmcl.stages.gather import Gathered
from dmcl.tables import AXES, Array, concatenate, take


class Masses(NamedTuple):
    members: Mail  # addressed to chunks of rows
    groups: Mail  # kept by each tile, in order of `group`


def estimate_masses(job: Job, gathered: Gathered, mass_model: MassModel, chunk_rows: int) -> Masses:
    """Abundance-match the groups' total light over the whole catalogue, then judge each group."""
    tiles, model = len(gathered.tiles.counts), mass_model.haloes
    with job.phase("masses"):
        counts = job.map(_count_light, tiles, gathered, mass_model).total("counts")
        by_light = model.ranks.shells.match(TOTAL_LIGHT, counts, model.overdensity)
        estimated = job.map(_estimate, tiles, gathered, mass_model, by_light, chunk_rows)
    return Masses(estimated.mail("members"), estimated.mail("groups"))


def _line_up(task: Task, gathered: Gathered, mass_model: MassModel) -> tuple[Lineup, Array]:
    """The tile's groups, and the rows of its galaxies in groups too large to measure."""
    members, in_huge = gathered.read(
        task, [*AXES, "row", *observed_roles(mass_model.haloes.space)], with_carried=True
    )
    is_huge = np.bincount(members["group"])[members["group"]] > LARGEST_MEASURED_GROUP
    measured = take(members, ~is_huge) if is_huge.any() else members
    return Lineup(mass_model.haloes, measured), np.append(in_huge["row"], members["row"][is_huge])


def _count_light(task: Task, gathered: Gathered, mass_model: MassModel) -> Figures:
    return {"counts": _line_up(task, gathered, mass_model)[0].count_light()}


def _estimate(
    task: Task, gathered: Gathered, mass_model: MassModel, by_light: Matching, chunk_rows: int
) -> None:
    lineup, left_out = _line_up(task, gathered, mass_model)
    members, groups = mass_model.estimate(lineup, by_light)
    members = concatenate([members, unmeasured(left_out)])
    task.post("members", members, members["row"] // chunk_rows)
    task.keep("groups", groups)
