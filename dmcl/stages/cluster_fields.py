"""Telling the user of a cluster field which mean density suits the depth of its galaxies."""

import math

import numpy as np

from dmcl.core.tables import AXES, Table, concatenate, take
from dmcl.cosmology.distances import Cosmology
from dmcl.sample.cluster_fields import CLUSTER_SPEED, Spike, field_density
from dmcl.sample.selection import Selection
from dmcl.sample.space import SOLAR_MAGNITUDE
from dmcl.store.store import Store

# All are chosen.
_ENOUGH = 200_000  # galaxies
_LIMIT = 0.9  # the share of the galaxies that is brighter than the sample's limit
_MASS_TO_LIGHT = 4.0  # stellar mass in Msun over luminosity in Lsun/h^2, for a red galaxy and h = 0.7
_LEAST_STELLAR_MASS = 1e5  # Msun: smaller numbers are in another unit
_FAR = 3.0  # times denser or sparser
_NO_RANKS = (
    " With any density, log_m200 may be far off, as it ranks galaxies against a field that is not here. Use "
    "log_m200_dynamical."
)


def cluster_field_warnings(store: Store, selection: Selection, has_masses: bool) -> list[str]:
    """For a catalogue that is one such field."""
    stats, cosmology, given = store.record.stats, Cosmology(selection.omega_m), selection.number_density
    if not stats.sky or isinstance(given, list) or not (spike := Spike.of(stats.histogram)):
        return []
    galaxies = _first_galaxies(store)
    # Without an area: that of a square in which the positions would scatter as much.
    scatter = sum(float(np.var(galaxies[axis])) for axis in AXES)
    area = 6 * scatter * math.degrees(1) ** 2 if given else selection.area_of(stats)
    if not spike.fills(area, cosmology):
        return []
    seen = (
        f"This looks like a cluster field: {spike.share:.0%} of the galaxies lie within {CLUSTER_SPEED:,.0f} "
        f"km/s of z = {spike.redshift:.3g}, where the field is {spike.width(area, cosmology):.2g} Mpc/h wide."
    )
    limit = _faintest(galaxies, spike.redshift, cosmology)
    advice = ""
    if given is None:
        advice = (
            f" An n(z) made from the area then traces the cluster, which may break it up. {_advice(limit)}"
        )
    elif limit is not None and not 1 / _FAR < given / field_density(limit) < _FAR:
        advice = f" The density given, {given:g}, does not suit its depth. {_advice(limit)}"
    advice += _NO_RANKS * has_masses
    return [seen + advice] if advice else []


def cluster_fields_warning(store: Store, selection: Selection, fields: int) -> str:
    galaxies = _first_galaxies(store)
    limit = _faintest(galaxies, float(np.median(galaxies["redshift"])), Cosmology(selection.omega_m))
    return (
        f"This looks like about {fields:,} separate cluster fields: in each patch of sky, many galaxies "
        "share a redshift. An n(z) made from the patches' area traces the clusters, which breaks them up. "
        f"If they were picked from a survey, give its whole --area. {_advice(limit)}"
    )


def _first_galaxies(store: Store) -> Table:
    tiles = store.tables["tiles"]
    galaxies = concatenate([tiles.read(k) for k in range(int(np.searchsorted(tiles.starts[:-1], _ENOUGH)))])
    return take(galaxies, galaxies["redshift"] > 0)


def _faintest(galaxies: Table, redshift: float, cosmology: Cosmology) -> float | None:
    """The sample's limit at that redshift, as an absolute magnitude."""
    if "abs_mag" in galaxies:
        magnitudes = galaxies["abs_mag"][abs(np.log1p(galaxies["redshift"]) - math.log1p(redshift)) < 0.01]
    elif "apparent_mag" in galaxies:
        distance = float(cosmology.distance(np.array([redshift]))[0])
        magnitudes = galaxies["apparent_mag"] - 5 * math.log10(1e5 * (1 + redshift) * distance)
    else:
        masses = galaxies.get("stellar_mass", np.zeros(0))
        magnitudes = SOLAR_MAGNITUDE - 2.5 * np.log10(masses[masses > _LEAST_STELLAR_MASS] / _MASS_TO_LIGHT)
    known = magnitudes[np.isfinite(magnitudes)]
    return float(np.quantile(known, _LIMIT)) if len(known) else None


def _advice(limit: float | None) -> str:
    lead = "Give the mean density of such galaxies in the field, in place of any --area:"
    if limit is None:
        return (
            f"{lead} --number-density {field_density(-19.5):.1g} suits a limit of M = -19.5 in the r band, "
            f"and {field_density(-14):.1g} one of -14."
        )
    return (
        f"{lead} --number-density {field_density(limit):.2g} suits this sample's limit, if that is M = "
        f"{limit:.1f} in the r band."
    )
