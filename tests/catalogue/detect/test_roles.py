"""Columns are judged by their names, neighbours, metadata and values."""

import shlex

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import Angle, SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from counterparts import BOX, SKY, C, assert_same, run, warnings_of

import dmcl

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

RANDOM = np.random.default_rng(0)
Z, NOISE = SKY["redshift"], RANDOM.uniform(0.5, 1.5, len(SKY))
PHOTO_Z = abs(Z + RANDOM.normal(0, 0.02, len(SKY)))
BANDS = {band: SKY["mag"] + k / 3 for k, band in enumerate("zirgu")}
WITHOUT_Z = SKY.drop(columns="redshift")


@pytest.mark.parametrize(
    "names",
    [
        "spec.ID spec.ALPHA spec.DELTA spec.Z spec.MAG",
        "TARGETID TARGET_RA TARGET_DEC Z MAG_R",
        "id_gama ra_gama dec_gama z_gama mag_gama",
        "id(1) ra(2) dec(3) z(4) mag(5)",
        "id coord_ra coord_dec Z_TONRY Ks",
        "objID objRA objDec z_final petroMag_r",
    ],
)
def test_names_with_a_prefix_or_suffix(names):
    distractions = {"pm_ra": NOISE, "pm_dec": NOISE, "ra_err": NOISE, "dec_err": NOISE, "z_flag": 4}
    assert_same(run(SKY.set_axis(names.split(), axis=1).assign(**distractions)))


def test_ucds_name_columns(tmp_path):
    table = Table.from_pandas(SKY.set_axis(["id", "c1", "c2", "c3", "c4"], axis=1))
    for name, ucd in zip(
        table.colnames[1:],
        ["pos.eq.ra;meta.main", "pos.eq.dec", "src.redshift", "phot.mag;em.opt.R"],
        strict=True,
    ):
        table[name].meta["ucd"] = ucd
    table.write(tmp_path / "t.vot", format="votable")
    assert_same(run(tmp_path / "t.vot"))


@pytest.mark.parametrize(
    ("columns", "redshift", "error"),
    [
        ({"specz": Z, "speczerr": 2e-4 * NOISE, "photoz": PHOTO_Z, "photozerr": 0.02}, "specz", "speczerr"),
        ({"specz": Z, "photoz": PHOTO_Z, "photozerr": 0.02}, "specz", None),
        ({"z_spec": Z, "z_phot_err": 0.02}, "z_spec", None),
        ({"z": Z, "z_phot": PHOTO_Z, "z_phot_err": 0.02}, "z", None),
        ({"z_spec": Z, "z_phot": PHOTO_Z, "z_err": 0.02 * NOISE}, "z_spec", None),
        ({"z_spec": Z, "z_phot": PHOTO_Z, "z_err": 2e-4 * NOISE}, "z_spec", "z_err"),
        ({"z_spec": Z, "z_phot": PHOTO_Z, "z_err": 0.02 * NOISE}, "z_phot", "z_err"),
        ({"zspec": Z, "e_zspec": 2e-4, "zphot": PHOTO_Z, "e_zphot": 0.02}, "zspec", "e_zspec"),
        ({"zcmb": Z, "z": Z + 1e-3, "z_err": 2e-4}, "zcmb", "z_err"),
        ({"redshift": Z, **BANDS, **{f"err_{band}": 0.03 * NOISE for band in BANDS}}, "redshift", None),
        ({"redshift": Z, "z": BANDS["z"], "z_err": 0.03 * NOISE}, "redshift", None),
    ],
)
def test_an_error_belongs_to_the_redshift_chosen(columns, redshift, error):
    result = run(WITHOUT_Z.assign(**columns), columns={"redshift": redshift})
    assert result.summary["columns"].get("redshift_error") == error


