"""What the occupation model expects of a halo, as tables in which a galaxy's light is its rank mass."""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import Array
from dmcl.cosmology.mass_function import LOG_MASSES
from dmcl.haloes.constants import Constants
from dmcl.haloes.relations.abundance import Matching, Shells
from dmcl.haloes.relations.occupation import LIGHT, MASS, MASSES, centrals_and_satellites, haloes_per_bin
from dmcl.haloes.relations.scaling import light_of
from dmcl.kernels.blas import single_threaded_blas
from dmcl.kernels.elementary import exp2, log
from dmcl.kernels.gathers import neighbours
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.lanes import Lanes, whole_part

_LOW, _STEP, _BINS = float(MASSES[0]), MASS.step, MASS.bins
_COUNT_STEP = 0.25  # in ln(1 + satellites)
_COUNTS = np.expm1(_COUNT_STEP * np.arange(33))
_COARSE = 2  # the table of masses has every second rank mass, as each task gets a copy
_FEW = 1e-9


class Expectations(NamedTuple):
    """For kernels. Rank masses and halo masses are at MASSES."""

    rank_mass: Array  # by shell and by edge of brightness
    brightness_low: float
    brightness_step: float
    light: Array  # by rank mass
    # These two are log2, by rank mass and halo mass. The first is Phi_s / phi_c of equation 6.
    volume: Array  # (Mpc/h)^3 that hold as many centrals of this light as the halo has such satellites
    satellites: Array  # that are brighter
    mass: Array  # the posterior's mean, by the rank masses of the central and the limit, and by _COUNTS


@single_threaded_blas()
def expectations(
    shells: Shells, by_brightness: Matching, overdensity: float, abundance: float, c: Constants
) -> Expectations:
    """For the haloes of the middle shell. Ranks take out most of the change with redshift."""
    middle = shells.log_haloes[shells.axis.bins // 2]
    haloes = haloes_per_bin(middle[None], 0.0, c)[0]
    centrals, satellites = centrals_and_satellites(c)
    # A rank mass stands for the light above which galaxies are as common as such haloes.
    common = np.log10((centrals.above + abundance * satellites.above) @ haloes + 1e-30)
    place = np.interp(-np.interp(MASSES, LOG_MASSES, middle), -common, np.arange(LIGHT.bins + 1))
    row = np.minimum(place.astype(int), LIGHT.bins - 1)
    part = (place - row)[:, None]

    def by_rank(table: Array) -> Array:
        return (1 - part) * table[row] + part * table[row + 1]

    blur = np.exp(-0.5 * ((MASSES[:, None] - MASSES) / c.mass_error) ** 2) * haloes[:, None] ** c.rarity_power
    hosts = by_rank(centrals.per_dex) * haloes
    field = hosts.sum(axis=1, keepdims=True) * 10**overdensity
    volume = abundance * by_rank(satellites.per_dex) @ (blur / blur.sum(axis=0)) / field + _FEW
    above = abundance * by_rank(satellites.above) + _FEW
    masses = _mean_masses(hosts[::_COARSE], above[::_COARSE], c.richness_shape)
    # Rounded, so that the last bits of a machine's logarithms and matrix products do not matter.
    return Expectations(
        rank_mass=by_brightness.table,
        brightness_low=float(by_brightness.values.low),
        brightness_step=float(by_brightness.values.step),
        light=light_of(MASSES, c),
        volume=np.round(np.log2(volume), 4),
        satellites=np.round(np.log2(above), 4),
        mass=np.round(masses, 3).astype(np.float32, "C"),
    )


def _mean_masses(hosts: Array, above: Array, shape: float) -> Array:
    """The first term of equation 9. The count of satellites is negative binomial."""
    counts, mean = _COUNTS[:, None], above[:, None]
    of_count = counts * np.log(mean) - (shape + counts) * np.log(shape + mean)
    of_count = np.exp(of_count - of_count.max(axis=-1, keepdims=True)) + 1e-100
    hosts = hosts / hosts.max(axis=1, keepdims=True) + 1e-100
    return np.moveaxis(of_count @ (hosts * MASSES).T / (of_count @ hosts.T), -1, 0)


@helper
def _between(table: Array, row: Lanes, column: Lanes) -> Lanes:
    rows, columns = table.shape
    row, column = min(max(row, 0.0), rows - 1.0), min(max(column, 0.0), columns - 1.000001)
    top, left = whole_part(row), whole_part(column)
    top_left, top_right = neighbours(table, top * columns + left)
    bottom_left, bottom_right = neighbours(table, min(top + 1, rows - 1.0) * columns + left)
    upper = top_left + (column - left) * (top_right - top_left)
    lower = bottom_left + (column - left) * (bottom_right - bottom_left)
    return upper + (row - top) * (lower - upper)


@helper
def rank_mass_at(expected: Expectations, shell: Lanes, brightness: Lanes) -> Lanes:
    return _between(
        expected.rank_mass, shell, (brightness - expected.brightness_low) / expected.brightness_step
    )


@helper
def by_masses(table: Array, rank_mass: Lanes, mass: Lanes) -> Lanes:
    return exp2(_between(table, (rank_mass - _LOW) / _STEP, (mass - _LOW) / _STEP))


@helper
def light_at(expected: Expectations, rank_mass: Lanes) -> Lanes:
    place = min(max((rank_mass - _LOW) / _STEP, 0.0), _BINS - 1.000001)
    fainter, brighter = neighbours(expected.light, whole_part(place))
    return fainter + (place - whole_part(place)) * (brighter - fainter)


@kernel
def satellites_expected(satellites: Array, limit: Array, mass: Array) -> Array:
    """Above the rank mass of the survey's limit."""
    counts = np.empty(len(mass))
    for g in range(len(mass)):
        counts[g] = by_masses(satellites, limit[g], mass[g])
    return counts


@kernel
def occupation_masses(table: Array, rank_mass: Array, limit: Array, satellites: Array) -> Array:
    """Of haloes with centrals of this rank mass, and this many satellites above the limit."""
    masses, step = np.empty(len(limit)), _COARSE * _STEP
    for g in range(len(limit)):
        place = min(max((rank_mass[g] - _LOW) / step, 0.0), len(table) - 1.000001)
        row, column = (min(limit[g], rank_mass[g]) - _LOW) / step, log(1 + satellites[g]) / _COUNT_STEP
        lighter, heavier = (
            _between(table[int(place)], row, column),
            _between(table[int(place) + 1], row, column),
        )
        masses[g] = lighter + (place - int(place)) * (heavier - lighter)
    return masses
