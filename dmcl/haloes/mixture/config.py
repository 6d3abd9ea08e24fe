"""Preparing a tile for a round: each galaxy's distribution, and the halo that it has if it is a central."""

import math
from dataclasses import dataclass

import numpy as np

from dmcl.core.rounds import Preparer
from dmcl.core.tables import Array, Table
from dmcl.cosmology.distances import HUBBLE_DISTANCE
from dmcl.haloes.common.hosts import HostOdds
from dmcl.haloes.common.model import set_search_region
from dmcl.haloes.common.observables import Observed, observed_roles
from dmcl.haloes.common.records import HALO, UNMATCHED_HALO
from dmcl.haloes.common.sharing import halo_fields
from dmcl.haloes.mixture.distance_pdfs import (
    ABSENT,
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
from dmcl.haloes.mixture.variables import SECOND_PEAK_SUPPORT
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

    def prepare(self, galaxies: Table) -> TileArrays:
        model, c, prior = self.model, self.model.constants, self.model.population.prior
        own, peaks = distance_pdfs(model.space, galaxies, prior, c)
        is_host, error = may_host(galaxies) & self._choose_peaks(own, galaxies), np.sqrt(own["variance"])
        if self.tries_distances:
            is_host &= own["kind"] == MISSED
        fields = halo_fields(galaxies, not self.by_light, own["distance"], error)
        observed = self.observe_at(galaxies, own["kind"], fields["distance"])
        ranked = model.ranked(galaxies, observed)
        ranked["distance"], ranked["distance_error"] = own["distance"], error
        mass, expected = self._masses(observed, ranked["rank_mass"].copy(), fields)
        radius, sigma = halo_size(mass, observed.redshift, model.space.cosmology, c)

        across, along = map(np.maximum, (c.host_radii * radius, c.host_sigmas * sigma), self.least_search)
        set_search_region(galaxies, True, observed, across, along + c.host_errors * fields["distance_error"])
        model.stop_slow_searches(galaxies, own["distance"], ranked)
        guests = np.flatnonzero(observed.usable & ~is_host)
        for name, nowhere in (("search_radius", 0.0), ("near", np.inf), ("far", -np.inf)):
            galaxies[name][guests] = nowhere
        galaxies.update(own_near=own["near"].copy(), own_far=own["far"].copy())
        return TileArrays(
            galaxies=ranked,
            pdfs=own,
            peaks=peaks,
            haloes=HALO.pack(
                **fields | {"distance": observed.distance}, mass=mass, radius=radius, sigma=sigma
            ),
            views=VIEW.pack(
                shell=model.ranks.shells.axis.place(observed.log_redshift) - 0.5,
                modulus=modulus(model.space, observed.redshift, observed.distance),
                infall=c.infall_depth * halo_bias(mass, c),
            ),
            expected=expected,
            prior=prior.density if prior else np.zeros((0, NODES)),
            farthest=prior.farthest if prior else 1.0,
            core=model.satellites.core,
        )

    def largest_search_radius(self, galaxies: Table) -> Array | None:
        """As if its satellites showed the heaviest of haloes, and its light were at the best redshift."""
        if self.by_light is None:
            return None
        model, halo = self.model, UNMATCHED_HALO.of(galaxies)
        matched = np.maximum.accumulate(self.by_light.table.max(axis=0))[1:]
        radius = radius_of(self._mixed(matched, model.expected.mass.max()), model.space.cosmology)
        across = _SLACK * np.maximum(model.constants.host_radii * radius, self.least_search[0])
        light = self.by_light.values.place(halo["log_total_light"]).astype(np.int64)
        return across[light] / np.clip(halo["distance"], NEAREST, HUBBLE_DISTANCE)

    def _mixed(self, matched: Array, occupied: Array) -> Array:
        """Equation 9."""
        return matched + self.model.constants.occupation_share * (occupied - matched)

    def _choose_peaks(self, own: Array, galaxies: Table) -> Array:
        """Returns the galaxies whose haloes this round is about."""
        has_second = own["p_second"] > self.model.constants.least_second_peak
        if self.tries_second_peak is not None:
            favour_second_peaks(own, np.where(has_second, np.inf if self.tries_second_peak else -np.inf, 0.0))
            return has_second
        if SECOND_PEAK_SUPPORT.is_in(galaxies):
            favour_second_peaks(own, np.where(has_second, SECOND_PEAK_SUPPORT.of(galaxies), 0.0))
        return np.ones(len(own), bool)

    def _masses(self, observed: Observed, rank_mass: Array, fields: Table) -> tuple[Array, Array]:
        """Each halo's; and the satellites expected of it, going by its total light alone."""
        limit, expected = self.model.limit(observed), self.model.expected
        mass = matched = rank_mass
        if self.by_light:
            matched = self.by_light.at(observed.log_redshift, fields["log_total_light"])
            occupied = occupation_masses(expected.mass, rank_mass, limit, fields["richness"].copy())
            mass = self._mixed(matched, occupied)
        return mass, satellites_expected(expected.satellites, limit, matched)

    def odds(self, arrays: TileArrays, pairs: Pairs, total: Array) -> HostOdds:
        c = self.model.constants
        # As a share of the halo, over R200m^2.
        surface = surface_contrast(c.concentration) / (800 * math.pi / 3)
        return member_odds(pairs.first, pairs.second, arrays, self.model.expected, surface, c, total)
