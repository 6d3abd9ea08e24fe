"""Halo links against the truth, and against GAMA's published groups. accuracy.py runs these."""

import functools

import numpy as np
import pandas as pd
from common import DATA, G09_AREA, half_width, heading, row
from fit_halo_model import fit_links, halo_groups, mock_of
from simulations import ECO_TEST, training_views, view

import dmcl
from dmcl.cosmology.distances import GRAVITY
from dmcl.haloes.common.records import HOSTS, OWN_HALO
from dmcl.kernels.components import components

TESTS = {
    "eco-5003, mean of eight": ECO_TEST,
    **{
        name: [name]
        for name in [
            "sage-near",
            "sage-cone",
            "illustris-near",
            "illustris-cone",
            "eco-2-mixed",
            "eco-3-mixed",
            "illustris",
            "sage",
            "sage-deep",
        ]
    },
}

view, training_views = functools.cache(view), functools.cache(training_views)


@functools.cache
def fitted_without(simulation):
    return fit_links([each for each in training_views() if each.simulation != simulation])


def run(each, links=None, **options):
    return dmcl.find_groups(each.table, links, truth="halo_id", **each.geometry, **options)


def soft_groups(each):
    """Each galaxy with its likeliest host, if that is likelier than its being a central."""
    mock, galaxies = mock_of(each)
    key, hosts = galaxies["ranked"]["key"], HOSTS.of(galaxies)
    satellites = np.flatnonzero(hosts["first_p"] > OWN_HALO.of(galaxies)["p_central"])
    order = np.argsort(key)
    centrals = order[np.searchsorted(key[order], hosts["first_key"][satellites])]
    labels = components(len(key), satellites.astype(np.uint32), centrals.astype(np.uint32))
    return labels[np.argsort(mock.galaxies["row"])].astype(np.int64)


def halo_links():
    heading(
        "Mock",
        "Default model",
        "Soft model alone",
        "FoF, left out",
        "MCL, left out",
        "MCL, shipped",
        "N(>=2, 5, 10) over the truth: left out; shipped",
    )
    for title, names in TESTS.items():
        scores = []
        for each in map(view, names):
            links = fitted_without(each.simulation)
            labels = soft_groups(each), halo_groups(each, links, 1), halo_groups(each, links)
            found = [dmcl.score(label, each.table["halo_id"]) for label in labels]
            scores.append([run(each).score(), *found, run(each, dmcl.HaloLinks()).score()])
        by_model = list(zip(*scores, strict=True))
        ratios = (
            ", ".join(
                f"{sum(s.groups_at_least(m) for s in model) / sum(s.haloes_at_least(m) for s in model):.2f}"
                for m in (2, 5, 10)
            )
            for model in by_model[-2:]
        )
        row(title, *(f"{np.mean([s.vi for s in model]):.3f}" for model in by_model), "; ".join(ratios))


def satellite_jump(members):
    """The satellite fraction just beyond the shells' edges less that just before, and its error by groups."""
    phase = np.log2(members["redshift"]) * 12 % 1
    side = 1.0 * (phase < 0.25) - 1.0 * (phase > 0.75)
    excess = side * ((members["is_central"] == 0) - (members["is_central"] == 0).mean())
    by_group = excess.groupby(members["group_id"]).sum() / (abs(side).sum() / 2)
    return f"{by_group.sum():+.3f} ± {np.sqrt((by_group**2).sum()):.3f}"


def gama():
    published = pd.read_parquet(DATA / "surveys" / "gama-published-groups.parquet").set_index("GroupID")
    heading(
        "Field",
        "Completeness",
        "Purity of their matches",
        "Purity of ours of 10 or more",
        "Satellite fraction",
        "Its step at shell edges",
    )
    matched = []
    for field in ("g09", "g15"):
        path = DATA / "surveys" / f"gama-{field}.parquet"
        result = dmcl.find_groups(path, dmcl.HaloLinks(), area=G09_AREA, keep=["redshift", "published_group"])
        members, scores = result.members.to_pandas(), result.score("published_group", field_label=-1)
        cells = members[members["published_group"] > 0].groupby(["published_group", "group_id"]).size()
        best = cells.sort_values().reset_index(name="shared").groupby("published_group").last()
        best = best.join(published).merge(result.groups.to_pandas(), on="group_id")
        best["theirs"] = cells.groupby("published_group").sum().to_numpy()
        rich = best[best["theirs"] >= 10]
        row(
            field,
            scores.completeness_at_least(10),
            rich["shared"].sum() / rich["multiplicity"].sum(),
            scores.purity_at_least(10),
            1 - members["is_central"].mean(),
            satellite_jump(members),
        )
        is_mutual = 2 * best["shared"] > best[["theirs", "multiplicity"]].max(axis=1)
        matched.append(best[is_mutual & (best[["theirs", "multiplicity"]].min(axis=1) >= 5)])
    groups = pd.concat(matched)
    virial = np.sqrt(GRAVITY * 10 ** groups["log_m200"] * (1 + groups["redshift"]) / (2 * groups["r200"]))
    groups = groups.assign(
        virial=virial,
        excess=groups["log_m200"] - np.log10(groups["MassAfunc"].where(groups["MassAfunc"] > 0)),
    )
    heading(
        "log_m200",
        "Matched groups of 5 or more",
        "Dispersion",
        "sqrt(GM / 2R)",
        "log_m200 less log MassAfunc",
        "Its 68% half-width",
    )
    for span, some in groups.groupby(pd.cut(groups["log_m200"], [12, 13, 13.5, 14, 15.5]), observed=True):
        spread = half_width(some["excess"].dropna())
        medians = some[["velocity_dispersion", "virial", "excess"]].median()
        row(
            f"{span.left:g} to {span.right:g}",
            len(some),
            *(f"{v:.0f}" for v in medians[:2]),
            f"{medians['excess']:+.2f}",
            f"{spread:.2f}",
        )
