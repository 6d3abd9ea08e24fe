"""Estimating each group's mass in the tile that it is gathered in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import AXES, Array, concatenate, take
from dmcl.cosmology.snapshot import Snapshot
from dmcl.groups.centred import Centring
from dmcl.groups.survey_limit import count_magnitudes, find_limit
from dmcl.haloes.common.model import HaloModel
from dmcl.haloes.common.observables import observed_roles
from dmcl.haloes.masses.audit import Audit, AuditCounts, audit_masses
from dmcl.haloes.masses.calibration import Calibration, GroupCounts, calibrate, count_for_calibration
from dmcl.haloes.masses.estimates import mass_columns, unmeasured
from dmcl.haloes.masses.grouped import GroupedGalaxies
from dmcl.haloes.masses.probabilities import Networks
from dmcl.haloes.mixture.model import MixtureModel
from dmcl.haloes.versions import NetworkWeights, pair_network, shipped_probability_weights, version_of
from dmcl.kernels.properties import LARGEST_MEASURED_GROUP
from dmcl.runtime.job import Job
from dmcl.runtime.shuffle import FarShuffle, PerTask, Shuffle, Task, TaskResult, as_totals, discard
from dmcl.stages.gather import Gathered


@dataclass
class GroupMasses(PerTask):
    shuffle: Shuffle  # kept by each tile, in order of `group`
    places_members: bool  # those without a spectrum are to be measured at their group's redshift
    centring: Centring | None  # on the sky


class Masses(NamedTuple):
    members: FarShuffle  # addressed to chunks of rows
    groups: GroupMasses
    audit: Audit
    warnings: list[str]


def estimate_masses(
    job: Job,
    gathered: Gathered,
    model: HaloModel,
    weights: NetworkWeights,
    snapshot: Snapshot | None,
    chunk_rows: int,
    causes: str,
    histogram: Array,
) -> Masses:
    """Tie the occupation model to the whole catalogue, judge each group by it, and check the outcome."""
    tiles, sky = len(gathered.tiles.counts), model.space.sky
    networks = Networks.of(pair_network(weights, sky), sky, shipped_probability_weights(version_of(weights)))
    with job.phase("masses"):
        totals = job.map(_count, tiles, gathered, model).totals()
        magnitudes, counts = totals.pop("magnitudes"), GroupCounts(**totals)
        centring = None
        if sky:
            limit = find_limit(model.space, magnitudes, model.ranks, histogram)
            centring = Centring.of(limit, model.space.cosmology.omega_m, model.constants.spectrum)
        calibrated = calibrate(model, snapshot, counts)
        done = job.map(_estimate, tiles, gathered, model, calibrated.calibration, networks, chunk_rows)
        discard(*(gathered.carried.shuffles if gathered.carried else ()))
        box_redshift = snapshot.redshift if snapshot else None
        audit = audit_masses(
            calibrated, model, counts.galaxies, AuditCounts(**done.totals()), box_redshift, causes
        )
    return Masses(
        done.far_shuffle("members"),
        GroupMasses(done.shuffle("groups"), isinstance(model, MixtureModel), centring),
        *audit,
    )


def _read_groups(task: Task, gathered: Gathered, model: HaloModel) -> tuple[GroupedGalaxies, Array]:
    """The tile's groups, and the rows of its galaxies in groups too large to measure."""
    members, in_huge = gathered.read(task, [*AXES, "row", *observed_roles(model.space)], with_carried=True)
    is_huge = np.bincount(members["group"])[members["group"]] > LARGEST_MEASURED_GROUP
    measured = take(members, ~is_huge) if is_huge.any() else members
    return GroupedGalaxies.of(model, measured), np.append(in_huge["row"], members["row"][is_huge])


def _count(task: Task, gathered: Gathered, model: HaloModel) -> TaskResult:
    seen = model.space.present("apparent_mag", "redshift") if model.space.sky else ()
    counts = count_for_calibration(_read_groups(task, gathered, model)[0])._asdict()
    return as_totals(counts | {"magnitudes": count_magnitudes(gathered.tiles.read(task.index, seen))})


def _estimate(
    task: Task,
    gathered: Gathered,
    model: HaloModel,
    calibration: Calibration,
    networks: Networks,
    chunk_rows: int,
) -> TaskResult:
    grouped, left_out = _read_groups(task, gathered, model)
    members, groups, totals = mass_columns(grouped, calibration, networks)
    members = concatenate([members, unmeasured(left_out)])
    task.post_far("members", members, members["row"] // chunk_rows)
    task.keep("groups", groups)
    return as_totals(totals._asdict())
