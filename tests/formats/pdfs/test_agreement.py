"""PDFs are checked against what else is known of their galaxies."""

import h5py
import numpy as np
import pytest
from astropy.io import fits
from counterparts import SKY, run, warnings_of

import dmcl

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

GRID, BARE, ORDER = (
    np.linspace(0, 0.1, 101),
    SKY.drop(columns="redshift"),
    np.argsort(SKY["redshift"].to_numpy()),
)
CHI_SQUARED = 3 + ((GRID - SKY[["redshift"]].to_numpy()) / 0.003) ** 2
PDFS = np.exp(-CHI_SQUARED / 2)


def save_as_rail(rows, ids=None):
    with h5py.File("pdfs.hdf5", "w") as file:
        file["meta/pdf_name"], file["meta/xvals"], file["data/yvals"] = [b"interp"], GRID[None], PDFS[rows]
        file["ancil/zmode"] = SKY[["redshift"]].to_numpy()[rows]
        if ids is not None:
            file["ancil/id"] = ids[rows]
    return "pdfs.hdf5"


@pytest.mark.parametrize("name", ["id", "objectId"])
def test_rails_ids_show_another_order(cli, name):
    table, ids = BARE.rename(columns={"id": name}), SKY["id"].to_numpy()
    result = run(table, pdfs=save_as_rail(slice(None), ids))
    assert not warnings_of(result) and result.summary["columns"]["id"] == name
    with pytest.raises(dmcl.DmclError, match="same values in another order"):
        run(table, pdfs=save_as_rail(ORDER, ids))


def test_so_does_the_catalogues_own_estimate(cli):
    table = BARE.assign(z_phot=SKY["redshift"], z_phot_err=0.003)
    assert not warnings_of(run(table, pdfs=save_as_rail(slice(None))))
    assert "The PDFs contradict z_phot" in warnings_of(run(table, pdfs=save_as_rail(ORDER)))


@pytest.mark.parametrize(("name", "column"), [("CHI2", "[CHI2]"), ("CHI2", ""), ("FIT", "[FIT]")])
def test_a_chi_squared_is_no_pdf(cli, name, column):
    arrays = {"ZGRID": GRID, name: CHI_SQUARED, "COEFFS": PDFS[:, :12]}
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(v, name=n) for n, v in arrays.items())]).writeto(
        "e.fits"
    )
    with pytest.raises(dmcl.DmclError, match="looks like a chi-squared"):
        run(BARE, pdfs=f"e.fits{column}")
