"""Tying the occupation model to one catalogue: its scale of light, its limit, and its satellite abundance."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.distances import Cosmology
from dmcl.cosmology.mass_function import haloes_above
from dmcl.cosmology.snapshot import Snapshot
from dmcl.haloes.common.model import HaloModel
from dmcl.haloes.common.observables import NO_BRIGHTNESS
from dmcl.haloes.common.records import OWN_HALO
from dmcl.haloes.constants import Constants
from dmcl.haloes.masses.grouped import GroupedGalaxies
from dmcl.haloes.masses.luminosity_function import volume_ratios
from dmcl.haloes.relations.abundance import Axis, Matching, Shells
from dmcl.haloes.relations.occupation import (
    LIGHT,
    LIGHTS,
    Occupation,
    haloes_per_bin,
    occupation,
    richness_shape,
    satellites_above,
)
from dmcl.haloes.relations.scaling import TOTAL_LIGHT, light_of, log_total_light
from dmcl.kernels.blas import single_threaded_blas

WHOLE_UNIT = 2**16

_ABUNDANCES = 10 ** np.linspace(-1.2, 1.2, 13)  # that are tried, over the usual one
_LOG_DENSITY = Axis(-8, 0.05, 200)


def whole(values: Array) -> Array:
    """In units that add up exactly."""
    return np.rint(values * WHOLE_UNIT).astype(np.int64)


def total_light(grouped: GroupedGalaxies) -> Array:
    """log10 of each group's, with the satellites that are missed or too faint."""
    model, groups = grouped.model, grouped.groups
    at_group = grouped.observed._replace(
        brightness=grouped.brightness, log_redshift=groups.log_redshift[grouped.group]
    )
    light = light_of(model.rank_mass(at_group), model.constants)
    own, light[groups.first] = light[groups.first], 0.0
    return log_total_light(
        own, grouped.sum(light * grouped.observed.weight), groups.density, model.light_corrections
    )


class GroupCounts(NamedTuple):
    """Integers that add up over the catalogue. The last three are in WHOLE_UNITs."""

    hosts: Array  # by shell and brightness
    total_light: Array  # the groups, by shell and TOTAL_LIGHT
    galaxies: Array  # this and the next are by shell
    weights: Array
    rich: Array  # groups
    satellites: Array


def count_for_calibration(grouped: GroupedGalaxies) -> GroupCounts:
    ranks, observed, groups = grouped.model.ranks, grouped.observed, grouped.groups
    shells, p_central = ranks.shells, OWN_HALO.of(grouped.members)["p_central"]
    as_host = observed.counted * p_central * (observed.brightness != NO_BRIGHTNESS)
    shell = shells.axis.place(observed.log_redshift).astype(np.int64)
    is_rich = np.clip(groups.satellites + 2 - grouped.model.constants.rich_members, 0, 1) * grouped.largest(
        p_central
    )
    return GroupCounts(
        hosts=shells.count(observed.log_redshift, ranks.brightness, observed.brightness, as_host),
        total_light=shells.count(
            groups.log_redshift, TOTAL_LIGHT, total_light(grouped), observed.counted[groups.first]
        ),
        galaxies=np.bincount(shell[observed.counted > 0], minlength=shells.axis.bins),
        weights=np.bincount(shell, whole(observed.counted), shells.axis.bins).astype(np.int64),
        rich=whole(is_rich).sum(),
        satellites=whole(1 - p_central).sum(),
    )


class Expected(NamedTuple):
    """What the model expects of the catalogue. The arrays are by shell and by bin of mass."""

    haloes: Array  # in the volume
    p_seen: Array  # the chance that such a halo has a galaxy in the catalogue
    rich: float  # groups
    satellites: float


@dataclass(frozen=True, eq=False)
class Calibration:
    """What every task needs to give its groups their masses."""

    cosmology: Cosmology
    shells: Axis
    log_prior: Array  # by shell: ln of the mass function
    occupation: Occupation
    richness_shape: float
    light: Matching  # from brightness
    limit: Matching  # the light of the survey's limit, from log10 of its n(z)
    by_total_light: Matching  # plain abundance matching
    clustering: float  # the satellites found, over those of the usual abundance


class Calibrated(NamedTuple):
    calibration: Calibration
    shells: Shells
    abundance: float
    rich: float  # groups found
    expected: Expected


