import re

import numpy as np
import pandas as pd
import pytest
from catalogues import box_table

import dmcl
from dmcl.formats.readers import text

CLEAN = pd.DataFrame(box_table(galaxies=60)).to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)


def read(tmp_path, content, **options):
    (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
    result = dmcl.find_groups(tmp_path / "table", box=20, **options)
    return result.members.as_array().tolist(), np.round(result.groups["x"], 9).tolist()


def numbers(replace):
    return HEADER + "\n" + re.sub(r"\d+\.\d+", lambda number: replace(float(number[0])), BODY)


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Latin-1": CLEAN.replace("halo", "h\xe4lo").encode("latin-1"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas between blanks": CLEAN.replace(",", " ").replace(".", ","),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n  \n,,,,\n"),
    "no last newline": CLEAN.rstrip(),
    "title": "Galaxies of run 7, made in 2024\n\n" + CLEAN,
    "database dump": "#OK\n#SQL= select a, b from c\n#COLUMN 1 name=id type=8\n#" + CLEAN + "#OK\n",
    "comments": "# made by hand\n" + CLEAN.replace("\n", "\n# a remark\n"),
    "commented header over blanks": "# "
    + HEADER.replace(",", ", ")
    + "\n"
    + BODY.replace(",", " \t ").replace("\n", " \n  "),
    "padding": CLEAN.replace(",", " , "),
    "quotes": re.sub(r"[^,\n]+", lambda value: f'"{value[0]}"', CLEAN),
    "units in brackets": "ID  X [kpc/h]  Y (h^-1 kpc)  Z[ckpc/h] halo\n"
    + numbers(lambda v: f"{v * 1000:.2f}").split("\n", 1)[1].replace(",", " "),
    "a row of units": HEADER
    + "\n,kpc/h,kpc/h,kpc/h,\n"
    + numbers(lambda v: f"{v * 1000:.2f}").split("\n", 1)[1],
    "a row of units, some unknown": HEADER + "\nnone,Mpc/h,Mpc/h,Mpc/h,count\n" + BODY,
    "a rule under the header": HEADER.replace(",", "|") + "\n--|--|--|--|--\n" + BODY.replace(",", "|"),
    "Fortran": numbers(lambda v: f"{v:+.8E}".replace("E", "D")),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "a note over two lines": HEADER + ",note\n" + BODY.replace("\n", ',"a, b\nc"\n'),
}


@pytest.mark.parametrize("block_bytes", [text.BLOCK_BYTES, 701])
@pytest.mark.parametrize("name", VARIANTS)
def test_text_as_saved_reads_like_a_clean_file(tmp_path, monkeypatch, name, block_bytes):
    expected = read(tmp_path, CLEAN)
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    assert read(tmp_path, VARIANTS[name]) == expected


def test_columns_by_number_without_a_header(tmp_path):
    with pytest.raises(dmcl.DmclError, match="no header"):
        read(tmp_path, BODY)
    assert read(tmp_path, BODY, columns={"id": 1, "x": 2, "y": "3", "z": 4}) == read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (CLEAN + "7,1,2\n", "'7,1,2' has 3 values"),
        (HEADER + "\n7,1,2\n" + BODY, "'7,1,2' has 3 values"),
        (HEADER + "\nfirst,,,,a\n" + BODY, "data row 1: column 'x' is missing"),
        (HEADER + "\nfirst,a,b,c,d\n" + BODY, "cannot be told apart|not a number|no columns"),
        (CLEAN + "7,1,two,3,4\n", "data row 61: column 'y' holds 'two'"),
        (CLEAN + "7,1,inf,3,4\n", "holds inf"),
        (CLEAN + '7,1,"1,234.5",3,4\n', "thousands"),
        (CLEAN + "7,12:30:01.5,2,3,4\n", "sexagesimal"),
        (CLEAN + "#7,1,2,3,4\n", "a comment or a row"),
        (HEADER + "\n#7,1,2,3,4\n" + BODY, "a comment or a row"),
        (CLEAN + '7,1,2,3,"4\n' + BODY, "never closed"),
        (CLEAN.replace(",", ";").replace(".", ",") + "7;1.234;2;3;4\n", "one decimal mark"),
        (CLEAN.replace("halo", "X"), "--column x=x or --column x=X"),
        (CLEAN.replace("halo", "x"), "--column x=2 or --column x=5"),
        ("x" * 2_000_000, "line of over"),
        ("c," * 20_000 + "\n" + "1," * 20_000, "limit is 10,000"),
        (b"PK\x03\x04", "no format"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_doubtful_file_is_refused(tmp_path, content, message):
    with pytest.raises(dmcl.DmclError, match=message):
        read(tmp_path, content)