@pytest.mark.parametrize(
    ("name", "factor", "unit"),
    [
        ("specz_err", 1, None),
        ("cz_err", C, None),
        ("z_err", C, None),
        ("z_err", 1e4, "1e-4"),
        ("z_err", 1e4, "10**-4"),
        ("z_err", C / 10, "10km/s"),
    ],
)
def test_the_unit_of_an_error(tmp_path, name, factor, unit):
    table = WITHOUT_Z.assign(specz=Z, **{f"{name} [{unit}]" if unit else name: 2e-3 * NOISE * factor})
    table.to_csv(tmp_path / "t.csv", index=False)
    assert_same(run(tmp_path / "t.csv"), run(SKY.assign(redshift_error=2e-3 * NOISE)))


def test_the_z_band_is_no_redshift():
    assert_same(run(SKY.assign(**BANDS)))
    assert_same(run(SKY.assign(z=BANDS["z"])))
    with pytest.raises(dmcl.DmclError, match=r"z \(.*\) looks like a magnitude") as asked:
        run(WITHOUT_Z.assign(**BANDS, z1=Z))
    assert asked.value.answer == ["--column", "redshift=z1"]


def test_what_must_be_asked_is_asked_once_and_ends_in_a_command(cli):
    other = {"RAJ2000": SKY["ra"] + 1, "DEJ2000": SKY["dec"] + 1, "z_phot": PHOTO_Z, "gmag": SKY["mag"] + 1}
    SKY.assign(**other).to_csv("my file.csv", index=False)
    asked = cli("run", "my file.csv", "--json")
    asked.refused("ra=RAJ2000", "dec=DEJ2000", "redshift=z_phot")
    program, *arguments = shlex.split(asked.err.splitlines()[-1])
    assert program == "dmcl"
    assert cli(*arguments).json["links"] == run(SKY).summary["links"]


def test_columns_that_agree_need_no_question(cli):
    twice = SKY.assign(
        _RAJ2000=SKY["ra"].round(4),
        _DEJ2000=SKY["dec"].round(4),
        cz=(Z * C).round(),
        x=NOISE * 2000,
        y=NOISE * 900,
    )
    assert_same(run(twice.rename(columns={"redshift": "z"})))
    on_an_image = twice.rename(columns={"ra": "obj_ra", "dec": "obj_dec", "redshift": "z"}).drop(
        columns=["_RAJ2000", "_DEJ2000"]
    )
    assert_same(run(on_an_image))
    frames = WITHOUT_Z.assign(zhelio=Z + 1e-3, zcmb=Z)
    frames.to_csv("frames.csv", index=False)
    assert "To change it, give --column redshift=zhelio" in cli("run", "frames.csv").err
    assert_same(run(frames))


def test_unnamed_frames_are_asked_about():
    galactic = SkyCoord(SKY["ra"], SKY["dec"], unit="deg").galactic
    table = {
        "ID": SKY["id"],
        "lat": galactic.b.deg,
        "long": galactic.l.deg,
        "czHelio": Z * C,
        "Ks": SKY["mag"],
    }
    with pytest.raises(dmcl.DmclError, match="--column glon=long --column glat=lat"):
        run(table)
    assert_same(run(table, columns={"glon": "long", "glat": "lat", "apparent_mag": "Ks"}))


JUNK = np.where(np.arange(len(SKY)) == 70, "...", "")


@pytest.mark.parametrize(
    "extra",
    [
        {"gmag": SKY["mag"] + NOISE, "umag": 99.0},
        {"objid": SKY["id"] * 1e15, "galaxy_id": 7},
        {"completeness": NOISE * 60},
        {"completeness": np.where(NOISE > 1.4, 0, 1)},
        {"stellar_mass": "n.a."},
        {"z_err": np.nan},
        {"spectrum": [list(range(k % 4)) for k in range(len(SKY))]},
    ],
    ids=lambda extra: next(iter(extra)),
)
def test_an_optional_column_never_blocks(extra, tmp_path):
    table = SKY.rename(columns={"mag": "rmag"}).assign(**extra).iloc[:, ::-1]
    table.to_parquet(tmp_path / "t.parquet")
    for catalogue in (table, tmp_path / "t.parquet"):
        assert_same(run(catalogue))


