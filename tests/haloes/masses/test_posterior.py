"""The masses against analytic cases, and on a mock whose occupation is of another form than the model's."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from brute_force import MEAN_DENSITY
from scipy import integrate, stats
from seeds import generator, seed

import dmcl
from dmcl.core.tables import concatenate
from dmcl.cosmology.distances import GRAVITY, SPEED_OF_LIGHT, Cosmology
from dmcl.cosmology.mass_function import LOG_MASSES, haloes_above
from dmcl.haloes.constants import Constants
from dmcl.haloes.masses import posterior
from dmcl.haloes.relations import occupation
from dmcl.haloes.relations.profile import softened_surface_density, surface_contrast
from dmcl.kernels.jit import kernel
from dmcl.mock.catalogues import SurveyMock, numbered

pytestmark = pytest.mark.xdist_group("posterior")

HALO, COSMOLOGY, C = dmcl.HaloLinks(), Cosmology(), Constants()


def radius_of(log_mass):
    return np.cbrt(10**log_mass / (800 / 3 * np.pi * MEAN_DENSITY))


@pytest.fixture(scope="module")
def survey():
    """With 0.12 dex more scatter in light than the mock's own 0.16, and its area."""
    mock = SurveyMock(150_000, seed=seed(4), spectroscopic_fraction=1, subhaloes=True)
    table = pd.DataFrame(concatenate(list(numbered(mock.blocks()))))
    limit = table["apparent_mag"].max() - 0.5
    table["apparent_mag"] += generator(0).normal(0, 0.3, len(table))
    return table[table["apparent_mag"] < limit].reset_index(drop=True), mock.area


@pytest.fixture(scope="module")
def found(survey):
    return dmcl.find_groups(survey[0], HALO, area=survey[1])


def test_the_softened_profile_follows_the_projected_nfw_one():
    softened = kernel(lambda x, c: softened_surface_density(x, c))
    for radius, low, high in [(0.06, 0.55, 0.6), *((x, 0.87, 1.13) for x in (0.6, 1, 2, 4, 6))]:
        exact = integrate.quad(
            lambda z, x=radius: 1 / (np.hypot(x, z) * (1 + np.hypot(x, z)) ** 2), 0, np.inf
        )[0]
        assert low < softened(float(radius), C) / exact < high
    mean_inside = 3 * integrate.quad(lambda x: x / (1 + x) ** 2, 0, 6)[0] / 6**3  # over rho_s
    assert surface_contrast(6) == pytest.approx(2 * 200 / mean_inside / 6)


def test_the_satellites_are_the_subhaloes_whose_light_scatters_above_a_limit():
    random, host, row = generator(0), np.searchsorted(occupation.MASSES, 14), 160
    ratios = np.geomspace(1e-5, 1, 4000)
    above = ratios**-0.92 * np.exp(-((ratios / 0.45) ** 2))
    mass = occupation.MASSES[host] + np.log10(
        np.interp(random.random(2_000_000) * above[0], above[::-1], ratios[::-1])
    )
    m = 10 ** (mass - 11.4)
    slope = 2 - 1.7 * m**2 / (1 + m**2)
    width = np.hypot(0.18, 0.15 * slope) * np.where(random.random(len(m)) < 0.005, 2.5, 1)
    light = random.normal(np.log10(m**2 / (1 + m**2) ** 0.85), width)
    counted = 0.9 * 0.1 * above[0] * np.mean(light > occupation.LIGHTS[row])
    assert counted > 5
    assert occupation.satellites_above(0.1, C)[row, host] == pytest.approx(counted, rel=0.03)


