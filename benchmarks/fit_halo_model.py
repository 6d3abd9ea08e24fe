"""Fit the numbers of halo links and masses, and write them into the package. It is seeded.

python benchmarks/fit_halo_model.py [FILE]
"""

import functools
import itertools
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from simulations import View, training_views

import dmcl
from dmcl.catalogue.needs import Needs
from dmcl.haloes import versions
from dmcl.haloes.lineup import INPUTS as GROUP_INPUTS
from dmcl.haloes.lineup import Lineup, rows_of
from dmcl.haloes.masses import choose_centrals, network_name
from dmcl.haloes.pairs import input_names
from dmcl.haloes.scaling import TOTAL_LIGHT
from dmcl.kernels.markov import cluster_graph
from dmcl.links.halo import HALO, HaloLinker
from dmcl.options import Options
from dmcl.parameters import format_parameters
from dmcl.stages.inputs import open_input
from dmcl.tables import concatenate
from dmcl.tuning.fitting import HaloFitter, sample_pairs
from dmcl.tuning.mocks import MAX_GALAXIES, prepare_mock
from dmcl.tuning.training import blank_network, log_loss, ranges_of, train

VERSION = max(versions.VERSIONS)
GEOMETRIES = [(sky, versions.geometry_name(sky)) for sky in (False, True)]
PAIRS_PER_SIMULATION = 120_000
PAIR_PENALTY = 6e-3  # per case. With less, a network learns to tell the simulations apart
CASES_PER_VIEW = 6000
GROUP_PENALTY = 1e-3
MASS_SCATTER = 0.3  # dex
# The independent volume that each has, in 10^5 (Mpc/h)^3.
VOLUMES = {"eco": 15.0, "illustris": 4.2, "sage": 2.4}
CREDITS = {
    "eco": "the ECO mocks (Asad, Calderon, Berlind)",
    "illustris": "Illustris-1 (Vogelsberger et al. 2014; Nelson et al. 2015)",
    "sage": "SAGE (Croton et al. 2016) on milli-Millennium (Springel et al. 2005)",
}


@functools.cache
def prepared(view):
    """The soft halo model has no fitted numbers, so one pass serves every fit."""
    source = open_input(view.table, Options.of(truth="halo_id", **view.geometry), Needs())
    links = dmcl.HaloLinks()
    mock = prepare_mock(source, links, lambda _, haloes, __: HaloLinker(links, haloes), MAX_GALAXIES)
    return mock, mock.described(HaloLinker(links, mock.haloes))


def fit_network(views, samples, power, hidden, penalty, loss=log_loss):
    """Each simulation counts as its volume to that power, shared evenly between its views."""
    count = Counter(view.simulation for view in views)
    shares = [VOLUMES[view.simulation] ** power / count[view.simulation] for view in views]
    cases = concatenate(
        [
            s | {"weight": s["weight"] * share / s["weight"].sum()}
            for s, share in zip(samples, shares, strict=True)
        ]
    )
    prior = blank_network(ranges_of(cases["inputs"], least_scale=0.1), hidden)
    return train(
        prior, cases["inputs"], cases["target"], cases["weight"], penalty * len(cases["target"]), 0.3, loss
    )


def fit_pairs(views):
    count, samples = Counter(view.simulation for view in views), []
    for view in views:
        mock, galaxies = prepared(view)
        size = PAIRS_PER_SIMULATION // count[view.simulation]
        sample = sample_pairs([mock], [galaxies], HaloFitter(None, view.sky), [mock.region], size)
        samples.append({"inputs": sample["inputs"], "target": sample["same"], "weight": sample["weight"]})
    return fit_network(views, samples, 0.5, 4, PAIR_PENALTY).as_data(input_names(views[0].sky))


def fit_links(views):
    credits = "; ".join(CREDITS[name] for name in sorted({view.simulation for view in views}))
    networks = {
        name: {"pairs": fit_pairs([view for view in views if view.sky == sky])} for sky, name in GEOMETRIES
    }
    return dmcl.HaloLinks(halo_model={"version": VERSION, "fitted_on": credits, **networks})


def huber_loss(value, target):
    """Squares of small misses, and the size of large ones: a few groups are not their central's halo."""
    root = np.sqrt((value - target) ** 2 + MASS_SCATTER**2)
    return root, (value - target) / root


def quantile_loss(value, target):
    """Least where 68% of the targets lie below the value."""
    loss, slope = log_loss((value - target) / 0.03, 0.68)
    return 0.03 * loss, slope