def test_the_choice_of_magnitude_is_printed(cli):
    SKY.drop(columns="mag").assign(gmag=SKY["mag"] + NOISE, rmag=SKY["mag"]).to_csv("t.csv", index=False)
    assert "apparent_mag is rmag, as usual names come first, then r" in cli("run", "t.csv").err
    assert "--column apparent_mag=gmag" in cli("run", "t.csv").err


def test_a_looser_magnitude_is_found_by_every_command(cli):
    SKY.rename(columns={"mag": "Ks"}).to_csv("t.csv", index=False)
    assert cli("info", "t.csv", "--json").json["roles"]["apparent_mag"]["column"] == "Ks"
    cli("ingest", "t.csv", "t.zarr")
    for catalogue in ("t.csv", "t.zarr"):
        assert_same(run(catalogue, links=dmcl.HaloLinks()), run(SKY, links=dmcl.HaloLinks()))


def test_a_looser_name_adds_no_column_to_a_default_run(cli):
    SKY.rename(columns={"mag": "Ks", "id": "phot.id"}).to_csv("t.csv", index=False)
    assert "give --column apparent_mag=Ks --column id=phot.id" in cli("run", "t.csv").err
    cli("ingest", "t.csv", "t.zarr")
    plain = run(SKY.drop(columns=["mag", "id"]))
    for catalogue in ("t.csv", "t.zarr"):
        result = run(catalogue, output=f"of-{catalogue}.zarr")
        assert_same(result, plain, ids=False)
        assert result.members.colnames == plain.members.colnames
        assert result.summary["columns"] == plain.summary["columns"]


@pytest.mark.parametrize(
    "others",
    [
        {"M_r": SKY["mag"] - 36, "logmstar": 9 + NOISE},
        {"M_r": SKY["mag"] - 36, "mag": SKY["mag"], "logM": 9 + NOISE},
        {"Ks": SKY["mag"], "spec.completeness": NOISE / 2, "spec.z_err": 1e-4 * NOISE, "spec.id": SKY["id"]},
    ],
)
def test_no_role_hangs_on_another_columns_name(others):
    table, choices = SKY[["ra", "dec", "redshift"]].assign(**others), []
    for names in ({}, {"redshift": "z_final"}, {"ra": "objRA", "dec": "objDec"}):
        columns = run(table.rename(columns=names), links=dmcl.HaloLinks()).summary["columns"]
        choices.append({role: name for role, name in columns.items() if name in others})
    assert set(choices[0].values()) == set(others)
    assert choices[0] == choices[1] == choices[2]


def test_a_named_brightness_is_not_outranked_by_a_guess():
    table = SKY.assign(M_r=-20 - NOISE)
    named = run(table, links=dmcl.HaloLinks(), columns={"apparent_mag": "mag"})
    assert_same(named, run(SKY, links=dmcl.HaloLinks()))


def test_naming_a_stellar_mass_takes_no_column_from_a_default_run(cli):
    table = SKY.rename(columns={"redshift": "z_final", "mag": "Ks"}).assign(heft=9 + NOISE)
    table.to_csv("t.csv", index=False)
    cli("ingest", "t.csv", "t.zarr", "--column", "stellar_mass=heft")
    by_mass = run(SKY.drop(columns="mag").assign(logmstar=9 + NOISE), links=dmcl.HaloLinks())
    for catalogue in ("t.csv", "t.zarr"):
        assert_same(run(catalogue, columns={"stellar_mass": "heft"}))
        assert_same(run(catalogue, links=dmcl.HaloLinks(), columns={"stellar_mass": "heft"}), by_mass)


@pytest.mark.parametrize("extra", [{"spec.completeness": NOISE / 3}, {"spec.z_err": 3e-3 * NOISE}])
def test_a_looser_name_changes_no_group_of_a_default_run(extra):
    assert_same(run(SKY.rename(columns={"redshift": "zcmb"}).assign(**extra)))


