"""Both tables of each version of the halo model, as its release gave them on small generated catalogues.

`python tests/pins.py VERSION` pins a new version. The catalogues are kept as files, since a processor's
last bits could change what a seed draws.
"""

import contextlib
import io
import json
import sys
import tempfile
import warnings
from pathlib import Path

import astropy.units as u
import h5py
import numpy as np
import pandas as pd
from mocpy import MOC

import dmcl
from dmcl.cli.main import app

FOLDER = Path(__file__).parent / "fixtures" / "pins"
SEEN = ["id", "ra", "dec", "apparent_mag"]
# The command of each, and the first version that can run it.
CASES = {
    "spectra": ("survey spectra.parquet", 1),
    "footprint": ("survey spectra.parquet --footprint footprint.fits --where ra>179", 1),
    "cylinder": ("run spectra.parquet --links cylinder --masses", 1),
    "photometric": ("survey photometric.parquet", 1),
    "pdfs": ("survey missed.parquet --pdfs pdfs.hdf5", 1),
    "missed": ("survey missed.parquet", 1),
    "inferred": ("survey missed.parquet --missing-redshifts infer", 2),
    "box": ("survey box.parquet --box 48.94 --box-redshift 0.3", 1),
}


def write_inputs():
    """Every case's files, into the working folder."""
    sky = pd.read_parquet(FOLDER / "sky.parquet")
    pd.read_parquet(FOLDER / "box.parquet").to_parquet("box.parquet")
    sky[[*SEEN, "redshift", "redshift_error"]].to_parquet("spectra.parquet")
    sky[SEEN].assign(redshift=sky["photo_z"], redshift_error=sky["photo_z_error"]).to_parquet(
        "photometric.parquet"
    )
    sky[SEEN].assign(redshift=sky["redshift"].mask(sky["is_missed"]), completeness=0.6).to_parquet(
        "missed.parquet"
    )
    with h5py.File("pdfs.hdf5", "w") as file:
        file["meta/pdf_name"], file["meta/pdf_version"] = np.array([b"mixmod"]), np.array([0])
        for name in ("weights", "means", "stds"):
            file[f"data/{name}"] = sky.filter(like=name).mask(sky["id"] % 4 == 0, axis=0).to_numpy()
    strip = MOC.from_box(180 * u.deg, 0 * u.deg, a=1 * u.deg, b=0.375 * u.deg, angle=90 * u.deg, max_depth=12)
    hole = MOC.from_cone(180 * u.deg, 0 * u.deg, radius=0.1 * u.deg, max_depth=12)
    (strip - hole).save("footprint.fits")


def tables_of(case, version, output):
    """Each column of both tables, by `table/column`. The working folder has the inputs."""
    command = [*CASES[case][0].split(), "--halo-version", str(version), "--workers", "1"]
    store = f"{output}/result.zarr"
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        app([*command, "-o", output if command[0] == "survey" else store], standalone_mode=False)
    return columns_of(dmcl.open_result(store))


def columns_of(result):
    return {
        f"{table}/{column.name}": np.asarray(column)
        for table in ("members", "groups")
        for column in getattr(result, table).itercols()
    }


def pinned(case, version):
    with np.load(FOLDER / f"version-{version}.npz") as file:
        return {key.removeprefix(f"{case}/"): file[key] for key in file if key.startswith(f"{case}/")}


def differences(found, expected):
    """The pinned columns that are absent, moved or changed. More may follow them in either table.

    Whole numbers must be equal. Real ones get 2e-5, since the model rounds its tables to 1e-5, and a
    processor's last bit may tip one such rounding.
    """
    changed = []
    for table in ("members/", "groups/"):
        names, today = ([key for key in each if key.startswith(table)] for each in (expected, found))
        for place, name in enumerate(names):
            new, old = found.get(name), expected[name]
            if today[place : place + 1] != [name] or (new.shape, new.dtype.kind) != (
                old.shape,
                old.dtype.kind,
            ):
                changed.append(name)
            elif old.dtype.kind != "f":
                changed += [name] * (not np.array_equal(new, old))
            else:
                is_linear = name.endswith(("mass_proxy", "luminosity", "velocity_dispersion"))
                absolute = 2e-7 if "redshift" in name else 2e-5
                changed += [name] * (not np.allclose(new, old, 2e-5 * is_linear, absolute, equal_nan=True))
    return changed


def pin(version):
    if (path := FOLDER / f"version-{version}.npz").exists():
        sys.exit(f"Version {version} is pinned, and a released version never changes.")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        columns = {
            f"{case}/{name}": column.astype(np.float32) if column.dtype.kind == "f" else column
            for case, (_, first) in CASES.items()
            if version >= first
            for name, column in tables_of(case, version, case).items()
        }
        constants = dmcl.open_result("box/result.zarr").summary["parameters"]["halo_constants"]
    np.savez_compressed(path, **columns)
    path.with_suffix(".json").write_text(json.dumps(constants) + "\n")


if __name__ == "__main__":
    pin(int(sys.argv[1]))
