"""A weight is the number of galaxies that a row stands for."""

import flawed
import numpy as np
import pytest
from counterparts import SKY, assert_same, run, warnings_of
from seeds import generator

import dmcl

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

HALO, WEIGHT = dmcl.HaloLinks(), 1 + SKY.index % 3


def test_weights_restore_the_masses_of_a_thinned_survey():
    table, area = flawed.complete()
    table = table[["ra", "dec", "redshift", "apparent_mag"]]
    is_kept = generator(7).random(len(table)) < 0.5
    whole = run(table, links=HALO, area=area).members["log_m200"][is_kept]
    plain, weighted = (
        run(table[is_kept].assign(**more), links=HALO, area=area) for more in ({}, {"WEIGHT_COMP": 2.0})
    )
    # In the mean: the typical single is rightly a little heavier, as its central may have been left out.
    assert np.mean(plain.members["log_m200"] - whole) > 0.08
    assert abs(np.mean(weighted.members["log_m200"] - whole)) < 0.05
    assert "By WEIGHT_COMP, 50% of the sample was observed" in warnings_of(weighted)


def test_a_weight_is_one_over_a_completeness_and_multiplies_any_that_is_given():
    assert_same(
        run(SKY.assign(WEIGHT_COMP=WEIGHT), links=HALO), run(SKY.assign(completeness=1 / WEIGHT), links=HALO)
    )
    both = run(SKY.assign(w=WEIGHT, completeness=0.8), columns={"weight": "w"})
    assert_same(both, run(SKY.assign(completeness=0.8 / WEIGHT)))


def test_only_a_run_with_masses_takes_one_unasked_and_never_a_plain_weight(cli):
    assert_same(run(SKY.assign(WEIGHT_COMP=WEIGHT)))
    SKY.assign(WEIGHT=WEIGHT).to_csv("t.csv", index=False)
    assert "--column weight=WEIGHT" in cli("survey", "t.csv", "-o", "out").err
    assert_same(dmcl.open_result("out/result.zarr"), run(SKY, links=HALO))


def test_weights_under_one_are_refused_and_a_zero_counts_as_one():
    with pytest.raises(dmcl.DmclError, match="--column completeness=w"):
        run(SKY.assign(w=0.6), columns={"weight": "w"})
    assert "50 galaxies have no weight above 0" in warnings_of(
        run(SKY.assign(w=WEIGHT - 1), columns={"weight": "w"})
    )
