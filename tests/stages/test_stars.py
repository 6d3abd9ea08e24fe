"""Stars never get a halo."""

import numpy as np
import pandas as pd
import pytest
from counterparts import assert_same, run, warnings_of

import dmcl

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

HALO = dmcl.HaloLinks()


@pytest.fixture(scope="module")
def galaxies(survey_mock):
    return pd.DataFrame(survey_mock[0])[["id", "ra", "dec", "redshift", "redshift_error", "apparent_mag"]]


def with_near_rows(galaxies, redshifts):
    near = galaxies.sample(len(redshifts), replace=True, random_state=0).assign(id=-1, redshift=redshifts)
    near["ra"] += np.random.default_rng(0).normal(0, 0.05, len(near))
    return pd.concat([galaxies, near], ignore_index=True)


@pytest.mark.parametrize("count", [90, 7000])
def test_many_are_left_out_of_the_sample(cli, galaxies, count):
    starry = with_near_rows(galaxies, np.random.default_rng(1).uniform(1e-5, 8e-4, count))
    # Rows that lack a brightness as well as a redshift are not taken for missed galaxies.
    blanked = {name: starry[name].where(starry["id"] >= 0) for name in ("redshift", "apparent_mag")}
    twin = run(starry.assign(**blanked), links=HALO)
    starry.to_parquet("t.parquet")
    cli("ingest", "t.parquet", "t.zarr", "--tile-size", 2000)
    for result in (run(starry, links=HALO), run("t.zarr", links=HALO, output="r.zarr")):
        assert_same(result, twin)
        assert f"{count:,} rows lie below z = 0.002" in warnings_of(result)
    assert not run("t.zarr").members["no_redshift"][-count:].any()  # the default model keeps its groups


def test_a_clump_too_small_to_stand_out_has_no_mass(galaxies):
    result = run(
        with_near_rows(galaxies.assign(redshift_error=0.0), np.linspace(4e-4, 4.3e-4, 12)), links=HALO
    )
    clump = result.members[-12:]
    assert clump["multiplicity"].max() > 4
    assert np.array_equal(np.isnan(clump["log_m200"]), clump["multiplicity"] > 1)
    assert "They have no mass" in warnings_of(result)


def test_the_slow_members_of_a_nearby_cluster_are_no_stars(galaxies):
    result = run(
        with_near_rows(galaxies, abs(np.random.default_rng(1).normal(0.0037, 0.002, 300))), links=HALO
    )
    assert not result.members["no_redshift"][-300:].any()


def test_rows_without_a_redshift_are_not_said_to_be_grouped_with_their_copies(galaxies):
    blank = galaxies[:50].assign(redshift=np.nan)
    assert "repeat" not in warnings_of(run(pd.concat([galaxies, blank, blank.assign(ra=blank["ra"] + 1e-5)])))
    assert "50 rows repeat" in warnings_of(run(pd.concat([galaxies, galaxies[:50]])))
