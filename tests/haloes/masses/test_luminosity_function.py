"""The masses' n(z) is the survey's selection, whatever structure crosses it."""

import numpy as np
import pandas as pd
import pytest
from seeds import seed

import dmcl
from dmcl.core.tables import concatenate
from dmcl.haloes.constants import Constants
from dmcl.haloes.masses import calibration
from dmcl.haloes.masses.luminosity_function import volume_ratios
from dmcl.haloes.relations.abundance import Axis, Shells
from dmcl.mock.catalogues import SurveyMock, numbered

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

AXIS, LIGHT = Axis(-6, 1 / 12, 42), np.linspace(0, 12, 300)
REDSHIFT = np.exp2(AXIS.middles)
SURVEYED = 1e4 * (REDSHIFT / 0.04) ** 3
WALL = 1 + 7 * np.exp(-(((REDSHIFT - 0.05) / 0.007) ** 2))


def found_over_true(contrast, bend=1.0, completeness=1.0):
    """Of n(z), if the fitted one is `bend` times the true one. The luminosity function is a power law."""
    is_seen = 2 * (AXIS.edges[:-1, None] + 6) < LIGHT
    counts = (SURVEYED * contrast * completeness)[:, None] * 0.05 * 2.0**-LIGHT * is_seen
    return bend / volume_ratios(
        Shells(AXIS, SURVEYED * contrast / bend, np.empty(0), Constants()), counts, SURVEYED
    )


def test_a_right_density_is_left_as_it_is():
    assert np.allclose(found_over_true(1.0), 1, atol=0.01)


@pytest.mark.parametrize("bend", [WALL, 4 ** np.clip(1.2 - np.arange(42) / 25, 0, 1)])
def test_one_that_followed_a_supercluster_is_put_right(bend):
    assert np.allclose(found_over_true(WALL, bend), 1, atol=0.3)


def test_a_loss_that_has_nothing_to_do_with_brightness_is_not_taken_for_a_void():
    ratio = found_over_true(1.0, completeness=np.exp(-((REDSHIFT / 0.08) ** 2)))
    assert np.allclose(ratio[REDSHIFT < 0.14], 1, atol=0.35)


def test_a_supercluster_leaves_the_masses_about_it_as_they_were(monkeypatch):
    """One tenth of a mock, with and without the haloes that the rest has in a slab of redshift."""
    mock = SurveyMock(80_000, seed=seed(2), spectroscopic_fraction=1, subhaloes=True)
    table = pd.DataFrame(concatenate(list(numbered(mock.blocks()))))
    table["ra"] = (table["ra"] - table["ra"].iloc[0] + 180) % 360
    centre = table.groupby("halo_id")[["ra", "redshift"]].transform("median")
    number, rest = np.divmod(centre["ra"] - table["ra"].min(), np.ptp(table["ra"]) / 10)
    table["ra"] += rest - centre["ra"] + 100
    plain = table[number == 0]
    dense = pd.concat([plain, table[(number > 0) & centre["redshift"].between(0.1, 0.13)]])

    def shift():
        before, after = (
            dmcl.find_groups(each, dmcl.HaloLinks(), area=mock.area / 10).members[: len(plain)]
            for each in (plain, dense)
        )
        is_compared = (before["is_central"] & after["is_central"] == 1) & (
            plain["redshift"] < 0.16
        ).to_numpy()
        return np.median(np.array(after["log_m200"] - before["log_m200"])[is_compared])

    allowed = shift()
    assert abs(allowed) < 0.3  # -0.1, with a scatter of 0.05
    monkeypatch.setattr(calibration, "volume_ratios", lambda shells, *_: np.ones(shells.axis.bins))
    assert abs(shift()) > abs(allowed) + 0.1