@pytest.mark.parametrize(
    ("members", "completeness", "inside", "listed", "shape"),
    [(1, 1, 1, 1, 6), (1, 0.3, 1, 1, 6), (4, 0.7, 0.6, 1, 6), (30, 1, 1, 1, 6), (7, 0.9, 1, 0.2, 2.5)],
)
def test_the_posterior_is_the_product_of_its_textbook_parts(members, completeness, inside, listed, shape):
    random, masses = generator(members), occupation.MASSES
    prior = occupation.haloes_per_bin(np.log10([haloes_above(0.3, 0.1, C.spectrum)]), 0.0, C)
    model, limit = occupation.occupation(0.1, prior[0], 0.3, C), 155
    rows = np.sort(random.integers(limit + 1, 178, members))[::-1]
    gap, noise = random.normal(0, 3, members), random.choice([0.0, 4.0], members)
    one = SimpleNamespace(
        limit=limit,
        satellites=members - 1,
        completeness=completeness,
        inside=inside,
        virial=2,
        central_listed=listed,
    )
    evidence = posterior._Evidence(
        rows * 1.0,
        gap,
        noise,
        np.array([0, members]),
        np.zeros(1, int),
        **{k: np.full(1, float(v)) for k, v in vars(one).items()},
        shape=float(shape),
        variances=0.9**2 * 10 ** (2 / 3 * (masses - 13)),
    )
    result = posterior.Posterior(np.empty(1), np.empty(1), np.empty((1, 9)), np.zeros(members))
    posterior._integrate(np.zeros(1, int), evidence, np.log(prior), model, C, result)

    used, above = rows[: C.candidates], np.exp(model.log_members_above[limit])
    count = stats.nbinom(shape, shape / (shape + completeness * inside * above))
    lights = np.exp(model.log_members[used]) / above  # each one's density, as a member that is no central
    as_central = listed * completeness * np.exp(model.log_central_odds[used] + model.log_members[used])
    ways = [
        as_central[c] * count.pmf(members - 1) * np.delete(lights, c, 0).prod(0) for c in range(len(used))
    ]
    ways.append(
        (1 - listed * completeness * model.central_above[limit])
        * members
        * count.pmf(members)
        * lights.prod(0)
    )
    ways = np.array(ways) * prior[0]
    ways[1:] *= model.satellite_share[rows[0]]
    differences = np.eye(members)[1:] - np.eye(members)[0]  # which drops the unknown mean
    for m, mass in enumerate(masses if members > 1 else ()):
        variances = np.diag((0.9 * 2 * 10 ** ((mass - 13) / 3)) ** 2 + noise)
        ways[:, m] *= stats.multivariate_t(shape=differences @ variances @ differences.T, df=16).pdf(
            differences @ gap
        )
    p = ways.sum(axis=0) / ways.sum()
    assert result.mass[0] == pytest.approx(p @ masses, abs=1e-3)
    ends = np.interp(stats.norm.cdf([-1, 1]), p.cumsum(), masses + 0.05)
    assert result.error[0] == pytest.approx(np.ptp(ends) / 2, abs=1e-3)
    assert result.above[0, 4] == pytest.approx(p[masses > 13].sum(), abs=1e-3)
    assert np.allclose(result.central_by_light[: len(used)], ways[:-1].sum(axis=1) / ways.sum(), atol=1e-3)


def test_masses_are_unbiased_and_their_errors_hold(survey, found):
    groups = found.groups.to_pandas()
    miss = groups["log_m200"] - survey[0]["log_halo_mass"].to_numpy()[groups["central_row"]]
    for _, some in groups.groupby(np.digitize(groups["multiplicity"], [2, 5])):
        assert abs(miss[some.index].median()) < 0.15
        assert 0.55 < (abs(miss[some.index]) < some["log_m200_error"]).mean() < 0.8
    assert (groups.nlargest(50, "log_m200")["multiplicity"] <= 4).mean() < 0.25
    assert not found.summary["warnings"]


def test_the_summed_posteriors_give_back_the_mass_function(survey, found):
    """Over the geometric volume, in the two ranges of redshift that are complete at these masses."""
    population, groups = found.summary["halo_population"], found.groups.to_pandas()
    for counts in population["counts"][:2]:
        (near, far), (low, high) = COSMOLOGY.distance(counts["redshifts"]), counts["redshifts"]
        haloes = (
            (far**3 - near**3)
            * 4
            * np.pi
            / 3
            * survey[1]
            / 41_253
            * haloes_above(0.272, 0.8 * high, C.spectrum)
        )
        some = groups[groups["redshift"].between(low, high)]
        for mass in (13, 13.5, 14):
            summed = counts["found"][population["log_masses"].index(mass)]
            expected = np.interp(mass, LOG_MASSES, haloes)
            assert abs(summed - expected) < 0.2 * expected + 4 * np.sqrt(
                expected
            )  # the model's, and Poisson's
            gaussians = stats.norm.sf(mass, some["log_m200"], some["log_m200_error"]).sum()
            assert gaussians == pytest.approx(summed, rel=0.3)


