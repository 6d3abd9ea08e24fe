"""Fit the numbers of halo links and masses, and write them into the package. It is seeded.

python benchmarks/fit_halo_model.py [FILE]
"""

import functools
import sys
from collections import Counter
from pathlib import Path

from simulations import training_views

import dmcl
from dmcl.links.halo import numbers
from dmcl.links.halo.links import HALO, HaloPairs
from dmcl.links.halo.pairs import INPUTS
from dmcl.options import Options
from dmcl.parameters import format_parameters
from dmcl.stages.inputs import open_input
from dmcl.tables import concatenate
from dmcl.tuning.fitting import HaloFitter, sample_pairs
from dmcl.tuning.mocks import MAX_GALAXIES, prepare_mock
from dmcl.tuning.training import blank_network, log_loss, ranges_of, train

PAIRS_PER_SIMULATION = 120_000
PAIR_PENALTY = 6e-3  # per case. With less, a network learns to tell the simulations apart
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
    source = open_input(view.table, Options.of(truth="halo_id", **view.geometry), HALO.roles)
    mock = prepare_mock(source, lambda space, _: HaloPairs(space), MAX_GALAXIES)
    return mock, mock.described(HaloPairs(mock.space))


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
    return fit_network(views, samples, 0.5, 8, PAIR_PENALTY).as_data(INPUTS[views[0].sky])


def fit_links(views):
    credits = "; ".join(CREDITS[name] for name in sorted({view.simulation for view in views}))
    networks = {
        name: {"pairs": fit_pairs([view for view in views if view.sky == sky])}
        for sky, name in numbers.GEOMETRIES.items()
    }
    return dmcl.HaloLinks(halo_model={"version": numbers.VERSION, "fitted_on": credits, **networks})


if __name__ == "__main__":
    path = Path(sys.argv[1]) if sys.argv[1:] else Path(numbers.__file__).with_name(numbers.SHIPPED)
    path.write_text(format_parameters(fit_links(training_views()), HALO.inflation, {}), encoding="utf-8")
