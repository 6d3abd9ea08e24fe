"""The N-body catalogues that halo links are fitted and scored on, and views made from them."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from common import DATA, ECO_AREA, ILLUSTRIS_BOX, SAGE_BOX

SAGE_TO_M200M = 0.13  # dex; its masses are M200c
ECO_TEST = [f"eco-5003-{number}" for number in range(8)]
GEOMETRY = {
    "eco": {"area": ECO_AREA},
    "sage-near": {"area": 5156.6},
    "illustris-near": {"area": 5156.6},
    "sage-cone": {"area": 481.0},
    "illustris-cone": {"area": 670.2},
    "sage-far": {"area": 63.95},
    "illustris-far": {"area": 63.95},
    "sage": {"box": SAGE_BOX},
    "sage-deep": {"box": SAGE_BOX},
    "illustris": {"box": ILLUSTRIS_BOX},
}


@dataclass(eq=False)
class View:
    name: str
    table: pd.DataFrame = field(repr=False)
    geometry: dict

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

    def photometric(self, scale):
        """With errors of `scale` times (1 + z), which have the tails of Student's t."""
        random, error = np.random.default_rng(3), scale * (1 + self.table["redshift"])
        redshift = np.maximum(self.table["redshift"] + 0.88 * error * random.standard_t(4, len(error)), 1e-3)
        table = self.table.assign(redshift=redshift, redshift_error=error)
        return View(f"{self.name} photometric {scale}", table, self.geometry)

    def brightest(self, share):
        faintness = self.table["abs_mag"] if "abs_mag" in self.table else -self.table["stellar_mass"]
        return View(f"{self.name} thinned", self.table[faintness <= faintness.quantile(share)], self.geometry)


def view(name):
    survey = DATA / ("flawed" if name.endswith("-far") else "surveys") / f"{name}.parquet"
    table = pd.read_parquet(survey) if survey.exists() else pd.read_csv(DATA / f"{name}.csv")
    table = table.filter(regex="^(?!z_|missed_)")  # the far cones' simulated flaws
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
        view(f"{simulation}-{kind}") for simulation in ("sage", "illustris") for kind in ("near", "cone")
    ]
    blurred = [each.with_errors() for each in (eco[0], eco[3], eco[5], others[0], others[3])]
    boxes = [view(name) for name in ("illustris", "sage", "sage-deep")]
    thinned = [
        eco[1].brightest(0.25),
        eco[7].brightest(0.4),
        boxes[0].brightest(0.4),
        boxes[2].brightest(0.35),
    ]
    return [*eco, *others, *blurred, *boxes, *thinned]


def views_for_chances():
    """With deeper cones too, as they are and with photometric redshifts."""
    far = [view("sage-far"), view("illustris-far")]
    return [*training_views(), *far, *(each.photometric(scale) for each in far for scale in (0.004, 0.02))]
