"""Fit the networks of the newest halo model, for links and for chances. It is seeded.

    python benchmarks/fit_halo_model.py FOLDER [--check]

FOLDER gets fit-N.toml, which is a parameter file, and probabilities-N.toml. A released version keeps the
numbers in dmcl/haloes/data, so they ship only as a new version: see docs/architecture.md.
It ends by comparing the new networks' results with the shipped ones'. With --check, it fails if they differ.
"""

import functools
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from unittest import mock as patching

import numpy as np
import pandas as pd
from common import differing, heading, row
from simulations import ECO_TEST, View, training_views, view_with_flaws
from simulations import view as named_view

import dmcl
from dmcl.catalogue.needs import Needs
from dmcl.core.tables import concatenate
from dmcl.haloes import versions
from dmcl.haloes.masses import probabilities
from dmcl.haloes.masses.calibration import calibrate, count_for_calibration
from dmcl.haloes.masses.estimates import infer_group_haloes
from dmcl.haloes.masses.grouped import GroupedGalaxies
from dmcl.kernels.markov import cluster_graph
from dmcl.kernels.network import Network
from dmcl.links.halo import HALO, HaloLinker
from dmcl.pipeline.parameters import as_toml, format_parameters
from dmcl.runtime.options import Options
from dmcl.stages.inputs import open_input
from dmcl.tuning.fitting import HaloFitter, sample_pairs
from dmcl.tuning.mocks import MAX_GALAXIES, prepare_mock
from dmcl.tuning.training import blank_network, ranges_of, train

VERSION = max(versions.VERSIONS)
GEOMETRIES = [(sky, versions.geometry_name(sky)) for sky in (False, True)]
# By whether it is on the sky: the pairs of each family, the hidden units, and the penalty per case. With more
# freedom, a network learns to tell the simulations apart.
PAIR_NETWORKS = {False: (120_000, 4, 6e-3), True: (60_000, 12, 5e-4)}
CASES_PER_VIEW = 6000
PROBABILITY_NETWORKS = {
    "central": (12, 3e-4),
    "member": (6, 1e-3),
    "real": (6, 1e-3),
}  # hidden units, and penalty
# The independent volume that each has, in 10^5 (Mpc/h)^3.
VOLUMES = {"eco": 15.0, "illustris": 4.2, "sage": 2.4, "gama": 4.2}  # GAMA's is chosen
ECO_EMPHASIS = 6.5  # so that beside the flawed views, its complete ones keep about half of the weight
CREDITS = {
    "eco": "the ECO mocks (Asad, Calderon, Berlind)",
    "gama": "GAMA G09 (Driver et al. 2022), model-labelled with the groups of version 1",
    "illustris": "Illustris-1 (Vogelsberger et al. 2014; Nelson et al. 2015)",
    "sage": "SAGE (Croton et al. 2016) on milli-Millennium (Springel et al. 2005)",
}
# How far a refit may be from the shipped model: the share of galaxies in a group that is not in both, the
# difference in VI, and the rms differences of log_m200 and of any probability. Chosen.
TOLERANCES = {"regrouped": 0.05, "VI": 0.003, "log_m200": 0.1, "probabilities": 0.05}


@functools.cache
def mock_of(view):
    """The soft halo model has no fitted numbers, so one pass serves every fit."""
    source = open_input(view.table, Options.of(truth="halo_id", **view.geometry), Needs())
    links = dmcl.HaloLinks()
    mock = prepare_mock(source, links, lambda _, haloes, __: HaloLinker(links, haloes), MAX_GALAXIES)
    return mock, mock.prepared(HaloLinker(links, mock.haloes))


def family(view):
    return view.simulation, view.is_flawed


def volume(view):
    """ECO is too near for a flaw to act as in a real survey, so its flawed views count as the least."""
    if view.simulation == "eco":
        return min(VOLUMES.values()) if view.is_flawed else VOLUMES["eco"] * ECO_EMPHASIS
    return VOLUMES[view.simulation]


