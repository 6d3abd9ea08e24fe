"""Each layout is written here as its makers write it, and compared with the PDFs' analytic form."""

import gzip
import shutil

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy.stats import norm

import dmcl
from dmcl.catalogue.auxiliary.pdfs import locate_pdfs
from dmcl.formats.pdfs import arrays
from dmcl.formats.pdfs.opening import open_pdfs

ROWS = 40
RANDOM = np.random.default_rng(0)
WEIGHTS = RANDOM.dirichlet([3, 1], ROWS)
MEANS, STDS = RANDOM.uniform(0.3, 1.6, (ROWS, 2)), RANDOM.uniform(0.02, 0.06, (ROWS, 2))
GRID = np.linspace(0, 2, 401)


def mixed(function, z, weights=WEIGHTS, means=MEANS, stds=STDS):
    return (weights[..., None] * function(z, means[..., None], np.maximum(stds, 1e-9)[..., None])).sum(axis=1)


DENSITY, BELOW = mixed(norm.pdf, GRID), mixed(norm.cdf, GRID)
SHARES = np.linspace(0.002, 0.998, 250)
QP = {
    "interp": ({"xvals": GRID}, {"yvals": DENSITY}),
    "hist": ({"bins": GRID}, {"pdfs": np.diff(BELOW) / 0.005}),
    "quant": ({"quants": SHARES}, {"locs": np.array([np.interp(SHARES, row, GRID) for row in BELOW])}),
    "mixmod": ({}, {"weights": WEIGHTS, "means": MEANS, "stds": STDS}),
}


def read(given, catalogue=None):
    """A row for each galaxy: the mean, the spread, and each Gaussian's weight, mean and width."""
    source = open_pdfs(locate_pdfs(given, catalogue))
    batches = [batch for part in source.parts for batch in part.batches(source.columns, [])]
    return np.column_stack([np.concatenate([batch.numbers[c] for batch in batches]) for c in source.columns])


def below(values, z):
    return mixed(norm.cdf, z, values[:, 2::3], values[:, 3::3], values[:, 4::3])


def assert_same(values):
    assert abs(below(values, GRID) - BELOW).max() < 0.012
    assert np.allclose(values[:, 0], (WEIGHTS * MEANS).sum(axis=1), atol=0.004)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(arrays, "_BATCH_VALUES", 3000)
    monkeypatch.setattr(arrays, "_PART_ROWS", 17)


def write_qp(path, layout):
    meta = {"pdf_name": np.array([layout.encode()])} | {
        name: grid[None] for name, grid in QP[layout][0].items()
    }
    if path.suffix == ".fits":
        hdus = [
            fits.BinTableHDU(Table(each), name=name)
            for name, each in (("meta", meta), ("data", QP[layout][1]))
        ]
        return fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
    with h5py.File(path, "w") as file:
        file.update({f"meta/{name}": values for name, values in meta.items()})
        file.update({f"data/{name}": values.astype(">f8") for name, values in QP[layout][1].items()})


@pytest.mark.parametrize("suffix", ["hdf5", "fits"])
@pytest.mark.parametrize("layout", QP)
def test_the_layouts_of_qp(layout, suffix, tmp_path):
    write_qp(tmp_path / f"p.{suffix}", layout)
    assert_same(read(tmp_path / f"p.{suffix}"))


