"""The N-body catalogues that halo links are fitted and scored on, and views made from them."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from common import DATA, ECO_AREA, G09_AREA, ILLUSTRIS_BOX, SAGE_BOX

import dmcl
from dmcl.cosmology.distances import SPEED_OF_LIGHT, Cosmology
from dmcl.mock import flaws

SAGE_TO_M200M = 0.13  # dex; its masses are M200c
ECO_TEST = [f"eco-5003-{number}" for number in range(8)]
PHOTOMETRIC = {"narrow": 0.0035, "broad": 0.018}  # errors over 1 + z
FLAWS = (
    "narrow",
    "broad",
    "filled",
    "desi",
)  # "filled" has broad redshifts for the galaxies that DESI misses
DESI_DENSITY = 800.0  # galaxies per square degree
GEOMETRY = {
    "eco": {"area": ECO_AREA},
    "sage-near": {"area": 5156.6},
    "illustris-near": {"area": 5156.6},
    "sage-cone": {"area": 481.0},
    "illustris-cone": {"area": 670.2},
    "sage-far": {"area": 63.95},
    "illustris-far": {"area": 63.95},
    "gama-g09": {"area": G09_AREA},
    "gama-g15": {"area": G09_AREA},
    "sage": {"box": SAGE_BOX},
    "sage-deep": {"box": SAGE_BOX},
    "illustris": {"box": ILLUSTRIS_BOX},
}


@dataclass(eq=False)
class View:
    name: str
    table: pd.DataFrame = field(repr=False)
    geometry: dict
    is_flawed: bool = False

    @property
    def simulation(self):
        return self.name.split()[0].split("-")[0]

    @property
    def n_body_box(self):
        """ECO's mocks are cut from three."""
        return next((box for box in ("5002", "5003") if box in self.name), self.simulation)

    @property
    def sky(self):
        return "area" in self.geometry

    def with_errors(self):
        """30% of the redshifts good to 30 km/s, and the rest to 300 to 1,100."""
        random, count = np.random.default_rng(1), len(self.table)
        error = np.where(random.random(count) < 0.3, 30, random.uniform(300, 1100, count)) / 299_792.458
        redshift = np.maximum(self.table["redshift"] + error * random.standard_normal(count), 1e-3)
        return View(
            f"{self.name} with errors",
            self.table.assign(redshift=redshift, redshift_error=error),
            self.geometry,
        )

    def flawed(self, kind):
        """One of FLAWS, or "sdss": from the table's columns of flaws if it has them, or else newly drawn."""
        table = self.table
        if not table.filter(regex="^(z_|missed_)").shape[1]:
            table = with_flaws(table, self.geometry["area"], seed=3)
        if kind in PHOTOMETRIC:
            seen = {"redshift": table[f"z_{kind}"], "redshift_error": table[f"z_{kind}_err"]}
        elif kind == "filled":
            is_missed = table["missed_by_desi"]
            seen = {
                "redshift": table["redshift"].mask(is_missed, table["z_broad"]),
                "redshift_error": table["z_broad_err"] * is_missed,
            }
        else:
            seen = {"redshift": table["redshift"].mask(table[f"missed_by_{kind}"])}
        table = without_flaws(table).assign(**seen)
        return View(
            f"{self.name} {kind}", table, self.geometry | {"missing_redshifts": "infer"}, is_flawed=True
        )

    def brightest(self, share):
        faintness = self.table["abs_mag"] if "abs_mag" in self.table else -self.table["stellar_mass"]
        return View(f"{self.name} thinned", self.table[faintness <= faintness.quantile(share)], self.geometry)


def with_flaws(table, area, seed):
    """The columns from which `View.flawed` makes each kind of survey."""
    table, true, random = table.copy(), table["redshift"].to_numpy(), np.random.default_rng(seed)
    magnitude = np.asarray(table.get("apparent_mag", 0 * true))
    for name, scale in PHOTOMETRIC.items():
        table[f"z_{name}_err"] = error = flaws.stated_errors(true, magnitude, scale, np.median(magnitude))
        table[f"z_{name}"] = flaws.with_tails(true, error, random)
    directions = flaws.directions_of(table["ra"], table["dec"])
    zoom = max(1, np.sqrt(DESI_DENSITY * area / len(table)))
    table["missed_by_desi"] = flaws.missed_by_desi(directions, random, zoom)
    table["missed_by_sdss"] = flaws.missed_by_sdss(directions, random)
    return table


def without_flaws(table):
    return table.filter(regex="^(?!z_|missed_)")


