"""Checking a run's masses against its dispersions, the mass function and its own density."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dmcl.core.tables import Array, Table
from dmcl.haloes.common.model import HaloModel
from dmcl.haloes.masses.calibration import WHOLE_UNIT, Calibrated, Calibration, whole
from dmcl.haloes.masses.grouped import GroupedGalaxies
from dmcl.haloes.masses.posterior import THRESHOLDS
from dmcl.haloes.relations.occupation import MASS, MASSES
from dmcl.haloes.relations.overdensity import cosmic_variance
from dmcl.sample.number_density import STELLAR_REDSHIFT

COMPLETE = 0.9  # the chance that a halo has a galaxy in the catalogue

# When to warn. All are chosen, and lie well outside what sound mocks and surveys give.
_CHECKED_MASSES = (13.0, 13.5, 14.0)
_WORST_RATIO = 2.0
_WORST_OFFSET = 0.3  # dex
_SIGNIFICANCE = 3.0
_DYNAMICAL_SCATTER = 0.5  # dex, for one group
_CLUSTER_MASS = 13.0

_RANGES = 3  # of redshift, with like numbers of galaxies
_SPARSE = (
    "The sample is so sparse that its typical galaxy is taken for the central of a large group or a cluster, "
    f"above 10^{_CLUSTER_MASS:g} Msun/h. That is right only if it holds just the brightest galaxies. If it "
    "is a part of a fuller sample, the masses are too high: say how much was observed, in a "
    "column of completeness or of weight."
)


@dataclass(frozen=True)
class HaloCounts:
    """In one range of redshift, above each of THRESHOLDS."""

    redshifts: list[float]  # its two ends
    found: list[float]  # the groups' summed posteriors
    expected: list[float]  # by the mass function, of the haloes with a galaxy in the catalogue


@dataclass(frozen=True)
class Audit:
    """What a run's masses assumed and found. Stores keep it."""

    satellite_abundance: float
    overdensity: float  # log10
    dynamical_offset: float | None  # the mean of log_m200_dynamical less log_m200, over the rich groups
    log_masses: list[float]
    counts: list[HaloCounts]
    redshifts: list[float]  # of the shells
    complete_above: list[float]  # log10 of the mass, at each of those

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Audit":
        return replace(cls(**data), counts=[HaloCounts(**each) for each in data["counts"]])


class AuditCounts(NamedTuple):
    """Integers that add up over the catalogue. The first two are in WHOLE_UNITs."""

    found: Array  # the haloes above each of THRESHOLDS, by shell
    offsets: Array  # of the dynamical masses
    dispersions: Array  # the groups in that sum
    stellar: Array  # groups that may be of stars
    rare: Array  # galaxies that rank as a cluster's central


def count_for_audit(
    grouped: GroupedGalaxies, calibration: Calibration, above: Array, columns: Table
) -> AuditCounts:
    """From the groups' `Posterior.above` and mass columns."""
    groups = grouped.groups
    usable = groups.usable & (groups.redshift <= grouped.model.space.span.farthest)
    shell = calibration.shells.place(groups.log_redshift[usable]).astype(np.int64)
    found = [np.bincount(shell, whole(each), calibration.shells.bins) for each in above[usable].T]
    is_rich = groups.multiplicity >= grouped.model.constants.rich_members
    offsets = (columns["log_m200_dynamical"] - columns["log_m200"])[is_rich]
    offsets = offsets[~np.isnan(offsets)]
    is_rare = (grouped.observed.counted > 0) & (grouped.ranked["rank_mass"] > _CLUSTER_MASS)
    return AuditCounts(
        found=np.column_stack(found).astype(np.int64),
        offsets=whole(offsets).sum(),
        dispersions=np.array(len(offsets)),
        stellar=(usable & ~grouped.is_missed[groups.first] & np.isnan(columns["log_m200"])).sum(),
        rare=is_rare.sum(),
    )


