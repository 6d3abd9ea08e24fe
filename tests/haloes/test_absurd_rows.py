"""One absurd row in 200 leaves the other galaxies' groups and masses nearly as they were."""

import functools

import flawed
import numpy as np
import pandas as pd
import pytest
from counterparts import C, run, warnings_of
from seeds import generator

import dmcl

pytestmark = [pytest.mark.filterwarnings("ignore::dmcl.DmclWarning"), pytest.mark.xdist_group("absurd")]

HALO = dmcl.HaloLinks()


@functools.cache
def survey(is_photometric):
    """The table, and its result."""
    table = flawed.complete()[0]
    table = flawed.photometric(table, 0.01) if is_photometric else table
    table = table[["ra", "dec", "redshift", "redshift_error", "apparent_mag"]].drop_duplicates(["ra", "dec"])
    return table, run(table, links=HALO)


def with_absurd_rows(is_photometric, ranges):
    """Copies of some rows, at other places in the survey, with these columns drawn anew."""
    table, random = survey(is_photometric)[0], generator(5)
    rows = table.sample(len(table) // 200, random_state=random)
    rows = rows.assign(ra=random.permutation(rows["ra"]) + 0.01)
    rows = rows.assign(**{name: random.uniform(*ends, len(rows)) for name, ends in ranges.items()})
    return run(pd.concat([table, rows]), links=HALO)


def assert_others_unmoved(result, clean):
    count = len(clean.group_id)
    sizes, before = np.bincount(result.group_id[:count]), np.bincount(clean.group_id)
    moved = (result.members["log_m200"][:count] - clean.members["log_m200"]).data
    # Any change to n(z) moves the doubtful links. Dropping as many ordinary rows gives a VI of up to 0.04.
    assert dmcl.score(result.group_id[:count], clean.group_id).vi < 0.06
    assert np.sum(sizes >= 5) == pytest.approx(np.sum(before >= 5), rel=0.06)
    assert abs(np.nanmedian(moved)) < 0.03
    assert abs(np.nanmedian(moved[clean.members["multiplicity"] >= 5])) < 0.05


@pytest.mark.parametrize("is_photometric", [False, True])
@pytest.mark.parametrize(
    "ranges",
    [
        {"redshift": (0.3, 6)},
        {"redshift": (1e-6, 1e-4)},
        {"redshift": (1e-5, 5e-3)},
        {"redshift_error": (0.3, 0.9)},
        {"apparent_mag": (30, 45)},
        {"ra": (0, 360), "dec": (-80, 80)},
    ],
    ids=str,
)
def test_absurd_rows_move_little(is_photometric, ranges):
    assert_others_unmoved(with_absurd_rows(is_photometric, ranges), survey(is_photometric)[1])


@pytest.mark.parametrize("is_photometric", [False, True])
def test_a_far_tail_moves_no_links_and_gets_no_mass(is_photometric):
    result, clean = with_absurd_rows(is_photometric, {"redshift": (3, 6)}), survey(is_photometric)[1]
    assert result.summary["links"] == pytest.approx(clean.summary["links"], rel=0.03)
    assert np.sum(result.groups["multiplicity"] >= 5) == pytest.approx(
        np.sum(clean.groups["multiplicity"] >= 5), rel=0.03
    )
    assert_others_unmoved(result, clean)
    assert np.isnan(result.members["log_m200"][len(clean.group_id) :]).mean() > 0.9  # one may join a group
    assert "too few to rank" in warnings_of(result)


def local_volume(random, groups=500):
    """The whole sky to 3,000 km/s, in groups of one to eight."""
    sizes = np.minimum(random.geometric(0.6, groups), 8)
    group, heights = np.repeat(np.arange(groups), sizes), random.uniform(-0.95, 0.95, groups)
    distance = (30 * random.uniform(0.002, 1, groups) ** (1 / 3))[group]
    across = np.degrees(random.normal(0, 0.08, (2, len(group))) / distance)
    return pd.DataFrame(
        {
            "ra": random.uniform(0, 360, groups)[group] + across[0],
            "dec": np.degrees(np.arcsin(heights))[group] + across[1],
            "cz": 100 * distance + random.normal(0, 60, len(group)),
            "logmstar": random.normal(8.8, 0.8, len(group)),
        }
    )


@pytest.mark.parametrize("version", [1, 2])
def test_a_galaxy_at_nearly_no_velocity_joins_nothing_across_the_sky(version):
    random, links = generator(6), dmcl.HaloLinks(version=version)
    table = local_volume(random)
    slow = local_volume(random)[:12].assign(cz=random.uniform(2, 30, 12), logmstar=np.linspace(9, 11, 12))
    result = run(pd.concat([table, slow.assign(ra=random.uniform(0, 360, 12))]), links=links)
    assert result.members["multiplicity"][len(table) :].max() <= 3
    assert dmcl.score(result.group_id[: len(table)], run(table, links=links).group_id).vi < 0.06


def test_the_richest_group_of_the_nearby_universe_is_virgo(data):
    groups = run(data / "clusters" / "s4g.parquet", links=HALO).groups
    richest = groups[np.argmax(groups["multiplicity"])]
    assert np.hypot(richest["ra"] - 187.7, richest["dec"] - 10) < 4 and 700 < C * richest["redshift"] < 1600
    rich = groups[groups["multiplicity"] >= 10]
    assert np.all(rich["r100"] < 4 * rich["r200"])


def test_identical_rows_only_trade_places_when_their_order_changes():
    table = survey(False)[0][:1500]
    table = pd.concat([table, table[::30]], ignore_index=True)
    names = ["multiplicity", "is_central", "p_central", "p_member", "log_m200"]
    forwards, backwards = (
        rows.reset_index(drop=True).join(run(rows, links=HALO).members.to_pandas()[names])
        for rows in (table, table[::-1])
    )
    assert np.array_equal(*(each.sort_values(list(each)) for each in (forwards, backwards)), equal_nan=True)
