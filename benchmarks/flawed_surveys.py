"""Photometric redshifts and missed galaxies: groups, masses and probabilities beside the complete view's."""

import functools
from contextlib import contextmanager
from unittest import mock

import h5py
import numpy as np
import pandas as pd
from astropy.io import fits
from common import DATA, heading, row, run_chosen
from fit_halo_model import are_real, fit_probabilities
from halo_accuracy import fitted_without, training_views
from scipy.special import ndtr
from simulations import FLAWS, PHOTOMETRIC, View, deep_cone, view, view_with_flaws

import dmcl
from dmcl.formats.pdfs.layouts import Histogram
from dmcl.kernels.mixtures import fit_gaussians
from dmcl.mock import flaws
from dmcl.sample.redshifts import PEAKS

VIEWS = {
    "sage-far": FLAWS,
    "illustris-far": FLAWS,
    "gama-g15": FLAWS,
    "sage-cone": ["sdss"],
    "illustris-cone": ["sdss"],
}
RICH, MASSIVE = 20, 10  # members
FEWEST_IN_A_BIN = 200


@functools.cache
def chances_without(simulation):
    return fit_probabilities(
        fitted_without(simulation), [v for v in training_views() if v.simulation != simulation]
    )


@contextmanager
def left_out(simulation):
    """The links, with masses whose networks never saw that simulation either. No fit sees G15."""
    if simulation == "gama":
        yield dmcl.HaloLinks()
        return
    with mock.patch(
        "dmcl.stages.masses.shipped_probability_weights", return_value=chances_without(simulation)
    ):
        yield fitted_without(simulation)


def tables(each, links, **options):
    columns = each.table.filter(["ra", "dec", "redshift", "redshift_error", "apparent_mag"])
    result = dmcl.find_groups(columns, links, **each.geometry | options)
    return result.members.to_pandas(), result.groups.to_pandas().set_index("group_id")