@dataclass
class Groups:
    """One view's groups by one link model, with the truth of each member."""

    view: View
    linker: HaloLinker
    lineup: Lineup
    of_members: dict
    of_groups: dict

    @classmethod
    def of(cls, view, links, group_id):
        mock, _ = prepared(view)
        linker = HaloLinker(links, mock.haloes)
        galaxies = mock.described(linker)
        lineup = Lineup(mock.haloes, galaxies | {"group": group_id[galaxies["row"]]})
        by_light = mock.haloes.ranks.shells.match(TOTAL_LIGHT, lineup.count_light(), mock.haloes.overdensity)
        return cls(view, linker, lineup, *lineup.describe(by_light))

    def truth(self, column):
        table = self.view.table
        return (table[column].to_numpy() if column in table else np.full(len(table), np.nan))[
            self.lineup.members["row"]
        ]


def cases(table, name, target, weight=1.0):
    """A seeded sample of those whose truth is known."""
    known = np.flatnonzero(np.isfinite(target))
    chosen = np.random.default_rng(0).permutation(known)[:CASES_PER_VIEW]
    weights = np.broadcast_to(weight, len(target))
    return {
        "inputs": rows_of(table, name).T[chosen],
        "target": target[chosen],
        "weight": weights[chosen] * 1.0,
    }


def fit_on(sets, samples, loss=log_loss):
    known = [(each.view, sample) for each, sample in zip(sets, samples, strict=True) if len(sample["target"])]
    return fit_network(*zip(*known, strict=True), 1.0, 4, GROUP_PENALTY, loss)


def fit_groups(sets):
    """The four networks of one geometry."""
    central = fit_on(sets, [cases(each.of_members, "central", each.truth("central")) for each in sets])
    members, masses, errors = [], [], []
    for each in sets:
        p_central = central.probability(rows_of(each.of_members, "central"))
        centred = choose_centrals(
            each.linker.network, each.lineup, each.of_members, each.of_groups, p_central
        )
        halo = each.truth("halo_id")
        same = (halo == halo[centred.centrals][each.lineup.group])[centred.satellites]
        members.append(cases(centred.of_satellites, "member", same * 1.0))
        miss = each.truth("log_halo_mass")[centred.centrals] - centred.of_groups["matched_mass"]
        masses.append(cases(centred.of_groups, "mass", miss, each.lineup.multiplicity))
        errors.append(cases(centred.of_groups, "mass_error", miss, each.lineup.multiplicity))
    mass = fit_on(sets, masses, huber_loss)

    # The errors are those of masses fitted without the N-body box at hand, where there is another.
    boxes = [
        each.view.n_body_box if len(sample["target"]) else None
        for each, sample in zip(sets, masses, strict=True)
    ]
    for box in sorted(set(boxes) - {None}):
        others = [k for k, other in enumerate(boxes) if other not in (box, None)]
        without = (
            fit_on([sets[k] for k in others], [masses[k] for k in others], huber_loss) if others else mass
        )
        for k in (k for k, other in enumerate(boxes) if other == box):
            miss = without.value(masses[k]["inputs"].T.copy()) - masses[k]["target"]
            errors[k]["target"] = np.log10(abs(miss) + 1e-3)
    networks = {"central": central, "member": fit_on(sets, members), "mass": mass}
    networks["mass_error"] = fit_on(sets, errors, quantile_loss)
    return {name: network.as_data(GROUP_INPUTS[name]) for name, network in networks.items()}


def fit_masses(links, views):
    """On the groups of these links, and for --masses on those of the default models."""
    fitted = dict(links.halo_model)
    for (sky, geometry), of_halo_links in itertools.product(GEOMETRIES, (True, False)):
        sets = [
            Groups.of(view, links, halo_groups(view, links) if of_halo_links else default_groups(view))
            for view in views
            if view.sky == sky
        ]
        networks = {network_name(name, of_halo_links): data for name, data in fit_groups(sets).items()}
        fitted[geometry] = fitted[geometry] | networks
    return dmcl.HaloLinks(halo_model=fitted)


@functools.cache
def default_groups(view):
    return dmcl.find_groups(view.table, **view.geometry).group_id


def halo_groups(view, links, inflation=HALO.inflation):
    """A label for each row, as a run would give them."""
    mock, _ = prepared(view)
    weights = mock.weigh(HaloLinker(links, mock.haloes))
    first, second, weights = (column[weights > 0] for column in (*mock.pairs[:2], weights))
    labels = cluster_graph(len(mock.halo), first, second, weights, inflation, unit_loops=True)[0]
    return labels[np.argsort(mock.galaxies["row"])].astype(np.int64)


if __name__ == "__main__":
    path = Path(sys.argv[1]) if sys.argv[1:] else Path(versions.__file__).with_name(f"fit-{VERSION}.toml")
    views = training_views()
    path.write_text(
        format_parameters(fit_masses(fit_links(views), views), HALO.inflation, {}), encoding="utf-8"
    )
