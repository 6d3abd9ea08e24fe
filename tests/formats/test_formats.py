import gzip

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from catalogues import box_table, clumpy_sky

import dmcl
from dmcl.formats.readers import fits as fits_reader

TABLE = box_table()
POSITIONS = np.column_stack([TABLE[axis] for axis in "xyz"])
VECTORS = Table({"id": TABLE["id"], "Pos": POSITIONS})


def same_groups(path, **options):
    return np.array_equal(
        dmcl.find_groups(path, box=20, **options).group_id, dmcl.find_groups(POSITIONS, box=20).group_id
    )


def hdf5(**datasets):
    def write(path):
        with h5py.File(path, "w") as file:
            for name, values in datasets.items():
                file[name.replace("__", "/")] = values

    return write


def in_kpc():
    return Table({axis: TABLE[axis] * 2000 for axis in "xyz"}, units=["kpc"] * 3)


WRITERS = {
    "a.fits": Table(TABLE).write,
    "b.fits.gz": VECTORS.write,
    "c.fits": lambda path: fits.HDUList(
        [fits.PrimaryHDU(), fits.ImageHDU(np.ones((2, 2))), fits.table_to_hdu(VECTORS)]
    ).writeto(path),
    "ascii.fits": lambda path: fits.TableHDU.from_columns(
        [fits.Column(a, "F12.5", array=TABLE[a]) for a in "xyz"]
    ).writeto(path),
    "a.hdf5": lambda path: Table(TABLE).write(path, path="deep/table", serialize_meta=True),
    "b.hdf5": hdf5(Subhalo__SubhaloPos=POSITIONS, Subhalo__id=TABLE["id"], Subhalo__redshifts=[0.0]),
    "c.hdf5": hdf5(anything=POSITIONS.astype(">f8")),
    "d.h5": hdf5(pos_x=TABLE["x"], pos_y=TABLE["y"], pos_z=TABLE["z"]),
    "a.parquet": lambda path: pq.write_table(pa.table(TABLE), path, row_group_size=7),
    "b.parquet": VECTORS.write,
    "c.parquet": lambda path: pd.DataFrame({"position": POSITIONS.tolist()}).to_parquet(path),
    "a.ecsv": Table(TABLE).write,
    "a.tbl": lambda path: Table(TABLE).write(path, format="ipac"),
    "a.vot": lambda path: Table(TABLE).write(path, format="votable"),
    "a.npy": lambda path: np.save(path, POSITIONS),
    "b.npy": lambda path: np.save(path, VECTORS.as_array()),
    "a.csv.gz": lambda path: pd.DataFrame(TABLE).to_csv(path),
    "misnamed.csv": lambda path: Table(TABLE).write(path, format="fits"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_groups(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert same_groups(tmp_path / name)


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_fits_is_streamed_in_pieces(tmp_path, monkeypatch, name):
    monkeypatch.setattr(fits_reader, "BATCH_ROWS", 37)
    Table(TABLE).write(tmp_path / name)
    assert same_groups(tmp_path / name)


@pytest.mark.parametrize("name", ["a.fits", "a.hdf5", "a.parquet", "a.npy", "a.csv.gz", "b.fits.gz", "a.vot"])
def test_a_truncated_file_is_refused(tmp_path, name):
    WRITERS[name](tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) * 2 // 3])
    with pytest.raises(dmcl.DmclError, match=name):
        dmcl.find_groups(tmp_path / name)


def test_several_tables_need_a_choice(tmp_path):
    tables = [
        fits.BinTableHDU(Table(TABLE)[:5], name="STARS"),
        fits.BinTableHDU(Table(TABLE), name="GALAXIES"),
    ]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "two.fits")
    hdf5(a__pos=POSITIONS[:5], b__pos=POSITIONS)(tmp_path / "two.hdf5")
    for name, choices in (("two.fits", ("galaxies", 2)), ("two.hdf5", ("b/pos", "b"))):
        with pytest.raises(dmcl.DmclError, match="--table"):
            dmcl.find_groups(tmp_path / name)
        assert all(same_groups(tmp_path / name, table=choice) for choice in choices)


def test_folders_globs_and_hats(tmp_path):
    for number, first in enumerate(range(0, 300, 25)):
        folder = tmp_path / "hats" / "dataset" / "Norder=1" / "Dir=0"
        folder.mkdir(parents=True, exist_ok=True)
        pd.DataFrame(TABLE)[first : first + 25].to_parquet(folder / f"Npix={number}.parquet")
    for name in ("properties", "partition_info.csv", "dataset/_metadata", "point_map.fits"):
        (tmp_path / "hats" / name).write_text("not a table")
    assert all(same_groups(path) for path in (tmp_path / "hats", folder, f"{folder}/*.parquet"))
    pd.DataFrame(TABLE).drop(columns="halo").to_parquet(folder / "other.parquet")
    with pytest.raises(dmcl.DmclError, match=r"differ in their columns \(halo\)"):
        dmcl.find_groups(folder)


@pytest.mark.parametrize("format", ["fits", "ascii.ecsv", "ipac", "votable", "parquet", "hdf5"])
def test_stated_units_are_honoured(tmp_path, format):
    in_kpc().write(
        tmp_path / "kpc", format=format, **({"path": "t", "serialize_meta": True} if format == "hdf5" else {})
    )
    with pytest.raises(dmcl.DmclError, match=r"in kpc.*--little-h"):
        dmcl.find_groups(tmp_path / "kpc")
    assert same_groups(tmp_path / "kpc", little_h=0.5)


def test_wrong_length_units_are_refused_with_their_cause():
    with pytest.raises(dmcl.DmclError, match="kpc/h"):
        dmcl.find_groups(POSITIONS * 1000, box=20)
    with pytest.raises(dmcl.DmclError, match="Mpc without h"):
        dmcl.find_groups(POSITIONS / 0.7, box=20)
    with pytest.raises(dmcl.DmclError, match="no effect"):
        dmcl.find_groups(POSITIONS, little_h=0.7)
    with pytest.warns(dmcl.DmclWarning, match="--box is in Mpc/h"):
        dmcl.find_groups(POSITIONS, box=20_000)
    assert same_groups(POSITIONS * 1000, length_unit="kpc/h")
    assert same_groups(POSITIONS / 0.7, length_unit="Mpc", little_h=0.7)


def test_a_masked_position_is_refused(tmp_path):
    table = Table(TABLE | {"y": MaskedColumn(TABLE["y"].astype(int), mask=np.arange(300) == 7)})
    table.write(tmp_path / "masked.fits")
    table.to_pandas().to_parquet(tmp_path / "masked.parquet")
    for catalogue in (table, tmp_path / "masked.fits", tmp_path / "masked.parquet"):
        with pytest.raises(dmcl.DmclError, match="data row 8: column 'y' is missing"):
            dmcl.find_groups(catalogue)


SKY = {name: clumpy_sky(0)[name] for name in ("ra", "dec", "redshift")}
GALACTIC = SkyCoord(SKY["ra"], SKY["dec"], unit="deg").galactic


@pytest.mark.parametrize(
    "columns",
    [
        {"RAJ2000": SKY["ra"], "DEJ2000": SKY["dec"], "Z": SKY["redshift"]},
        {"radeg": SKY["ra"], "DEC": SKY["dec"], "cz": SKY["redshift"] * 299_792.458},
        {
            "RA [rad]": np.radians(SKY["ra"]),
            "Dec (rad)": np.radians(SKY["dec"]),
            "z [km/s]": SKY["redshift"] * 299_792.458,
        },
        {"RA [hourangle]": SKY["ra"] / 15, "dec": SKY["dec"], "z_spec": SKY["redshift"]},
        {"GLON": GALACTIC.l.deg, "GLAT": GALACTIC.b.deg, "zcmb": SKY["redshift"]},
    ],
)
def test_sky_columns_by_their_usual_names(tmp_path, columns):
    with gzip.open(tmp_path / "sky.gz", "wt") as file:
        pd.DataFrame(columns).to_csv(file, index=False)
    found, expected = (
        dmcl.find_groups(catalogue, number_density=0.01).groups for catalogue in (tmp_path / "sky.gz", SKY)
    )
    assert np.array_equal(found["group_id"], expected["group_id"])
    assert np.allclose(found["ra"], expected["ra"])


@pytest.mark.parametrize(
    ("extra", "message", "columns"),
    [
        ({"x": SKY["ra"], "y": SKY["ra"], "z": SKY["ra"]}, "both box and sky", {"redshift": "redshift"}),
        ({"z_phot": SKY["ra"]}, "--column redshift=redshift or --column redshift=z_phot", {"redshift": 3}),
        ({"redshift": SKY["redshift"] * 299_792.458}, "velocities.*cz=redshift", {"cz": "redshift"}),
        ({"ra": SKY["dec"], "dec": SKY["ra"]}, "swapped", {"ra": "dec", "dec": "ra"}),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(extra, message, columns):
    with pytest.raises(dmcl.DmclError, match=message):
        dmcl.find_groups(SKY | extra, number_density=0.01)
    settled = dmcl.find_groups(SKY | extra, number_density=0.01, columns=columns)
    assert np.array_equal(settled.group_id, dmcl.find_groups(SKY, number_density=0.01).group_id)


@pytest.mark.parametrize(
    ("name", "options", "galaxies", "columns"),
    [
        (
            "g09_galaxies.dat",
            ("--area", 60),
            48_220,
            "ra=RA, dec=DEC, redshift=Z, apparent_mag=Rpetro, id=UberID",
        ),
        (
            "WISE-SGP_redshifts_w1mags.tbl",
            ("--area", 380, "--column", "redshift=zcmb"),
            23_839,
            "redshift=zcmb, apparent_mag=W1",
        ),
        (
            "2slaq_phot.fits",
            ("--area", 180),
            13_133,
            "redshift=z, redshift_error=dz, apparent_mag=i_mag, id=id",
        ),
        (
            "galaxyData_zeph_Il1_snap135.txt",
            ("--box", 75, "--length-unit", "kpc", "--little-h", 0.704),
            4577,
            "x=SubhaloPosition x",
        ),
    ],
)
def test_files_as_published(cli, data, name, options, galaxies, columns):
    outcome = cli("run", data / "as-published" / name, *options, "--json")
    assert outcome.json["galaxies"] == galaxies > outcome.json["groups"]
    assert columns in outcome.err


def test_a_header_one_name_short_is_read_by_names_or_numbers(cli, data):
    run = ("run", data / "as-published" / "2slaq_phot.dat", "--area", 180)
    numbers = [
        f"--column={role}={k}" for k, role in enumerate(("id", "ra", "dec", "redshift", "redshift_error"), 1)
    ]
    from_fits = cli("run", data / "as-published" / "2slaq_phot.fits", "--area", 180, "--json").json
    assert (
        cli(*run, *numbers, "--json").json["links"]
        == cli(*run, "--json").json["links"]
        == from_fits["links"]
        > 0
    )


def test_the_source_of_illustris_gives_its_reference_value(data):
    options = {"box": 75, "length_unit": "kpc", "little_h": 0.704, "truth": "HaloNumber"}
    result = dmcl.find_groups(data / "as-published" / "galaxyData_zeph_Il1_snap135.txt", **options)
    assert round(result.score().vi, 6) == 0.174319
