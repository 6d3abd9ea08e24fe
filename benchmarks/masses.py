"""Halo masses and centrals on the real sky and on mocks. Nothing is fitted to the clusters used here.

python benchmarks/masses.py [PART ...]
"""

import functools
from itertools import pairwise
from unittest import mock

import numpy as np
import pandas as pd
from common import DATA, G09_AREA, SAGE_BOX, half_width, heading, row, run_chosen
from scipy.stats import norm
from simulations import ECO_TEST, SAGE_TO_M200M, training_views, view
from sklearn.metrics import roc_auc_score

import dmcl
from dmcl.cosmology.distances import Cosmology
from dmcl.cosmology.mass_function import LOG_MASSES, haloes_above
from dmcl.haloes.constants import Constants
from dmcl.sample.number_density import FULL_SKY

FIELDS = {
    "g09": "surveys/gama-g09",
    "g15": "surveys/gama-g15",
    "sdss": "clusters/sdss-stripe",
    "s4g": "clusters/s4g",
}
GAMA = ("g09", "g15")
COSMOLOGY = Cosmology()
X_RAY_ERROR = 0.15  # dex
VIRGO = (187.7, 12.4, 6.0)  # RA, Dec and radius

view = functools.cache(view)


def found_in(table, links=None, **options):
    return joined(table, dmcl.find_groups(table, links or dmcl.HaloLinks(), **options))


def joined(table, result):
    """The galaxies with their members' columns, and the groups by their ids."""
    members = result.members.to_pandas().drop(columns="id", errors="ignore")
    return table.reset_index(drop=True).join(members), result.groups.to_pandas().set_index("group_id")


@functools.cache
def searched(field, limit, links):
    table = pd.read_parquet(DATA / f"{FIELDS[field]}.parquet")
    table = table[table["apparent_mag"] < limit] if limit else table
    return table, dmcl.find_groups(table, links or dmcl.HaloLinks(), masses=True)


@functools.cache
def survey(field, limit=None, links=None):
    return joined(*searched(field, limit, links))


def angle_from(table, ra, dec):
    """In radians."""
    around, up, dec = np.radians(table["ra"] - ra), np.radians(table["dec"]), np.radians(dec)
    return 2 * np.arcsin(
        np.sqrt(np.sin((up - dec) / 2) ** 2 + np.cos(up) * np.cos(dec) * np.sin(around / 2) ** 2)
    )


def heaviest():
    heading("Survey", "Groups of four or fewer among the 100 heaviest", "Heaviest; its members", "Lightest")
    for field in (*GAMA, "sdss"):
        top = survey(field)[1].nlargest(100, "log_m200")
        first = f"{top['log_m200'].iloc[0]:.2f}; {top['multiplicity'].iloc[0]}"
        row(field, int((top["multiplicity"] <= 4).sum()), first, f"{survey(field)[1]['log_m200'].min():.2f}")


def matched_clusters(links=None):
    """Each catalogue is matched by itself, since a cluster may be in several."""
    every = pd.read_csv(DATA / "clusters" / "masses.csv").groupby(["field", "catalogue"])
    matches = (match_clusters(some, searched(field, None, links)[1]) for (field, _), some in every)
    return pd.concat(matches, ignore_index=True)


def match_clusters(clusters, result):
    found = dmcl.match(result, clusters[["ra", "dec", "redshift"]], min_multiplicity=3).to_pandas()
    theirs, found = (each[found["group_id"] >= 0] for each in (clusters.reset_index(), found))
    groups = result.groups.to_pandas().set_index("group_id").loc[found["group_id"]].set_index(found.index)
    iterative = groups[["iterative_ra", "iterative_dec"]].set_axis(["ra", "dec"], axis=1)
    stretch, distance = 1 + groups["redshift"], COSMOLOGY.distance(groups["redshift"].to_numpy())
    return pd.DataFrame(
        {
            "catalogue": theirs["catalogue"].where(theirs["catalogue"] == "eFEDS", "others"),
            "redshift": theirs["redshift"],
            "miss": found["log_m200"] - theirs["log_m200m"],
            "error": np.hypot(groups["log_m200_error"], X_RAY_ERROR),
            "central": found["separation"] / stretch,
            "iterative": angle_from(iterative, theirs["ra"], theirs["dec"]) * distance / stretch,
        }
    )


