"""What calibrated links know of a galaxy and of a pair.

Lengths are in units of the mean separation (capped at MAX_UNIT), and features are base-2 logarithms.
Densities are sums of (1 - r^2/R^2)^2 over neighbours; on the sky r is projected, and a Gaussian along
the line of sight, widened by the redshift errors, multiplies it. Each galaxy also has the centroid of
its neighbours: members of one halo have centroids closer together than the galaxies themselves.

These features are part of the parameter format, so a change to one needs a new format version.
"""

from dataclasses import dataclass

import numpy as np

from dmcl.core.tables import AXES, Array, Period, Table, length
from dmcl.errors import DmclError
from dmcl.kernels import routing
from dmcl.kernels.elementary import LOG2_E, exp2, log2, logarithms, powers_of_two
from dmcl.kernels.jit import helper, kernel
from dmcl.kernels.neighbours import Pairs
from dmcl.links.cylinder import set_sky_search
from dmcl.sample.space import Space

MAX_UNIT = {
    False: 5.0,
    True: 3.0,
}  # Mpc/h, in a box and on the sky: haloes do not grow where galaxies are sparse
LINK_WIDTH = 0.6
SUMS = 14

_BOX_RADII, _SKY_RADII = (0.15, 0.35, 0.8), (0.1, 0.25, LINK_WIDTH)
_DEPTHS = (1.5, 2.0, 3.0)
_LINK_DEPTH, _LINK_SIGMAS = 8.0, 2.5
_SCALES = ("small", "medium", "large")
_SUM_UNIT = 2.0**28
_BRIGHTNESS_RANGE = 12.0  # octaves either side of the reference

# The columns of a galaxy's `geometry`, and of its sums.
_X, _UNIT, _DISTANCE, _ERROR, _WEIGHT, _DEPTH_WEIGHT = 0, 3, 4, 5, 6, 7
_COUNTS, _WEIGHTED, _CENTROIDS, _DEPTH_MOMENT, _DEPTH_TOTAL = 0, 3, 6, 12, 13


