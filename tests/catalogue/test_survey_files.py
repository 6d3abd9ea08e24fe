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
    photo_z |= {f"{name}_I": np.full(ROWS, -99.0) for name in photo_z if name.startswith("Z_PHOT")}
    photo_z["SURVEY"] = np.where(HAS_SPECTRUM, "GAMA", "")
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


def rubin():
    table = {"objectId": ID, "coord_ra": RA, "coord_dec": DEC, "refExtendedness": 1.0 - IS_STAR}
    table |= each("{}_cModelFlux", "u g r i z y", lambda band: flux(band, 31.4))
    table |= noise("r_cModelFluxErr z_cModelFluxErr r_extendedness ebv")
    for code, shift in (("fzboost", 0), ("knn", SIGMA), ("bpz", -SIGMA)):
        table |= {f"{code}_z_{name}": PHOTO_Z + shift for name in ("mode", "mean", "median")}
        for share, width in [(68, SIGMA), (95, 2 * SIGMA)]:
            table[f"{code}_z_err{share}_low"] = PHOTO_Z + shift - width
            table[f"{code}_z_err{share}_high"] = PHOTO_Z + shift + width
    return [table]


def hsc():
    table = {"object_id": ID, "ra": RA, "dec": DEC, "isprimary": np.ones(ROWS, bool)}
    table |= each("{}_cmodel_mag", "g r i z y", mag) | {"i_extendedness_value": 1.0 - IS_STAR}
    table |= {"photoz_mean": PHOTO_Z + SIGMA, "photoz_best": PHOTO_Z, "photoz_mc": PHOTO_Z - SIGMA}
    table |= {"photoz_std_mean": 2 * SIGMA, "photoz_std_best": SIGMA, **noise("photoz_risk_best a_r")}
    return [table | {"photoz_err68_min": PHOTO_Z - 2 * SIGMA, "photoz_err68_max": PHOTO_Z + 2 * SIGMA}]


def photometry():
    return {
        "id": ID % 10**6,
        "ra": RA,
        "dec": DEC,
        "r_mag": MAG,
        "class": np.where(IS_STAR, "STAR", "GALAXY"),
    }


def eazy():
    table = {"id": ID % 10**6, "z_spec": np.where(HAS_SPECTRUM, MOCK["redshift"], -1)}
    table |= dict.fromkeys(("z_a", "z_m1", "z_p", "z_m2"), PHOTO_Z + SIGMA) | noise("chi_a chi_p odds")
    for share, width in [(68, SIGMA), (95, 2 * SIGMA), (99, 3 * SIGMA)]:
        table |= {f"l{share}": PHOTO_Z - width, f"u{share}": PHOTO_Z + width}
    return [photometry(), table | noise("q_z peak_prob") | {"z_peak": PHOTO_Z, "z_mc": PHOTO_Z - SIGMA}]


def eazy_without_spectra():
    first, second = eazy()
    return [first, second | {"z_spec": np.full(ROWS, -1.0)}]


def eazy_py():
    table = {
        "id": ID % 10**6,
        "z_spec": np.where(HAS_SPECTRUM, MOCK["redshift"], -1),
        "z_ml": PHOTO_Z + SIGMA,
    }
    shares = {"z025": -2, "z160": -1, "z500": 0.1, "z840": 1, "z975": 2, "z_phot": 0}
    table |= {name: PHOTO_Z + sigmas * SIGMA for name, sigmas in shares.items()}
    return [photometry(), table | noise("z_phot_chi2 z_phot_risk z_min_risk z_raw_chi2")]


def lephare():
    table = {"IDENT": ID % 10**6}
    for name, shift in (("Z_BEST", 0), ("Z_MED", SIGMA), ("Z_ML", -SIGMA)):
        middle = PHOTO_Z + shift
        table |= {name: middle, f"{name}68_LOW": middle - SIGMA, f"{name}68_HIGH": middle + SIGMA}
    table |= noise("CHI_BEST Z_SEC ZQ_BEST") | {"ZSPEC": np.where(HAS_SPECTRUM, MOCK["redshift"], -99)}
    return [photometry(), table]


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
        (rubin, PHOTO_Z, SIGMA),
        (hsc, PHOTO_Z, SIGMA),
        (eazy, *BEST),
        (eazy_without_spectra, PHOTO_Z, SIGMA),
        (eazy_py, *BEST),
        (lephare, *BEST),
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


