"""Before any fit, a twin has its survey's footprint, depth, magnitudes, errors and losses."""

import numpy as np
import pandas as pd
import pytest
from astropy.cosmology import FlatLambdaCDM
from scipy.spatial import KDTree
from scipy.stats import ks_2samp

import dmcl
from dmcl.cosmology.mass_function import LOG_MASSES, haloes_above
from dmcl.haloes.constants import Constants
from dmcl.mock import flaws
from dmcl.runtime.job import Job
from dmcl.runtime.resources import Resources
from dmcl.runtime.workers import start_workers
from dmcl.store.workspace import MemoryWorkspace
from dmcl.twins import survey as surveys
from dmcl.twins.counts import count_matches
from dmcl.twins.depth import Depth
from dmcl.twins.observing import Observer
from dmcl.twins.parameters import Universe
from dmcl.twins.sky import make_sky

pytestmark = [pytest.mark.xdist_group("likeness"), pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")]

COSMOLOGY = FlatLambdaCDM(100, 0.272)


@pytest.fixture(scope="module")
def real(survey_mock):
    table = pd.DataFrame(survey_mock[0])
    return table.assign(redshift=table["true_redshift"])[["ra", "dec", "redshift", "apparent_mag"]]


def survey_of(table, **options):
    with start_workers(Resources()) as workers:
        return surveys.read_survey(
            Job(MemoryWorkspace(), workers), dmcl.find_groups(table, masses=True, **options)._store
        )


def twin_of(table, **options):
    depth = Depth.of(survey := survey_of(table, **options), 1.0)
    twin = Observer.of(survey, depth, 1.0).observe(make_sky(Universe(), survey, depth, (1,)).galaxies, (1,))
    assert len(survey.find_groups(twin).group_id) == len(twin["x"])
    return pd.DataFrame(surveys.as_catalogue(twin))


def assert_alike(twin, table, **limits):
    assert len(twin) == pytest.approx(len(table), rel=0.03)
    for name, limit in limits.items():
        assert ks_2samp(twin[name].dropna(), table[name].dropna()).statistic < limit, name


def test_a_flux_limit_and_a_hole_and_the_haloes_of_the_mass_function(real):
    def in_hole(table, radius):
        return np.hypot(table["ra"] - 180.4, table["dec"]) < radius

    twin = twin_of(table := real[~in_hole(real, 0.4)])
    assert_alike(twin, table, redshift=0.07, apparent_mag=0.03, ra=0.07)
    assert in_hole(twin, 0.3).sum() == 0 and twin["apparent_mag"].max() <= table["apparent_mag"].max()

    depth = Depth.of(survey := survey_of(table), 1.0)
    sky = make_sky(Universe(), survey, depth, (2,))
    shown = pd.DataFrame(sky.galaxies).drop_duplicates("halo_id")["log_halo_mass"]
    z = survey.cosmology.redshift(depth.shells)
    above = [
        np.interp(13, LOG_MASSES, haloes_above(0.272, each, Constants().spectrum))
        for each in (z[1:] + z[:-1]) / 2
    ]
    expected = np.diff(COSMOLOGY.comoving_volume(z).value) @ above * survey.sky.footprint.area / 41253
    assert (shown > 13).sum() + sky.unseen[:, 2:].sum() == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("role", ["abs_mag", "stellar_mass"])
def test_a_volume_limit(real, role):
    magnitude = real["apparent_mag"] - COSMOLOGY.distmod(real["redshift"]).value
    table = real.drop(columns="apparent_mag").assign(
        **{role: magnitude if role == "abs_mag" else 10 ** (2 - 0.4 * magnitude)}
    )
    table = table[real["redshift"].between(0.1, 0.25) & (magnitude < 19.8 - COSMOLOGY.distmod(0.25).value)]
    assert_alike(twin := twin_of(table), table, redshift=0.12, **{role: 0.04})
    assert twin["redshift"].between(0.095, 0.255).mean() > 0.99


def test_photometric_errors_are_copied_and_not_added_twice(real):
    random = np.random.default_rng(0)
    error = flaws.stated_errors(real["redshift"], real["apparent_mag"], 0.04, 19.2).where(
        random.random(len(real)) > 0.2, 1e-4
    )
    table = real.assign(
        redshift=real["redshift"].mask(error > 1e-3, flaws.with_tails(real["redshift"], error, random)),
        redshift_error=error,
    )
    assert_alike(twin := twin_of(table), table, redshift=0.07, redshift_error=0.2)
    wide = twin[twin["redshift_error"] > 1e-3]
    assert len(wide) / len(twin) == pytest.approx(0.8, abs=0.03)
    assert np.quantile(
        abs(wide["redshift"] - wide["true_redshift"]) / wide["redshift_error"], 0.68
    ) == pytest.approx(1, abs=0.1)
    assert np.corrcoef(wide["apparent_mag"], np.log(wide["redshift_error"]))[0, 1] > 0.8
    assert twin["redshift"].std() == pytest.approx(table["redshift"].std(), rel=0.06)


def test_fibres_miss_galaxies_where_they_crowd(real):
    def missed_by_crowding(table):
        tree = KDTree(directions := flaws.directions_of(table["ra"], table["dec"]))
        neighbours = tree.query_ball_point(directions, np.radians(90 / 3600), return_length=True) - 1
        return table["redshift"].isna().groupby(np.digitize(neighbours, [1, 4])).mean()

    is_missed = flaws.missed_by_desi(flaws.directions_of(real["ra"], real["dec"]), np.random.default_rng(0))
    twin = twin_of(table := real.assign(redshift=real["redshift"].mask(is_missed)))
    assert_alike(twin, table, apparent_mag=0.04)
    assert np.ptp(missed_by_crowding(table)) > 0.25
    np.testing.assert_allclose(missed_by_crowding(twin), missed_by_crowding(table), atol=0.08)


def test_a_large_survey_is_twinned_on_patches_that_no_tiling_changes(real, monkeypatch):
    monkeypatch.setattr(surveys, "MOST_GALAXIES", 2000)
    one, other = survey_of(real, tile_size=300), survey_of(real[::-1])
    pd.testing.assert_frame_equal(pd.DataFrame(one.galaxies), pd.DataFrame(other.galaxies))
    inside = one.sky.footprint.completeness_at(flaws.directions_of(real["ra"], real["dec"])) > 0
    assert one.patches > 1 and 1000 < len(one.galaxies["x"]) == inside.sum() < 2500
    assert inside.mean() == pytest.approx(one.sky.area / dmcl.find_groups(real).summary["area"], rel=0.2)


def test_the_counts_of_a_case_worked_by_hand():
    class Found:
        group_id = np.array([0, 0, 0, 0, 0, 5, 5, 7, 8, 8])
        groups = {"redshift": np.array([0.1, 0.1, 0.3, 0.3])}  # noqa: RUF012

    halo = np.array([0, 0, 0, 1, 1, 2, 3, 3, 4, 4])
    mock = {
        "halo_id": halo,
        "true_redshift": np.where(halo < 3, 0.1, 0.3),
        "log_halo_mass": np.array([13.2, 12.2, 11, 13.2, 13.2])[halo],
    }
    counts = count_matches(
        mock, Found, np.array([0, 0.2, 0.4]), unseen := np.array([[7, 0, 0, 0, 0], [0, 0, 1, 0, 0]])
    )
    np.testing.assert_allclose(counts["purity"], [[6, 3, 0], [9, 5, 0]])
    np.testing.assert_allclose(counts["completeness"], [[8, 0, 0], [9, 0, 0]])
    assert counts["found"][0, :, :, 2].tolist() == [[1, 1], [1, 0]] and counts["found"][0].sum() == 3
    assert (counts["found"][1, 0] - unseen).tolist() == [[1, 0, 1, 0, 0], [0, 0, 2, 0, 0]]
    assert counts["false"].tolist() == [[[1, 0, 0, 0], [0, 0, 0, 0]], [[1, 0, 1, 0], [1, 0, 0, 0]]]