def test_a_shallower_survey_gives_the_same_masses(survey, found):
    is_bright = (survey[0]["apparent_mag"] < survey[0]["apparent_mag"].max() - 1.5).to_numpy()
    shallow = dmcl.find_groups(survey[0][is_bright], HALO, area=survey[1]).groups.to_pandas()
    gain = shallow["log_m200"] - found.members["log_m200"][is_bright][shallow["central_row"]]
    by_mass = gain.groupby(pd.cut(shallow["log_m200"], [12.5, 13, 13.5, 15]), observed=False)
    assert by_mass.size().min() > 30
    assert by_mass.median().abs().max() < 0.12


def test_p_real_is_the_share_of_real_groups_and_falls_when_positions_are_shuffled(survey, found):
    cells = survey[0].groupby([found.group_id, "halo_id"]).size().groupby(level=0)
    groups = found.groups.to_pandas().assign(is_real=(2 * cells.max() > cells.sum()).to_numpy())
    assert (groups.query("multiplicity == 1")["p_real"] == 1).all()
    shared = groups.query("multiplicity > 1")
    by_bin = shared.groupby(pd.qcut(shared["p_real"], 3), observed=True)[["p_real", "is_real"]].mean()
    assert by_bin["is_real"].is_monotonic_increasing
    assert shared["p_real"].mean() == pytest.approx(shared["is_real"].mean(), abs=0.1)
    table = survey[0].copy()
    table[["ra", "dec"]] = generator(0).permutation(table[["ra", "dec"]].to_numpy())
    with pytest.warns(dmcl.DmclWarning, match="disagree with the halo mass function"):
        by_chance = dmcl.find_groups(table, HALO, area=survey[1]).groups
    assert by_chance["p_real"][by_chance["multiplicity"] > 1].mean() < 0.3


def planted(random, ra, redshift, log_mass, satellites):
    """An isothermal halo at Dec 0 with a bright central, as rows of a survey."""
    radius, distance = radius_of(log_mass), COSMOLOGY.distance([redshift])[0]
    sigma = 0.9 * np.sqrt(GRAVITY * 10**log_mass * (1 + redshift) / (2 * radius))
    across = np.append(0, 0.7 * radius * random.random(satellites)) * np.exp(
        2j * np.pi * random.random(satellites + 1)
    )
    return pd.DataFrame(
        {
            "ra": ra + np.degrees(across.real / distance),
            "dec": np.degrees(across.imag / distance),
            "redshift": redshift + (1 + redshift) * random.normal(0, sigma, satellites + 1) / SPEED_OF_LIGHT,
        }
    )


def even_field(random, count, near, far, width):
    distance = np.cbrt(random.uniform(*COSMOLOGY.distance([near, far]) ** 3, count))
    ra, dec = random.uniform(-width, width, (2, count))
    return pd.DataFrame({"ra": 180 + ra, "dec": dec, "redshift": COSMOLOGY.redshift(distance)})


@pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")
def test_analytic_haloes_give_their_dynamical_mass_and_redshift_error():
    random, links = generator(0), dmcl.CylinderLinks(b_perp=0.4, b_los=6)
    haloes = [planted(random, 3 * k, 0.1, 14.0, 14) for k in range(120)]
    table = pd.concat(haloes).assign(abs_mag=lambda t: random.normal(-20, 1, len(t)), redshift_error=2e-4)
    table["redshift"] += random.normal(0, 2e-4, len(table))
    groups = dmcl.find_groups(table, links, masses=True, number_density=0.01).groups
    assert groups["multiplicity"].tolist() == [15] * 120
    assert np.median(groups["log_m200_dynamical"]) == pytest.approx(14, abs=0.16)  # scatter 0.035
    virial = np.sqrt(
        GRAVITY * 10 ** groups["log_m200_dynamical"] * 1.1 / (2 * radius_of(groups["log_m200_dynamical"]))
    )
    assert np.allclose(groups["velocity_dispersion"], 0.9 * virial, rtol=0.01)
    # The error follows the mass that was found.
    pulls = (groups["redshift"] - 0.1) / groups["redshift_error"] * 10 ** ((groups["log_m200"] - 14) / 3)
    assert np.std(pulls) == pytest.approx(1, abs=4 / np.sqrt(2 * 120))