def fit_network(views, samples, power, hidden, penalty):
    """Each family counts as its volume to that power, shared evenly between its views."""
    count = Counter(map(family, views))
    shares = [volume(view) ** power / count[family(view)] for view in views]
    cases = concatenate(
        [
            s | {"weight": s["weight"] * share / s["weight"].sum()}
            for s, share in zip(samples, shares, strict=True)
        ]
    )
    prior = blank_network(ranges_of(cases["inputs"], least_scale=0.1), hidden)
    return train(
        prior, cases["inputs"], cases["target"], cases["weight"], penalty * len(cases["target"]), 0.3
    )


def fit_pairs(views):
    pairs, hidden, penalty = PAIR_NETWORKS[views[0].sky]
    count, samples = Counter(map(family, views)), []
    for view in views:
        mock, galaxies = mock_of(view)
        size = pairs // count[family(view)]
        sample = sample_pairs([mock], [galaxies], HaloFitter(None, view.sky), [mock.region], size)
        samples.append({"inputs": sample["inputs"], "target": sample["same"], "weight": sample["weight"]})
    return fit_network(views, samples, 0.5, hidden, penalty).as_data(
        versions.pair_input_names(versions.VERSIONS[VERSION].constants, views[0].sky)
    )


def credits(views):
    return "; ".join(CREDITS[name] for name in sorted({view.simulation for view in views}))


def fit_links(views):
    networks = {
        name: {"pairs": fit_pairs([view for view in views if view.sky == sky])} for sky, name in GEOMETRIES
    }
    return dmcl.HaloLinks(halo_model={"version": VERSION, "fitted_on": credits(views), **networks})


@dataclass
class Groups:
    """One view's groups by one link model, with their masses and centrals."""

    view: View
    pairs: Network
    grouped: GroupedGalaxies
    haloes: probabilities.GroupHaloes

    @classmethod
    def of(cls, view, links, group_id):
        mock, galaxies = mock_of(view)
        grouped = GroupedGalaxies.of(mock.haloes, galaxies | {"group": group_id[galaxies["row"]]})
        calibration = calibrate(mock.haloes, None, count_for_calibration(grouped)).calibration
        return cls(
            view, HaloLinker(links, mock.haloes).network, grouped, infer_group_haloes(grouped, calibration)[1]
        )

    def truth(self, column):
        """Of each member."""
        table = self.view.table
        values = table[column].to_numpy() if column in table else np.full(len(table), np.nan)
        return values[self.grouped.members["row"]]


def are_real(group, halo):
    """For each group, in order: whether over half of its members share a halo."""
    shared = pd.DataFrame({"group": group, "halo": halo}).groupby(["group", "halo"]).size().groupby("group")
    return (2 * shared.max() > shared.sum()).to_numpy()


def fit_probability(name, sets, inputs, targets):
    """On a seeded sample of each set's cases whose truth is known."""
    views, samples = [], []
    for each, table, target in zip(sets, inputs, targets, strict=True):
        chosen = np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(target)))[:CASES_PER_VIEW]
        if len(chosen):
            views.append(each.view)
            rows = probabilities.rows_of(table, name).T[chosen]
            samples.append({"inputs": rows, "target": target[chosen] * 1.0, "weight": np.ones(len(chosen))})
    fitted = fit_network(views, samples, 0.5, *PROBABILITY_NETWORKS[name])
    return fitted, [fitted.probability(probabilities.rows_of(table, name)) for table in inputs]