def worst_gap(p, outcome):
    """Between the mean probability and the true frequency, over the fifths of 0 to 1 that are well filled."""
    bins = pd.DataFrame({"p": p, "true": outcome * 1.0}).dropna().groupby(np.minimum(p * 5, 4) // 1)
    gaps = (bins["p"].mean() - bins["true"].mean())[bins.size() >= FEWEST_IN_A_BIN]
    return f"{gaps.loc[gaps.abs().idxmax()]:+.2f}" if len(gaps) else ""


def judged(found, complete, truth):
    """The cells of one view. Without a true halo, the complete view's groups stand in."""
    (members, groups), (whole_members, whole_groups) = found, complete
    halo = truth.get("halo_id", whole_members["group_id"])
    central, scores = (
        groups["central_row"].loc[members["group_id"]].to_numpy(),
        dmcl.score(members["group_id"], halo),
    )
    is_satellite, belongs = members["is_central"] == 0, halo == halo.to_numpy()[central]
    is_missed = is_satellite & (members["no_redshift"] == 1)
    medians = [each["log_m200"][each["multiplicity"] >= MASSIVE].median() for each in (groups, whole_groups)]
    rich, is_shared = scores.groups_at_least(RICH), groups["multiplicity"] > 1
    is_real = pd.Series(are_real(members["group_id"], halo), groups.index)
    return [
        f"{scores.vi:.3f}",
        f"{rich / scores.haloes_at_least(RICH):.2f}; "
        f"{rich / (whole_groups['multiplicity'] >= RICH).sum():.2f}",
        f"{whole_members['p_central'].mean() - members['p_central'].mean():+.3f}",
        f"{medians[0] - medians[1]:+.2f}",
        worst_gap(members["p_member"][is_satellite], belongs[is_satellite]),
        worst_gap(members["p_member"][is_missed], belongs[is_missed]),
        worst_gap(members["p_central"], truth["central"]) if "central" in truth else "",
        worst_gap(groups["p_real"][is_shared], is_real[is_shared]),
    ]


def _heading():
    heading(
        "View",
        "VI",
        f"Groups of {RICH}: over the truth; over the complete view",
        "Satellite share",
        f"Median mass, {MASSIVE} or more",
        "`p_member`",
        "... if missed",
        "`p_central`",
        "`p_real`",
    )


def views():
    _heading()
    for name, kinds in VIEWS.items():
        each = view_with_flaws(name)
        with left_out(each.simulation) as links:
            complete = tables(each, links)
            for kind in kinds:
                row(f"{name}, {kind}", *judged(tables(each.flawed(kind), links), complete, each.table))


def _shift_of_largest_pieces(members, whole):
    """The median, over the complete view's groups, in the mass of the group that holds most of each."""
    both = members.join(whole.add_suffix("_whole"))
    pieces = both.groupby(["group_id_whole", "group_id"]).agg(
        size=("log_m200", "size"), ours=("log_m200", "first"), theirs=("log_m200_whole", "first")
    )
    largest = pieces.sort_values("size").groupby("group_id_whole").last()
    return (largest["ours"] - largest["theirs"]).median()


def left_single():
    """The same haloes' masses, with the missed galaxies left single."""
    heading(
        "View",
        "VI",
        "Mass less the complete view's, for its groups of 10 or more",
        "If the missed rows are removed",
    )
    for name in ("sage-far", "illustris-far", "gama-g15"):
        each, links = view_with_flaws(name), dmcl.HaloLinks()
        (whole, _), seen = tables(each, links), each.flawed("desi")
        is_seen = seen.table["redshift"].notna()
        members = tables(seen, links, missing_redshifts="single")[0]
        alone = tables(View(name, seen.table[is_seen], each.geometry), links)[0].set_index(
            members.index[is_seen]
        )
        chosen = is_seen & (whole["multiplicity"] >= MASSIVE)
        shifts = [
            _shift_of_largest_pieces(found[chosen.loc[found.index]], whole) for found in (members, alone)
        ]
        vi = dmcl.score(members["group_id"], each.table.get("halo_id", whole["group_id"])).vi
        row(name, f"{vi:.3f}", *(f"{shift:+.2f}" for shift in shifts))


def deep():
    _heading()
    each = deep_cone()
    with left_out("sage") as links:
        complete = tables(each, links)
        row(
            f"{len(each.table) / each.geometry['area']:,.0f} a square degree, each single",
            f"{dmcl.score(np.arange(len(each.table)), each.table['halo_id']).vi:.3f}",
            *[""] * 7,
        )
        row("complete", *judged(complete, complete, each.table))
        for kind in PHOTOMETRIC:
            row(kind, *judged(tables(each.flawed(kind), links), complete, each.table))


def two_peaks():
    heading(
        "Every PDF has two peaks",
        "Error of each",
        "VI from the PDFs",
        "From their mean and spread",
        "Each galaxy single",
    )
    for name in ("sage-far", "illustris-far"):
        each = view(name)
        true, magnitude, halo = (
            each.table[column].to_numpy() for column in ("redshift", "apparent_mag", "halo_id")
        )
        for scale in PHOTOMETRIC.values():
            error = flaws.stated_errors(true, magnitude, scale, np.median(magnitude))
            pdfs = flaws.pdfs_of(true, error, np.random.default_rng(0), two_peaked=1.0)
            mean, spread = pdfs.mean_and_spread()
            seen = View(name, each.table.assign(redshift=mean, redshift_error=spread), each.geometry)
            as_qp = {"meta": {"pdf_name": [b"mixmod"]}, "data": pdfs._asdict()}
            labels = [
                tables(seen, fitted_without(each.simulation), **given)[0]["group_id"]
                for given in ({"pdfs": as_qp}, {})
            ]
            row(
                name,
                scale,
                *(f"{dmcl.score(found, halo).vi:.3f}" for found in (*labels, np.arange(len(halo)))),
            )


def blanked_centrals():
    """GAMA's groups, with their centrals' redshifts blanked or their rows removed."""
    heading(
        "Centrals",
        f"Groups of {MASSIVE} or more",
        "Share that keep two thirds of their other members together",
    )
    for name in ("gama-g09", "gama-g15"):
        each = view(name)
        members, groups = tables(each, dmcl.HaloLinks())
        rich = groups[groups["multiplicity"] >= MASSIVE]
        is_central = each.table.index.isin(rich["central_row"])
        is_other = members["group_id"].isin(rich.index) & ~is_central
        blanked = each.table.assign(redshift=each.table["redshift"].mask(is_central))
        for title, table in (("blanked, and inferred", blanked), ("removed", each.table[~is_central])):
            found, _ = tables(View(name, table, each.geometry), dmcl.HaloLinks(), missing_redshifts="infer")
            labels = found["group_id"].set_axis(table.index)[is_other]
            cells = labels.groupby(members["group_id"]).value_counts().groupby(level=0)
            row(f"{name}, {title}", len(rich), f"{np.mean(3 * cells.max() >= 2 * cells.sum()):.0%}")


def pdfs():
    """What three Gaussians lose of real PDFs: the largest gap between the two cumulative distributions."""
    heading("PDFs", "Rows", "Median gap", "Exceeded by a tenth")
    with fits.open(DATA / "pdfs" / "hsc-sample.fits") as file:
        samples = {"HSC": (np.arange(701) / 100, file[1].data["PDF"].astype(float))}
    with h5py.File(DATA / "pdfs" / "rail-bpz.hdf5") as file:
        samples["BPZ, from RAIL"] = file["meta/xvals"][0], file["data/yvals"][:]
    for name, (grid, density) in samples.items():
        pieces = Histogram.about(grid).pieces(density)
        weight, mean, variance = np.moveaxis(fit_gaussians(*pieces, PEAKS), -1, 0)[..., None]
        edges = (grid[1:] + grid[:-1]) / 2
        fitted = (weight * ndtr((edges - mean) / np.sqrt(variance + 1e-12))).sum(axis=1)
        true = pieces.weights.cumsum(axis=1)[:, :-1] / pieces.weights.sum(axis=1, keepdims=True)
        row(
            name,
            len(density),
            *(f"{gap:.3f}" for gap in np.quantile(abs(fitted - true).max(axis=1), [0.5, 0.9])),
        )


if __name__ == "__main__":
    run_chosen(views, left_single, deep, two_peaks, blanked_centrals, pdfs)
