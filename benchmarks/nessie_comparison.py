"""Groups and their properties on GAMA G09, beside Nessie's, with each difference traced to its cause."""

import numpy as np
import pandas as pd
from common import G09_AREA, differing, heading, repeated_g09, row, run_chosen
from nessie import FlatCosmology, RedshiftCatalog
from nessie.core_funcs import _find_groups
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

import dmcl
from dmcl.cosmology.distances import Cosmology
from dmcl.sample.number_density import NumberDensity, redshift_histogram

LINKS = dmcl.CylinderLinks(0.06, 1.08)
COSMOLOGY = FlatCosmology(1.0, 0.272)  # Nessie divides its lengths by h
ERROR = 50.0  # km/s


def density_table():
    """dmcl's n(z) for G09, so that both finders can use it."""
    fitted = NumberDensity.from_histogram(
        redshift_histogram(repeated_g09(1)["redshift"].to_numpy(), None), G09_AREA, Cosmology()
    )
    redshifts = np.linspace(0, 0.5, 2001)
    return redshifts, fitted.separation(Cosmology().distance(redshifts)) ** -3


def run_nessie(galaxies, table):
    """As its users run it."""
    columns = (galaxies[name].to_numpy() for name in ("ra", "dec", "redshift"))
    catalogue = RedshiftCatalog(*columns, lambda z: np.interp(z, *table), COSMOLOGY)
    catalogue.set_completeness()
    catalogue.run_fof(LINKS.b_perp, LINKS.b_los / LINKS.b_perp)
    return catalogue


def alone_as_singles(ids):
    return np.where(ids < 0, ids.max() + 1 + np.arange(len(ids)), ids)


def groups():
    galaxies, table = repeated_g09(1), density_table()
    ra, dec, redshift = (galaxies[name].to_numpy() for name in ("ra", "dec", "redshift"))
    galaxies["abs_mag"] = galaxies.pop("apparent_mag") - COSMOLOGY.dist_mod(redshift)
    catalogue = run_nessie(galaxies, table)
    errors = galaxies.assign(redshift_error=ERROR * (1 + redshift) / 299_792.458)
    result = dmcl.find_groups(errors, LINKS, number_density=table)

    distance = np.asarray(COSMOLOGY.comoving_distance(redshift))
    separation = np.exp(np.interp(redshift, table[0], np.log(table[1])) / -3)
    across, along = (
        np.minimum(LINKS.b_perp * separation, LINKS.max_perp),
        np.minimum(LINKS.b_los * separation, LINKS.max_los),
    )
    found = _find_groups(ra, dec, distance, across / distance, along)
    matched = np.full(len(ra), -1)
    matched[found["galaxy_id"] - 1] = found["group_id"]

    a, d = np.radians(ra), np.radians(dec)
    vectors = np.column_stack([np.cos(d) * np.cos(a), np.cos(d) * np.sin(a), np.sin(d)])
    near = KDTree(vectors).query_ball_point(vectors, across / distance)
    i, j = np.repeat(np.arange(len(ra)), list(map(len, near))), np.concatenate(near)
    chord, is_level = (
        np.linalg.norm(vectors[i] - vectors[j], axis=1),
        abs(distance[i] - distance[j]) < (along[i] + along[j]) / 2,
    )
    limits = {
        "angles": (across[i] / distance[i] + across[j] / distance[j]) / 2,
        "lengths": (across[i] + across[j]) / (distance[i] + distance[j]),
    }
    by_rule = {
        rule: connected_components(
            coo_array((np.ones(keep.sum()), (i[keep], j[keep])), (len(ra),) * 2), directed=False
        )[1]
        for rule, limit in limits.items()
        for keep in [is_level & (chord < limit)]
    }
    heading("Compared", "With", f"Galaxies of {len(ra):,} in groups that differ")
    row(
        "dmcl",
        "Nessie's run_fof(0.06, 18)",
        differing(result.group_id, alone_as_singles(catalogue.group_ids)),
    )
    row(
        "dmcl",
        "Nessie given dmcl's lengths for each galaxy",
        differing(result.group_id, alone_as_singles(matched)),
    )
    row(
        "Nessie given those lengths",
        "SciPy, averaging the pair's angles",
        differing(alone_as_singles(matched), by_rule["angles"]),
    )
    row("dmcl", "SciPy, averaging the pair's lengths", differing(result.group_id, by_rule["lengths"]))

    members = result.members
    catalogue.group_ids = np.where(members["multiplicity"] > 1, members["group_id"], -1)
    theirs = pd.DataFrame(
        catalogue.calculate_group_table(galaxies["abs_mag"].to_numpy(), np.full(len(ra), ERROR**2))
    )
    ours = result.groups.to_pandas().set_index("group_id").loc[theirs["group_id"]]
    heading(
        f"Property, for the same {len(ours):,} groups",
        "Median ratio to Nessie's",
        "Groups off that by over 0.1%",
    )
    for name, counterpart in PROPERTIES.items():
        mine, other = ours[name].to_numpy(float), theirs[counterpart].to_numpy(float)
        ratio = np.median(mine[other != 0] / other[other != 0])
        row(
            name,
            f"{ratio:.4f}",
            np.count_nonzero(~np.isclose(mine, ratio * other, rtol=1e-3 * (not name.endswith("row")))),
        )


PROPERTIES = {
    "iterative_row": "iter_idx",
    "brightest_row": "bcg_idxs",
    "redshift": "median_redshift",
    "velocity_dispersion": "velocity_dispersion_gap",
    "r50": "r50",
    "r68": "rsigma",
    "r100": "r100",
    "mass_proxy": "mass_proxy",
    "luminosity": "flux_proxies",
}

if __name__ == "__main__":
    run_chosen(groups)
