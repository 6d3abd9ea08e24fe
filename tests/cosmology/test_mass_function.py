import numpy as np
import pytest
from colossus.cosmology import cosmology
from colossus.lss.mass_function import massFunction
from scipy.integrate import cumulative_trapezoid

from dmcl.cosmology import mass_function
from dmcl.cosmology.mass_function import LOG_MASSES, haloes_above


@pytest.mark.parametrize("redshift", [0, 0.5, 1.5, 3])
@pytest.mark.parametrize("omega_m", [0.2, 0.272, 0.315, 0.5])
def test_the_mass_function_matches_colossus(omega_m, redshift):
    cosmology.setCosmology(
        "ours",
        flat=True,
        H0=100 * mass_function.LITTLE_H,
        Om0=omega_m,
        Ob0=mass_function.BARYON_SHARE * omega_m,
        sigma8=mass_function.SIGMA_8,
        ns=mass_function.SPECTRAL_INDEX,
        relspecies=False,
        persistence="",
    )
    masses = np.linspace(16.4, 9, 2000)
    per_ln = massFunction(10**masses, redshift, mdef="200m", model="tinker08", q_out="dndlnM")
    theirs = cumulative_trapezoid(per_ln, -np.log(10) * masses, initial=0)
    densities = np.geomspace(1e-8, 1, 17)
    ours = np.interp(-np.log(densities), -np.log(haloes_above(omega_m, redshift)), LOG_MASSES)
    assert np.allclose(ours, np.interp(densities, theirs, masses), atol=0.025)