def clusters():
    heading("Links", "Clusters", "Matched", "Median of ours less theirs", "Half-width", "Within the error")
    for name, links in (("halo", None), ("cylinder", dmcl.CylinderLinks())):
        matches = matched_clusters(links)
        efeds = matches[matches["catalogue"] == "eFEDS"]
        for title, some in {
            "eFEDS, z < 0.2": efeds[efeds["redshift"] < 0.2],
            "eFEDS, z 0.2 to 0.4": efeds[efeds["redshift"].between(0.2, 0.4)],
            "MCXC, PSZ2 and ACT": matches[matches["catalogue"] == "others"],
        }.items():
            miss, within = some["miss"], (abs(some["miss"]) < some["error"]).mean()
            row(name, title, len(some), f"{miss.median():+.2f}", f"{half_width(miss):.2f}", f"{within:.0%}")
    heading(
        "eFEDS clusters", "Matched", "Central within 100 proper kpc/h of the X-ray centre", "Iterative centre"
    )
    efeds = matched_clusters().query("catalogue == 'eFEDS'")
    for farthest in (0.3, 0.4):
        some = efeds[efeds["redshift"] < farthest]
        shares = (f"{(some[name] < 0.1).mean():.0%}" for name in ("central", "iterative"))
        row(f"z < {farthest}", len(some), *shares)


def mass_function(edges=(0.02, 0.1, 0.2, 0.4), thresholds=(13, 13.5, 14)):
    """Over the fields' geometric volume, so cosmic variance and unseen haloes count against it."""
    groups = pd.concat(survey(field)[1] for field in GAMA)
    heading("G09 and G15: summed posteriors over the mass function", *(f"Above 10^{t:g}" for t in thresholds))
    for low, high in pairwise(edges):
        some, steps = groups[groups["redshift"].between(low, high)], np.linspace(low, high, 11)
        volumes = np.diff(COSMOLOGY.distance(steps) ** 3) * 4 * np.pi / 3 * len(GAMA) * G09_AREA / FULL_SKY
        haloes = volumes @ [
            haloes_above(COSMOLOGY.omega_m, (a + b) / 2, Constants().spectrum) for a, b in pairwise(steps)
        ]
        found = [norm.sf(t, some["log_m200"], some["log_m200_error"]).sum() for t in thresholds]
        ratios = found / 10 ** np.interp(thresholds, LOG_MASSES, np.log10(haloes))
        row(f"z {low} to {high}", *(f"{ratio:.2f}" for ratio in ratios))


def depth():
    parts = []
    for field in GAMA:
        centrals = survey(field, 18)[0].query("is_central == 1").set_index("id")["log_m200"]
        parts.append(
            pd.DataFrame(
                {
                    "shallow": centrals,
                    "gain": centrals - survey(field)[0].set_index("id")["log_m200"][centrals.index],
                }
            )
        )
    both = pd.concat(parts)
    bins = both.groupby(pd.cut(both["shallow"], [11, 11.5, 12, 12.5, 13, 13.5, 14, 15.5]), observed=True)[
        "gain"
    ]
    heading(
        "At r < 18 less at r < 19.8, by shallow mass",
        *(f"{b.left:g} to {b.right:g}" for b in bins.size().index),
    )
    row("Median", *(f"{value:+.2f}" for value in bins.median()))
    row("Mean", *(f"{value:+.2f}" for value in bins.mean()))


def lensing():
    """Rana et al. 2022 give <M> = 0.93e14 (sigma / 500 km/s)^1.52 Msun/h for G3C groups of five or more."""
    published = pd.read_parquet(DATA / "surveys" / "gama-published-groups.parquet").set_index("GroupID")
    heading("Field", "G3C groups of five or more", "log10 of our mean mass over stacked lensing's")
    for field in GAMA:
        galaxies, groups = survey(field)
        rich = galaxies[galaxies["published_group"].isin(published.index[published["Nfof"] >= 5])]
        ours = rich.groupby("published_group")["group_id"].agg(lambda ids: ids.mode()[0])
        lensed = 0.93e14 * (published["VelDisp"][ours.index] / 500) ** 1.52
        row(field, len(ours), f"{np.log10((10 ** groups['log_m200'][ours]).mean() / lensed.mean()):+.2f}")


