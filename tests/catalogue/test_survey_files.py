"""Made-up tables with the column names of public surveys. The second command at the latest gives the groups
of the clean twin: the one that the first ends in, or the first again with the options that it advised."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.table import Column, Table

import dmcl
from dmcl.core.tables import concatenate
from dmcl.mock.catalogues import SurveyMock

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

MOCK = pd.DataFrame(concatenate(list(SurveyMock(900, seed=4, spectroscopic_fraction=1).blocks())))
ROWS, RANDOM = len(MOCK), np.random.default_rng(0)
ID, RA, DEC, MAG = 39627000000000000 + np.arange(ROWS), *MOCK[["ra", "dec", "apparent_mag"]].to_numpy().T
IS_STAR, IS_BAD, HAS_SPECTRUM = RANDOM.random((3, ROWS)) < [[0.05], [0.1], [0.2]]
SIGMA, ERROR = RANDOM.uniform(0.004, 0.01, ROWS), RANDOM.uniform(2e-5, 1e-4, ROWS)
PHOTO_Z = abs(MOCK["redshift"].to_numpy() + RANDOM.normal(0, SIGMA)) + 0.01
Z = np.where(IS_BAD, RANDOM.uniform(0, 1.5, ROWS), np.where(IS_STAR, 2e-4, MOCK["redshift"]))


def mag(band):
    return MAG if band.lower() == "r" else MAG + RANDOM.normal(0, 0.5, ROWS)


def flux(band, zero_point=22.5):
    return 10 ** (0.4 * (zero_point - mag(band)))


def each(pattern, bands, values):
    return {pattern.format(band): values(band) for band in bands.split()}


def noise(names, low=0.0, high=1.0):
    return {name: RANDOM.uniform(low, high, ROWS) for name in names.split()}


def flags(names):
    return {name: RANDOM.integers(0, 4, ROWS) for name in names.split()}


def near(angle):
    return angle + RANDOM.normal(0, 1e-4, ROWS)


def legacy_photometry():
    return {
        **each("FLUX_{}", "G R Z W1 W2", flux),
        **each("FLUX_IVAR_{}", "G R Z W1 W2", lambda _: RANDOM.uniform(10, 900, ROWS)),
        **each("FIBERFLUX_{}", "G R Z", lambda _: flux("g") / 4),
        **noise("MW_TRANSMISSION_G MW_TRANSMISSION_R MW_TRANSMISSION_Z", 0.8),
        **noise("EBV SHAPE_R SHAPE_E1 SERSIC FRACFLUX_Z PARALLAX PMRA PMDEC"),
        **flags("MASKBITS RELEASE BRICKID REF_ID"),
        "GAIA_PHOT_G_MEAN_MAG": np.where(IS_STAR, MAG, 0),
    }


def redrock(name):
    return {
        "TARGETID": ID,
        name: Z,
        "ZERR": ERROR,
        "ZWARN": 4 * IS_BAD,
        "SPECTYPE": np.where(IS_STAR, "STAR", "GALAXY"),
        "MORPHTYPE": RANDOM.choice(["PSF", "DEV", "SER"], ROWS),
        **noise("CHI2 DELTACHI2 TSNR2_BGS", 10, 9000),
    }


def desi_zcatalog():
    table = redrock("Z") | {"COEFF": RANDOM.random((ROWS, 10)), "TARGET_RA": RA, "TARGET_DEC": DEC}
    table |= {"PLATE_RA": RA, "PLATE_DEC": DEC, "MEAN_FIBER_RA": near(RA), "MEAN_FIBER_DEC": near(DEC)}
    table |= noise("STD_FIBER_RA STD_FIBER_DEC MEAN_DELTA_X MEAN_DELTA_Y RMS_DELTA_X RMS_DELTA_Y")
    return [
        table | legacy_photometry() | {"ZCAT_NSPEC": flags("n")["n"], "ZCAT_PRIMARY": np.ones(ROWS, bool)}
    ]


def desi_full():
    table = redrock("Z_not4clus") | {"RA": RA, "DEC": DEC, "LOCATION_ASSIGNED": ~IS_BAD}
    table |= {name: np.where(IS_BAD, 999999, table[name]) for name in ("Z_not4clus", "ZERR", "ZWARN")}
    table["SPECTYPE"] = np.where(IS_BAD & ~IS_STAR, "999999", table["SPECTYPE"])
    others = noise("COMP_TILE FRACZ_TILELOCID FRAC_TLOBS_TILES WEIGHT_ZFAIL") | flags("NTILE ZWARN_MTL")
    return [legacy_photometry() | others | table]


def legacy_sweep():
    keys = {
        "RELEASE": np.full(ROWS, 10000),
        "BRICKID": np.arange(ROWS) // 100,
        "OBJID": np.arange(ROWS) % 100,
    }
    sweep = {"TYPE": np.where(IS_STAR, "PSF", "REX"), "RA": RA, "DEC": DEC, **noise("RA_IVAR DEC_IVAR")}
    photo_z = {"Z_PHOT_MEAN": PHOTO_Z, "Z_PHOT_MEDIAN": PHOTO_Z + SIGMA / 9, "Z_PHOT_STD": SIGMA}
    for share, width in [(68, SIGMA), (95, 2 * SIGMA)]:
        photo_z |= {f"Z_PHOT_L{share}": PHOTO_Z - width, f"Z_PHOT_U{share}": PHOTO_Z + width}
    photo_z |= {"Z_SPEC": np.where(HAS_SPECTRUM, MOCK["redshift"], -99), "TRAINING": HAS_SPECTRUM}
    return [legacy_photometry() | keys | sweep, keys | photo_z]


def sdss():
    table = {"objID": ID, "specObjID": ID + 7, "ra": RA, "dec": DEC, **each("{}", "u g r i", mag), "z": Z}
    table |= {"zErr": ERROR, "zWarning": 4 * IS_BAD, "class": np.where(IS_STAR, "STAR", "GALAXY")}
    table |= each("petroMag_{}", "u g r i z", mag) | each("modelMag_{}", "u g r i z", mag)
    return [table | noise("extinction_r petroR50_r petroMagErr_r") | noise("velDisp", 50, 300)]


def gama_dr4():
    table = {
        "uberID": ID,
        "CATAID": ID % 10**6,
        "RAcen": RA,
        "Deccen": DEC,
        "RAmax": near(RA),
        "Decmax": near(DEC),
    }
    table |= {
        "class": np.where(IS_STAR, "star", "galaxy"),
        "uberclass": 1 + IS_STAR,
        "Z": Z,
        "NQ": 4 - 3 * IS_BAD,
    }
    table |= each("flux_{}t", "u g r i Z Y J H K W1", lambda band: flux(band, 8.9))
    table |= each("flux_{}l", "g r i", lambda _: flux("g", 8.9)) | noise("flux_err_rt flux_err_Zt R50 axrat")
    return [table | flags("SC") | {"duplicate": np.zeros(ROWS, int)}]


def cosmos2020():
    table = {"ID": ID % 10**6, "ALPHA_J2000": RA, "DELTA_J2000": DEC, **noise("X_IMAGE Y_IMAGE", 0, 4e4)}
    table |= each("HSC_{}_MAG_AUTO", "g r i z y", mag) | each("HSC_{}_FLUX_AUTO", "g r i z y", flux)
    table |= noise("HSC_z_MAGERR_AUTO HSC_r_MAGERR_AUTO lp_zq") | {"FLAG_COMBINED": np.zeros(ROWS, int)}
    table |= {"lp_zBEST": np.where(IS_STAR, np.nan, PHOTO_Z), "lp_type": 1 * IS_STAR, "lp_zPDF": PHOTO_Z}
    table |= {"lp_zPDF_l68": PHOTO_Z - SIGMA, "lp_zPDF_u68": PHOTO_Z + SIGMA, "lp_zMinChi2": PHOTO_Z + SIGMA}
    table |= {"ez_z_phot": PHOTO_Z + SIGMA, "ez_z160": PHOTO_Z, "ez_z840": PHOTO_Z + 3 * SIGMA}
    return [table | {"ez_z_spec": np.full(ROWS, -1.0), "lp_MR": MAG - 39}]


def kids():
    table = {
        "ID": np.strings.add("KiDSDR4 J", ID.astype(str)),
        "RAJ2000": RA,
        "DECJ2000": DEC,
        "MAG_AUTO": MAG,
    }
    table |= {"FLUX_AUTO": flux("r", 0), **each("MAG_GAAP_{}", "u g r i Z Y J H Ks", lambda _: mag("g"))}
    table |= {"Z_B": PHOTO_Z, "Z_B_MIN": PHOTO_Z - SIGMA, "Z_B_MAX": PHOTO_Z + SIGMA, "Z_ML": PHOTO_Z + SIGMA}
    table |= noise("MAGERR_AUTO MAGERR_GAAP_Z ODDS T_B CLASS_STAR EXTINCTION_r") | noise("Xpos Ypos", 0, 2e4)
    return [table | {"SG2DPHOT": 1 * IS_STAR, "SG_FLAG": 1 - IS_STAR, **flags("MASK")}]


def euclid():
    table = {"OBJECT_ID": ID, "RIGHT_ASCENSION": RA, "DECLINATION": DEC, "SPURIOUS_FLAG": np.zeros(ROWS, int)}
    table |= {"RIGHT_ASCENSION_PSF_FITTING": near(RA), "DECLINATION_PSF_FITTING": near(DEC)}
    table |= each("FLUX_{}_TEMPLFIT", "Y J H", flux) | each("FLUX_{}_2FWHM_APER", "VIS Y J H", flux)
    table["FLUX_DETECTION_TOTAL"] = Column(flux("r", 23.9), unit="uJy")
    table |= noise("FLUXERR_DETECTION_TOTAL POINT_LIKE_PROB") | noise("MAG_STARGAL_SEP MU_MAX", 15, 25)
    width = 1.0364333894937898 * SIGMA  # of 70% of a Gaussian
    photo_z = {"OBJECT_ID": ID, "PHZ_MEDIAN": PHOTO_Z, "PHZ_MODE_1": PHOTO_Z + SIGMA / 9}
    photo_z["PHZ_70_INT"] = np.column_stack([PHOTO_Z - width, PHOTO_Z + width])
    photo_z["PHZ_90_INT"] = np.column_stack([PHOTO_Z - 2 * width, PHOTO_Z + 2 * width])
    photo_z |= {"PHZ_PDF": RANDOM.random((ROWS, 61)), "PHZ_FLAGS": np.zeros(ROWS, int)}
    return [table, photo_z | {"PHZ_CLASSIFICATION": 2 - IS_STAR}]


SPECTRA = np.where(IS_BAD, np.nan, Z)
BEST = np.where(HAS_SPECTRUM, [MOCK["redshift"], 0 * SIGMA], [PHOTO_Z, SIGMA])


@pytest.mark.parametrize(
    ("make", "redshift", "error"),
    [
        (desi_zcatalog, SPECTRA, ERROR),
        (desi_full, SPECTRA, ERROR),
        (sdss, SPECTRA, ERROR),
        (gama_dr4, SPECTRA, 0.0),
        (legacy_sweep, *BEST),
        (cosmos2020, PHOTO_Z, SIGMA),
        (kids, PHOTO_Z, SIGMA),
        (euclid, PHOTO_Z, SIGMA),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_second_command_gives_the_twins_groups(cli, make, redshift, error):
    for number, table in enumerate(tables := make()):
        Table(table).write(f"{number}.fits")
    command = ["survey", "0.fits", "-o", "out", "--overwrite", *["--join", "1.fits"] * (len(tables) > 1)]
    first = cli(*command)
    if first.status:
        second = cli(*shlex.split(first.err.splitlines()[-1])[1:])
    else:
        second = cli(*command, *shlex.split(re.search("To do so, add: (.*)", first.err)[1]))
    assert second.status == 0, second.err
    assert "marks" not in second.err

    clean = MOCK[["ra", "dec", "apparent_mag"]].assign(redshift=redshift, redshift_error=error)[~IS_STAR]
    twin, result = dmcl.find_groups(clean, dmcl.HaloLinks()), dmcl.open_result("out/result.zarr")
    assert twin.summary["largest_group"] > 5
    assert np.array_equal(result.group_id[~IS_STAR], np.flatnonzero(~IS_STAR)[twin.group_id])
    assert np.array_equal(result.members["excluded"], IS_STAR)
    assert np.allclose(
        result.members["log_m200"][~IS_STAR], twin.members["log_m200"], atol=0.01, equal_nan=True
    )


def sdss_targets():
    """Those without a spectrum have nulls, as from a left join."""
    table = pd.DataFrame(sdss()[0]).assign(petroMag_r=MAG - 2.03)
    spectra = ["z", "zErr", "zWarning"]
    table[spectra] = table[spectra].astype(object).mask(np.outer(IS_BAD, [True] * 3), "null")
    table.drop(columns="class")[~IS_STAR].to_csv("targets.csv", index=False)


def desi_targets():
    Table(desi_full()[0])[~IS_STAR].write("BGS_BRIGHT_full.dat.fits")


@pytest.mark.parametrize(("make", "out"), [(sdss_targets, "sdss"), (desi_targets, "desi")])
def test_the_manuals_recipes_give_missed_galaxies_their_groups(cli, make, out):
    make()
    page = (Path(__file__).parents[2] / "docs" / "missing-redshifts.md").read_text()
    done = cli(*shlex.split(re.search(rf"^dmcl (survey \S+ -o {out} .*)", page, re.MULTILINE)[1]))
    assert done.status == 0, done.err
    members = Table.read(f"{out}/members.fits").to_pandas()[IS_BAD[~IS_STAR]].query("excluded == 0")
    assert members["no_redshift"].all() and (members["multiplicity"] > 1).mean() > 0.1
