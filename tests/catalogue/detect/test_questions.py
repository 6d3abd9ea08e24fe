"""Where names say too little, one message ends in a command that gives the clean twin's groups."""

import re
import shlex
from pathlib import Path

import astropy.units as u
import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import Angle
from astropy.io import fits
from astropy.table import Table
from astropy_healpix import HEALPix
from counterparts import BOX, SKY, C, assert_same, run, warnings_of

import dmcl

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

RANDOM = np.random.default_rng(0)
HALO = dmcl.HaloLinks()
CLUTTER = {
    "size": RANDOM.lognormal(4, 1, 150).round(2),
    "kind": RANDOM.integers(0, 4, 150),
    "note": "text",
    "number": np.arange(150),
}


def follow(cli, *command, says=()):
    """Runs it, and then the command that it ends in."""
    asked = cli(*command)
    asked.refused("Check this, and run it", *says)
    suggested = shlex.split(asked.err.splitlines()[-1])
    done = cli(*suggested[1:])
    assert done.status == 0, done.err
    return suggested


def assert_survey_of(twin):
    assert_same(dmcl.open_result("out/result.zarr"), run(twin, links=HALO), ids=False)


@pytest.mark.parametrize(
    "columns",
    [
        {"ra": "ra", "dec": "dec", "z": "redshift", "BJG": "mag"},
        {"p": "ra", "q": "dec", "s": "redshift", "t": "mag"},
        {"t": "mag", "s": "redshift", "p": "ra", "q": "dec"},
        {"de2000": "dec", "al2000": "ra", "speed": "cz", "bt": "mag"},
    ],
)
def test_unknown_names_are_judged_by_their_values(cli, columns):
    values = SKY.assign(cz=SKY["redshift"] * C)
    pd.DataFrame(CLUTTER | {name: values[role] for name, role in columns.items()}).to_csv(
        "t.csv", index=False
    )
    follow(cli, "survey", "t.csv", "-o", "out", says=["By their values"])
    assert_survey_of(SKY)


def test_hours_are_told_from_the_shape_of_the_field(cli):
    SKY.assign(ra=SKY["ra"] / 15).rename(columns={"ra": "al2000"}).to_csv("t.csv", index=False)
    assert "hour" in follow(cli, "survey", "t.csv", "-o", "out")
    assert_survey_of(SKY)


def test_a_table_without_a_header(cli):
    SKY.to_csv("sky.txt", sep=" ", header=False, index=False)
    follow(cli, "survey", "sky.txt", "-o", "out", says=["no header"])
    assert_survey_of(SKY)
    BOX.to_csv("box.txt", sep=" ", header=False, index=False)
    follow(cli, "run", "box.txt", "--box", 20, "-o", "r.zarr")
    assert_same(dmcl.open_result("r.zarr"), ids=False)


def test_no_command_is_offered_where_none_would_work(cli):
    shapes = {f"shape_{number}": RANDOM.random(150) for number in range(12)}
    SKY[["ra", "dec"]].assign(**shapes).to_csv("t.csv", index=False)
    asked = cli("survey", "t.csv", "-o", "out")
    asked.refused("no column for redshift", "--join")
    assert "Check this" not in asked.err


@pytest.mark.parametrize(
    ("command", "model"),
    [
        ("survey t.csv -o out --halo-version=1", "probabilistic"),
        ("run t.csv --links halo --min-probability 0.5 --groups out/groups.fits", "probabilistic"),
        ("run t.csv --masses --links cylinder --groups out/groups.fits", "cylinder"),
    ],
)
def test_without_a_brightness_the_command_finds_groups_without_masses(cli, command, model):
    SKY.drop(columns="mag").assign(z_err=1e-4).to_csv("t.csv", index=False)
    follow(cli, *command.split())
    assert Table.read("out/groups.fits").meta["LINKS"] == model


def test_too_few_redshifts_are_not_blamed_on_the_brightness(cli):
    SKY.assign(redshift=SKY["redshift"].where(SKY.index < 60)).to_csv("t.csv", index=False)
    follow(cli, "survey", "t.csv", "-o", "out", says=["only 60 galaxies here have a usable redshift"])


def test_an_answer_replaces_the_option_that_was_wrong(cli):
    SKY.assign(redshift=SKY["redshift"] * C).to_csv("t.csv", index=False)
    follow(cli, "run", "t.csv", "--column", "redshift=redshift", "-o", "r.zarr")
    assert_same(dmcl.open_result("r.zarr"))


def test_a_brightness_in_another_group_is_offered(cli):
    mass = RANDOM.lognormal(23, 1, 150)
    with h5py.File("t.hdf5", "w") as file:
        file["InputHalos/HaloCentre"], file["BoundSubhalo/StellarMass"] = BOX[["x", "y", "z"]], mass
        file["InputHalos/Index"] = np.arange(150)
    assert "stellar_mass=BoundSubhalo/StellarMass" in follow(
        cli, "survey", "t.hdf5", "--box", 20, "-o", "out"
    )


def test_a_distance_that_velocities_show_to_be_in_mpc_is_asked_about(cli):
    table = SKY.drop(columns="redshift").assign(Vls=SKY["redshift"] * C, dist=SKY["redshift"] * C / 75)
    table.to_csv("t.csv", index=False)
    follow(cli, "survey", "t.csv", "-o", "out", says=["Vls is about 75 times it"])
    assert_survey_of(SKY)
    assert "75 times" in warnings_of(run(table))
    assert not warnings_of(run(table, length_unit="Mpc/h")) + warnings_of(
        run(table.assign(Vls=table["dist"] * 100))
    )