def virgo():
    galaxies, groups = survey("s4g")
    inside = galaxies[np.degrees(angle_from(galaxies, *VIRGO[:2])) < VIRGO[2]]
    heading("Virgo's groups in S4G", "log_m200", "Central", "Its rank in stellar mass")
    for group in groups.loc[inside["group_id"].unique()].nlargest(2, "multiplicity").itertuples():
        members, central = galaxies[galaxies["group_id"] == group.Index], galaxies.iloc[group.central_row]
        mass = f"{group.log_m200:.2f} ± {group.log_m200_error:.2f}"
        row(
            f"{group.multiplicity} members",
            mass,
            central["id"],
            int((members["logmstar"] >= central["logmstar"]).sum()),
        )


def judged(name, links=None):
    return with_truth(*found_in(view(name).table, links, masses=True, **view(name).geometry))


def with_truth(galaxies, groups):
    """Each galaxy of a mock with its truth, and with its group's columns."""
    columns = ["log_m200_error", "log_m200_matched", "log_m200_dynamical", "p_real", "central_row"]
    galaxies = galaxies.join(groups[columns], on="group_id")
    shared = galaxies.groupby(["group_id", "halo_id"])["halo_id"].transform("size")
    return galaxies.assign(
        with_central=galaxies["halo_id"].to_numpy()[galaxies["central_row"]] == galaxies["halo_id"],
        is_real=2 * shared.groupby(galaxies["group_id"]).transform("max") > galaxies["multiplicity"],
        miss=galaxies["log_m200"] - galaxies.get("log_halo_mass", np.nan),
    )


def covered(centrals):
    centrals = centrals[centrals["miss"].notna()]
    is_covered = abs(centrals["miss"]) <= centrals["log_m200_error"]
    shares = is_covered.groupby(np.digitize(centrals["multiplicity"], [2, 5])).mean()
    return ", ".join(f"{share:.0%}" for share in shares)


def mass_figures(galaxies):
    centrals = galaxies[(galaxies["is_central"] == 1) & galaxies["miss"].notna()]
    rich, true = centrals[centrals["multiplicity"] >= 5], centrals[centrals["central"] == 1]

    def missed(column):
        miss = (rich[column] - rich["log_halo_mass"]).dropna()
        return f"{miss.median():+.2f} ± {half_width(miss):.2f}"

    return {
        "Mass rms over galaxies, dex": f"{np.sqrt((galaxies['miss'] ** 2).mean()):.3f}",
        "Rightly central or satellite": f"{(galaxies['is_central'] == galaxies['central']).mean():.1%}",
        "Within the error: 1, 2 to 4, 5 or more members": covered(centrals),
        "The same, if the central is a true one": covered(true),
        **{
            f"5 or more: `{name}` less the truth": missed(name)
            for name in ("log_m200", "log_m200_matched", "log_m200_dynamical")
        },
    }


def print_columns(figures):
    table = pd.DataFrame(figures)
    heading("", *table)
    for name, values in table.iterrows():
        row(name, *values)


def mocks(eco=ECO_TEST):
    cases = {
        "ECO": (eco, None),
        "ECO, cylinder": (eco, dmcl.CylinderLinks()),
        **{name: ([name], None) for name in ("sage-near", "sage-cone", "sage-far")},
    }
    print_columns(
        {
            title: mass_figures(pd.concat([judged(n, links) for n in names], ignore_index=True))
            for title, (names, links) in cases.items()
        }
    )


def boxes():
    """SAGE's M200c becomes M200m by an NFW profile of concentration 7 at z = 0, and 4.5 at z = 1.39."""
    heading("Box", "Groups above 10^12.5", "Median error in M200m", "If taken for z = 0")
    for redshift, to_m200m in ((0.0, SAGE_TO_M200M), (1.39, 0.03)):
        table, medians = pd.read_parquet(DATA / "snapshots" / f"sage-z{redshift:.2f}.parquet"), []
        for assumed in (0.0, redshift):
            heavy = found_in(table, box=SAGE_BOX, box_redshift=assumed, omega_m=0.25)[1].query(
                "log_m200 > 12.5"
            )
            medians.append(
                np.median(
                    heavy["log_m200"] - table["log_halo_mass"].to_numpy()[heavy["central_row"]] - to_m200m
                )
            )
        row(f"sage-z{redshift:.2f}", len(heavy), f"{medians[1]:+.2f}", f"{medians[0]:+.2f}")


def miscalibration(p, outcome):
    """The mean and the largest gap between probability and frequency, in five bins of equal count."""
    bins = (
        pd.DataFrame({"p": p, "outcome": outcome})
        .groupby(np.ceil(p.rank(method="first", pct=True) * 5))
        .mean()
    )
    gaps = abs(bins["p"] - bins["outcome"])
    return f"{gaps.mean():.2f}, {gaps.max():.2f}"


