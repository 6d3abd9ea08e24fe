"""The rounds that share each galaxy out between the haloes near it, and find their masses and distances."""

import functools
from dataclasses import dataclass

import numpy as np

from dmcl.core.rounds import MakeRound, Measures, Round, Tile
from dmcl.core.tables import Array, Table, pick, take
from dmcl.haloes.common.model import CARRIED, carried
from dmcl.haloes.common.ranking import count_ranks
from dmcl.haloes.common.records import SUM_UNIT, SURROUNDINGS, UNMATCHED_HALO
from dmcl.haloes.common.sharing import assign_hosts
from dmcl.haloes.constants import Constants
from dmcl.haloes.mixture import odds
from dmcl.haloes.mixture.config import PassConfig
from dmcl.haloes.mixture.distance_pdfs import (
    ABSENT,
    BLUESHIFTED,
    DISTANCE_PDF,
    MISSED,
    NEAREST,
    PHOTOMETRIC,
    SPECTROSCOPIC,
    may_host,
    peaks_about,
)
from dmcl.haloes.mixture.expectations import expectations
from dmcl.haloes.mixture.model import PLACE, MixtureModel
from dmcl.haloes.mixture.population import survey_population
from dmcl.haloes.mixture.satellites import Satellites
from dmcl.haloes.mixture.trial_distances import TryDistances, distances_to_try
from dmcl.haloes.mixture.updates import finalized_haloes, share_out
from dmcl.haloes.point.inference import FirstGuess
from dmcl.haloes.relations.overdensity import count_tracers, overdensity_of
from dmcl.haloes.relations.scaling import TOTAL_LIGHT, light_corrections
from dmcl.kernels.elementary import LOG2_E
from dmcl.kernels.neighbours import find_searched
from dmcl.sample.redshifts import PDF_COLUMNS
from dmcl.sample.space import Space

_COUNT_UNIT = 2**12


def infer_mixture_model(space: Space, c: Constants, make: MakeRound) -> MixtureModel:
    """The rounds leave each galaxy its CARRIED records, and its `place`."""
    count = functools.partial(make, FirstGuess(space, c))
    population = survey_population(space, c, count)
    ranks = count_ranks(population.space, population.observe, count, c)
    shells, corrections = ranks.shells, light_corrections(space.cosmology.omega_m, c)

    def model_of(overdensity: float, satellites: Satellites) -> MixtureModel:
        by_brightness = shells.match(ranks.brightness, ranks.counts, overdensity)
        expected = expectations(shells, by_brightness, overdensity, satellites.abundance, c)
        return MixtureModel(
            population.space,
            c,
            ranks,
            overdensity,
            by_brightness,
            corrections,
            population,
            satellites,
            expected,
        )

    model, by_light = model_of(0.0, Satellites(c.usual_abundance, 1.0)), None
    for is_second in (False, True) if space.present(*PDF_COLUMNS) else ():
        config = PassConfig(model, tries_second_peak=is_second)
        make(config, _TryPeak(config))
    for number in range(c.mixture_updates):
        config = PassConfig(model, by_light)
        counts, tracers, satellites = np.split(
            make(config, _Update(config, number == c.overdensity_update)), [-5, -3]
        )
        if by_light:
            overdensity = (
                overdensity_of(tracers, shells.volumes.sum(), c) if tracers.any() else model.overdensity
            )
            found, expected, in_cores = (satellites / _COUNT_UNIT).tolist()
            model = model_of(overdensity, model.satellites.refined(found, expected, in_cores, c))
        elif population.missed:
            config = PassConfig(model, tries_distances=True)
            make(config, TryDistances(config))
        by_light = shells.match(TOTAL_LIGHT, counts, model.overdensity)
    config = PassConfig(model, by_light, least_search=(c.close_radius, 3 * c.close_sigma))
    make(config, _AssignHosts(config))
    return model


@dataclass(frozen=True)
class _Sharing(Round):
    config: PassConfig
    moves_search = True


class _TryPeak(_Sharing):
    """Put the halo of each galaxy with two peaks at one, and see how well its neighbours suit that."""

    def accumulate(self, tile: Tile) -> Measures:
        arrays, sums = self.config.arrays(tile.galaxies), tile.zeros(1)
        for pairs in find_searched(*tile):
            _, haloes, found, _ = self.config.odds(arrays, pairs, np.zeros(tile.owned, np.int64))
            odds.add_support(haloes, found, sums[:, 0])
        return Measures({"expected": tile.galaxies["expected"][: tile.owned]}, sums)

    def finalize(self, galaxies: Table) -> Measures:
        """The satellites that are expected and absent count against a peak."""
        evidence = galaxies["sums"][:, 0] / SUM_UNIT - LOG2_E * galaxies["expected"]
        return Measures(
            {
                "second_peak_support": evidence + galaxies["second_peak_support"]
                if self.config.tries_second_peak
                else -evidence
            }
        )


