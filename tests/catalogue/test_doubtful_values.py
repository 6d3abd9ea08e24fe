"""Values that cannot serve their role are taken as missing, or warned of by their own name."""

import functools

import flawed
import numpy as np
import pandas as pd
import pytest
from counterparts import SKY, C, assert_same, run, warnings_of

import dmcl

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

HALO = dmcl.HaloLinks()


@functools.cache
def survey():
    table = flawed.complete(1500)[0].drop_duplicates(["ra", "dec"], ignore_index=True)
    return table[["id", "ra", "dec", "redshift", "apparent_mag"]]


def in_rows(column, value, every=60):
    return column.mask(column.index % every == 7, value)


def brightness(name):
    magnitude = survey()["apparent_mag"]
    light = 10 ** (9 - 0.4 * magnitude)
    mass = light * survey()["redshift"] ** 2 * 3e10
    return {"r_mag": magnitude, "flux_r": light, "mstar": mass, "logmstar": np.log10(mass)}[name]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("flux_r", 9999),
        ("flux_r", 99),
        ("flux_r", 1e6),
        ("r_mag", 30),
        ("r_mag", 12.0),
        ("mstar", 1),
        ("logmstar", 9.99),
    ],
)
def test_a_repeated_mark_is_a_missing_brightness(name, value):
    bare = survey().drop(columns="apparent_mag")
    marked, blank = (
        run(bare.assign(**{name: in_rows(brightness(name), each, 20)}), links=HALO, tile_size=size)
        for each, size in ((value, 400), (np.nan, None))
    )
    assert_same(marked, blank)
    assert f"rows of {name!r} hold exactly {value:g}" in warnings_of(marked)


@pytest.mark.parametrize("step", [0.01, 0.1, 0.5])
def test_rounded_or_copied_magnitudes_are_no_marks(step):
    rounded = survey().assign(apparent_mag=(survey()["apparent_mag"] / step).round() * step)
    assert "placeholder" not in warnings_of(
        run(pd.concat([rounded.assign(ra=rounded["ra"] + k) for k in range(9)]))
    )


@pytest.mark.parametrize(("name", "value"), [("r_mag", 6.283), ("flux_r", 7.3e6), ("logmstar", 17.2)])
@pytest.mark.parametrize("every", [10**6, 200])
def test_one_that_would_outshine_every_galaxy_ranks_last(name, value, every):
    bare, values = survey().drop(columns="apparent_mag"), value * (1 + survey().index.to_series() / 1e5)
    absurd, blank = (
        run(bare.assign(**{name: in_rows(brightness(name), each, every)}), links=HALO, tile_size=size)
        for each, size in ((values, 400), (np.nan, None))
    )
    assert_same(absurd, blank)
    assert f"By {name!r}" in warnings_of(absurd) and "(rows 7, " in warnings_of(absurd)


def test_equal_magnitudes_rank_nothing():
    equal = survey().assign(apparent_mag=18.0)
    with pytest.raises(dmcl.DmclError, match="equally bright"):
        run(equal, links=HALO)
    result = run(equal.assign(mstar=brightness("mstar")), links=HALO)
    assert "apparent_mag is 18 in every row" in warnings_of(result)
    assert_same(result, run(equal.drop(columns="apparent_mag").assign(mstar=brightness("mstar")), links=HALO))


@pytest.mark.parametrize(("name", "shift"), [("mag_r", 0.3), ("abs_mag", -39)])
def test_a_full_column_outranks_one_that_is_mostly_empty(name, shift):
    sparse = (survey()["apparent_mag"] + shift).where(survey().index % 11 == 0)
    assert_same(run(survey().assign(**{name: sparse}), links=HALO), run(survey(), links=HALO))


def test_gaps_in_a_stellar_mass_that_is_not_used_are_not_warned_of():
    table = survey().assign(mstar=in_rows(brightness("mstar"), np.nan))
    assert "stellar_mass" not in warnings_of(run(table, links=HALO))
    assert "no usable stellar_mass" in warnings_of(run(table.drop(columns="apparent_mag"), links=HALO))


@pytest.mark.parametrize("value", [99, 1.0, 9.99, 249.8])
def test_a_photometric_redshift_goes_with_its_useless_error_and_a_spectrum_stays(value):
    for size, lost in ((0.01, "redshift"), (1e-4, "z_err")):
        table = survey().assign(z_err=size * (1 + survey()["redshift"]))
        marked = run(table.assign(z_err=in_rows(table["z_err"], value, 10)), links=HALO)
        assert_same(marked, run(table.assign(**{lost: in_rows(table[lost], np.nan, 10)}), links=HALO))
        assert f"rows the error, z_err, holds {value:g}," in warnings_of(marked)


