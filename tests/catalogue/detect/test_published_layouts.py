"""Files as archives and other programs write them."""

import bz2
import gzip
import warnings

import astropy.units as u
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy.coordinates import Angle, SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from counterparts import SKY, assert_same, run

import dmcl
from dmcl.formats.readers import text

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

IS_HIDDEN = np.arange(len(SKY)) % 11 == 3


def rows(table, separator=" "):
    return table.to_csv(sep=separator, index=False, header=False)


def vizier(separator, references=False):
    heads = ["recno ID _RAJ2000 _DEJ2000 z rmag Size", "- - deg deg - mag arcmin", "--- " * 6 + "---"]
    heads[1] = heads[1].replace("-", "")
    table = (
        "\n".join(line.replace(" ", separator) for line in heads)
        + "\n"
        + rows(SKY.assign(size=0.5).reset_index(), separator)
    )
    other = f"#Table\trefs:\n\nRef{separator}Year\n {separator}yr\n---{separator}----\n1{separator}2001\n\n"
    other *= references
    return f"#\n#   VizieR Astronomical Server\n{other}#Table\tgals:\n#Title: a, b\n\n{table}\n{other}"


def cds():
    """With the positions in separate columns of hours, minutes and seconds."""
    (h, m, s), (sign, d, am, arcs) = Angle(SKY["ra"], u.deg).hms, Angle(SKY["dec"], u.deg).signed_dms
    parts = zip(SKY["id"], h, m, s, sign, d, am, arcs, SKY["redshift"], SKY["mag"], strict=True)
    lines = [
        f"{i} {h:2.0f} {m:2.0f} {s:8.5f} {'-' if sign < 0 else '+'}{d:02.0f} {am:2.0f} {arcs:7.4f} {z:.6f} "
        f"{r:5.2f}"
        for i, h, m, s, sign, d, am, arcs, z, r in parts
    ]
    columns = (
        " 1- 4 I4 --- ID; 6- 7 I2 h RAh; 9-10 I2 min RAm;12-19 F8.5 s RAs;   21 A1 --- DE-;22-23 I2 deg DEd"
    )
    columns += ";25-26 I2 arcmin DEm;28-34 F7.4 arcsec DEs;36-43 F8.6 --- z;45-49 F5.2 mag rmag"
    rule = "-" * 80
    head = [
        "Title: A test",
        "=" * 80,
        "Byte-by-byte Description of file: table",
        rule,
        "Bytes Format Units Label Explanations",
        rule,
    ]
    return "\n".join(
        [*head, *(f" {column} A column" for column in columns.split(";")), rule]
    ) + "\n", "\n".join(lines) + "\n"


def with_readme(path):
    readme, body = cds()
    path.with_name("ReadMe").write_text(readme)
    path.write_bytes(gzip.compress(body.encode()))


def untyped_votable():
    fields = "".join(f'<FIELD name="{name}"/>' for name in SKY).replace('"mag"', '"mag" datatype="char"')
    body = "".join(
        "<TR><TD>" + line.replace(" ", "</TD><TD>") + "</TD></TR>" for line in rows(SKY).splitlines()
    )
    table = f"<TABLE>{fields}<DATA><TABLEDATA>{body}</TABLEDATA></DATA></TABLE>"
    return f'<?xml version="1.0"?><VOTABLE><RESOURCE>{table}</RESOURCE></VOTABLE>'


def workbook(path):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        pd.DataFrame({"About": ["a test"]}).to_excel(book, sheet_name="Notes", index=False)
        SKY.to_excel(book, sheet_name="Galaxies", index=False, startrow=2)
        book.sheets["Galaxies"]["A1"] = "My galaxies"


def odd_fits(path):
    """With a malformed comment, a repeated name, no name, and a vector of one."""
    columns = [
        fits.Column(name, "K" if name == "id" else "D", array=SKY[name], dim="(1)" if name == "ra" else None)
        for name in SKY
    ]
    hdu = fits.BinTableHDU.from_columns(
        [*columns, *(fits.Column(name, "E", array=SKY["ra"]) for name in ("aa", "bb", "cc"))]
    )
    hdu.header["COMMENT"] = "by@IDL"
    hdu.writeto(path)
    content = path.read_bytes().replace(b"by@IDL", b"by\nIDL").replace(b"'bb ", b"'aa ")
    path.write_bytes(content.replace(b"TTYPE8  =", b"XTYPE8  ="))