def recipe(page, out):
    text = (Path(__file__).parents[2] / "docs" / f"{page}.md").read_text()
    return shlex.split(re.search(rf"^dmcl (survey .* -o {out}\b.*)", text, re.MULTILINE)[1])


def legacy_recipe():
    """Some rows lie by a large galaxy, some by a bright star, and some have COSMOS's redshifts."""
    sweep, photo_z = legacy_sweep()
    bits = RANDOM.choice([0, 1 << 12, 1 << 1, 1 << 13], ROWS, p=[0.8, 0.1, 0.05, 0.05])
    sweep |= {"MASKBITS": bits, "FLUX_R": flux("r") / 3 * sweep["MW_TRANSMISSION_R"]}
    is_cosmos = HAS_SPECTRUM & IS_BAD
    photo_z |= {"SURVEY": np.where(is_cosmos, "COSMOS2015", photo_z["SURVEY"])}
    is_wanted = ~IS_STAR & np.isin(bits, [0, 1 << 12]) & (flux("r") / 3 > 5)
    redshift = np.where(is_cosmos, PHOTO_Z, BEST[0])
    return {"sweep.fits": sweep, "sweep-pz.fits": photo_z}, is_wanted, redshift


def desi_recipe():
    (table,) = desi_zcatalog()
    table = {name: column for name, column in table.items() if not name.startswith("MW_")}  # as in its files
    is_bright = RANDOM.random(ROWS) < 0.8
    return {"zall.fits": table | {"BGS_TARGET": np.where(is_bright, 2, 1)}}, ~IS_STAR & is_bright, SPECTRA


def desi_clustering_recipe():
    table = {"TARGETID": ID, "RA": RA, "DEC": DEC, "Z": MOCK["redshift"], "flux_r_dered": flux("r")}
    table |= noise("WEIGHT WEIGHT_COMP", 1, 2) | noise("FRAC_TLOBS_TILES WEIGHT_FKP", 0.9)
    return {"BGS_BRIGHT_NGC_clustering.dat.fits": table}, np.ones(ROWS, bool), MOCK["redshift"]


def rubin_recipe():
    (table,) = rubin()
    table |= {"i_cModelMag": mag("i") + 3.5, "ebv": table["ebv"] / 10}
    is_wanted = ~IS_STAR & (table["i_cModelMag"] - 2.06 * table["ebv"] < 23)
    return {"objects.parquet": table}, is_wanted, PHOTO_Z


def hsc_recipe():
    (table,) = hsc()
    table |= {"i_cmodel_mag": mag("i") + 3.5, "a_i": table["a_r"] / 10}
    return {"hsc.fits": table}, ~IS_STAR & (table["i_cmodel_mag"] - table["a_i"] < 23), PHOTO_Z


def qop_recipe():
    table = {"RA": RA, "DEC": DEC, "z": Z, "qop": np.where(IS_STAR, 6, np.where(IS_BAD, 2, 4)), "r_mag": MAG}
    return {"aat.fits": table}, ~IS_STAR, SPECTRA


@pytest.mark.parametrize(
    ("make", "out"),
    [
        (legacy_recipe, "legacy"),
        (desi_recipe, "desi"),
        (desi_clustering_recipe, "bgs"),
        (rubin_recipe, "rubin"),
        (hsc_recipe, "hsc"),
        (qop_recipe, "aat"),
    ],
)
def test_each_recipe_of_the_manual_keeps_the_right_rows_and_redshifts(cli, make, out):
    files, is_wanted, redshift = make()
    for name, table in files.items():
        (pd.DataFrame(table).to_parquet if "parquet" in name else Table(table).write)(name)
    done = cli(*recipe("survey-files", out))
    assert done.status == 0, done.err
    members = Table.read(f"{out}/members.fits").to_pandas()
    assert np.array_equal(members.get("excluded", 0 * ID) == 0, is_wanted) and is_wanted.mean() > 0.3
    assert np.allclose(members["redshift"][is_wanted], np.asarray(redshift)[is_wanted], equal_nan=True)
    assert "taken as exact" not in done.err


@pytest.mark.parametrize(("make", "out"), [(sdss_targets, "sdss"), (desi_targets, "desi")])
def test_the_manuals_recipes_give_missed_galaxies_their_groups(cli, make, out):
    make()
    done = cli(*recipe("missing-redshifts", out))
    assert done.status == 0, done.err
    members = Table.read(f"{out}/members.fits").to_pandas()[IS_BAD[~IS_STAR]].query("excluded == 0")
    assert members["no_redshift"].all() and (members["multiplicity"] > 1).mean() > 0.1