def test_a_galactic_latitude_is_no_magnitude():
    table = SKY.assign(l=100 + NOISE, b=-20 - NOISE)
    assert_same(run(table, links=dmcl.HaloLinks()), run(SKY, links=dmcl.HaloLinks()))


def test_a_magnitudes_sign_says_which_kind_it_is():
    absolute = SKY.assign(mag=SKY["mag"] - 36)
    assert_same(run(absolute), run(absolute.rename(columns={"mag": "abs_mag"})))
    with pytest.raises(dmcl.DmclError, match="wrong sign"):
        run(absolute, columns={"apparent_mag": "mag"})


@pytest.mark.parametrize("placeholder", [0, -9.99, -1, 9.99, 99, "..."])
def test_placeholder_magnitudes_are_missing(placeholder, tmp_path):
    is_marked = np.arange(len(SKY)) % 9 == 4
    SKY.assign(mag=SKY["mag"].astype(object).mask(is_marked, placeholder)).to_csv(
        tmp_path / "t.csv", index=False
    )
    result = run(tmp_path / "t.csv")
    assert f"{is_marked.sum()} galaxies have no usable apparent_mag" in warnings_of(result)
    assert_same(result, run(SKY.assign(mag=SKY["mag"].mask(is_marked))))


def test_missing_errors_block_only_if_the_column_was_named():
    table = SKY.assign(z_err=np.where(NOISE > 1.4, -1, 1e-3))
    assert_same(run(table), run(table.assign(z_err=table["z_err"].clip(0))))
    with pytest.raises(dmcl.DmclError, match="missing or negative redshift error"):
        run(table, columns={"redshift_error": "z_err"})


def test_logarithmic_masses_are_told_by_their_values():
    logs, plain = 17 - 0.4 * SKY["mag"], SKY.drop(columns="mag")
    twin = run(plain.assign(stellar_mass=10**logs))
    assert_same(run(plain.assign(mstar=logs)), twin)
    assert_same(run(plain.assign(mstar=10 ** (logs - 10))), twin)


@pytest.mark.parametrize("tile_size", [None, 40])
@pytest.mark.parametrize("offset", [0, 1e-4])
def test_repeated_rows_are_counted(tile_size, offset):
    again = SKY[:34].assign(redshift=Z[:34] + 1e-5, dec=SKY["dec"][:34] + offset)
    assert "34 rows repeat" in warnings_of(run(pd.concat([SKY, again]), tile_size=tile_size))
    assert "34 rows repeat" in warnings_of(run(pd.concat([BOX, BOX[:34]]), box=20, tile_size=tile_size))


@pytest.mark.parametrize(
    ("ra", "dec"), [(np.nan, 1), (180, np.nan), (-99.9, -99.9), (-999, 0), (999.99, 99.99), (0, -99)]
)
def test_a_row_without_a_position_is_a_flagged_single(ra, dec, tmp_path):
    table = pd.concat([SKY, SKY[:3].assign(ra=ra, dec=dec, id=[1, 2, 3])])
    result = run(table, links=dmcl.HaloLinks(), tile_size=60, output=tmp_path / "r.zarr")
    assert [text[:27] for text in result.summary["warnings"]] == ["3 galaxies have no position"]
    assert np.array_equal(result.group_id, [*run(SKY, links=dmcl.HaloLinks()).group_id, 150, 151, 152])
    assert result.members["no_redshift"].tolist() == [0] * 150 + [1] * 3
    assert np.isnan(result.groups["ra"][-3:]).all()
    result.report(tmp_path / "page.html")


@pytest.mark.parametrize("separator", [":", " ", "hms"])
def test_sexagesimal_positions(separator, tmp_path):
    ra = Angle(SKY["ra"], u.deg).to_string(u.hour, sep=separator, precision=5, pad=True)
    dec = Angle(SKY["dec"], u.deg).to_string(
        u.deg, sep=separator.replace("h", "d"), precision=4, alwayssign=True
    )
    assert any(text.startswith("-0") for text in dec)
    SKY.assign(ra=ra, dec=dec).to_csv(tmp_path / "t.csv", index=False)
    assert_same(run(tmp_path / "t.csv"))
    assert_same(run(SKY.assign(ra=Angle(SKY["ra"], u.deg).to_string(sep=":", precision=4), dec=dec)))
    for wrong in ("180.5", "12:75:00"):
        with pytest.raises(dmcl.DmclError, match="data row 150: column 'ra'"):
            run(SKY.assign(ra=[*ra[:-1], wrong], dec=dec))


