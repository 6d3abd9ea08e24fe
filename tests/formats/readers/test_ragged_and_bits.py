"""Fixed-width text with blank fields, and FITS columns of bits."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from counterparts import SKY, assert_same, run

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

DESCRIPTION = """Byte-by-byte Description of file: t.txt
--------------------------------------------
   Bytes Format Units Label Explanations
--------------------------------------------
   1-  4 I4     ---   ID    Number
   6-  8 A3     ---   Note  Remark, if any
  10- 20 F11.6  deg   RAdeg Right ascension
  22- 32 F11.6  deg   DEdeg Declination
  34- 41 F8.6   ---   z     Redshift
  43- 47 F5.2   mag   rmag  Magnitude
--------------------------------------------
"""
ROWS = "".join(
    f"{g.id:4} {'' if g.id % 7 else 'AGN':3} {g.ra:11.6f} {g.dec:11.6f} {g.redshift:8.6f} {g.mag:5.2f}\n"
    for g in SKY.itertuples()
)


@pytest.mark.parametrize("mark", ["#", "# "])
def test_a_description_behind_comment_marks_places_the_blank_fields(cli, mark):
    Path("t.txt").write_text("".join(mark + line for line in DESCRIPTION.splitlines(keepends=True)) + ROWS)
    assert_same(run("t.txt"))


def test_without_one_no_numbering_of_the_columns_is_advised(cli):
    Path("t.txt").write_text(ROWS)
    cli("run", "t.txt").refused("from 5 to 6 values", "Write nan")


@pytest.mark.parametrize(
    ("bits", "name"), [(1, "flags"), (3, "flags[2]"), (11, "flags[10]"), (40, "flags[39]")]
)
def test_each_bit_is_a_column(cli, bits, name):
    flags = np.random.default_rng(0).random((len(SKY), bits)) < 0.8
    columns = [
        fits.Column("flags", f"{bits}X", array=flags),
        *fits.table_to_hdu(Table.from_pandas(SKY)).columns,
    ]
    fits.BinTableHDU.from_columns(columns).writeto("t.fits")
    assert_same(run("t.fits", where=name), run(SKY.assign(good=flags[:, -1]), where="good"))