def test_large_errors_are_reported_as_the_file_has_them():
    assert "errors average 0.45," in warnings_of(
        run(SKY.assign(z_err=np.linspace(0.4, 0.5, 150)), links=HALO)
    )


@pytest.mark.parametrize(
    ("column", "step", "every", "is_warned"),
    [
        ("z", 0.01, 1, True),
        ("z", 0.001, 1, True),
        ("z", 0.005, 3, True),
        ("cz", 1000, 1, True),
        ("z", 1e-4, 1, False),
        ("cz", 100, 1, False),
    ],
)
def test_rounded_redshifts_are_warned_of_unless_their_errors_allow_for_it(column, step, every, is_warned):
    values = survey()["redshift"] * (C if column == "cz" else 1)
    values = values.mask(values.index % every == 0, (values / step).round() * step).astype(
        "float32" if every == 1 else float
    )
    table = survey().drop(columns="redshift").assign(**{column: values})
    assert (f"{column} is rounded to {step:g} " in warnings_of(run(table))) == is_warned
    assert "rounded" not in warnings_of(
        run(table.assign(z_err=max(step / (C if column == "cz" else 1) / 3, 5e-4)))
    )


def test_a_placeholder_is_named_by_the_column_that_holds_it():
    table = survey().rename(columns={"redshift": "z_phot"}).assign(z_phot_err=0.01)
    table = table.assign(
        z_spec=table["z_phot"].where(table.index % 50 == 0), z_phot=in_rows(table["z_phot"], 7.77)
    )
    said = warnings_of(run(table, links=HALO))
    assert "rows of 'z_phot' hold exactly 7.77" in said and "'z_spec' hold" not in said


@pytest.mark.parametrize("overlaps", [False, True])
def test_a_second_column_that_fills_the_gaps_is_pointed_out(cli, overlaps):
    speed, is_gap = SKY["redshift"] * C, SKY.index % 5 == 0
    table = SKY.drop(columns="redshift").assign(cz=speed.mask(is_gap), cz2=speed.where(is_gap | overlaps))
    table.assign(v_disp=speed[::-1].to_numpy()).to_csv("t.csv", index=False)
    said = cli("run", "t.csv").err
    assert "cz2 has a value for 30 rows that lack cz" in said and "v_disp" not in said


@pytest.mark.parametrize(
    ("held", "condition"), [("STAR", "kind != 'star'"), ("sTar", "kind not in ('star', 'qso')")]
)
def test_text_that_differs_only_in_letter_case_is_warned_of(held, condition):
    table = SKY.assign(kind=np.where(SKY.index % 5, "GALAXY", held))
    assert "which no rows hold, while 30 hold" in warnings_of(run(table, where=condition))
    assert not warnings_of(run(table, where=f"kind not in ({held!r}, 'QSO')"))


def test_a_table_without_rows_is_called_so(cli):
    SKY[:0].to_csv("t.csv", index=False)
    cli("survey", "t.csv", "-o", "out").refused("has a header, but no rows")
    assert "no rows" in cli("run", "t.csv", "--area", 1, "--json").json["warnings"][0]


def test_a_pile_of_nearly_equal_positions_is_warned_of():
    pile = survey()[:20].assign(id=-np.arange(20), ra=180 + np.linspace(0, 2e-4, 20), dec=0.1)
    assert "lie in piles" in warnings_of(run(pd.concat([survey(), pile])))
    assert "piles" not in warnings_of(run(survey()))


def test_the_zero_point_moves_only_the_edges_of_the_bins():
    """Ranks are counted in bins of a 64th of an octave, so a shift by whole bins changes nothing."""
    plain, magnitude = run(survey(), links=HALO), survey()["apparent_mag"]
    whole, part = (
        run(survey().assign(apparent_mag=magnitude + s), links=HALO) for s in (2.5 * np.log10(2), 0.37)
    )
    assert np.array_equal(whole.group_id, plain.group_id)
    assert np.allclose(whole.members["log_m200"], plain.members["log_m200"], atol=1e-3)
    assert dmcl.score(part.group_id, plain.group_id).vi < 0.03
    assert abs(np.median(part.members["log_m200"] - plain.members["log_m200"])) < 0.01
