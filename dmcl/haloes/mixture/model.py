"""The halo model's result on the sky, and what it knows of a pair."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dmcl.core.tables import Array, Table
from dmcl.haloes.common.model import HaloModel, galaxy_keys, set_search_region
from dmcl.haloes.common.observables import Observed, brightness_role, observe
from dmcl.haloes.common.pairs import common_inputs, pair_search
from dmcl.haloes.common.records import HOST_HALO, HOSTS
from dmcl.haloes.constants import Constants
from dmcl.haloes.mixture.distance_pdfs import fluxes, may_host
from dmcl.haloes.mixture.expectations import Expectations
from dmcl.haloes.mixture.population import Population
from dmcl.haloes.mixture.satellites import Satellites
from dmcl.haloes.mixture.variables import PLACE
from dmcl.kernels.elementary import log, log10, power
from dmcl.kernels.jit import kernel
from dmcl.sample.redshifts import is_spectroscopic

# The pair network's inputs beyond those of common/pairs.py.
MIXTURE_INPUTS = (
    "missed",  # how many of the two have no redshift
    "host_error",  # log(1 + the variance of the host's distance over that of its members')
)


@dataclass(frozen=True, eq=False)
class MixtureModel(HaloModel):
    population: Population
    satellites: Satellites
    expected: Expectations

    unit_loops: ClassVar[bool] = False  # or a group whose links are all doubtful would fall apart

    @property
    def non_spectroscopic_share(self) -> float:
        return self.population.non_spectroscopic_share

    def warnings(self) -> Iterator[str]:
        if foreign := self.population.foreign:
            yield (
                f"{foreign:,} rows without a redshift look like another population: at their brightness, "
                f"under {self.constants.least_completeness:.0%} of the rows have one. They stay single, and "
                "count towards nothing. If they are stars, or beyond the survey's limit, leave them out with "
                "--where."
            )
        if unranked := self.population.unranked:
            role = brightness_role(self.space)
            yield (
                f"{unranked:,} rows without a redshift have no {role} either, so no group or mass can allow "
                "for them."
            ) + f" To rank by apparent magnitudes, name them and give --column {role}=." * (
                role != "apparent_mag"
            )

    def observe_at(self, galaxies: Table, redshift: Array) -> Observed:
        return observe(
            self.space, self.population.completed(galaxies) | {"redshift": redshift}, self.constants
        )

    def observe(self, galaxies: Table) -> Observed:
        redshift, error = (PLACE.of(galaxies)[name].copy() for name in ("redshift", "redshift_error"))
        return self.observe_at(galaxies | {"redshift_error": error}, redshift)

    def has_velocity(self, galaxies: Table) -> Array:
        return is_spectroscopic(galaxies)

    def p_host_left_out(self, galaxies: Table) -> Array:
        hosts = HOSTS.of(galaxies)
        return hosts["first_p"] * hosts["first_is_missed"] * (not self.space.infers_redshifts)

    def limit(self, observed: Observed) -> Array:
        """The rank mass of the faintest galaxies that the survey sees there."""
        return self.ranks.shells.log_mass_at(self.overdensity - log10(observed.density))

    def ranked(self, galaxies: Table, observed: Observed) -> Array:
        """`brightness` only orders the galaxies. Neither that nor the key changes with their places."""
        ranked, flux = super().ranked(galaxies, observed), fluxes(self.space, galaxies)
        ranked["brightness"] = flux
        ranked["key"] = galaxy_keys(galaxies, np.nan_to_num(galaxies["redshift"]), flux)
        ranked["is_missed"], ranked["is_guest"] = ~(galaxies["redshift"] > 0), ~may_host(galaxies)
        return ranked

    def prepare_for_pairs(self, galaxies: Table) -> None:
        """A galaxy without a spectrum looks for partners only at its halo's distance."""
        observed, host = self.observe(galaxies), HOST_HALO.of(galaxies)
        has_redshift, has_spectrum = galaxies["redshift"] > 0, is_spectroscopic(galaxies)
        galaxies["ranked"] = self.ranked(galaxies, observed)
        across, along = pair_search(
            self, galaxies, np.where(has_spectrum, observed.distance_error, host["distance_error"])
        )
        is_hosted = HOSTS.of(galaxies)["first_p"] > self.constants.mixture_host_threshold
        takes_part = has_redshift | ((is_hosted | may_host(galaxies)) & self.space.infers_redshifts)
        distance = np.where(has_spectrum, observed.distance, host["distance"])
        # A slow member of a nearby cluster is no nearer than its halo.
        farther = np.maximum(distance, host["distance"])
        set_search_region(
            galaxies, True, observed._replace(distance=farther, usable=takes_part), across, along
        )
        self.stop_slow_searches(galaxies, farther, galaxies["ranked"])
        galaxies.update(near=distance - along, far=distance + along)

    def pair_inputs(self, galaxies: Table, first: Array, second: Array) -> Array:
        x = common_inputs(self, galaxies, first, second, len(MIXTURE_INPUTS))
        _fill_mixture_inputs(first, second, galaxies["redshift"], HOST_HALO.of(galaxies), x[-2], x[-1])
        return x

    def link_odds(self, galaxies: Table, first: Array, second: Array) -> Array | None:
        if not self.space.may_lack_spectra:
            return None
        records = galaxies["ranked"], HOSTS.of(galaxies), HOST_HALO.of(galaxies)
        return _link_odds(first, second, *records, self.constants)


@kernel
def _fill_mixture_inputs(
    firsts: Array, seconds: Array, redshift: Array, haloes: Array, missed: Array, host_error: Array
) -> None:
    for k in range(len(firsts)):
        a, b = haloes[firsts[k]], haloes[seconds[k]]
        is_first = a.mass > b.mass or (
            a.mass == b.mass and a.distance_error / a.sigma < b.distance_error / b.sigma
        )
        ratio = a.distance_error / a.sigma if is_first else b.distance_error / b.sigma
        missed[k] = 1.0 * np.isnan(redshift[firsts[k]]) + np.isnan(redshift[seconds[k]])
        host_error[k] = log(1 + ratio * ratio)


@kernel
def _link_odds(
    firsts: Array, seconds: Array, galaxies: Array, hosts: Array, haloes: Array, c: Constants
) -> Array:
    """Equation 11. A galaxy without a redshift links only within its own halo, so it can bridge no two."""
    factors, threshold = np.ones(len(firsts)), c.mixture_host_threshold
    for k in range(len(firsts)):
        i, j = firsts[k], seconds[k]
        first_home = hosts[i].first_key if hosts[i].first_p > threshold else galaxies[i].key
        second_home = hosts[j].first_key if hosts[j].first_p > threshold else galaxies[j].key
        if galaxies[i].is_missed and galaxies[j].is_missed:
            factors[k] = 0.0
        elif first_home == second_home:
            noise = (galaxies[i].distance_error ** 2 + galaxies[j].distance_error ** 2) / (
                2 * c.lenient_error**2
            )
            factors[k] = power(1 + haloes[i].richness, c.leniency * noise * noise / (1 + noise * noise))
        elif galaxies[i].is_missed or galaxies[j].is_missed:
            factors[k] = first_home == galaxies[j].key or second_home == galaxies[i].key
    return factors
