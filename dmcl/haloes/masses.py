"""Halo masses, centrals and their probabilities. See docs/halo-links.md."""

import functools
from typing import NamedTuple

import numpy as np

from dmcl.haloes.abundance import HEAVIEST, Matching
from dmcl.haloes.lineup import INPUTS, Lineup, logit, rows_of
from dmcl.haloes.model import HaloModel
from dmcl.haloes.pairs import input_names, pair_inputs
from dmcl.haloes.scaling import radius_of
from dmcl.haloes.versions import Numbers, network
from dmcl.kernels.elementary import exp10
from dmcl.kernels.network import Network
from dmcl.tables import Array, Table, take

MEMBER_COLUMNS = {"is_central": "int16", "p_central": "float64", "p_member": "float64", "log_m200": "float64"}


_LARGEST_ERROR = 1.5  # dex: about half the range of halo masses in a survey


class Centred(NamedTuple):
    """Groups whose centrals are chosen, with the inputs that then follow."""

    centrals: Array
    of_groups: Table
    satellites: Array
    of_satellites: Table


def choose_centrals(
    pairs: Network, lineup: Lineup, of_members: Table, of_groups: Table, p_central: Array
) -> Centred:
    centrals = lineup.likeliest(p_central)
    of_centrals = {name: of_members[name][centrals] for name in ("host_excess", "error")}
    of_groups = of_groups | of_centrals | {"centrals_logit": logit(p_central[centrals])}
    satellites = np.flatnonzero(centrals[lineup.group] != np.arange(len(p_central)))
    group = lineup.group[satellites]
    inputs = functools.partial(pair_inputs, lineup.model, lineup.members)
    pair = pairs.of_pairs(inputs, centrals[group].astype(np.uint32), satellites.astype(np.uint32))
    with_central = {"pair_logit": logit(pair), "centrals_logit": of_groups["centrals_logit"][group]}
    return Centred(centrals, of_groups, satellites, take(of_members, satellites) | with_central)


def network_name(name: str, of_halo_links: bool) -> str:
    """Other models' groups are less pure and less whole, so they have networks of their own."""
    return name if of_halo_links else f"{name}_for_other_links"


class MassModel:
    """Gives masses and centrals to the groups of any link model."""

    def __init__(self, haloes: HaloModel, numbers: Numbers, of_halo_links: bool) -> None:
        self.haloes, sky = haloes, haloes.space.sky
        self.pairs = network(numbers, sky, "pairs", input_names(sky))
        self.networks = {
            name: network(numbers, sky, network_name(name, of_halo_links), inputs)
            for name, inputs in INPUTS.items()
        }

    def estimate(self, lineup: Lineup, by_light: Matching) -> tuple[Table, Table]:
        """The new columns of the members, with their `row`, and of the groups, with their `group`."""
        members, networks = lineup.members, self.networks
        of_members, of_groups = lineup.describe(by_light)
        p_central = networks["central"].probability(rows_of(of_members, "central"))
        centrals, of_groups, satellites, of_satellites = choose_centrals(
            self.pairs, lineup, of_members, of_groups, p_central
        )
        is_central, p_member = np.ones(len(p_central), np.int16), np.ones(len(p_central))
        is_central[satellites] = 0
        p_member[satellites] = networks["member"].probability(rows_of(of_satellites, "member"))
        mass = of_groups["matched_mass"] + networks["mass"].value(rows_of(of_groups, "mass"))
        error = exp10(networks["mass_error"].value(rows_of(of_groups, "mass_error")).astype(float))
        gain = lineup.mass_beyond_edges(by_light, mass)
        mass, error = mass + gain, np.where(gain > 0, np.sqrt(error * error + gain * gain / 4), error)
        mass, error = np.minimum(mass, HEAVIEST), np.minimum(error, _LARGEST_ERROR)

        # A galaxy without a redshift is a single of unknown mass.
        unknown = np.where(members["usable"][centrals], 0.0, np.nan)
        groups = {
            "group": members["group"][centrals],
            "log_m200": mass + unknown,
            "log_m200_error": error + unknown,
            "r200": radius_of(mass, self.haloes.space.cosmology) + unknown,
            "central_row": members["row"][centrals],
        }
        return {
            "row": members["row"],
            "is_central": is_central,
            "p_central": p_central + unknown[lineup.group],
            "p_member": p_member,
            "log_m200": groups["log_m200"][lineup.group],
        }, groups


def unmeasured(rows: Array) -> Table:
    """The columns of members of groups too large to measure."""
    blank = {
        name: np.full(len(rows), np.nan if kind == "float64" else 0, kind)
        for name, kind in MEMBER_COLUMNS.items()
    }
    return {"row": rows} | blank