@dataclass(frozen=True)
class _Update(_Sharing):
    """Share out the galaxies, and count the hosts by their total light."""

    traces_overdensity: bool

    def accumulate(self, tile: Tile) -> Measures:
        own, sums, batches = share_out(self.config, tile, self.traces_overdensity)
        if self.config.model.population.missed and not self.config.by_light:
            own["to_try"] = distances_to_try(self.config.arrays(tile.galaxies), batches, tile.owned)
        return Measures(own, sums)

    def finalize(self, galaxies: Table) -> Measures:
        model, p_central = self.config.model, galaxies["p_central"]
        halo, observed, sums = finalized_haloes(self.config, galaxies)
        weight, total_light = p_central * observed.weight, UNMATCHED_HALO.named(halo)["log_total_light"]
        as_host = weight * may_host(galaxies) * _COUNT_UNIT
        totals = [
            model.ranks.shells.count(observed.log_redshift, TOTAL_LIGHT, total_light, weight),
            count_tracers(sums, p_central),
            np.rint(as_host * np.array([sums["number"], galaxies["expected"], sums["in_core"]]))
            .astype(np.int64)
            .sum(axis=1),
        ]
        kept = {"unmatched_halo": halo} | pick(galaxies, ["second_peak_support", "foothold"])
        if model.population.missed and not model.space.infers_redshifts:
            kept["missed_satellites"] = sums["missed"]
        if "to_try" in galaxies:
            kept["foothold"] = galaxies["to_try"]
        return Measures(kept, totals=np.concatenate(totals))


class _AssignHosts(_Sharing):
    """Find each galaxy's likeliest hosts, and place it."""

    def accumulate(self, tile: Tile) -> Measures:
        model, arrays = self.config.model, self.config.arrays(tile.galaxies)
        found, home = assign_hosts(model, tile, functools.partial(self.config.odds, arrays))
        if "missed_satellites" in tile.galaxies:
            missed = tile.galaxies["missed_satellites"][home] + (arrays.pdfs["kind"][home] == MISSED)
            found["missed_per_member"] = missed / np.maximum(arrays.haloes["richness"][home] + 1 - missed, 1)
        own = {name: tile.galaxies[name][: tile.owned] for name in ("sightings", "peaks")}
        return Measures(
            found | {"place": _places(model, found | own, tile.galaxies["redshift"][: tile.owned])}
        )

    def finalize(self, galaxies: Table) -> Measures:
        """A galaxy that cannot be a host gets the record of a lone halo at its place."""
        model, kept = self.config.model, pick(galaxies, (*CARRIED, "place", "foothold", "missed_per_member"))
        kept |= {name: kept[name].copy() for name in ("own_halo", "surroundings")}
        if len(guests := np.flatnonzero(~may_host(galaxies))):
            own, host = carried(kept, "own_halo"), carried(kept, "host_halo")
            own["mass"][guests] = model.rank_mass(model.observe(take(galaxies, guests)))
            own["radius"][guests], own["sigma"][guests] = host["radius"][guests], host["sigma"][guests]
            SURROUNDINGS.named(kept["surroundings"])["close_light"][guests] = 1.0
        return Measures(kept)


def _places(model: MixtureModel, galaxies: Table, redshift: Array) -> Array:
    """A member's peak is a likelihood, and a host's a posterior: a group's mean then has the prior once."""
    cosmology, own, host = (
        model.space.cosmology,
        DISTANCE_PDF.named(galaxies["sightings"]),
        carried(galaxies, "host_halo"),
    )
    is_hosted, kind = model.is_hosted(galaxies), own["kind"]
    distance, variance = (
        np.where(kind < PHOTOMETRIC, host["distance"], own["distance"]),
        own["variance"].copy(),
    )
    if len(rows := np.flatnonzero(is_hosted & (kind == PHOTOMETRIC))):
        spread = host["sigma"] ** 2 + host["distance_error"] ** 2
        distance[rows], variance[rows] = peaks_about(
            galaxies["peaks"], rows, host["distance"].copy(), spread, model.constants
        )
    variance[kind == MISSED] = model.constants.missed_depth**2
    placed = np.where(kind == SPECTROSCOPIC, redshift, cosmology.redshift(np.maximum(distance, NEAREST)))
    error = np.sqrt(variance) / cosmology.distance_per_redshift(placed)
    is_nowhere = (kind == ABSENT) | ((kind == BLUESHIFTED) & ~is_hosted)
    return PLACE.pack(redshift=np.where(is_nowhere, np.nan, placed), redshift_error=error)