@pytest.mark.parametrize("pattern", ["Opt{}", "{}2000", "HI_{}"])
@pytest.mark.parametrize("is_named", [False, True])
def test_angles_over_several_columns_may_have_a_prefix_or_a_suffix(pattern, is_named):
    hours, degrees = Angle(SKY["ra"], "deg").hms, Angle(SKY["dec"], "deg").signed_dms
    parts = [*hours, np.where(degrees.sign < 0, "-", "+"), *degrees[1:]]
    names = [pattern.format(name) for name in ("RAh", "RAm", "RAs", "DE-", "DEd", "DEm", "DEs")]
    table = SKY.drop(columns=["ra", "dec"]).assign(**dict(zip(names, parts, strict=True)))
    assert_same(run(table, columns={"ra": names[0], "dec": names[4]} if is_named else None))


def test_r2_is_an_axis_only_beside_r0_and_r1():
    ahf = BOX.rename(columns={"x": "Xc(6)", "y": "Yc(7)", "z": "Zc(8)"}).assign(**{"r2(14)": 1.5})
    assert_same(run(ahf, box=20))
    assert_same(run(BOX.rename(columns={"x": "r0", "y": "r1", "z": "r2"}), box=20))


def test_columns_that_hold_no_plain_numbers_do_not_stop_a_guess(cli):
    plain = SKY.rename(columns={"mag": "BJG"})
    uneven = [np.arange(row % 3 + 1.0) for row in range(150)]
    odd = [
        fits.Column("spectrum", "PD()", array=np.array(uneven, object)),
        fits.Column("bits", "11X", array=np.ones((150, 11), bool)),
        fits.Column("wave", "C", array=np.ones(150, complex)),
    ]
    fits.BinTableHDU.from_columns([*odd, *fits.table_to_hdu(Table.from_pandas(plain)).columns]).writeto(
        "t.fits"
    )
    plain.assign(spectrum=uneven, when=pd.Timestamp(0), nested=[{"a": 1}] * 150).to_parquet("t.parquet")
    for name in ("t.fits", "t.parquet"):
        follow(cli, "survey", name, "-o", "out", "--overwrite")
        assert_survey_of(SKY)


@pytest.mark.parametrize("name", ["FKstot", "f_F160W", "light [uJy]"])
def test_a_flux_is_offered_by_a_short_name_or_its_unit(cli, name):
    SKY.drop(columns="mag").assign(**{name: 10 ** (9 - 0.4 * SKY["mag"])}).to_csv("t.csv", index=False)
    assert f"flux={name.split()[0]}" in follow(cli, "survey", "t.csv", "-o", "out")


def test_numbers_mixed_with_text_are_not_offered(cli):
    SKY.assign(mag=SKY["mag"].astype(str) + ["", "r"] * 75).rename(
        columns={"mag": "Brightness and band"}
    ).to_csv("t.csv", index=False)
    follow(cli, "survey", "t.csv", "-o", "out", says=["not text such as"])


def test_a_map_whose_first_column_is_no_mask_is_asked_about(cli):
    SKY.to_csv("t.csv", index=False)
    pixels = np.unique(HEALPix(32, "nested").lonlat_to_healpix(*(SKY[["ra", "dec"]].to_numpy().T * u.deg)))
    header = fits.Header({"PIXTYPE": "HEALPIX", "NSIDE": 32, "ORDERING": "NESTED"})
    table = Table({"PIXEL": pixels, "EBV": np.full(len(pixels), 0.035), "MASK": np.ones(len(pixels))})
    fits.BinTableHDU(table, header).writeto("map.fits")
    assert "map.fits[MASK]" in follow(cli, "survey", "t.csv", "-o", "out", "--footprint", "map.fits")
    assert "EBV of map.fits[EBV], whose mean is 0.035" in warnings_of(run("t.csv", footprint="map.fits[EBV]"))
    cli("run", "t.csv", "--footprint", "map.fits[DEPTH]").refused("Choose from: EBV, MASK")
    cli("run", "t.csv", "--footprint", "map.fits[MASK]", "--groups", "map.fits", "--overwrite").refused(
        "is the input"
    )


@pytest.mark.parametrize(
    "tables",
    [
        {"A": SKY, "B": SKY[:120]},
        {"PLACES": SKY.drop(columns=["id", "redshift"]), "DEPTHS": SKY[["redshift"]]},
        {"A": SKY.assign(z_cmb=SKY["redshift"] + 0.01)},
        {"A": SKY.assign(RAJ2000=SKY["ra"] + 1)},
        {"A": SKY.rename(columns={"ra": "lon", "dec": "lat"})},
        {"A": SKY.assign(**BOX[["x", "y", "z"]])},
        {"A": SKY.rename(columns={"redshift": "cz"})},
    ],
    ids=["tables", "another table", "redshifts", "angles", "frame", "box and sky", "no velocities"],
)
def test_each_other_question_ends_in_a_command_that_runs(cli, tables):
    hdus = [fits.BinTableHDU(Table.from_pandas(frame), name=name) for name, frame in tables.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("t.fits")
    follow(cli, "survey", "t.fits", "-o", "out")
    assert dmcl.open_result("out/result.zarr").summary["largest_group"] > 2


def test_no_question_is_without_its_test():
    """A new one needs a test here that runs its command, and then this count."""
    sources = (path.read_text() for path in Path(dmcl.__file__).parent.rglob("*.py"))
    assert sum(len(re.findall(r"search\.ask\(|(raise|return) Question\(", text)) for text in sources) == 19