def test_what_cannot_be_measured_is_nan_and_a_single_has_its_own_error(survey, found):
    groups = found.groups.to_pandas()
    assert groups.query("multiplicity < 3")["log_m200_dynamical"].isna().all()
    assert groups.query("multiplicity > 5")["log_m200_dynamical"].notna().mean() > 0.95
    singles = groups.query("multiplicity == 1")
    assert np.allclose(singles["redshift_error"], survey[0]["redshift_error"][singles["group_id"]])


def test_matched_masses_are_in_the_mass_functions_order_and_number(small_mock):
    catalogue, box = small_mock
    groups = dmcl.find_groups(catalogue, HALO, box=box).groups.to_pandas()
    for rank in (30, 300, 1500):
        expected = np.interp(-np.log(rank / box**3), -np.log(haloes_above(0.272, 0, C.spectrum)), LOG_MASSES)
        assert groups["log_m200_matched"].nlargest(rank).iloc[-1] == pytest.approx(expected, abs=0.03)
    singles = groups.query("multiplicity == 1")
    assert stats.spearmanr(singles["log_m200_matched"], catalogue["abs_mag"][singles["group_id"]])[0] < -0.999


@pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")
@pytest.mark.parametrize("brightness", ["apparent_mag", "stellar_mass"])
def test_a_nearby_cluster_has_a_cluster_mass_and_its_giant_as_central(brightness):
    """Its members' own redshifts put them at a third of its distance, or twice."""
    random = generator(1)
    field, cluster = even_field(random, 2500, 0.001, 0.012, 40), planted(random, 180, 0.005, 14.2, 200)
    absolute = -16 - random.exponential(1.2, 2701).clip(0, 4.6)
    cluster.loc[0, "redshift"], absolute[0] = 0.0045, -21.3
    cluster.loc[1, "redshift"], absolute[1] = 0.0067, -20.6  # which seems the brighter by its own redshift
    cluster.loc[1, ["ra", "dec"]] = 180.1, 0
    distance = COSMOLOGY.distance(np.append(np.full(201, 0.005), field["redshift"]))
    values = {
        "apparent_mag": absolute + 25 + 5 * np.log10(distance),
        "stellar_mass": 10 ** (2 - 0.42 * absolute),
    }
    table = pd.concat([cluster, field]).assign(**{brightness: values[brightness]})
    result = dmcl.find_groups(table, dmcl.CylinderLinks(b_perp=0.15, b_los=2), masses=True)
    richest = result.groups[np.argmax(result.groups["multiplicity"])]
    assert result.group_id[1] == richest["group_id"] == richest["central_row"] == 0
    assert richest["log_m200"] == pytest.approx(14.2, abs=0.4)
    assert richest["log_m200_error"] < 0.4


@pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")
def test_of_two_like_giants_the_one_in_the_middle_is_the_central():
    random = generator(2)
    cluster = planted(random, 180, 0.05, 14.2, 40)
    cluster.loc[1, ["ra", "dec"]], cluster.loc[:1, "redshift"] = (180.3, 0), 0.05
    table = pd.concat([cluster, even_field(random, 3000, 0.03, 0.07, 8)])
    table["abs_mag"] = np.append([-22.3, -22.4], -19 - random.exponential(0.7, len(table) - 2).clip(0, 2.9))
    richest = dmcl.find_groups(table, HALO).groups[0]
    assert (richest["brightest_row"], richest["central_row"]) == (1, 0)