@dataclass(frozen=True, eq=False)
class _Survey:
    """The catalogue's counts, by shell."""

    shells: Shells
    omega_m: float
    haloes: Array  # per (Mpc/h)^3, by bin of mass
    galaxies_above: Array  # log10 of the number density above each edge of brightness
    hosts_above: Array  # likewise, of the brightest galaxy of each halo
    log_density: Array  # at the limit
    completeness: Array
    shape: float  # of the count of a group's members

    def occupation(self, abundance: float) -> Occupation:
        return occupation(abundance, self.haloes[len(self.haloes) // 2], self.omega_m, self.shells.constants)

    def lights(self, abundance: float, table: Occupation) -> Array:
        """At each edge of brightness: the light above which haloes with a galaxy are as common as hosts."""
        lights = np.empty_like(self.hosts_above)
        rounded, constants = np.round(self.completeness, 2), self.shells.constants
        satellites = satellites_above(abundance, constants)
        for c in np.unique(rounded):
            none = (1 - c * table.central_above) * _p_none(c * satellites, constants.richness_shape)
            for shell in np.flatnonzero(rounded == c):
                shown = np.log10((1 - none) @ self.haloes[shell] / c + 1e-30)
                lights[shell] = np.interp(-self.hosts_above[shell], -shown, LIGHTS)
        return lights

    def limits(self, lights: Array, log_densities: Array) -> Array:
        """The light above which galaxies are this common."""
        rows = zip(log_densities, self.galaxies_above, lights, strict=True)
        return np.array([np.interp(-density, -above, light) for density, above, light in rows])

    def expected(self, abundance: float) -> Expected:
        table, c = self.occupation(abundance), self.completeness[:, None]
        place = LIGHT.place(self.limits(self.lights(abundance, table), self.log_density))
        row, part, constants = place.astype(int), (place % 1)[:, None], self.shells.constants

        def at_limit(values: Array) -> Array:
            return (1 - part) * values[row] + part * values[row + 1]

        central, members = c * at_limit(table.central_above), c * np.exp(at_limit(table.log_members_above))
        satellites = c * at_limit(satellites_above(abundance, constants))
        haloes = self.shells.volumes[:, None] * self.haloes
        p_seen = 1 - (1 - central) * _p_none(satellites, constants.richness_shape)
        p_rich = central * _p_at_least(constants.rich_members - 1, members, self.shape)
        p_rich += (1 - central) * _p_at_least(constants.rich_members, members, self.shape)
        others = central * members + (1 - central) * (members - 1 + _p_none(members, self.shape))
        return Expected(haloes, p_seen, float((haloes * p_rich).sum()), float((haloes * others).sum()))


def _p_none(mean: Array, shape: float) -> Array:
    """Of the negative binomial count of equation 14, as is the next."""
    return (1 + mean / shape) ** -shape


def _p_at_least(count: int, mean: Array, shape: float) -> Array:
    from scipy.special import betainc

    return np.asarray(betainc(count, shape, mean / (mean + shape)))


def _abundance(survey: _Survey, rich: float, c: Constants) -> float:
    """A of equation 3: that which gives this many rich groups, drawn towards the usual one by its prior."""
    expected = np.maximum.accumulate(
        [survey.expected(a).rich + 1e-30 for a in c.usual_abundance * _ABUNDANCES]
    )
    offset = np.interp(math.log(rich + 0.5), np.log(expected), np.log10(_ABUNDANCES))
    variance = 1 / math.log(10) ** 2 / (rich + 0.5) + c.rich_count_error**2
    offset *= c.abundance_scatter**2 / (c.abundance_scatter**2 + variance)
    farthest = c.abundance_sigmas * c.abundance_scatter
    return round(c.usual_abundance * 10 ** float(np.clip(offset, -farthest, farthest)), 4)


@single_threaded_blas()
def calibrate(model: HaloModel, snapshot: Snapshot | None, totals: GroupCounts) -> Calibrated:
    """A box has a `snapshot`."""
    ranks, shells, cosmology = model.ranks, model.ranks.shells, model.space.cosmology
    ratios, c = np.ones(shells.axis.bins), model.constants
    if snapshot:
        cosmology = Cosmology(snapshot.omega_m)
        haloes = haloes_above(snapshot.omega_m, snapshot.redshift, c.spectrum)
        shells = replace(shells, log_haloes=np.log10([haloes]))
    elif cone := model.space.cone:
        # The ranks also count the galaxies outside the footprint, so these must bring their volume.
        surveyed = cone.volumes(np.exp2(shells.axis.edges[1:-1]), cosmology) / model.space.inside_share
        ratios = volume_ratios(shells, shells.unpack(ranks.brightness, ranks.counts), surveyed)
        shells = replace(shells, volumes=shells.volumes * ratios)
    weights, is_filled = totals.weights / WHOLE_UNIT, (totals.galaxies > 0) & (shells.volumes > 0)
    survey = _Survey(
        shells=shells,
        omega_m=cosmology.omega_m,
        haloes=haloes_per_bin(shells.log_haloes, model.overdensity, c),
        galaxies_above=shells.log_density_above(ranks.brightness, ranks.counts),
        hosts_above=shells.log_density_above(ranks.brightness, totals.hosts),
        log_density=np.log10(np.where(is_filled, weights, 1) / np.where(is_filled, shells.volumes, 1)),
        completeness=np.where(is_filled, totals.galaxies / np.maximum(weights, 1), 1.0),
        shape=richness_shape(model.non_spectroscopic_share, c),
    )
    rich = float(totals.rich / WHOLE_UNIT)
    abundance = _abundance(survey, rich, c)
    table = survey.occupation(abundance)
    lights = survey.lights(abundance, table)
    limits = survey.limits(lights, _LOG_DENSITY.edges - np.log10(ratios)[:, None])
    satellites = (totals.satellites / WHOLE_UNIT + 1) / (survey.expected(c.usual_abundance).satellites + 1)
    # Rounded, so that the last bits of a machine's logarithms and matrix products do not matter.
    calibration = Calibration(
        cosmology=cosmology,
        shells=shells.axis,
        log_prior=np.round(np.log(survey.haloes), 4),
        occupation=Occupation(*(np.round(values, 6) for values in table)),
        richness_shape=survey.shape,
        light=Matching(shells.axis, ranks.brightness, np.round(lights, 5)),
        limit=Matching(shells.axis, _LOG_DENSITY, np.round(limits, 5)),
        by_total_light=shells.match(TOTAL_LIGHT, totals.total_light, model.overdensity),
        clustering=round(float(satellites), 4),
    )
    return Calibrated(calibration, shells, abundance, rich, survey.expected(abundance))
