"""Derive every training and test catalogue from the sources in DMCL_DATA. It is seeded.

    python benchmarks/derive_views.py FOLDER

FOLDER gets the sources too, so it can serve as DMCL_DATA. docs/appendix/catalogues.md describes each file.
"""

import itertools
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import DATA, ILLUSTRIS_BOX, SAGE_BOX
from simulations import GEOMETRY, View, with_flaws

from dmcl.cosmology.distances import SPEED_OF_LIGHT, Cosmology

ILLUSTRIS, SAGE = "as-published/galaxyData_zeph_Il1_snap135.txt", "snapshots/sage-z0.00.parquet"
SOURCES = [
    "as-published/*",
    "snapshots/*",
    "clusters/*",
    "pdfs/*",
    "eco-?.csv",
    "surveys/eco-*",
    "surveys/gama-*",
]
POSITION, VELOCITY = ["x", "y", "z"], ["vx", "vy", "vz"]
TRUTH = ["halo_id", "log_halo_mass", "central"]
ILLUSTRIS_H = 0.704
SPARSE_SAGE = 2441  # galaxies, which is 0.01 per (Mpc/h)^3
NEAR = (0.3, 0.95)  # the octant's distances in redshift space, in sides of its box
NEAREST = 0.01  # the cones' redshift
G15_LIMIT = 19.5  # that of DESI's bright survey
TEST_SEED = 4  # of the flaws. Those in the fit have another
COSMOLOGY = Cosmology()


class Cone(NamedTuple):
    side: float  # degrees
    farthest: float  # redshift
    limit: float  # apparent magnitude
    zero_point: float  # the absolute magnitude of a stellar mass of 1 Msun/h


# The zero points are chosen, and set how dense each view is.
CONES = {
    "sage-cone": Cone(22, 0.14, 17.77, 4.57),
    "illustris-cone": Cone(26, 0.14, 17.77, 6.96),
    "sage-far": Cone(8, 0.4, 21.0, 6.80),
    "illustris-far": Cone(8, 0.4, 21.0, 7.32),
}


def illustris_box():
    """The file has kpc and 10^10 Msun. A halo's first subhalo is its central."""
    values = np.loadtxt(DATA / ILLUSTRIS)
    box = pd.DataFrame(values[:, 5:11], columns=POSITION + VELOCITY)
    box[POSITION] *= ILLUSTRIS_H / 1000
    box.insert(0, "id", values[:, 1].astype(int))
    box = box.assign(stellar_mass=values[:, 2] * 1e10 * ILLUSTRIS_H, halo_id=values[:, 0].astype(int))
    return box.assign(central=box["id"] == box.groupby("halo_id")["id"].transform("min"))


def observed(position, velocity):
    """From the origin: RA, Dec, the redshift with the galaxy's own motion, and that without."""
    distance = np.linalg.norm(position, axis=1)
    true, (x, y, z) = COSMOLOGY.redshift(distance), position.T
    redshift = true + (1 + true) * (position * velocity).sum(axis=1) / distance / SPEED_OF_LIGHT
    angles = np.degrees([np.arctan2(y, x), np.arcsin(z / distance)])
    return pd.DataFrame({"ra": angles[0], "dec": angles[1], "redshift": redshift}), true


def octant(box, side):
    """Volume-limited, and seen from the box's corner."""
    sky = observed(box[POSITION].to_numpy(float), box[VELOCITY].to_numpy(float))[0]
    view = sky.join(box.filter(["stellar_mass", *TRUTH]))
    return view[view["redshift"].between(*COSMOLOGY.redshift(side * np.array(NEAR)))]


def turned_copies(box, side):
    """Without end: shifted, turned and mirrored. Each halo stays whole, and so may stick out."""
    first = box.groupby("halo_id")[POSITION].transform("first").to_numpy(float)
    within = (box[POSITION].to_numpy(float) - first + side / 2) % side - side / 2
    velocity, random = box[VELOCITY].to_numpy(float), np.random.default_rng(0)
    while True:
        axes, signs = random.permutation(3), random.choice([-1, 1], 3)
        position = (first[:, axes] * signs + random.uniform(0, side, 3)) % side + within[:, axes] * signs
        yield position, velocity[:, axes] * signs