SEXTRACTOR = """\
# 1 ID Number
# 2 FLUX_APER Flux [count]
# 4 ALPHA_J2000 RA [deg]
# 5 DELTA_J2000 Dec [deg]
# 6 Z_SPEC z
# 7 MAG Kron [mag]
"""
LAYOUTS = {
    "VizieR": vizier("\t"),
    "VizieR with semicolons": vizier(";"),
    "VizieR among other tables": vizier("|", references=True),
    "machine-readable table": "".join(cds()),
    "CDS table with a ReadMe": with_readme,
    "SExtractor": SEXTRACTOR
    + rows(SKY.assign(a=1.0, b=2.0)[["id", "a", "b", "ra", "dec", "redshift", "mag"]]),
    "untyped VOTable": untyped_votable(),
    "line break in the first row": SKY.assign(name="a\nb")[["name", *SKY]].to_csv(index=False),
    "bzip2 -5": lambda path: path.write_bytes(bz2.compress(SKY.to_csv(index=False).encode(), 5)),
    "Excel": workbook,
    "Feather": lambda path: SKY.to_feather(path, chunksize=40),
    "Feather with a range index": lambda path: (
        SKY.set_index(pd.RangeIndex(1000, 1150, name="id")).drop(columns="id").to_feather(path)
    ),
    "Parquet with a range index": lambda path: (
        SKY.set_index(pd.RangeIndex(1000, 1150, name="id"))
        .drop(columns="id")
        .to_parquet(path, row_group_size=40)
    ),
    "pandas, fixed": lambda path: SKY.assign(name="a").to_hdf(path, key="g"),
    "pandas, fixed with an index": lambda path: SKY.set_index("id").to_hdf(path, key="g"),
    "pandas, table": lambda path: SKY.assign(name="a").to_hdf(
        path, key="g", format="table", data_columns=["ra"]
    ),
    "pandas, table with an index": lambda path: SKY.set_index("id").to_hdf(path, key="g", format="table"),
    "odd FITS": odd_fits,
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_reads_like_its_clean_twin(tmp_path, monkeypatch, name):
    path, layout = tmp_path / "table", LAYOUTS[name]
    path.write_text(layout) if isinstance(layout, str) else layout(path)
    monkeypatch.setattr(text, "BLOCK_BYTES", 1500)
    with warnings.catch_warnings(action="error"):
        assert_same(run(path))


class Marker:
    """Unpickling one makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.filterwarnings("ignore")
def test_nothing_in_a_pandas_store_is_unpickled(tmp_path):
    SKY.assign(note=Marker(tmp_path / "ran")).to_hdf(tmp_path / "t.h5", key="g")
    assert_same(run(tmp_path / "t.h5"))
    assert not (tmp_path / "ran").exists()
    pd.read_hdf(tmp_path / "t.h5")
    assert (tmp_path / "ran").exists()


def test_a_header_without_the_rows_numbers(tmp_path):
    (tmp_path / "t.dat").write_text("# RA DEC Z mag\n" + rows(SKY.assign(id=np.arange(150) + 1)))
    assert_same(run(tmp_path / "t.dat"), ids=False)
    (tmp_path / "t.dat").write_text("# RA DEC Z mag\n" + rows(SKY.assign(id=SKY["mag"])))
    with pytest.raises(dmcl.DmclError, match="4 names for rows of 5"):
        run(tmp_path / "t.dat")


def test_messages_show_no_invisible_marks(cli):
    pd.DataFrame([[1, 2, 3]], columns=["a", "a", "b"]).to_csv("t.csv", index=False)
    cli("run", "t.csv").refused("a, a (2), b")


def masked():
    table = Table.from_pandas(SKY)
    table["redshift"] = MaskedColumn(SKY["redshift"], mask=IS_HIDDEN)
    return table


def scaled_with_nulls():
    stored = np.where(IS_HIDDEN, -5, np.rint((SKY["redshift"] - 0.04) * 1e6))
    others = [
        fits.Column(name, "K" if name == "id" else "D", array=SKY[name])
        for name in SKY.drop(columns="redshift")
    ]
    hdu = fits.BinTableHDU.from_columns([*others, fits.Column("redshift", "J", null=-5, array=stored)])
    hdu.header.update(TSCAL5=1e-6, TZERO5=0.04)
    return hdu


@pytest.mark.parametrize("format", ["parquet", "fits", "ascii.ecsv", "hdf5", "scaled", "structured"])
def test_masks_are_applied(tmp_path, format):
    catalogue = tmp_path / "t"
    if format == "scaled":
        scaled_with_nulls().writeto(catalogue)
    elif format == "structured":
        catalogue = masked().as_array()
    else:
        more = {"hdf5": {"path": "t", "serialize_meta": True}}.get(format, {})
        masked().write(catalogue, format=format, serialize_method="data_mask", **more)
    result = run(catalogue, keep=["redshift"])
    assert_same(result, run(SKY.assign(redshift=SKY["redshift"].mask(IS_HIDDEN))))
    assert np.array_equal(np.isnan(result.members["redshift"]), IS_HIDDEN)


def test_a_null_in_an_ascii_table_is_missing(tmp_path):
    columns = [fits.Column(name, "F12.6", array=SKY[name]) for name in ("ra", "dec", "redshift")]
    flags = fits.Column("flag", "I4", null="-99", array=np.where(IS_HIDDEN, -99, 1))
    fits.TableHDU.from_columns([*columns, flags]).writeto(tmp_path / "t.fits")
    assert np.array_equal(run(tmp_path / "t.fits", keep=["flag"]).members["flag"].mask, IS_HIDDEN)


def test_an_object_reads_as_its_file_does(tmp_path):
    hdu = scaled_with_nulls()
    hdu.data["ra"], hdu.header["TUNIT2"] = np.radians(SKY["ra"]), "rad"
    hdu.writeto(tmp_path / "t.fits")
    assert_same(
        run(fits.getdata(tmp_path / "t.fits")), run(SKY.assign(redshift=SKY["redshift"].mask(IS_HIDDEN)))
    )
    table = pa.Table.from_pandas(SKY.assign(ra=np.radians(SKY["ra"])))
    assert_same(run(table.cast(table.schema.set(1, pa.field("ra", pa.float64(), metadata={"unit": "rad"})))))
    coordinates = SkyCoord(SKY["ra"], SKY["dec"], unit="deg").galactic
    assert_same(run(Table({"id": SKY["id"], "place": coordinates, "z": SKY["redshift"], "mag": SKY["mag"]})))


def test_the_unit_of_a_number_density_is_honoured():
    from astropy.cosmology.units import littleh

    twin = run(SKY, number_density=0.01)
    assert_same(run(SKY, number_density=([0, 1], [1e7, 1e7] * (littleh / u.Gpc) ** 3)), twin)
    assert_same(run(SKY, number_density=0.01 * (littleh / u.Mpc) ** 3), twin)
    with pytest.raises(dmcl.DmclError, match=r"\(h/Mpc\)\^3"):
        run(SKY, number_density=([0, 1], [0.01, 0.01] / u.Mpc**3))


def test_every_row_of_a_folder_is_read_once(cli, tmp_path):
    for name, some in (("cat/a.csv", SKY[:50]), ("elsewhere/b.csv", SKY[50:])):
        (tmp_path / name).parent.mkdir()
        some.to_csv(name, index=False)
    (tmp_path / "cat/more").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "cat/same.csv").symlink_to(tmp_path / "cat/a.csv")
    (tmp_path / "elsewhere/loop").symlink_to(tmp_path / "cat")
    assert_same(run("cat"))
    assert "Reading 2 files" in cli("run", "cat").err
    SKY[:50].to_csv("cat/a.csv.gz", index=False)
    cli("run", "cat").refused("seem to hold the same rows")
    (tmp_path / "cat/a.csv.gz").unlink()
    (tmp_path / "cat/lost.csv").symlink_to(tmp_path / "absent.csv")
    for location in ("cat", "cat/*.csv"):
        cli("run", location).refused("lost.csv is a link")


def test_a_hats_collection_is_read_without_its_margins(tmp_path):
    """tests/system/test_hats.py does the same with the hats libraries."""
    for name, some in (("main", SKY), ("main_margin", SKY[:20])):
        (folder := tmp_path / name / "dataset" / "Norder=0" / "Dir=0").mkdir(parents=True)
        some.rename(columns={"ra": "east", "dec": "north"}).to_parquet(folder / "Npix=6.parquet")
        (tmp_path / name / "hats.properties").write_text("hats_col_ra=east\nhats_col_dec=north\n")
    (tmp_path / "collection.properties").write_text("#HATS Collection\nhats_primary_table_url=main\n")
    assert_same(run(tmp_path))
