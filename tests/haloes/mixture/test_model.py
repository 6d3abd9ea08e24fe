"""Version 2 on the sky, with every kind of redshift at once."""

import numpy as np
import pytest
from brute_force import lowest_member, markov_groups
from dense_mixture import DenseMixture
from flawed import as_qp, complete, missed_by_desi, photometric, two_peaked
from seeds import generator

import dmcl
from dmcl.catalogue.needs import Needs
from dmcl.haloes import versions
from dmcl.haloes.common.records import HOST_HALO, HOSTS, OWN_HALO
from dmcl.haloes.mixture.config import PassConfig
from dmcl.haloes.mixture.expectations import occupation_masses
from dmcl.haloes.relations.occupation import MASSES
from dmcl.links.halo import HaloLinker
from dmcl.runtime.options import Options
from dmcl.stages.inputs import open_input
from dmcl.tuning.mocks import prepare_mock

pytestmark = [pytest.mark.xdist_group("sky"), pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")]

HALO = dmcl.HaloLinks()


def mixed(galaxies):
    """Spectra, narrow and broad errors, and none."""
    table, area = complete(galaxies)
    kind = np.arange(len(table)) % 4
    table = missed_by_desi(photometric(photometric(table, 0.004, kind == 0), 0.02, kind == 1))
    return table, {"area": area, "missing_redshifts": "infer"}


def soft_model(table, options, **more):
    source = open_input(table, Options.of(truth="halo_id", **options, **more), Needs())
    mock = prepare_mock(source, HALO, lambda _, haloes, __: HaloLinker(HALO, haloes), 10**6)
    return mock.haloes, mock.prepared(HaloLinker(HALO, mock.haloes))


def test_the_soft_model_matches_the_dense_form(monkeypatch):
    version = versions.VERSIONS[2]
    level = version._replace(constants=version.constants._replace(largest_overdensity=0.0))
    monkeypatch.setitem(versions.VERSIONS, 2, level)
    model, galaxies = soft_model(*mixed(900), tile_size=70)
    dense, own = DenseMixture(model, galaxies), OWN_HALO.of(galaxies)
    for kind in (dense.is_missed, dense.is_photometric, ~dense.is_missed & ~dense.is_photometric):
        assert np.count_nonzero(dense.p_central[kind] < 0.5) > 15
    assert model.satellites == pytest.approx((dense.abundance, dense.core), rel=0.03)
    # A pair at the very edge of a search may be found by only one of the two.
    for miss in (own["p_central"] - dense.p_central, HOSTS.of(galaxies)["first_p"] - dense.p.max(axis=1)):
        assert (np.quantile(abs(miss), [0.99, 1]) < [0.02, 0.15]).all()
    hosts = dense.p_there > 0
    assert np.count_nonzero(hosts & dense.is_missed) > 0
    assert (np.quantile(abs(own["mass"] - dense.mass)[hosts], [0.99, 1]) < [0.02, 0.1]).all()
    assert (abs(own["distance"] - dense.depth)[hosts] < 0.15 * dense.depth_error[hosts] + 0.01).all()


def test_no_reach_is_beyond_its_quick_bound(monkeypatch):
    prepare, shares = PassConfig.prepare, []

    def checked(config, galaxies):
        arrays = prepare(config, galaxies)
        if (bound := config.largest_search_radius(galaxies)) is not None:
            shares.extend((galaxies["search_radius"] / bound)[galaxies["search_radius"] > 0])
        return arrays

    monkeypatch.setattr(PassConfig, "prepare", checked)
    soft_model(*mixed(3000))
    assert len(shares) > 5000
    assert 0.3 < max(shares) < 1


def test_links_and_groups_match_those_of_every_pair():
    table, options = mixed(900)
    model, galaxies = soft_model(table, options)
    position = np.column_stack([galaxies[axis] for axis in "xyz"])
    reach = np.maximum.outer(galaxies["search_radius"], galaxies["search_radius"]) * (
        np.minimum.outer(galaxies["search_radius"], galaxies["search_radius"]) >= 0
    )
    overlaps = np.less_equal.outer(galaxies["near"], galaxies["far"])
    i, j = np.nonzero(
        (np.linalg.norm(position[:, None] - position, axis=2) < reach)
        & overlaps
        & overlaps.T
        & ~np.eye(len(reach), dtype=bool)
    )
    p = model.pair_probabilities(versions.pair_network(HALO.halo_model, True), galaxies, i, j)

    hosts, host, key = HOSTS.of(galaxies), HOST_HALO.of(galaxies), galaxies["ranked"]["key"]
    home, noise = (
        np.where(hosts["first_p"] > 0.15, hosts["first_key"], key),
        model.observe(galaxies).distance_error ** 2,
    )
    hidden = (noise[i] + noise[j]) ** 2 / ((noise[i] + noise[j]) ** 2 + 200**2)
    is_free = (
        np.isfinite(galaxies["redshift"][i] + galaxies["redshift"][j])
        | (home[i] == key[j])
        | (home[j] == key[i])
    )
    odds = p / (1 - p) * np.where(home[i] == home[j], (1 + host["richness"][i]) ** (0.4 * hidden), is_free)
    odds *= np.isfinite(galaxies["redshift"][i]) | np.isfinite(galaxies["redshift"][j])
    expected = np.zeros((len(table), len(table)))
    expected[galaxies["row"][i], galaxies["row"][j]] = odds / (1 + odds)

    weights = dmcl.link_matrix(table, dmcl.HaloLinks(1e-30), tile_size=60, **options).compute().todense()
    assert np.count_nonzero(expected > 0.6) > 200
    assert np.allclose(weights, expected, atol=1e-6)
    groups = markov_groups(weights * (weights >= HALO.min_probability), 2.5)
    assert np.array_equal(dmcl.find_groups(table, HALO, **options).group_id, groups)


@pytest.mark.parametrize("missing_redshifts", ["single", "infer"])
def test_no_bit_depends_on_tiling_workers_or_order(missing_redshifts, tmp_path):
    table, options = mixed(1500)
    table["apparent_mag"] = table["apparent_mag"].round(1).mask(table.index % 97 == 0)  # ties, and gaps
    table.loc[:3, "redshift"] = -0.0004, 1e-5, 3.0, 0.0
    pdfs = two_peaked(table, 0.004)
    pdfs.weights[table.index % 3 > 0] = np.nan
    options["missing_redshifts"] = missing_redshifts
    whole = dmcl.find_groups(table, HALO, workers=1, pdfs=as_qp(pdfs), **options)
    tiled = dmcl.find_groups(
        table, HALO, tile_size=61, pdfs=as_qp(pdfs), output=tmp_path / "r.zarr", **options
    )
    for name in ("members", "groups"):
        assert getattr(whole, name).as_array().tobytes() == getattr(tiled, name).as_array().tobytes()
    order = generator(0).permutation(len(table))
    shuffled = dmcl.find_groups(table.iloc[order], HALO, tile_size=400, pdfs=as_qp(pdfs, order), **options)
    assert np.array_equal(shuffled.group_id, lowest_member(whole.group_id[order]))
    for name in ("strength", "is_central", "p_central", "p_member", "log_m200"):
        assert np.array_equal(shuffled.members[name], whole.members[name][order], equal_nan=True)


def test_n_of_z_and_ranks_allow_for_errors_and_missed_galaxies():
    table, area = complete()
    (whole, _), (flawed, galaxies) = (
        soft_model(each, {"area": area}) for each in (table, missed_by_desi(photometric(table, 0.03)))
    )
    drawn = flawed.population.at_drawn_redshifts(galaxies)["redshift"]
    true, stated = table["redshift"].std(), np.nanstd(galaxies["redshift"])
    assert abs(drawn.std() - true) < 0.8 * (stated - true)  # 0.4, with a scatter of 0.1
    distance = np.arange(*flawed.space.cosmology.distance(np.array([0.12, 0.35])))  # where n(z) is fitted
    counted = flawed.space.density.at(distance) @ distance**2 * area * np.radians(1) ** 2
    assert counted == pytest.approx(table["redshift"].between(0.12, 0.35).sum(), rel=0.09)  # scatter 0.022
    at = np.log2([0.1, 0.2, 0.3]), np.array([32.0, 34.0, 35.0])
    as_seen = soft_model(missed_by_desi(photometric(table, 0.03)).dropna(), {"area": area})[0]
    ours, uncounted = (each.by_brightness.at(*at) - whole.by_brightness.at(*at) for each in (flawed, as_seen))
    assert abs(ours).max() < 0.15 and abs(ours.mean()) < uncounted.mean() / 3


def test_a_halo_is_heavier_for_more_satellites_a_brighter_central_or_a_shallower_survey():
    table = soft_model(*mixed(900))[0].expected.mass
    plain, richer, brighter, shallower = occupation_masses(
        table, *np.array([[12.5, 11.5, 3], [12.5, 11.5, 9], [13.3, 11.5, 3], [12.5, 12.2, 3]]).T.copy()
    )
    assert MASSES[0] < plain < min(richer, brighter, shallower) - 0.1