def light_cone(box, side, cone):
    """Flux-limited, with light in proportion to stellar mass. It points at RA = 180."""
    copies, parts = turned_copies(box, side), []
    depth = COSMOLOGY.distance(np.array([cone.farthest]))[0]
    across = int(depth * np.sin(np.radians(cone.side / 2)) / side) + 1
    cells = itertools.product(range(int(depth / side) + 1), *[range(-across, across)] * 2)
    truth = box.filter(TRUTH).assign(halo_id=pd.factorize(box["halo_id"])[0])
    absolute = cone.zero_point - 2.5 * np.log10(box["stellar_mass"].astype(float))
    for copy, cell in enumerate(cells):
        position, velocity = next(copies)
        sky, true = observed(position + side * np.array(cell), velocity)
        modulus = 5 * np.log10(1e5 * COSMOLOGY.distance(true) * (1 + true))
        sky["apparent_mag"] = absolute + modulus
        is_seen = (abs(sky[["ra", "dec"]]).max(axis=1) < cone.side / 2) & (sky["apparent_mag"] < cone.limit)
        sky = sky.assign(ra=sky["ra"] + 180).join(truth.assign(halo_id=truth["halo_id"] + copy * len(box)))
        parts.append(sky[is_seen & (true > NEAREST) & (true < cone.farthest)])
    return pd.concat(parts, ignore_index=True)


def views():
    """Each file's name and table."""
    # Whole masses are the same in CSV and in Parquet, so that `simulations.view` can join the two by them.
    illustris, sage = (
        box.round({"stellar_mass": 0}).astype({"stellar_mass": "int64", "central": "int8"})
        for box in (illustris_box(), pd.read_parquet(DATA / SAGE))
    )
    plain = ["id", *POSITION, *VELOCITY, "stellar_mass", "halo_id"]
    yield "illustris.csv", illustris[plain]
    yield "sage-deep.csv", sage[plain]
    yield "sage.csv", sage.nlargest(SPARSE_SAGE, "stellar_mass").sort_index()[plain]
    boxes = {"sage": (sage, SAGE_BOX), "illustris": (illustris, ILLUSTRIS_BOX)}
    for name, box in boxes.items():
        yield f"surveys/{name}-near.parquet", octant(*box)
    for name, cone in CONES.items():
        table = light_cone(*boxes[name.split("-")[0]], cone)
        if name.endswith("-cone"):
            yield f"surveys/{name}.parquet", table
        yield f"flawed/{name}.parquet", with_flaws(table, GEOMETRY[name]["area"], TEST_SEED)
    g15 = pd.read_parquet(DATA / "surveys" / "gama-g15.parquet").drop(columns="cz_err")
    bright = g15[g15["apparent_mag"] < G15_LIMIT].reset_index(drop=True)
    yield "flawed/gama-g15.parquet", with_flaws(bright, GEOMETRY["gama-g15"]["area"], TEST_SEED)
    for number in range(4):
        eco = View("eco", pd.read_csv(DATA / f"eco-{number}.csv"), GEOMETRY["eco"])
        yield f"eco-{number}-mixed.csv", eco.with_errors().table


def derive(folder):
    if missing := [name for name in (ILLUSTRIS, SAGE) if not (DATA / name).exists()]:
        sys.exit(f"{DATA} lacks {missing[0]}. Set DMCL_DATA to the folder of source catalogues.")
    if folder.resolve() == DATA.resolve():
        sys.exit("That is the folder of the sources. Give another.")
    for source in itertools.chain.from_iterable(map(DATA.glob, SOURCES)):
        (target := folder / source.relative_to(DATA)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
    for name, table in views():
        (path := folder / name).parent.mkdir(exist_ok=True)
        (table.to_csv if path.suffix == ".csv" else table.to_parquet)(path, index=False)
        print(f"{name}: {len(table):,} galaxies")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    derive(Path(sys.argv[1]))
