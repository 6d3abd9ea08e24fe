import numpy as np
import pandas as pd
import pytest

import dmcl
from dmcl.core.tables import take
from dmcl.sample.number_density import find_strays, redshift_histogram


@pytest.mark.parametrize("links", [dmcl.CylinderLinks(), dmcl.HaloLinks()], ids=["cylinder", "halo"])
@pytest.mark.parametrize("kind", ["random", "placeholder"])
@pytest.mark.parametrize("limit", ["flux", "volume"])
def test_far_strays_leave_the_other_groups_alone(survey_mock, links, kind, limit):
    catalogue, area = survey_mock
    if limit == "volume":
        redshift, magnitude = catalogue["redshift"], catalogue["apparent_mag"]
        catalogue = take(catalogue, (redshift < 0.2) & (magnitude - 5 * np.log10(redshift / 0.2) < 19.8))
    random, count = np.random.default_rng(0), len(catalogue["redshift"])
    is_moved = random.permutation(count) < count // 100
    strays = random.uniform(0, 5, count) if kind == "random" else 9.999
    with pytest.warns(
        dmcl.DmclWarning, match=r"About \d+ galaxies lie beyond z" if kind == "random" else "exactly 9.999"
    ):
        moved = dmcl.find_groups(
            catalogue | {"redshift": np.where(is_moved, strays, catalogue["redshift"])}, links, area=area
        )
    without = dmcl.find_groups(take(catalogue, ~is_moved), links, area=area)
    assert dmcl.score(moved.group_id[~is_moved], without.group_id).vi < 0.02


@pytest.mark.parametrize("galaxies", [100, 3000, 1_000_000])
@pytest.mark.parametrize("steepness", [1, 1.5, 3])
def test_a_flux_limits_own_tail_is_no_stray(galaxies, steepness):
    """dN/dz goes as z^2 exp(-(z / 0.1)^steepness)."""
    redshift = 0.1 * np.random.default_rng(0).gamma(3 / steepness, size=galaxies) ** (1 / steepness)
    assert find_strays(redshift_histogram(redshift, None)) is None
    redshift[: galaxies // 100] = 9.999
    assert find_strays(redshift_histogram(redshift, None)).galaxies >= galaxies // 100


def test_stars_leave_the_ranks_alone(data):
    cone = pd.read_parquet(data / "surveys" / "sage-cone.parquet")
    random = np.random.default_rng(0)
    is_star = random.random(len(cone)) < 0.01
    starry = cone.assign(redshift=np.where(is_star, random.uniform(1e-4, 1e-3, len(cone)), cone["redshift"]))
    with pytest.warns(dmcl.DmclWarning, match=f"About {is_star.sum()} rows lie below z = 0.002"):
        with_stars = dmcl.find_groups(starry, dmcl.HaloLinks(), area=481)
    without = dmcl.find_groups(cone[~is_star], dmcl.HaloLinks(), area=481)
    assert dmcl.score(with_stars.group_id[~is_star], without.group_id).vi < 0.02


@pytest.mark.parametrize("times", [1.6, 2.5, 20])
def test_one_stray_among_a_hundred_moves_nothing(survey_mock, times):
    catalogue = pd.DataFrame(survey_mock[0]).nsmallest(100, "ra")
    stray = catalogue[:1].assign(redshift=times * catalogue["redshift"].max())
    with pytest.warns(dmcl.DmclWarning, match="left out of n"):
        found = dmcl.find_groups(pd.concat([catalogue, stray]), dmcl.CylinderLinks(), area=0.12)
    assert np.array_equal(
        found.group_id[:-1], dmcl.find_groups(catalogue, dmcl.CylinderLinks(), area=0.12).group_id
    )
