import numpy as np
import pytest
from colossus.cosmology import cosmology
from colossus.lss.mass_function import massFunction
from scipy.integrate import cumulative_trapezoid

from dmcl.cosmology.mass_function import LOG_MASSES, haloes_above
from dmcl.haloes.constants import Constants


@pytest.mark.parametrize("redshift", [0, 0.5, 1.5, 3])
@pytest.mark.parametrize("omega_m", [0.2, 0.272, 0.315, 0.5])
def test_the_mass_function_matches_colossus(omega_m, redshift):
    c = Constants()
    cosmology.setCosmology(
        "ours",
        flat=True,
        H0=100 * c.little_h,
        Om0=omega_m,
        Ob0=c.baryon_share * omega_m,
        sigma8=c.sigma_8,
        ns=c.spectral_index,
        relspecies=False,
        persistence="",
    )
    masses = np.linspace(16.4, 9, 2000)
    per_ln = massFunction(10**masses, redshift, mdef="200m", model="tinker08", q_out="dndlnM")
    theirs = cumulative_trapezoid(per_ln, -np.log(10) * masses, initial=0)
    densities = np.geomspace(1e-8, 1, 17)
    ours = np.interp(-np.log(densities), -np.log(haloes_above(omega_m, redshift, c.spectrum)), LOG_MASSES)
    assert np.allclose(ours, np.interp(densities, theirs, masses), atol=0.025)