def view_with_flaws(name):
    """With the file's own columns of flaws, which no fit sees."""
    return View(name, pd.read_parquet(DATA / "flawed" / f"{name}.parquet"), GEOMETRY[name])


def model_labelled_g09():
    """The real field, whose `halo_id` are the groups that version 1 finds in it. They are no truth."""
    table = view("gama-g09").table[["ra", "dec", "redshift", "apparent_mag"]]
    labels = dmcl.find_groups(table, dmcl.HaloLinks(version=1), area=G09_AREA).group_id
    return View("gama-g09", table.assign(halo_id=labels), GEOMETRY["gama-g09"])


def deep_cone(side=1.2, farthest=1.0, limit=23.5):
    """SAGE's box, turned and shifted at each crossing, to this redshift and magnitude. `side` is degrees."""
    box, cosmology, random = (
        pd.read_parquet(DATA / "snapshots" / "sage-z0.00.parquet"),
        Cosmology(),
        np.random.default_rng(0),
    )
    half, slabs = np.radians(side) / 2, []
    for slab in range(int(cosmology.distance(np.array([farthest]))[0] / SAGE_BOX) + 1):
        axes = random.permutation(list("xyz"))
        across, up, depth = ((box[axis] + random.uniform(0, SAGE_BOX)) % SAGE_BOX for axis in axes)
        distance = depth + slab * SAGE_BOX
        ra, dec = ((each - SAGE_BOX / 2) / distance for each in (across, up))
        true = cosmology.redshift(distance.to_numpy())
        modulus = 5 * np.log10(1e5 * distance * (1 + true))
        seen = box.assign(
            ra=180 + np.degrees(ra),
            dec=np.degrees(dec),
            redshift=true + (1 + true) ** 1.5 * box[f"v{axes[2]}"] / SPEED_OF_LIGHT,
            apparent_mag=4.65 - 2.5 * np.log10(box["stellar_mass"] / 2) + modulus,
            halo_id=box["halo_id"] + slab * (box["halo_id"].max() + 1),
            log_halo_mass=box["log_halo_mass"] + SAGE_TO_M200M,
        )
        slabs.append(seen[(abs(ra) < half) & (abs(dec) < half) & (true < farthest) & (true > 0.01)])
    columns = ["ra", "dec", "redshift", "apparent_mag", "halo_id", "log_halo_mass", "central"]
    table = pd.concat(slabs).query("apparent_mag < @limit")[columns].reset_index(drop=True)
    return View("sage-deep-cone", table, {"area": side * side})


def view(name):
    survey = DATA / ("flawed" if name.endswith("-far") else "surveys") / f"{name}.parquet"
    table = pd.read_parquet(survey) if survey.exists() else pd.read_csv(DATA / f"{name}.csv")
    table = without_flaws(table)
    geometry = GEOMETRY["eco" if name.startswith("eco") else name]
    if "box" in geometry:
        # A box has masses and centrals only for the haloes that its octant on the sky shows.
        near = pd.read_parquet(DATA / "surveys" / f"{name.split('-')[0]}-near.parquet")
        truth = near.filter(["halo_id", "stellar_mass", "central", "log_halo_mass"])
        table = table.merge(truth.drop_duplicates(["halo_id", "stellar_mass"]), how="left")
    if name.startswith("sage"):
        table["log_halo_mass"] += SAGE_TO_M200M
    return View(name, table, geometry)


def training_views():
    """Never ECO's box 5003, nor the mocks with mixed errors."""
    eco = [view(f"eco-5002-{number}") for number in range(8)] + [view(f"eco-{number}") for number in range(2)]
    others = [
        view(f"{simulation}-{kind}")
        for simulation in ("sage", "illustris")
        for kind in ("near", "cone", "far")
    ]
    blurred = [each.with_errors() for each in (eco[0], eco[3], eco[5], others[0], others[4])]
    boxes = [view(name) for name in ("illustris", "sage", "sage-deep")]
    thinned = [
        eco[1].brightest(0.25),
        eco[7].brightest(0.4),
        boxes[0].brightest(0.4),
        boxes[2].brightest(0.35),
    ]
    flawed = [each.flawed(kind) for each in (others[2], others[5], model_labelled_g09()) for kind in FLAWS]
    flawed += [others[1].flawed("sdss"), others[4].flawed("sdss")]
    flawed += [eco[2].flawed("desi"), eco[6].flawed("narrow"), eco[4].flawed("filled")]
    return [*eco, *others, *blurred, *boxes, *thinned, *flawed]