@pytest.mark.parametrize(
    ("name", "h", "options"), [("distance", 1, {}), ("Dist [Mpc]", 0.7, {"little_h": 0.7, "omega_m": 0.31})]
)
def test_distances_stand_for_redshifts(name, h, options, cli):
    omega_m = options.get("omega_m", 0.272)
    WITHOUT_Z.assign(**{name: FlatLambdaCDM(100 * h, omega_m).comoving_distance(Z.to_numpy()).value}).to_csv(
        "t.csv", index=False
    )
    assert_same(run("t.csv", output="r.zarr", **options), run(SKY, omega_m=omega_m))
    cli("run", "r.zarr", "--omega-m", 0.4).refused("became redshifts with Omega_m")


def test_naming_a_vector_names_every_axis():
    positions = BOX[list("xyz")].to_numpy()
    table = {"id": BOX["id"], "x_L2com": positions, "v_L2com": positions * 30}
    assert_same(run(table, box=20))
    assert_same(run(table | {"x_com": positions / 2}, box=20, columns={"x": "x_L2com"}))


def test_info_shows_how_a_catalogue_would_be_read(cli):
    table = WITHOUT_Z.assign(cz=(Z * C).mask(np.arange(150) < 5))
    table[:70].to_csv("a.csv", index=False)
    table[70:].to_csv("b.csv", index=False)
    facts = cli("info", "*.csv", "--json").json
    assert (facts["files"], facts["galaxies"], facts["geometry"]) == (2, 150, "sky")
    assert facts["area"] == run(table).summary["area"]
    expected = {
        "column": "cz",
        "unit": "km/s",
        "range_of": "redshift",
        "low": Z[5:].min(),
        "high": Z[5:].max(),
        "missing": 5,
    }
    assert facts["roles"]["cz"] == pytest.approx(expected)
    assert facts["roles"]["dec"]["low"] == pytest.approx(SKY["dec"].min())
    assert "5 galaxies have no usable redshift" in facts["warnings"][0]
    assert "Footprint" in cli("info", "a.csv").out
    table[:3].to_csv("few.txt", index=False)
    assert "too few" in cli("info", "few.txt", "--json").json["warnings"][0]


@pytest.mark.parametrize("missing", [np.nan, -99])
def test_a_large_catalogue_is_read_alike_if_its_gaps_come_first(monkeypatch, missing):
    for name, value in (("_WHOLE_ROWS", 20), ("_ROWS_OF_EACH", 3)):
        monkeypatch.setattr(f"dmcl.catalogue.peek.{name}", value)
    is_gap = np.arange(len(SKY)) < 40
    table = SKY.drop(columns="mag").assign(
        gmag=SKY["mag"] + 1,
        rmag=SKY["mag"].mask(is_gap, missing),
        z_err=np.where(is_gap, missing, 1e-4 * NOISE),
    )
    first, last = (run(rows).summary["columns"] for rows in (table, table[::-1]))
    assert first == last
    assert (first["apparent_mag"], first["redshift_error"]) == ("rmag", "z_err")


@pytest.mark.parametrize("decoy", [{"V": SKY["mag"] + 6}, {"vel": RANDOM.normal(0, 300, len(SKY))}])
def test_a_band_or_a_peculiar_velocity_is_no_cz(decoy):
    with pytest.raises(dmcl.DmclError, match="no column for redshift"):
        run(WITHOUT_Z.assign(**decoy))
    assert_same(run(WITHOUT_Z.assign(**dict.fromkeys(decoy, Z * C))))
