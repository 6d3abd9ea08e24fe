"""X-ray clusters in G09 with broad-band errors, found by dmcl and by the matched filter of rema-jax.

Each finder ranks its detections. Purity is 1 less the share of them that shuffled positions give too.
"""

import numpy as np
import pandas as pd
from common import DATA, G09_AREA, heading, row, run_chosen
from flawed_surveys import tables
from halo_accuracy import fitted_without
from masses import COSMOLOGY, angle_from
from simulations import View, view

FARTHEST = 0.3  # of the clusters
REDSHIFTS = (0.03, 0.4)  # of the detections
RADIUS, DEPTH = 0.5, 0.03  # of a match: proper Mpc/h, and redshift over 1 + z
PURITIES = (0.99, 0.95, 0.9)


def by_dmcl(table):
    """Ranked by members, and then by mass. G09 is left out of the fit of the links."""
    groups = tables(View("gama-g09", table, {"area": G09_AREA}), fitted_without("gama"))[1]
    groups = groups.assign(rank=groups["multiplicity"] + groups["log_m200"] / 100).query("multiplicity > 1")
    return groups.assign(**{name: table[name].to_numpy()[groups["central_row"]] for name in ("ra", "dec")})


def by_rema(table):
    """Its AMICO filter, ranked by signal over noise. Only the band, the limit and the redshifts are set."""
    from rema.config import RemaConfig
    from rema.pscd.run import run_pscd
    from rema.sky.regions import Box

    settings = {
        "survey": {"ref_band": "r", "mag_max": float(table["apparent_mag"].max())},
        "model": {"mstar": "lsst_r03", "zrange": list(REDSHIFTS)},
        "pscd": {"snr_min": 1.5},
    }
    names = {
        "RA": "ra",
        "DEC": "dec",
        "REFMAG": "apparent_mag",
        "ZPHOT": "redshift",
        "ZPHOT_STD": "redshift_error",
    }
    galaxies = {theirs: table[ours].to_numpy() for theirs, ours in names.items()}
    galaxies |= {"ID": np.arange(len(table)), "REFMAG_ERR": np.full(len(table), 0.02)}
    found = run_pscd(galaxies, RemaConfig.from_dict(settings), sky=Box(129, 141, -2, 3), area_deg2=G09_AREA)[
        0
    ]
    return pd.DataFrame(
        {
            ours: found[theirs]
            for ours, theirs in {"ra": "RA", "dec": "DEC", "redshift": "Z", "rank": "SNR"}.items()
        }
    )


def best_ranks(found, clusters):
    """Of the detections that match each cluster."""
    ranks = []
    for cluster in clusters.itertuples():
        stretch, distance = 1 + cluster.redshift, COSMOLOGY.distance(np.array([cluster.redshift]))[0]
        is_near = angle_from(found, cluster.ra, cluster.dec) * distance / stretch < RADIUS
        ranks.append(
            found["rank"][is_near & (abs(found["redshift"] - cluster.redshift) < DEPTH * stretch)].max()
        )
    return np.array(ranks)


def efeds():
    table = view("gama-g09").flawed("broad").table
    order = np.random.default_rng(0).permutation(len(table))
    shuffled = table.assign(**{name: table[name].to_numpy()[order] for name in ("ra", "dec")})
    clusters = pd.read_csv(DATA / "clusters" / "masses.csv").query(
        "catalogue == 'eFEDS' and redshift < @FARTHEST"
    )
    ours = by_dmcl(table), by_dmcl(shuffled)
    heading(
        "dmcl's groups",
        "As observed",
        "Shuffled",
        "Mean `p_real`: as observed; shuffled",
        f"Of {len(clusters)} clusters, found",
    )
    for least in (2, 5, 10):
        real, chance = (each[each["multiplicity"] >= least] for each in ours)
        share = np.isfinite(best_ranks(real, clusters)).mean()
        row(
            f"{least} or more",
            len(real),
            len(chance),
            f"{real['p_real'].mean():.2f}; {chance['p_real'].mean():.2f}",
            f"{share:.0%}",
        )
    heading("Clusters found, and detections", *(f"Purity {purity:g}" for purity in PURITIES), "The first 300")
    for name, both in (("dmcl", ours), ("rema-jax", map(by_rema, (table, shuffled)))):
        real, chance = (each[each["redshift"].between(*REDSHIFTS)] for each in both)
        bars, ranks = np.sort(real["rank"])[::-1], best_ranks(real, clusters)
        purity = 1 - (chance["rank"].to_numpy() >= bars[:, None]).sum(axis=1) / np.arange(1, len(bars) + 1)
        counts = [*(np.flatnonzero(purity >= each).max(initial=0) + 1 for each in PURITIES), 300]
        row(name, *(f"{np.mean(ranks >= bars[count - 1]):.0%} in {count:,}" for count in counts))


if __name__ == "__main__":
    run_chosen(efeds)