@dataclass(frozen=True)
class Features:
    sky: bool
    brightness: str  # "luminosity", "stellar_mass" or "none"
    reference: float  # log2 of a typical brightness
    redshift_errors: bool

    @property
    def of_galaxy(self) -> list[str]:
        names = [f"{scale}_density" for scale in _SCALES[::-1]]
        if self.brightness != "none":
            names = [self.brightness, *names, *(f"{scale}_{self.brightness}_density" for scale in _SCALES)]
        return [*names, "mean_separation", *["redshift_error"] * self.redshift_errors]

    @property
    def of_pair(self) -> list[str]:
        names = ["separation", "medium_centroid_separation", "large_centroid_separation"]
        return (
            names
            + ["gap", "centroid_gap"] * self.sky
            + ["pair_error", "gap_in_errors"] * self.redshift_errors
        )

    @property
    def inputs(self) -> list[str]:
        """The first galaxy is the brighter one, or the one in the denser place."""
        return [
            *self.of_pair,
            *(f"{which}_{name}" for which in ("first", "second") for name in self.of_galaxy),
        ]

    def columns(self, space: Space) -> tuple[str, ...]:
        """The catalogue's columns that these features need, which it must have."""
        if self.sky != space.sky:
            fitted, given = ("on the sky", "box") if self.sky else ("in a box", "sky")
            raise DmclError(
                f"These calibrated links were fitted {fitted}, and the catalogue has {given} coordinates. "
                "Tune on a mock like it."
            )
        roles = {
            "luminosity": ("abs_mag", "apparent_mag")[: 1 + self.sky],
            "stellar_mass": ("stellar_mass",),
            "none": (),
        }[self.brightness]
        if roles and not space.present(*roles):
            raise DmclError(
                f"These calibrated links use the feature {self.brightness}, "
                f"and the catalogue has no {' or '.join(roles)} "
                f"column. Name one with --column {roles[0]}=NAME, "
                f"or tune again with --column {roles[0]}= to do without."
            )
        if self.redshift_errors:
            space.require_errors("calibrated")
        return space.present(*roles, "redshift", "completeness", "redshift_error")

    def log_brightness(self, space: Space, galaxies: Table) -> Array:
        """NaN where it is unknown."""
        if self.brightness == "stellar_mass":
            mass = galaxies["stellar_mass"]
            return np.where(mass > 0, logarithms(np.nan_to_num(mass)), np.nan)
        luminosity = space.log_luminosity(galaxies) if self.brightness == "luminosity" else None
        return np.zeros(length(galaxies)) if luminosity is None else luminosity

    def prepare(self, space: Space, galaxies: Table) -> None:
        count = length(galaxies)
        distance, error = np.ones(count), np.zeros(count)
        if self.sky:
            usable = space.add_distances(galaxies)
            distance, error = (
                galaxies["distance"],
                space.distance_errors(galaxies) if self.redshift_errors else error,
            )
        else:
            galaxies["separation"] = np.full(count, space.density.typical_separation)
        unit = np.minimum(galaxies["separation"], MAX_UNIT[self.sky])
        if self.sky:
            set_sky_search(galaxies, usable, LINK_WIDTH * unit, _LINK_DEPTH / 2 * unit + _LINK_SIGMAS * error)
        else:
            galaxies["search_radius"] = _BOX_RADII[-1] * unit
        relative = np.nan_to_num(self.log_brightness(space, galaxies) - self.reference, nan=-np.inf)
        weight = powers_of_two(np.clip(relative, -_BRIGHTNESS_RANGE, _BRIGHTNESS_RANGE))
        position = [galaxies[axis] for axis in AXES]
        galaxies["geometry"] = np.column_stack(
            [*position, unit, distance, error, weight, weight / (1 + (error / unit) ** 2)]
        )

    def add_sums(self, galaxies: Table, pairs: Pairs, period: Period, sums: Array) -> None:
        _add_sums(
            *pairs,
            galaxies["geometry"],
            self.sky,
            period,
            np.array(_SKY_RADII if self.sky else _BOX_RADII),
            sums,
        )

    def use_sums(self, galaxies: Table, sums: Array) -> None:
        geometry, sums = galaxies["geometry"], sums / _SUM_UNIT
        unit, weight = geometry[:, _UNIT], geometry[:, _WEIGHT]
        weighted = weight[:, None] + sums[:, _WEIGHTED : _WEIGHTED + 3]
        linear = {
            self.brightness: weight,
            "mean_separation": galaxies["separation"],
            "redshift_error": geometry[:, _ERROR] / unit + 0.3,
        }
        for k, scale in enumerate(_SCALES):
            linear |= {
                f"{scale}_density": 1 + sums[:, _COUNTS + k],
                f"{scale}_{self.brightness}_density": weighted[:, k],
            }
        stacked = np.column_stack([linear[name] for name in self.of_galaxy])
        galaxies["features"] = logarithms(stacked.ravel()).astype(np.float32).reshape(stacked.shape)
        depth_shift = sums[:, _DEPTH_MOMENT] / (geometry[:, _DEPTH_WEIGHT] + sums[:, _DEPTH_TOTAL])
        centroids = sums[:, _CENTROIDS : _CENTROIDS + 6] / weighted[:, [1, 1, 1, 2, 2, 2]]
        galaxies["shifts"] = np.column_stack([centroids, depth_shift])

    def candidates(self, galaxies: Table, pairs: Pairs) -> Array:
        """Which pairs are close enough to be given a probability."""
        return _are_candidates(*pairs, galaxies["geometry"])

    def evaluate(self, galaxies: Table, first: Array, second: Array, period: Period) -> Array:
        """The inputs of these pairs, one row per input."""
        rows = galaxies["geometry"], galaxies["shifts"], galaxies["features"]
        return _inputs(first, second, *rows, self.sky, period, len(self.of_pair))


@helper
def _offset(geometry: Array, i: int, j: int, axis: int, depth: float, period: Period) -> float:
    """From i to j, in Mpc/h: to the nearest image, or across the line of sight. Exactly odd in (i, j)."""
    return routing.offset(geometry[i, _X + axis], geometry[j, _X + axis], period[axis]) * depth


@kernel
def _are_candidates(first: Array, second: Array, squared: Array, geometry: Array) -> Array:
    result = np.empty(len(first), np.bool_)
    for k in range(len(first)):
        i, j = first[k], second[k]
        limit = LINK_WIDTH * (geometry[i, _UNIT] + geometry[j, _UNIT])
        result[k] = squared[k] * (geometry[i, _DISTANCE] + geometry[j, _DISTANCE]) ** 2 < limit * limit
    return result