def chance_figures(galaxies):
    satellites, groups = (
        galaxies.query("is_central == 0"),
        galaxies.query("is_central == 1 and multiplicity > 1"),
    )
    return {
        "`p_central`: mean and largest gap": miscalibration(galaxies["p_central"], galaxies["central"] * 1.0),
        "Its Brier score": f"{((galaxies['p_central'] - galaxies['central']) ** 2).mean():.3f}",
        "`p_member` of satellites: gaps": miscalibration(satellites["p_member"], satellites["with_central"]),
        "Its AUC": f"{roc_auc_score(satellites['with_central'], satellites['p_member']):.2f}",
        "`p_real`: gaps": miscalibration(groups["p_real"], groups["is_real"]),
        "Its mean; the true share": f"{groups['p_real'].mean():.2f}; {groups['is_real'].mean():.2f}",
        "Masses within the error": covered(galaxies.query("is_central == 1")),
    }


def probabilities(eco=ECO_TEST):
    from fit_halo_model import fit_probabilities

    views, figures = training_views(), {}
    for simulation, names in (
        ("eco", eco),
        ("sage", ["sage-cone", "sage-far"]),
        ("illustris", ["illustris-cone", "illustris-far"]),
    ):
        figures[simulation] = chance_figures(pd.concat(map(judged, names), ignore_index=True))
        without = fit_probabilities(
            dmcl.HaloLinks(), [each for each in views if each.simulation != simulation]
        )
        with mock.patch("dmcl.stages.masses.shipped_probability_weights", return_value=without):
            figures[f"{simulation}, left out"] = chance_figures(
                pd.concat(map(judged, names), ignore_index=True)
            )
    print_columns(figures)


def supercluster():
    """A slice of a survey, with and without the haloes that the other slices have in one slab of redshift."""
    heading("Survey", "Slab", "Times as dense", "Shift in front", "In the slab", "Behind")
    for name, near, far, slices in [
        ("surveys/sage-cone", 0.04, 0.055, 6),
        ("surveys/illustris-cone", 0.03, 0.045, 5),
        ("flawed/sage-far", 0.1, 0.125, 5),
    ]:
        table = pd.read_parquet(DATA / f"{name}.parquet")
        table["ra"] = (table["ra"] - table["ra"].median() + 180) % 360
        centre, width = (
            table.groupby("halo_id")[["ra", "redshift"]].transform("median"),
            np.ptp(table["ra"]) / slices,
        )
        number = (centre["ra"] - table["ra"].min()) // width
        table["ra"] -= width * number
        plain = table[number == 0]
        dense = pd.concat([plain, table[(number > 0) & centre["redshift"].between(near, far)]])
        before = dmcl.find_groups(plain, dmcl.HaloLinks())
        after = dmcl.find_groups(dense, dmcl.HaloLinks(), area=before.summary["area"]).members[: len(plain)]
        shift = np.array(after["log_m200"] - before.members["log_m200"])
        place = np.where(
            after["is_central"] & before.members["is_central"],
            np.digitize(plain["redshift"], [near, far]),
            -1,
        )
        row(
            name.split("/")[1],
            f"z {near} to {far}",
            slices,
            *(f"{np.median(shift[place == k]):+.2f}" for k in range(3)),
        )


def shuffled():
    galaxies, groups = survey("g09")
    table = pd.read_parquet(DATA / f"{FIELDS['g09']}.parquet")
    table[["ra", "dec"]] = np.random.default_rng(0).permutation(table[["ra", "dec"]].to_numpy())
    heading("G09", "Groups of two or more", "Their mean `p_real`", "The satellites' mean `p_member`")
    for title, (members, found) in {"As observed": (galaxies, groups), "Shuffled": found_in(table)}.items():
        p_real, p_member = (
            found.query("multiplicity > 1")["p_real"],
            members.query("is_central == 0")["p_member"],
        )
        row(title, len(p_real), f"{p_real.mean():.2f}", f"{p_member.mean():.2f}")


if __name__ == "__main__":
    run_chosen(
        heaviest,
        clusters,
        mass_function,
        depth,
        lensing,
        virgo,
        supercluster,
        mocks,
        boxes,
        probabilities,
        shuffled,
    )
