"""The masses of DESI DR1's bright sample, with and without weights, against the same galaxies' in GAMA.

The table has no weights, so each is made here as DESI makes its own: one over the share of the eligible GAMA
galaxies with as many neighbours that DESI observed. The eligible ones are those above the sample's limit.
"""

import numpy as np
import pandas as pd
from common import DATA, heading, row, run_chosen
from scipy.spatial import KDTree

import dmcl
from dmcl.mock.flaws import directions_of

SEEN = ["ra", "dec", "redshift", "apparent_mag"]
PATROL = np.radians(90 / 3600)  # about a fibre's reach
MOST_NEIGHBOURS = 6


def fields():
    """GAMA's galaxies with their groups, and the rows of DESI among them."""
    gama = []
    for name in ("gama-g09", "gama-g15"):
        field = pd.read_parquet(DATA / "surveys" / f"{name}.parquet")
        members = dmcl.find_groups(field[SEEN], dmcl.HaloLinks(), area=60).members
        gama.append(field.assign(mass=members["log_m200"], multiplicity=members["multiplicity"]))
    desi = pd.read_parquet(DATA / "real-redshifts" / "desi-dr1-bgs-gama.parquet").dropna()
    gama = pd.concat(gama, ignore_index=True)
    return gama.assign(is_observed=gama["id"].isin(desi["gama_id"]))


def with_weights(gama):
    """The galaxies that DESI observed, and the others above its limit. That falls in each slice of redshift
    where the weights add up to them all. Shares are measured well above it, where all are eligible."""
    gama = gama.query("0.1 < redshift < 0.4")
    slices, magnitude = np.floor(gama["redshift"] / 0.01), gama["apparent_mag"]
    is_bright = magnitude < magnitude.where(gama["is_observed"]).groupby(slices).transform("median")
    directions = directions_of(gama["ra"], gama["dec"])
    near = KDTree(directions[magnitude < 19.5]).query_ball_point(directions, PATROL, return_length=True)
    near = np.clip(near, 1, MOST_NEIGHBOURS)
    weight = 1 / gama["is_observed"].astype(float).where(is_bright).groupby(near).transform("mean")
    lacking = ((weight - 1) * gama["is_observed"]).groupby(slices).transform("sum")
    is_missed = magnitude.mask(gama["is_observed"]).groupby(slices).rank() <= lacking
    return gama.assign(weight=weight)[gama["is_observed"] | is_missed]


def masses():
    eligible = with_weights(fields())
    observed = eligible[eligible["is_observed"]]
    print(f"DESI observed {len(observed):,} of {len(eligible):,} eligible galaxies.")

    def found(table, **columns):
        result = dmcl.find_groups(table, dmcl.HaloLinks(), area=120, columns=columns)
        print(*result.summary["warnings"], sep="\n")
        return pd.Series(result.members["log_m200"], table.index)

    runs = {
        "Without weights": found(observed[SEEN]),
        "With weights": found(observed[[*SEEN, "weight"]], weight="weight"),
        "All eligible": found(eligible[SEEN]).loc[observed.index],
    }
    samples = {
        "all": observed["multiplicity"] > 0,
        "single in GAMA": observed["multiplicity"] == 1,
        "in GAMA's groups of 5 to 19": observed["multiplicity"].between(5, 19),
        "in GAMA's groups of 20 or more": observed["multiplicity"] >= 20,
    }
    for title, reference in (("GAMA's", observed["mass"]), ("that with all eligible", runs["All eligible"])):
        heading(f"Median log_m200 less {title}", "Galaxies", *runs)
        for name, rows in samples.items():
            row(name, int(rows.sum()), *((each - reference)[rows].median() for each in runs.values()))


if __name__ == "__main__":
    run_chosen(masses)