def audit_masses(
    calibrated: Calibrated,
    model: HaloModel,
    galaxies: Array,
    totals: AuditCounts,
    box_redshift: float | None,
    causes: str,
) -> tuple[Audit, list[str]]:
    """Also returns warnings. `galaxies` are by shell, and `causes` are what could make the masses wrong."""
    expected, axis = calibrated.expected, calibrated.shells.axis
    detected = (expected.haloes * expected.p_seen) @ (MASSES[:, None] > THRESHOLDS)
    edges = np.exp2(axis.edges) if box_redshift is None else np.full(2, box_redshift)
    cuts = np.searchsorted(np.cumsum(galaxies), galaxies.sum() * np.arange(1, _RANGES) / _RANGES)
    counts = [
        HaloCounts(
            np.round(edges[[shells[0], shells[-1] + 1]], 5).tolist(),
            np.round(totals.found[shells].sum(axis=0) / WHOLE_UNIT, 2).tolist(),
            np.round(detected[shells].sum(axis=0), 2).tolist(),
        )
        for shells in np.split(np.arange(axis.bins), cuts)
        if len(shells)
    ]
    filled, dispersions = np.flatnonzero(galaxies), int(totals.dispersions)
    complete = [
        np.interp(COMPLETE, np.maximum.accumulate(p), MASSES, right=MASS.edges[-1])
        for p in expected.p_seen[filled]
    ]
    audit = Audit(
        satellite_abundance=calibrated.abundance,
        overdensity=model.overdensity,
        dynamical_offset=round(float(totals.offsets) / WHOLE_UNIT / dispersions, 3) if dispersions else None,
        log_masses=THRESHOLDS.tolist(),
        counts=counts,
        redshifts=np.round(np.sqrt(edges[filled] * edges[filled + 1]), 5).tolist(),
        complete_above=np.round(complete, 2).tolist(),
    )
    remedy = f"dmcl sees only this symptom, and not its cause. Any of these can give it: {causes}"
    warnings = [_SPARSE] if 2 * totals.rare > galaxies.sum() else []
    if stellar := int(totals.stellar):
        warnings.append(
            f"Groups, {stellar:,} in all, lie below z = {STELLAR_REDSHIFT:g}, where they may be stars and a "
            "redshift is no distance. They have no mass."
        )
    warnings += _against_dispersions(audit, dispersions, model.constants.rich_members, remedy)
    warnings += _against_mass_function(audit, calibrated, model, remedy)
    return audit, warnings


def _against_dispersions(audit: Audit, dispersions: int, rich: int, remedy: str) -> Iterator[str]:
    offset, error = audit.dynamical_offset or 0.0, _DYNAMICAL_SCATTER / math.sqrt(max(dispersions, 1))
    if abs(offset) > max(_WORST_OFFSET, _SIGNIFICANCE * error):
        yield (
            f"The masses disagree with the velocity dispersions. Those of {dispersions:,} groups of {rich} "
            f"or more imply haloes {10 ** abs(offset):.1f} times {'heavier' if offset > 0 else 'lighter'} "
            f"than log_m200. {remedy}."
        )


def _against_mass_function(
    audit: Audit, calibrated: Calibrated, model: HaloModel, remedy: str
) -> Iterator[str]:
    """The rich groups disagree if the satellite abundance that they need is far outside its prior."""
    compared = [
        (f"groups of {model.constants.rich_members} or more", calibrated.rich, calibrated.expected.rich)
    ]
    for mass in _CHECKED_MASSES:
        k = audit.log_masses.index(mass)
        found, expected = np.sum([(each.found[k], each.expected[k]) for each in audit.counts], axis=0)
        compared.append((f"haloes above 10^{mass:g} Msun/h", found, expected))
    # A small volume may hold too many clusters, or too few, by chance.
    ratio = _WORST_RATIO * 10 ** math.sqrt(cosmic_variance(calibrated.shells.volumes.sum(), model.constants))
    for what, found, expected in compared:
        sigmas = 2 * abs(math.sqrt(found) - math.sqrt(expected))  # Poisson's
        if sigmas > _SIGNIFICANCE and not expected / ratio < found < expected * ratio:
            yield (
                f"The masses disagree with the halo mass function. This volume should show about "
                f"{expected:,.0f} {what}, and has {found:,.0f}. {remedy}."
            )
            return
