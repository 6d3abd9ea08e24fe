"""Setting a tile up for a round: each galaxy's distribution, and the halo that it has if it is a central."""

import math
from dataclasses import dataclass

import numpy as np

from dmcl.core.rounds import Preparer
from dmcl.core.tables import AXES, Array, Table, pick
from dmcl.cosmology.distances import HUBBLE_DISTANCE
from dmcl.haloes.common.model import set_search_region
from dmcl.haloes.common.observables import Observed, observed_roles
from dmcl.haloes.common.records import GALAXY, HALO, UNMATCHED_HALO
from dmcl.haloes.common.sharing import halo_fields
from dmcl.haloes.mixture.distance_pdfs import (
    ABSENT,
    DISTANCE_PDF,
    MISSED,
    NEAREST,
    distance_pdfs,
    favour_second_peaks,
    may_host,
    modulus,
)
from dmcl.haloes.mixture.expectations import occupation_masses, satellites_expected
from dmcl.haloes.mixture.model import MixtureModel
from dmcl.haloes.mixture.odds import VIEW, TileArrays, member_odds
from dmcl.haloes.mixture.prior import NODES
from dmcl.haloes.relations.abundance import Matching
from dmcl.haloes.relations.occupation import halo_bias
from dmcl.haloes.relations.profile import surface_contrast
from dmcl.haloes.relations.scaling import halo_size, radius_of
from dmcl.kernels.neighbours import Pairs

_SLACK = 1.01  # on a bound, for rounding


@dataclass(frozen=True)
class PassConfig(Preparer):
    model: MixtureModel
    by_light: Matching | None = None  # from the last update. Before the first, each galaxy is a lone central
    least_search: tuple[float, float] = (0.0, 0.0)  # across and along the line of sight
    tries_second_peak: bool | None = None  # in a round that tries one of two peaks: whether it is the second
    tries_distances: bool = False  # in that round, only galaxies without a redshift are hosts

    @property
    def columns(self) -> tuple[str, ...]:
        return observed_roles(self.model.space)

    def observe_at(self, galaxies: Table, kind: Array, distance: Array) -> Observed:
        redshift = self.model.space.cosmology.redshift(np.maximum(distance, NEAREST))
        return self.model.observe_at(galaxies, np.where(kind > ABSENT, redshift, np.nan))

    def prepare(self, galaxies: Table) -> None:
        model, c, population = self.model, self.model.constants, self.model.population
        galaxies["sightings"], galaxies["peaks"] = distance_pdfs(model.space, galaxies, population.prior, c)
        own = DISTANCE_PDF.named(galaxies["sightings"])
        is_host = may_host(galaxies) & self._choose_peaks(own, galaxies.get("second_peak_support"))
        error = np.sqrt(own["variance"])
        if self.tries_distances:
            is_host &= own["kind"] == MISSED
        known = pick(galaxies, AXES) if self.tries_distances else galaxies
        fields = halo_fields(known, own["distance"], error)
        observed = self.observe_at(galaxies, own["kind"], fields["distance"])
        galaxies["ranked"] = model.ranked(galaxies, observed)
        ranked = GALAXY.named(galaxies["ranked"])
        ranked["distance"], ranked["distance_error"] = own["distance"], error

        mass, galaxies["expected"] = self._masses(observed, ranked["rank_mass"].copy(), fields)
        radius, sigma = halo_size(mass, observed.redshift, model.space.cosmology, c)
        galaxies["own_halo"] = HALO.pack(
            **fields | {"distance": observed.distance}, mass=mass, radius=radius, sigma=sigma
        )
        galaxies["view"] = VIEW.pack(
            shell=model.ranks.shells.axis.place(observed.log_redshift) - 0.5,
            modulus=modulus(model.space, observed.redshift, observed.distance),
            infall=c.infall_depth * halo_bias(mass, c),
        )
        across, along = map(np.maximum, (c.host_radii * radius, c.host_sigmas * sigma), self.least_search)
        set_search_region(galaxies, True, observed, across, along + c.host_errors * fields["distance_error"])
        guests = np.flatnonzero(observed.usable & ~is_host)
        galaxies["search_radius"][guests], galaxies["near"][guests], galaxies["far"][guests] = (
            0.0,
            np.inf,
            -np.inf,
        )
        galaxies.update(own_near=own["near"].copy(), own_far=own["far"].copy())

    def largest_search_radius(self, galaxies: Table) -> Array | None:
        """As if its satellites showed the heaviest of haloes, and its light were at the best redshift."""
        if self.by_light is None:
            return None
        model, halo = self.model, UNMATCHED_HALO.named(galaxies["unmatched_halo"])
        matched = np.maximum.accumulate(self.by_light.table.max(axis=0))[1:]
        radius = radius_of(self._mixed(matched, model.expected.mass.max()), model.space.cosmology)
        across = _SLACK * np.maximum(model.constants.host_radii * radius, self.least_search[0])
        light = self.by_light.values.place(halo["log_total_light"]).astype(np.int64)
        return across[light] / np.clip(halo["distance"], NEAREST, HUBBLE_DISTANCE)

    def _mixed(self, matched: Array, occupied: Array) -> Array:
        return matched + self.model.constants.occupation_share * (occupied - matched)

    def _choose_peaks(self, own: Array, support: Array | None) -> Array:
        """Returns the galaxies whose haloes this round is about."""
        if self.tries_second_peak is None:
            if support is not None:
                favour_second_peaks(
                    own, np.where(own["p_second"] > self.model.constants.least_second_peak, support, 0.0)
                )
            return np.ones(len(own), bool)
        is_tried = own["p_second"] > self.model.constants.least_second_peak
        favour_second_peaks(own, np.where(is_tried, np.inf if self.tries_second_peak else -np.inf, 0.0))
        return is_tried

    def _masses(self, observed: Observed, rank_mass: Array, fields: Table) -> tuple[Array, Array]:
        """Each halo's; and the satellites expected of it, going by its total light alone."""
        limit, expected = self.model.limit(observed), self.model.expected
        mass = matched = rank_mass
        if self.by_light:
            matched = self.by_light.at(observed.log_redshift, fields["log_total_light"])
            occupied = occupation_masses(expected.mass, rank_mass, limit, fields["richness"].copy())
            mass = self._mixed(matched, occupied)
        return mass, satellites_expected(expected.satellites, limit, matched)

    def arrays(self, galaxies: Table) -> TileArrays:
        prior = self.model.population.prior
        return TileArrays(
            GALAXY.named(galaxies["ranked"]),
            DISTANCE_PDF.named(galaxies["sightings"]),
            galaxies["peaks"],
            HALO.named(galaxies["own_halo"]),
            VIEW.named(galaxies["view"]),
            prior.density if prior else np.zeros((0, NODES)),
            prior.farthest if prior else 1.0,
            core=self.model.satellites.core,
        )

    def odds(self, arrays: TileArrays, pairs: Pairs, total: Array) -> tuple[Array, Array, Array, Array]:
        c = self.model.constants
        # As a share of the halo, over R200m^2.
        surface = surface_contrast(c.concentration) / (800 * math.pi / 3)
        return member_odds(pairs.first, pairs.second, arrays, self.model.expected, surface, c, total)