def test_vector_columns_with_their_grids(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = Table({"ID": np.arange(ROWS), "PDF": (DENSITY / DENSITY.sum(axis=1)[:, None]).astype("f4")})
    plain = table.copy()
    plain.write("plain.parquet")
    fits.HDUList(
        [fits.PrimaryHDU(), fits.BinTableHDU(plain), fits.BinTableHDU(Table({"BINS": GRID}))]
    ).writeto("bins.fits")
    fits.HDUList(
        [fits.PrimaryHDU(), fits.ImageHDU(DENSITY, name="PZ"), fits.ImageHDU(GRID, name="ZGRID")]
    ).writeto("images.fits")
    with h5py.File("beside.h5", "w") as file:
        file.update({"pdf": DENSITY, "zgrid": GRID})
    table.meta = {"Z_MIN": 0.0, "Z_MAX": 2.0, "DELTA_Z": 0.005}
    for name in ("hsc.fits", "meta.parquet", "table.hdf5"):
        table.write(name, **{"path": "data"} if name.endswith("5") else {})
    with (tmp_path / "hsc.fits").open("rb") as file, gzip.open("hsc.fits.gz", "wb") as packed:
        shutil.copyfileobj(file, packed)
    table[:25].write("part-1.fits")
    table[25:].write("part-2.fits")
    names = "hsc.fits hsc.fits.gz hsc.fits[pdf] part-*.fits bins.fits images.fits beside.h5"
    for given in [
        *names.split(),
        "meta.parquet",
        "table.hdf5",
        "plain.parquet:0:2",
        (GRID, DENSITY),
        (GRID, np.diff(BELOW).tolist()),
    ]:
        assert_same(read(given))
    assert_same(read("PDF", table))
    assert_same(read("PDF:0:2", pd.DataFrame({"PDF": list(DENSITY)})))
    with pytest.raises(dmcl.DmclError, match=r"does not say at which redshifts.*NAME:0:6"):
        read("plain.parquet")
    with pytest.raises(dmcl.DmclError, match=r"no file, nor a vector column of .*hsc.fits.*PDF"):
        read("PZ", "hsc.fits")


def test_the_text_of_lephare(tmp_path):
    header = "Probability associated to the following steps\nId " + " ".join(f"P{z:g}" for z in GRID)
    np.savetxt(
        tmp_path / "out.prob", np.column_stack([np.arange(ROWS), 37 * DENSITY]), "%14.4e", header=header
    )
    assert_same(read(tmp_path / "out.prob"))
    pd.DataFrame(DENSITY, columns=[f"P{z:g}" for z in GRID]).iloc[:, ::-1].to_csv(tmp_path / "turned.csv")
    assert_same(read(tmp_path / "turned.csv"))


def test_what_cannot_be_read_rightly_is_refused(tmp_path):
    pd.DataFrame({"yvals": list(DENSITY)}).to_hdf(tmp_path / "qp.h5", key="data")
    pd.DataFrame(DENSITY, columns=[f"p{k}" for k in range(401)]).to_csv(tmp_path / "numbered.csv")
    for given, message in [
        (tmp_path / "qp.h5", "pickles"),
        (tmp_path / "numbered.csv", "holds no PDFs"),
        ({"meta": {"pdf_name": ["spline"]}}, "layout 'spline'"),
        ((GRID[5:], DENSITY), "396 redshifts"),
        ((GRID[::-1], DENSITY), "does not rise"),
        (DENSITY, "none of the forms"),
    ]:
        with pytest.raises(dmcl.DmclError, match=message):
            read(given)


def sky(rows=ROWS):
    return {"id": np.arange(rows), "ra": np.linspace(10, 12, rows), "dec": np.linspace(0, 1, rows)}


def test_an_unsound_pdf_is_a_missing_redshift(tmp_path):
    rows = DENSITY.tolist()
    rows[:6] = [0.0] * 401, (-DENSITY[1]).tolist(), [np.nan, *rows[2][1:]], [np.inf] * 401, None, []
    pq.write_table(pa.table(sky() | {"pdf": rows}), tmp_path / "t.parquet")
    with pytest.warns(dmcl.DmclWarning) as caught:
        result = dmcl.find_groups(tmp_path / "t.parquet", pdfs="pdf:0:2", number_density=0.01)
    assert any("6 of 40 PDFs are empty, negative or not finite" in str(each.message) for each in caught)
    assert result.members["no_redshift"].tolist() == [1] * 6 + [0] * (ROWS - 6)


@pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")
def test_a_pdf_serves_unless_there_is_a_spectrum():
    own, mean = np.tile([0.1, 0.1, np.nan, -1], 10), (WEIGHTS * MEANS).sum(axis=1)
    for columns, keeps in [
        ({"z": own, "z_err": np.tile([1e-4, 0.02, 0, 0], 10)}, [1, 0, 0, 0]),
        ({"z_spec": own}, [1, 1, 0, 0]),
        ({"z_phot": own}, [0, 0, 0, 0]),
        ({}, [0, 0, 0, 0]),
    ]:
        groups = dmcl.find_groups(sky() | columns, pdfs=(GRID, DENSITY), number_density=10).groups
        assert np.allclose(groups["redshift"], np.where(np.tile(keeps, 10), own, mean), atol=1e-4)


def test_pdfs_of_other_rows_are_refused_and_a_store_keeps_its_own(cli):
    Table(sky()).write("sky.fits")
    for name, ids in (("same", np.arange(ROWS)), ("turned", np.arange(ROWS)[::-1]), ("short", np.arange(9))):
        Table({"ID": ids, "PDF": DENSITY[ids]}, meta={"Z_MIN": 0, "Z_MAX": 2}).write(f"{name}.fits")
    cli("info", "sky.fits", "--pdfs", "turned.fits").refused("id is 0", "is 39")
    cli("info", "sky.fits", "--pdfs", "short.fits").refused("9 rows", "has 40")
    cli("info", "sky.fits", "--pdfs", "same.fits", "--column", "photo_z=ra").refused("Give one")
    assert cli("ingest", "sky.fits", "s.zarr", "--pdfs", "same.fits").status == 0
    assert cli("run", "s.zarr", "--pdfs", "same.fits", "--area", 2).status == 0
    cli("run", "s.zarr", "--pdfs", "turned.fits").refused("not ingested with those --pdfs")
    cli("run", "sky.fits", "--pdfs", "same.fits", "--groups", "same.fits", "--overwrite").refused("same.fits")


def test_three_gaussians_lose_little_of_real_pdfs(data):
    with fits.open(data / "pdfs" / "hsc-sample.fits") as file:
        density = file[1].data["PDF"].astype(float)
    values, edges = read(data / "pdfs" / "hsc-sample.fits"), np.arange(701) / 100 + 0.005
    gaps = abs(below(values, edges) - density.cumsum(axis=1) / density.sum(axis=1, keepdims=True)).max(axis=1)
    assert np.median(gaps) < 0.025 and np.quantile(gaps, 0.9) < 0.05
    assert np.array_equal(*(read(data / "pdfs" / f"rail-bpz.{suffix}") for suffix in ("fits", "hdf5")))
