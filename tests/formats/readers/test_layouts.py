"""Less usual ways to lay a table out."""

import datetime

import numpy as np
import openpyxl
import pytest
from astropy.io import fits
from astropy.table import Table
from counterparts import BOX, SKY, assert_same, run

import dmcl
from dmcl.formats.readers import fits as fits_reader

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")


def test_a_column_oriented_fits_table(tmp_path, monkeypatch):
    monkeypatch.setattr(fits_reader, "BATCH_ROWS", 40)
    columns = {"name": [f"G{k}" for k in BOX["id"]], "id": BOX["id"].to_numpy("u4"), "pos": BOX[list("xyz")]}
    Table({name: np.asarray(values)[None] for name, values in columns.items()}).write(tmp_path / "t.fits")
    assert fits.getheader(tmp_path / "t.fits", 1)["NAXIS2"] == 1
    result = run(tmp_path / "t.fits", box=20, keep="name")
    assert_same(result)
    assert result.members["name"].tolist() == columns["name"]


@pytest.mark.parametrize("footer", ["(150 rows)\n\n", "\n(150 rows affected)\r\n"])
def test_the_row_count_that_ends_an_sql_clients_output(tmp_path, footer):
    (tmp_path / "t.txt").write_text(SKY.to_csv(sep="|", index=False) + footer)
    assert_same(run(tmp_path / "t.txt"))


@pytest.mark.parametrize("name", ["a\tb", "a\t b"])
def test_a_tab_in_a_cell_of_ecsv(tmp_path, name):
    Table.from_pandas(SKY.assign(name=[name, "c\td"] * 75)).write(tmp_path / "t.ecsv")
    result = run(tmp_path / "t.ecsv", keep="name")
    assert_same(result)
    assert result.members["name"][:2].tolist() == [name, "c\td"]


@pytest.mark.parametrize("style", ["[h]:mm:ss.000", "h:mm:ss.000"])
def test_a_declination_that_a_spreadsheet_holds_as_a_time(tmp_path, style):
    table, book = SKY.assign(dec=SKY["dec"] + 24), openpyxl.Workbook()
    book.active.append(list(table))
    for row in table.to_dict("records"):
        book.active.append(list((row | {"dec": datetime.timedelta(hours=row["dec"])}).values()))
        book.active.cell(book.active.max_row, 3).number_format = style
    book.save(tmp_path / "t.xlsx")
    assert_same(run(tmp_path / "t.xlsx"), run(table))


@pytest.mark.parametrize("style", ["fixed", "table"])
def test_pandas_stores_with_a_multiindex_or_blosc(tmp_path, style):
    frame = SKY.assign(id=SKY["id"][::-1].to_numpy(), field=["a", "b"] * 75)
    frame.set_index(["field", "id"]).to_hdf(tmp_path / "t.h5", key="t", format=style)
    result = run(tmp_path / "t.h5", keep="field")
    assert_same(result, run(frame))
    assert result.members["field"].tolist() == frame["field"].tolist()
    SKY.to_hdf(tmp_path / "b.h5", key="t", format=style, complib="blosc", complevel=5)
    with pytest.raises(dmcl.DmclError, match=r"compressed with blosc.*zlib"):
        run(tmp_path / "b.h5")


def test_a_number_density_table_of_many_columns_is_read_by_name(tmp_path):
    redshift = np.arange(0.005, 0.1, 0.01)
    density = np.where(redshift < 0.09, 0.05 * np.exp(-20 * redshift), 0)
    columns = np.column_stack([redshift, redshift - 0.005, redshift + 0.005, density, 1e4 * density])
    np.savetxt(tmp_path / "nz.txt", columns, header="area is 36 square degrees\nzmid zlow zhigh n(z) N")
    assert_same(
        run(SKY, number_density=tmp_path / "nz.txt"), run(SKY, number_density=(redshift[:-1], density[:-1]))
    )
    np.savetxt(tmp_path / "nz.txt", columns, header="zmid zlow zhigh volume N")
    with pytest.raises(dmcl.DmclError, match="names them"):
        run(SKY, number_density=tmp_path / "nz.txt")


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "parquet", "hdf5", None])
def test_dmcl_reads_its_own_box_tables_in_their_unit(tmp_path, suffix):
    result = run(BOX, box=20)
    if suffix:
        result.export(groups=tmp_path / f"g.{suffix}")
    again = run(tmp_path / f"g.{suffix}" if suffix else result.groups, links=dmcl.FixedLinks(1e-9), box=20)
    assert np.array_equal(again.groups["x"], result.groups["x"])


def test_what_a_desktop_leaves_in_a_folder_does_not_make_it_foreign(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / ".DS_Store").write_bytes(b"Bud1")
    run(SKY, output=tmp_path / "out")
    assert_same(dmcl.open_result(tmp_path / "out"))
    assert (tmp_path / "out" / ".DS_Store").read_bytes() == b"Bud1"