def fit_geometry(sets):
    """Each network reads the chances of those before it."""
    of_members = [probabilities.central_inputs(each.grouped, each.haloes) for each in sets]
    central, p_central = fit_probability(
        "central", sets, of_members, [each.truth("central") * 1.0 for each in sets]
    )
    p_central = [
        probabilities.capped(each.grouped, each.haloes, p) for each, p in zip(sets, p_central, strict=True)
    ]

    satellites, inputs, targets = [], [], []
    for each, table, p in zip(sets, of_members, p_central, strict=True):
        rows, table = probabilities.member_inputs(each.grouped, each.haloes, each.pairs, table, p)
        halo = each.truth("halo_id")
        satellites.append(rows)
        inputs.append(table)
        targets.append((halo == halo[each.haloes.central][each.grouped.group])[rows])
    member, of_satellites = fit_probability("member", sets, inputs, targets)

    inputs, targets = [], []
    for each, p, rows, values in zip(sets, p_central, satellites, of_satellites, strict=True):
        p_member = np.ones(len(p))
        p_member[rows] = values
        rows, table = probabilities.real_inputs(each.grouped, each.haloes, p, p_member)
        inputs.append(table)
        targets.append(are_real(each.grouped.group, each.truth("halo_id"))[rows])
    networks = {
        "central": central,
        "member": member,
        "real": fit_probability("real", sets, inputs, targets)[0],
    }
    return {name: network.as_data(probabilities.INPUTS[name]) for name, network in networks.items()}


def fit_probabilities(links, views):
    """On the groups of these links and of the default models together, so that they serve any model."""
    views = [view for view in views if view.simulation != "gama"]  # whose labels are too sure
    fitted = {"fitted_on": credits(views)}
    for sky, geometry in GEOMETRIES:
        fitted[geometry] = fit_geometry(
            [
                Groups.of(view, links, group_id)
                for view in views
                if view.sky == sky
                for group_id in [halo_groups(view, links)]
                + ([] if view.is_flawed else [default_groups(view)])
            ]
        )
    return fitted


@functools.cache
def default_groups(view):
    return dmcl.find_groups(view.table, **view.geometry).group_id


def halo_groups(view, links, inflation=HALO.inflation):
    """A label for each row, as a run would give them."""
    mock, _ = mock_of(view)
    weights = mock.weigh(HaloLinker(links, mock.haloes))
    first, second, weights = (column[weights > 0] for column in (*mock.pairs[:2], weights))
    labels = cluster_graph(len(mock.halo), first, second, weights, inflation, mock.haloes.unit_loops)[0]
    return labels[np.argsort(mock.galaxies["row"])].astype(np.int64)


def differences(view, links, weights):
    """Between a run with the shipped networks and one with these, by the keys of TOLERANCES."""
    shipped = dmcl.find_groups(view.table, dmcl.HaloLinks(), truth="halo_id", **view.geometry)
    with patching.patch("dmcl.stages.masses.shipped_probability_weights", lambda _: weights):
        refitted = dmcl.find_groups(view.table, links, truth="halo_id", **view.geometry)

    def rms(name):
        return float(np.sqrt(np.nanmean(np.array(refitted.members[name] - shipped.members[name]) ** 2)))

    return {
        "regrouped": differing(shipped.group_id, refitted.group_id) / len(view.table),
        "VI": abs(refitted.summary["vi"] - shipped.summary["vi"]),
        "log_m200": rms("log_m200"),
        "probabilities": max(rms("p_central"), rms("p_member")),
    }


def is_like_the_shipped_model(links, weights):
    views = [named_view(name) for name in (*ECO_TEST[:2], "sage-cone", "illustris")]
    views += [
        view_with_flaws(f"{name}-far").flawed(kind)
        for name, kind in (("sage", "broad"), ("illustris", "desi"))
    ]
    heading("Mock", *TOLERANCES)
    found = [differences(view, links, weights) for view in views]
    for view, each in zip(views, found, strict=True):
        row(view.name, *each.values())
    row("tolerance", *TOLERANCES.values())
    return all(each[name] <= most for each in found for name, most in TOLERANCES.items())


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[2:] not in ([], ["--check"]):
        sys.exit(__doc__)
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    views = training_views()
    links = fit_links(views)
    weights = fit_probabilities(links, views)
    (folder / f"fit-{VERSION}.toml").write_text(format_parameters(links, HALO.inflation, {}), "utf-8")
    (folder / f"probabilities-{VERSION}.toml").write_text(as_toml(weights), "utf-8")
    if not is_like_the_shipped_model(links, weights) and sys.argv[2:]:
        sys.exit("The refit differs from the shipped model by more than the tolerance.")
