"""How honest the candidates' chances are, and how many true satellites they find, with broad redshifts.

python benchmarks/candidates.py [PART ...]
"""

import tempfile
from itertools import pairwise, product
from unittest import mock

import numpy as np
import pandas as pd
from common import heading, row, run_chosen
from scipy.optimize import minimize
from simulations import ECO_TEST, PHOTOMETRIC, view, view_with_flaws

import dmcl
from dmcl.groups import candidates as model

BINS = [0.01, 0.03, 0.1, 0.2, 0.4, 1]


def judged(seen, **options):
    """Its candidates, with whether each is right; and its true satellites, with where their central is."""
    with tempfile.TemporaryDirectory() as folder:
        result = dmcl.run_survey(seen.table, folder, candidates=True, **seen.geometry, **options)
        candidates, groups, group = result.candidates.to_pandas(), result.groups.to_pandas(), result.group_id
    halo, central = seen.table["halo_id"].to_numpy(), groups.set_index("group_id")["central_row"]
    hosts = central[candidates["group_id"]].to_numpy()
    candidates["is_right"] = halo[candidates["row"]] == halo[hosts]

    is_central = seen.table["central"].to_numpy() == 1
    true_central = pd.Series(np.flatnonzero(is_central), halo[is_central]).groupby(level=0).first()
    rows = np.flatnonzero(~is_central & np.isin(halo, true_central.index))
    named = candidates["row"][candidates["is_right"] & is_central[hosts]]
    own = central[group[rows]].to_numpy() == true_central[halo[rows]].to_numpy()
    return candidates, pd.DataFrame({"own": own, "either": own | np.isin(rows, named)}), len(halo)


def fit():
    """The numbers of CALIBRATION, by maximum likelihood, on none of the views that `broad` is judged on."""
    names = ["sage-cone", "illustris-cone", "sage-near", "illustris-near", "eco-5002-0", "eco-5002-1"]
    samples = []
    for name, kind in product(names, PHOTOMETRIC):
        seen, spy = view(name).flawed(kind), mock.Mock(side_effect=lambda share, *_: share)
        with mock.patch.multiple(model, LEAST_CHANCE=0, chances=spy):
            is_right = judged(seen, tile_size=len(seen.table))[0]["is_right"].to_numpy()
        samples.append((spy.call_args.args[:3], is_right))

    def surprise(numbers):
        """Each view counts alike."""
        each = ((np.clip(model.chances(*given, *numbers), 1e-4, 1 - 1e-4), right) for given, right in samples)
        return -sum(np.log(np.where(right, p, 1 - p)).mean() for p, right in each)

    heading("a", "b", "c")
    row(*(f"{number:.2f}" for number in minimize(surprise, [1, 1, 0], method="Nelder-Mead").x))


def broad():
    cases = {name: [view_with_flaws(name).flawed("broad")] for name in ("sage-far", "illustris-far")}
    cases["ECO, box 5003"] = [view(name).flawed("broad") for name in ECO_TEST[:4]]
    found = {name: list(zip(*map(judged, views), strict=True)) for name, views in cases.items()}
    heading("True satellites whose central is", "Their group's", "Or a candidate's", "Candidates a galaxy")
    for name, (candidates, satellites, galaxies) in found.items():
        row(
            name,
            *(f"{share:.0%}" for share in pd.concat(satellites).mean()),
            f"{sum(map(len, candidates)) / sum(galaxies):.1f}",
        )
    heading("Mean chance, and share that is right", *(f"{a:g} to {b:g}" for a, b in pairwise(BINS)))
    for name, (candidates, *_) in found.items():
        table = pd.concat(candidates, ignore_index=True)
        means = table.groupby(pd.cut(table["p_member"], BINS), observed=False)[
            ["p_member", "is_right"]
        ].mean()
        row(name, *(f"{stated:.2f}, {true:.2f}" for stated, true in means.to_numpy()))


if __name__ == "__main__":
    run_chosen(fit, broad)
