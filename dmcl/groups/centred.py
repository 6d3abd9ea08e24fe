"""The columns that follow from each group's central and mass, on the sky."""

from typing import NamedTuple

import numpy as np

from dmcl.core.tables import AXES, Array, Table, length, pick
from dmcl.cosmology.distances import SPEED_OF_LIGHT
from dmcl.cosmology.mass_definitions import masses_over_critical
from dmcl.cosmology.mass_function import Spectrum
from dmcl.groups.properties import angles
from dmcl.groups.survey_limit import SurveyLimit, brightness_at
from dmcl.haloes.relations.abundance import Axis, Matching
from dmcl.kernels.elementary import log10, logarithms
from dmcl.sample.redshifts import is_blueshifted, is_photometric
from dmcl.sample.space import Space

NO_SOURCE, SPECTRUM, PHOTOMETRY, INFERRED = -1, 0, 1, 2

_STRETCHES, _MASSES = Axis(-0.05, 0.1, 36), Axis(8, 0.25, 34)  # to z = 10, and to 10^16.5 Msun/h


class Centring(NamedTuple):
    """What these columns need of the whole catalogue, and of its cosmology."""

    limit: SurveyLimit
    conversions: dict[str, Matching]  # what to add to log_m200, by log2(1 + z) and that mass

    @classmethod
    def of(cls, limit: SurveyLimit, omega_m: float, spectrum: Spectrum) -> "Centring":
        redshifts = np.exp2(_STRETCHES.middles) - 1
        tables = np.stack(
            [masses_over_critical(omega_m, z, spectrum, _MASSES.edges) for z in redshifts], axis=1
        )
        by_name = zip(("log_m200c", "log_m500c"), np.round(tables, 5), strict=True)
        return cls(limit, {name: Matching(_STRETCHES, _MASSES, table) for name, table in by_name})


def centred_columns(
    space: Space, centring: Centring, members: Table, group: Array, groups: Table
) -> tuple[Table, Table]:
    """Of the members, which have the tiles' columns, and of their groups. `group` is a row of `groups`."""
    centrals = np.flatnonzero(members["row"] == groups["central_row"][group])
    central = np.empty(length(groups), np.int64)
    central[group[centrals]] = centrals
    redshift, is_grouped = groups["redshift"], groups["multiplicity"][group] > 1
    source, shared = _redshift_sources(members, is_grouped), np.flatnonzero(is_grouped)

    separation, at = np.zeros(len(group)), redshift[group]
    gaps = (members[axis][shared] - members[axis][central[group[shared]]] for axis in AXES)
    chord = np.sqrt(np.sum([gap * gap for gap in gaps], axis=0))
    separation[shared] = 2 * np.arcsin(np.minimum(chord / 2, 1)) * space.cosmology.distance(at[shared])
    own = np.where((source == SPECTRUM) | (source == PHOTOMETRY), members["redshift"], np.nan)
    of_members = {
        "separation": separation,
        "velocity_offset": SPEED_OF_LIGHT * (own - at) / (1 + at),
        "redshift_source": source,
    }

    of_groups = dict(
        zip(("central_ra", "central_dec"), angles(*(members[a][central] for a in AXES)), strict=True)
    )
    of_groups["spectra"] = np.bincount(group[source == SPECTRUM], minlength=len(central))
    if "stellar_mass" in members:
        of_groups["log_stellar_mass"] = _log_sums(members["stellar_mass"], group, central, shared)
    stretch, mass = logarithms(1 + np.nan_to_num(redshift)), groups["log_m200"]
    of_groups |= {
        name: mass + each.at(stretch, np.nan_to_num(mass)) for name, each in centring.conversions.items()
    }
    brightness = brightness_at(space, pick(members, ("apparent_mag", "abs_mag", "stellar_mass")), at)
    of_groups["max_redshift"] = np.maximum(
        centring.limit.reach(_second(brightness, group, central, shared)), redshift
    )
    return of_members, of_groups


def uncentred_columns(members: Table) -> Table:
    """Of the members of groups too large to have a central."""
    blank = dict.fromkeys(("separation", "velocity_offset"), np.full(length(members), np.nan))
    return blank | {"redshift_source": _redshift_sources(members, np.ones(length(members), bool))}


def ids_at(ids: Array, rows: Array) -> Array:
    """A negative row, as of a group without a central, gives -1 or no text."""
    return np.where(rows < 0, b"" if ids.dtype.kind == "S" else -1, ids[np.maximum(rows, 0)])


def _redshift_sources(members: Table, is_grouped: Array) -> Array:
    """A blueshift gives no distance, so it serves only in a group."""
    has_own = (members["redshift"] > 0) | (is_blueshifted(members["redshift"]) & is_grouped)
    kinds = np.where(is_photometric(members), PHOTOMETRY, SPECTRUM), np.where(is_grouped, INFERRED, NO_SOURCE)
    return np.where(has_own, *kinds).astype(np.int16)


def _log_sums(values: Array, group: Array, central: Array, shared: Array) -> Array:
    """Over each group's known values. They are added in rising order, which no tiling changes."""
    values = np.nan_to_num(values)
    rising, sums = shared[np.argsort(values[shared])], values[central]
    sums[group[shared]] = np.bincount(group[rising], values[rising], len(sums))[group[shared]]
    return np.where(sums > 0, log10(sums), np.nan)


def _second(values: Array, group: Array, central: Array, shared: Array) -> Array:
    """Each group's second largest value, or a single's own. NaN comes last."""
    falling = shared[np.lexsort((-values[shared], group[shared]))]
    rows = falling[np.flatnonzero(np.diff(group[falling], prepend=-1)) + 1]
    second = values[central]
    second[group[rows]] = values[rows]
    return second
