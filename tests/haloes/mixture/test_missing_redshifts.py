import numpy as np
import pandas as pd
import pytest
from flawed import complete, missed_by_desi
from seeds import generator, seed

import dmcl
from dmcl.core.tables import concatenate
from dmcl.mock.catalogues import BoxMock, numbered

pytestmark = [pytest.mark.xdist_group("missing"), pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")]

HALO = dmcl.HaloLinks()


def run(table, missing_redshifts="infer", **options):
    return dmcl.find_groups(
        table, HALO, **{"area": complete()[1]} | options, missing_redshifts=missing_redshifts
    )


def said(result, phrase):
    return any(phrase in warning for warning in result.summary["warnings"])


@pytest.fixture(scope="module")
def seen():
    return missed_by_desi(complete()[0])


@pytest.fixture(scope="module")
def whole():
    return run(complete()[0])


@pytest.fixture(scope="module")
def inferred(seen):
    return run(seen)


@pytest.fixture(scope="module")
def single(seen):
    return run(seen, "single")


def test_inference_mends_rich_groups_and_trades_purity_for_completeness(seen, whole, inferred, single):
    """As the manual says. The scatters are 0.004, 0.005 and 0.028."""
    with_them, without = (each.score(seen["halo_id"]) for each in (inferred, single))
    assert with_them.completeness - without.completeness == pytest.approx(0.043, abs=0.016)
    assert with_them.purity - without.purity == pytest.approx(-0.04, abs=0.02)
    assert with_them.vi / without.vi == pytest.approx(0.98, abs=0.11)
    rich = [np.count_nonzero(each.groups["multiplicity"] >= 10) for each in (single, inferred, whole)]
    assert rich[0] < 0.65 * rich[2] < rich[1]
    assert np.mean(inferred.members["p_central"]) == pytest.approx(
        np.mean(whole.members["p_central"]), abs=0.03
    )


def test_a_missed_member_keeps_its_flag_and_its_probability_is_as_far_off_as_the_manual_says(seen, inferred):
    members = inferred.members.to_pandas()
    assert np.array_equal(members["no_redshift"], seen["redshift"].isna())
    central = inferred.groups.to_pandas().set_index("group_id")["central_row"].loc[members["group_id"]]
    belongs = seen["halo_id"] == seen["halo_id"].to_numpy()[central]
    missed = members.query("no_redshift == 1 and multiplicity > 1")
    assert missed["is_central"].sum() > 20
    satellites = missed.query("is_central == 0")
    assert satellites["p_member"].mean() == pytest.approx(0.615, abs=0.04)  # scatter 0.01
    assert belongs[satellites.index].mean() == pytest.approx(0.475, abs=0.12)  # scatter 0.03
    assert members.query("no_redshift == 1 and multiplicity == 1")["log_m200"].isna().all()


def test_a_missed_member_enters_no_dispersion_and_bridges_no_redshifts(seen, inferred):
    spectra = seen.dropna().groupby(inferred.group_id[seen["redshift"].notna()])
    checked, groups = 0, inferred.groups[inferred.groups["multiplicity"] > 1]
    has_spectrum = np.isin(groups["group_id"], list(spectra.groups))
    assert has_spectrum.mean() > 0.99 and np.isnan(groups["velocity_dispersion"][~has_spectrum]).all()
    for group in groups[has_spectrum]:
        own = spectra.get_group(group["group_id"]).sort_values("redshift")
        count, gaps = len(own), np.diff(own["redshift"])
        assert gaps.max(initial=0) < 0.015 and np.isfinite(group["log_m200"])
        if count == 1:
            assert np.isnan(group["velocity_dispersion"]) and group["redshift"] == own["redshift"].iloc[0]
        elif count < group["multiplicity"]:
            gapper = (
                np.sqrt(np.pi)
                / (count * (count - 1))
                * (np.arange(1, count) * np.arange(count - 1, 0, -1))
                @ gaps
            )
            variance = max(count / (count - 1) * gapper**2 - np.mean(own["redshift_error"] ** 2), 0)
            assert group["velocity_dispersion"] == pytest.approx(
                299_792.458 * variance**0.5 / (1 + group["redshift"])
            )
            checked += 1
    assert checked > 50


def test_a_galaxy_between_two_clusters_on_one_line_of_sight_joins_only_one():
    table, random = complete()[0], generator(0)
    ra, dec = random.normal([[180], [0]], 0.02, (2, 90))
    redshift = np.repeat([0.12, 0.15, np.nan], 30) + random.normal(0, 0.0015, 90)
    added = pd.DataFrame(
        {"ra": ra, "dec": dec, "redshift": redshift, "apparent_mag": random.uniform(16.5, 19.7, 90)}
    )
    near, far, missed = run(pd.concat([added, table[added.columns]])).group_id[:90].reshape(3, 30)
    assert not set(near) & set(far)
    assert np.isin(missed, [*near, *far]).mean() > 0.7


def test_groups_hold_together_without_their_centrals_redshifts(whole):
    table, rich = complete()[0], whole.groups[whole.groups["multiplicity"] >= 10]
    table.loc[np.asarray(rich["central_row"]), "redshift"] = np.nan
    found = run(table)
    cells = (
        pd.Series(found.group_id)
        .groupby(whole.group_id)
        .value_counts()
        .loc[np.asarray(rich["group_id"])]
        .groupby(level=0)
    )
    assert np.mean(3 * cells.max() >= 2 * cells.sum()) > 0.85
    assert (
        np.mean(
            found.members["is_central"][rich["central_row"]]
            & (found.members["multiplicity"][rich["central_row"]] > 1)
        )
        > 0.6
    )


def test_masses_allow_for_the_missed_galaxies_that_stay_single(seen, whole, single):
    def shift(result, rows):
        return np.median(result.members["log_m200"][rows] - whole.members["log_m200"][rows])

    # Elsewhere they count in the ranks, as rows without a brightness cannot.
    alone = (whole.members["multiplicity"] == 1) & seen["redshift"].notna().to_numpy()
    uncounted = run(seen.assign(apparent_mag=seen["apparent_mag"].mask(seen["redshift"].isna())), "single")
    assert abs(shift(single, alone)) < 0.75 * shift(uncounted, alone) and shift(uncounted, alone) > 0.07

    # And they count in the group about them.
    table, rich = complete()[0], whole.groups[whole.groups["multiplicity"] >= 15][::3]
    is_lost = (
        np.isin(whole.group_id, rich["group_id"])
        & (whole.members["is_central"] == 0)
        & (table.index % 2 == 0)
    )
    table.loc[np.asarray(is_lost), "redshift"] = np.nan
    uncounted = run(table.assign(apparent_mag=table["apparent_mag"].mask(is_lost)), "single")
    counted = shift(run(table, "single"), rich["central_row"])
    assert -0.28 < counted < 0.05  # -0.15, with a scatter of 0.03
    assert shift(uncounted, rich["central_row"]) < counted - 0.03


def test_by_default_they_stay_single_and_a_run_names_the_option(seen, single, inferred):
    is_missed = seen["redshift"].isna().to_numpy()
    assert (single.members["multiplicity"][is_missed] == 1).all()
    assert np.isnan(single.members["p_central"][is_missed]).all()
    assert said(single, "--missing-redshifts infer") and not said(inferred, "--missing-redshifts")
    few = complete()[0].assign(redshift=lambda table: table["redshift"].mask(table.index % 100 == 0))
    assert not said(run(few, "single"), "--missing-redshifts")


@pytest.mark.parametrize("missing_redshifts", ["single", "infer"])
def test_completeness_does_not_count_them_again(seen, missing_redshifts, request):
    plain = request.getfixturevalue("inferred" if missing_redshifts == "infer" else "single")
    told = run(seen.assign(completeness=seen["redshift"].notna().mean()), missing_redshifts)
    assert np.nanmedian(abs(told.members["log_m200"] - plain.members["log_m200"])) < 0.01


@pytest.mark.parametrize("others", ["beyond the limit", "stars"])
def test_another_population_is_warned_of(others, whole, inferred):
    table, random = complete()[0], generator(0)
    added = pd.DataFrame(
        {name: random.uniform(table[name].min(), table[name].max(), 3000) for name in ("ra", "dec")}
    )
    added["apparent_mag"] = (
        random.uniform(19.85, 21, 3000) if others != "stars" else random.choice(table["apparent_mag"], 3000)
    )
    result = run(pd.concat([table, added]))
    assert said(result, "another population") and not said(inferred, "another population")
    if others != "stars":
        assert np.array_equal(result.group_id[: len(table)], whole.group_id)


def test_absolute_magnitudes_that_the_missed_galaxies_lack_give_way(seen, inferred):
    both = seen.assign(abs_mag=seen["apparent_mag"] - 5 * np.log10(3e8 * seen["redshift"]))
    assert np.array_equal(run(both).group_id, inferred.group_id)
    assert said(run(both, "single"), "--column abs_mag=") and not said(inferred, "either")


def blueshifted_members(number):
    """Of each in a mock's richest halo: whether it shares a group with a member that has a redshift."""
    box = pd.DataFrame(concatenate(list(numbered(BoxMock(8000, seed=seed(number)).blocks()))))
    side, is_member = np.cbrt(8000 / 0.01), box["halo_id"] == box["halo_id"].mode()[0]
    # Seen from 8 Mpc/h in front of its richest halo, at rest beside that.
    place = (
        box[["x", "y", "z"]] - box.loc[is_member, ["x", "y", "z"]].median() + [8, 0, 0] + side / 2
    ) % side
    place, velocity = place.to_numpy() - side / 2, box[["vx", "vy", "vz"]]
    distance = np.linalg.norm(place, axis=1)
    moving = ((velocity - velocity[is_member].mean()).to_numpy() * place).sum(axis=1) / distance
    table = pd.DataFrame(
        {
            "ra": np.degrees(np.arctan2(place[:, 1], place[:, 0])) % 360,
            "dec": np.degrees(np.arcsin(place[:, 2] / distance)),
            "cz": 100 * distance + moving,
            "abs_mag": box["abs_mag"],
        }
    )
    stray = np.flatnonzero((place[:, 0] < -30) & (distance < side / 2))[0]
    table.loc[stray, "cz"] = -200
    is_seen = distance < side / 2
    members = run(table[is_seen], area=41_252).members.to_pandas().set_index(table.index[is_seen])
    blue = members[(is_member & (table["cz"] < 0))[is_seen]]
    with_stray = table["cz"][members.index[members["group_id"] == members["group_id"][stray]]]
    assert blue["no_redshift"].all() and with_stray.median() < 1500  # its own galaxy is beyond 3,000 km/s
    return blue["group_id"].isin(members["group_id"][is_member & (table["cz"] > 0)]).tolist()


def test_a_blueshifted_member_joins_its_nearby_cluster_and_no_far_group():
    """One cluster has too few of them to judge by. It may be cut in two, as the manual says."""
    joined = [each for number in range(6) for each in blueshifted_members(number)]
    assert len(joined) > 10 and np.mean(joined) > 0.45  # 0.83, with a scatter of 0.09


def test_the_report_marks_them(inferred, single, tmp_path):
    for name, result in (("inferred", inferred), ("single", single)):
        result.report(tmp_path / f"{name}.html")
        assert ("Triangles are members without" in (tmp_path / f"{name}.html").read_text()) == (
            name == "inferred"
        )


def test_the_option_is_recorded_and_needs_halo_links_that_can_infer(cli, box_csv):
    command = (
        cli("mock", "m.csv", "--survey", "--seed", seed(0), "--galaxies", 2000, "--fibres", "sdss")
        .out.split("dmcl ")[-1]
        .split()
    )
    summary = cli(*command, "-o", "r.zarr", "--json").json
    assert (
        summary["parameters"]["missing_redshifts"] == "infer"
        and dmcl.open_result("r.zarr").summary == summary
    )
    assert 0.03 < pd.read_csv("m.csv")["redshift"].isna().mean() < 0.4
    infer = ("--missing-redshifts", "infer")
    cli("run", "m.csv", *infer).refused("--links halo")
    cli("survey", "m.csv", "-o", "out", *infer, "--halo-version", 1).refused("version 2")
    cli("run", "m.csv", "--missing-redshifts", "guess").refused("single or infer")
    cli("run", box_csv, *infer).refused("a box")
    cli("mock", "n.csv", "--fibres", "sdss").refused("--survey")
    cli("mock", "n.csv", "--survey", "--fibres", "2df").refused("sdss or desi")
