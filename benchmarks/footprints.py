"""How well footprints are measured, and how little stray redshifts matter."""

import warnings

import astropy.units as u
import numpy as np
import pandas as pd
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from common import DATA, G09_AREA, heading, row, run_chosen
from halo_accuracy import ECO_TEST
from scipy.stats import spearmanr
from simulations import view

import dmcl

GAMA = {field: pd.read_parquet(DATA / "surveys" / f"gama-{field}.parquet") for field in ("g09", "g15")}


def areas():
    heading("Survey", "Measured over true area", "VI with it over VI with the true one: default, halo links")
    for name in [*ECO_TEST, "sage-cone", "illustris-cone"]:
        each = view(name)
        pairs = [
            [
                dmcl.find_groups(each.table, links, truth="halo_id", **given).summary
                for given in ({}, each.geometry)
            ]
            for links in (None, dmcl.HaloLinks())
        ]
        ratios = ", ".join(f"{measured['vi'] / true['vi']:.3f}" for measured, true in pairs)
        row(name, f"{pairs[0][0]['area'] / each.geometry['area']:.3f}", ratios)
    for fields in (["g09"], ["g15"], ["g09", "g15"]):
        area = dmcl.find_groups(pd.concat(GAMA[field] for field in fields)).summary["area"]
        row(" and ".join(fields), f"{area / G09_AREA / len(fields):.3f}", "")


class Holed:
    """A survey's rectangle in RA and Dec, less round holes of equal size."""

    def __init__(self, table, area, holes, share, seed):
        self.random, self.ra, self.dec = np.random.default_rng(seed), table["ra"], table["dec"]
        self.centres, self.radius = self.randoms(holes), np.sqrt(share * area / np.pi) * u.deg
        self.area = area * self.holds(self.randoms(100_000)).mean()
        self.table = table[self.holds(SkyCoord(self.ra.to_numpy(), self.dec.to_numpy(), unit="deg"))]

    def randoms(self, count):
        heights = self.random.uniform(*np.sin(np.radians([self.dec.min(), self.dec.max()])), count)
        return SkyCoord(
            self.random.uniform(self.ra.min(), self.ra.max(), count) * u.deg, np.arcsin(heights) * u.rad
        )

    def holds(self, points):
        ra, dec = points.ra.deg, points.dec.deg
        inside = (
            (ra >= self.ra.min()) & (ra <= self.ra.max()) & (dec >= self.dec.min()) & (dec <= self.dec.max())
        )
        for centre in self.centres:
            inside &= points.separation(centre) > self.radius
        return inside

    def coverage(self, groups):
        distance = FlatLambdaCDM(100, 0.272).comoving_distance(groups["redshift"].to_numpy()).value
        radii = (groups["r200"].to_numpy() / distance)[:, None] * np.sqrt(self.random.random(1000))
        centres = SkyCoord(*(groups[name].to_numpy()[:, None] for name in ("ra", "dec")), unit="deg")
        angles = self.random.uniform(0, 360, 1000) * u.deg
        return self.holds(centres.directional_offset_by(angles, radii * u.rad)).mean(axis=1)


def surveys():
    return {
        "GAMA G15": (GAMA["g15"], G09_AREA),
        **{name: (view(name).table, view(name).geometry["area"]) for name in ("illustris-cone", ECO_TEST[0])},
    }


def holes():
    sizes = (2000, 6000, 20_000)
    heading(
        "Survey", "Holes, and each one's share", *(f"Worst area of 5, at up to {n:,} galaxies" for n in sizes)
    )
    for name, (table, area) in surveys().items():
        for count, share in [(3, 0.05), (6, 0.02), (12, 0.01), (30, 0.003)]:
            masks = [Holed(table, area, count, share, seed) for seed in range(10, 15)]
            errors = [
                [
                    dmcl.find_groups(m.table.sample(frac=1, random_state=0)[:n]).summary["area"] / m.area - 1
                    for m in masks
                ]
                for n in sizes
            ]
            row(name, f"{count}, {share:.1%}", *(f"{max(each, key=abs):+.1%}" for each in errors))


def coverage():
    heading(
        "Survey with 6 holes of 2%",
        "Groups of 3 or more that are cut",
        "Their mean error",
        "That of the rest",
    )
    for name, (table, area) in surveys().items():
        mask = Holed(table, area, 6, 0.02, 10)
        groups = dmcl.find_groups(mask.table, dmcl.HaloLinks()).groups.to_pandas().query("multiplicity >= 3")
        expected = mask.coverage(groups)
        error, is_cut = abs(groups["coverage"] - expected), expected < 1
        row(name, int(is_cut.sum()), error[is_cut].mean(), error[~is_cut].mean())

    published = pd.read_parquet(DATA / "surveys" / "gama-published-groups.parquet").set_index("GroupID")
    heading(
        "Field", "Groups of 5 or more", "Rank correlation", "Coverage at GroupEdge < 0.7, 0.7 to 0.9, > 0.99"
    )
    for field, table in GAMA.items():
        groups = dmcl.find_groups(table, dmcl.HaloLinks()).groups.to_pandas().query("multiplicity >= 5")
        groups["edge"] = (
            published["GroupEdge"].reindex(table["published_group"].iloc[groups["central_row"]]).to_numpy()
        )
        groups = groups.dropna(subset="edge")
        means = (
            groups.query(cut)["coverage"].mean() for cut in ("edge < 0.7", "0.7 <= edge < 0.9", "edge > 0.99")
        )
        row(
            field,
            len(groups),
            spearmanr(groups["edge"], groups["coverage"])[0],
            ", ".join(f"{m:.3f}" for m in means),
        )


def strays():
    heading(
        "Survey",
        "Rows",
        "Worst VI against the catalogue without them: cylinder, halo links",
        "Draws over 0.02",
    )
    for name, (whole, _) in surveys().items():
        patch = whole.assign(
            away=np.hypot(whole["ra"] - whole["ra"].median(), whole["dec"] - whole["dec"].median())
        )
        for table in (patch.nsmallest(rows, "away") for rows in (102, 1000, len(whole))):
            moves = []
            for random in map(np.random.default_rng, range(3 if len(table) > 1000 else 20)):
                is_moved = random.permutation(len(table)) < len(table) // 100
                moved = table.assign(
                    redshift=table["redshift"].mask(is_moved, random.uniform(0, 5, len(table)))
                )
                moves.append(
                    [
                        dmcl.score(
                            dmcl.find_groups(moved, links).group_id[~is_moved],
                            dmcl.find_groups(table[~is_moved], links).group_id,
                        ).vi
                        for links in (dmcl.CylinderLinks(), dmcl.HaloLinks())
                    ]
                )
            over = ", ".join(map(str, np.sum(np.array(moves) > 0.02, axis=0)))
            row(
                name,
                len(table),
                ", ".join(f"{vi:.3f}" for vi in np.max(moves, axis=0)),
                f"{over} of {len(moves)}",
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", dmcl.DmclWarning)
    run_chosen(areas, holes, coverage, strays)