@kernel
def _add_sums(
    first: Array,
    second: Array,
    squared: Array,
    geometry: Array,
    sky: bool,
    period: Period,
    radii: Array,
    sums: Array,
) -> None:
    count = len(first)
    across, gap, noise = np.empty(count), np.empty(count), np.empty(count)
    for k in range(count):
        i, j = first[k], second[k]
        per_unit = 2 / (geometry[i, _UNIT] + geometry[j, _UNIT])
        across[k] = squared[k] * (0.5 * (geometry[i, _DISTANCE] + geometry[j, _DISTANCE]) * per_unit) ** 2
        gap[k] = ((geometry[j, _DISTANCE] - geometry[i, _DISTANCE]) * per_unit) ** 2
        noise[k] = (geometry[i, _ERROR] ** 2 + geometry[j, _ERROR] ** 2) * per_unit**2
    kernels = np.empty((3, count))
    for scale in range(3):
        inverse, depth, weights = 1 / radii[scale] ** 2, _DEPTHS[scale] ** 2, kernels[scale]
        for k in range(count):
            weights[k] = max(1 - across[k] * inverse, 0.0) ** 2 * _SUM_UNIT
        if sky:
            for k in range(count):
                narrowing = 1 / (depth + noise[k])
                weights[k] *= exp2(-0.5 * LOG2_E * gap[k] * narrowing) * np.sqrt(depth * narrowing)
    for k in range(count):
        if kernels[2, k] == 0:
            continue
        i, j = first[k], second[k]
        depth = 0.5 * (geometry[i, _DISTANCE] + geometry[j, _DISTANCE])
        dx, dy, dz = (
            _offset(geometry, i, j, 0, depth, period),
            _offset(geometry, i, j, 1, depth, period),
            _offset(geometry, i, j, 2, depth, period),
        )
        behind = geometry[j, _DISTANCE] - geometry[i, _DISTANCE]
        for side in range(2):
            to, other, sign = (i, j, 1.0) if side == 0 else (j, i, -1.0)
            for scale in range(2, -1, -1):
                weight = kernels[scale, k]
                if weight == 0:
                    break
                bright = weight * geometry[other, _WEIGHT]
                sums[to, _COUNTS + scale] += np.int64(weight)
                sums[to, _WEIGHTED + scale] += np.int64(bright)
                if scale:
                    at = _CENTROIDS + 3 * (scale - 1)
                    sums[to, at] += np.int64(sign * bright * dx)
                    sums[to, at + 1] += np.int64(sign * bright * dy)
                    sums[to, at + 2] += np.int64(sign * bright * dz)
                if scale == 1:
                    precise = weight * geometry[other, _DEPTH_WEIGHT]
                    sums[to, _DEPTH_MOMENT] += np.int64(sign * precise * behind)
                    sums[to, _DEPTH_TOTAL] += np.int64(precise)


@kernel
def _inputs(
    first: Array,
    second: Array,
    geometry: Array,
    shifts: Array,
    features: Array,
    sky: bool,
    period: Period,
    of_pair: int,
) -> Array:
    count, of_galaxy = len(first), features.shape[1]
    result = np.empty((of_pair + 2 * of_galaxy, count), np.float32)
    raw = np.empty((7, count))
    for k in range(count):
        i, j = first[k], second[k]
        per_unit = 2 / (geometry[i, _UNIT] + geometry[j, _UNIT])
        depth = 0.5 * (geometry[i, _DISTANCE] + geometry[j, _DISTANCE])
        direct = medium = large = 0.0
        for axis in range(3):
            offset = _offset(geometry, i, j, axis, depth, period)
            direct += offset * offset
            medium += (offset + (shifts[j, axis] - shifts[i, axis])) ** 2
            large += (offset + (shifts[j, axis + 3] - shifts[i, axis + 3])) ** 2
        raw[0, k], raw[1, k], raw[2, k] = direct * per_unit**2, medium * per_unit**2, large * per_unit**2
        if sky:
            gap = geometry[j, _DISTANCE] - geometry[i, _DISTANCE]
            raw[3, k], raw[4, k] = (
                (gap * per_unit) ** 2,
                ((gap + (shifts[j, 6] - shifts[i, 6])) * per_unit) ** 2,
            )
            raw[5, k] = (geometry[i, _ERROR] ** 2 + geometry[j, _ERROR] ** 2) * per_unit**2
        for column in range(of_galaxy):
            if features[i, column] != features[j, column]:
                i, j = (i, j) if features[i, column] > features[j, column] else (j, i)
                break
        for column in range(of_galaxy):
            result[of_pair + column, k], result[of_pair + of_galaxy + column, k] = (
                features[i, column],
                features[j, column],
            )
    for row in range(min(of_pair, 6)):
        softening, squares, target = (1e-4, 4e-4, 4e-4, 0.04, 0.04, 0.09)[row], raw[row], result[row]
        for k in range(count):
            target[k] = 0.5 * log2(squares[k] + softening)
    if of_pair == 7:
        for k in range(count):
            result[6, k] = np.sqrt(raw[3, k] / (1 + raw[5, k])) / 2
    return result
