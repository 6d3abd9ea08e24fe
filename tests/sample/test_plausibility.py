"""Mistakes in angles, areas and redshifts that would otherwise give wrong groups in silence."""

import re

import numpy as np
import pandas as pd
import pytest
from catalogues import clumpy_box, clumpy_sky

import dmcl

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")


def sky(galaxies=150):
    return pd.DataFrame(clumpy_sky(0, galaxies)).drop(columns="redshift_error")


def warnings_of(*arguments, **options):
    return " ".join(dmcl.find_groups(*arguments, **options).summary["warnings"])


@pytest.mark.parametrize("area", [None, 36])
@pytest.mark.parametrize("galaxies", [150, 5000])
@pytest.mark.parametrize(("unit", "ra", "dec"), [("rad", np.pi / 180, np.pi / 180), ("hour", 1 / 15, 1)])
def test_other_angles_are_named_and_can_be_given(unit, ra, dec, area, galaxies):
    clean = sky(galaxies)
    other = clean.assign(ra=clean["ra"] * ra, dec=clean["dec"] * dec)
    assert f"give --angle-unit {unit}" in warnings_of(other, area=area)
    told, expected = dmcl.find_groups(other, area=area, angle_unit=unit), dmcl.find_groups(clean, area=area)
    assert np.array_equal(told.group_id, expected.group_id)
    assert told.summary["warnings"] == expected.summary["warnings"] == []


def test_degrees_can_be_confirmed_and_other_units_are_refused():
    near_zero = sky().assign(ra=lambda t: t["ra"] - 177, dec=lambda t: t["dec"] / 3)
    assert "--angle-unit deg confirms" in warnings_of(near_zero)
    assert not warnings_of(near_zero, angle_unit="deg")
    with pytest.raises(dmcl.DmclError, match="Give deg, rad"):
        dmcl.find_groups(near_zero, angle_unit="grad")


def test_an_area_in_steradians_is_named():
    assert "steradians, give --area 36" in warnings_of(sky(), area=36 * (np.pi / 180) ** 2)


@pytest.mark.parametrize("share", [0.02, 0.14, 0.6])
@pytest.mark.parametrize(
    ("column", "value"),
    [("z", 9.999), ("z", 0.999), ("z", 7.5), ("z", 1.0), ("z", 1e-5), ("cz", 9999), ("cz", 99999)],
)
def test_a_placeholder_is_named_and_is_as_good_as_missing(column, value, share):
    clean = sky(400).rename(columns={"redshift": column})
    clean[column] *= 299_792.458 if column == "cz" else 1
    is_missing = np.arange(400) < 400 * max(share, 0.14 * (value == 9999))  # that one lies among the others
    marked = dmcl.find_groups(
        clean.assign(**{column: clean[column].mask(is_missing, value)}), area=36, tile_size=150
    )
    blank = dmcl.find_groups(clean.assign(**{column: clean[column].mask(is_missing)}), area=36)
    assert f"{is_missing.sum()} rows of '{column}' hold exactly {value:g}" in marked.summary["warnings"][0]
    assert marked.members.as_array().tobytes() == blank.members.as_array().tobytes()


@pytest.mark.parametrize("decimals", [1, 2, 3])
def test_rounded_redshifts_are_no_placeholders(decimals):
    redshift = 0.3 * np.random.default_rng(0).gamma(3, size=5000)
    assert "placeholder. They" not in warnings_of(
        sky(5000).assign(redshift=redshift.round(decimals)), area=36
    )


def test_a_cluster_field_names_the_option_that_finds_the_cluster():
    random = np.random.default_rng(0)
    ra, dec = np.hstack([random.normal(0, 0.04, (2, 80)), random.uniform(-0.15, 0.15, (2, 40))])
    redshift = np.append(random.normal(0.08, 0.002, 80), random.uniform(0.02, 0.25, 40))
    field = {"ra": ra + 40, "dec": dec, "redshift": redshift}
    for area in (None, 0.09):
        assert "cluster field" in warnings_of(field, area=area)
    assert "--number-density 0.01" in warnings_of(field)
    assert dmcl.find_groups(field, number_density=0.01).summary["largest_group"] >= 75


@pytest.mark.parametrize("name", ["gama-g09", "eco-5002-0", "sage-near", "illustris-cone"])
def test_sound_surveys_get_no_warning(data, name):
    assert not warnings_of(data / "surveys" / f"{name}.parquet")


@pytest.mark.parametrize("galaxies", [5, 120, 3000])
def test_a_run_checks_its_own_outcome(galaxies):
    positions, links = clumpy_box(0, galaxies)[0], dmcl.FixedLinks(0.55)
    assert "Nothing was linked" in warnings_of(positions * 1e5, links)
    assert f"holds {galaxies:,} of {galaxies:,} galaxies" in warnings_of(positions / 100, links)
    assert "too small an area" in warnings_of(sky(galaxies), area=1e-12)


def test_a_footprint_far_larger_than_the_galaxies_cover_is_warned_of():
    def warnings_with(width):
        ra, dec = np.random.default_rng(0).uniform(-width, width, (2, 3000))
        result = dmcl.find_groups(clumpy_sky(0), footprint={"ra": ra + 180, "dec": dec})
        return " ".join(result.summary["warnings"])

    assert "times as much" in warnings_with(20)
    assert not warnings_with(3.5)


def cluster(random, ra, redshift, members=40):
    around, up = random.normal(0, 0.06, (2, members))
    return pd.DataFrame({"ra": around + ra, "dec": up, "redshift": random.normal(redshift, 0.0015, members)})


def test_many_cluster_fields_are_told_from_a_survey_and_found_with_its_area():
    random = np.random.default_rng(0)
    fields = pd.concat([cluster(random, 30 + 4 * k, random.uniform(0.04, 0.15)) for k in range(20)])
    for area in (None, 2):
        assert "about 20 separate cluster fields" in warnings_of(fields, area=area)
    result = dmcl.find_groups(fields, area=3000)
    assert np.sum(result.groups["multiplicity"] > 30) == 20 and not result.summary["warnings"]
    assert not warnings_of(fields.assign(redshift=random.permutation(fields["redshift"])))


def test_the_density_that_is_advised_suits_the_depth():
    """A Schechter function of slope -1.05 has 0.010 above M = -19.5, and 0.09 above -14."""
    random, modulus = np.random.default_rng(0), 5 * np.log10(59.7e5 * 1.02)
    for limit, density in ((-19.5, 0.010), (-14, 0.09)):
        field = cluster(random, 40, 0.02, 300).assign(mag=limit + modulus + 0.1 - random.exponential(1, 300))
        advised = float(re.search(r"--number-density (\S+)", warnings_of(field))[1])
        assert advised == pytest.approx(density, rel=0.15)
        assert "does not suit" not in warnings_of(field, number_density=advised)
        assert "does not suit" in warnings_of(field, number_density=advised / 5)
