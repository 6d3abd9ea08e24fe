import numpy as np
import pandas as pd
import pytest
from brute_force import unit_vectors
from scipy.spatial.transform import Rotation

import dmcl
from dmcl.sample import outline


def measure_area(directions):
    return outline.trace_outline(directions).area


def within(points, ra, dec, radius):
    return points @ unit_vectors([ra], [dec])[0] > np.cos(np.radians(radius))


SHAPES = {
    "a cap on the pole": lambda p: within(p, 0, 90, 25),
    "two fields, one on RA 0": lambda p: within(p, 0, 0, 20) | within(p, 120, -40, 15),
    "holes": lambda p: within(p, 50, 10, 30) & ~within(p, 45, 5, 8) & ~within(p, 62, 22, 5),
    "all but a plane": lambda p: abs(p[:, 2]) > 0.17,
    "the whole sky": lambda p: p[:, 0] < 2,
}


@pytest.mark.parametrize("galaxies", [2000, 20_000])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_area_matches_the_share_of_random_points_inside(shape, galaxies):
    points = Rotation.random(1_000_000, rng=0).apply([0, 0, 1])
    inside = SHAPES[shape](points)
    assert measure_area(points[inside][:galaxies]) == pytest.approx(41_253 * inside.mean(), rel=0.04)


@pytest.mark.parametrize("dec", [0, 30])
def test_positions_on_a_line_ask_for_the_area(dec):
    sky = {"ra": np.linspace(0, 30, 200), "dec": np.full(200, dec), "redshift": np.full(200, 0.1)}
    with pytest.raises(dmcl.DmclError, match=r"on a line.*--area"):
        dmcl.find_groups(sky)


def test_the_area_is_the_same_for_any_tiling_or_order_and_is_stored(survey_mock, monkeypatch, cli):
    monkeypatch.setattr(outline, "SAMPLE", 3000)
    frame = pd.DataFrame(survey_mock[0])
    result = dmcl.find_groups(frame, output="result.zarr")
    area = dmcl.open_result("result.zarr").summary["area"]
    assert area == pytest.approx(survey_mock[1], rel=0.03)
    assert np.array_equal(result.group_id, dmcl.find_groups(frame, area=area).group_id)
    frame.sample(frac=1, random_state=0).to_parquet("shuffled.parquet")
    cli("ingest", "shuffled.parquet", "ingested.zarr", "--tile-size", 300)
    outcome = cli("run", "ingested.zarr", "--json")
    assert outcome.json["area"] == area
    assert f"{area:g} square degrees" in outcome.err


@pytest.mark.parametrize(
    ("name", "area"),
    [("eco-5002-0", 4811), ("sage-cone", 481), ("illustris-cone", 670.2), ("gama-g09", 60), ("gama-g*", 120)],
)
def test_real_footprints(data, name, area):
    frame = pd.concat(pd.read_parquet(path) for path in (data / "surveys").glob(f"{name}.parquet"))
    assert measure_area(unit_vectors(frame["ra"], frame["dec"])) == pytest.approx(area, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_holes_are_told_from_the_voids_of_a_clustered_survey(data, seed):
    frame, random = pd.read_parquet(data / "surveys" / "eco-5002-1.parquet"), np.random.default_rng(seed)
    points = unit_vectors(frame["ra"], frame["dec"])
    ra, dec = np.quantile(frame["ra"], [0.01, 0.99]), np.quantile(frame["dec"], [0.01, 0.99])
    centres = [(a, d) for a in np.linspace(*ra, 5)[1:4] for d in np.linspace(*dec, 4)[1:3]]
    is_masked = np.any([within(points, *centre, 5.5) for centre in centres], axis=0)
    expected = 4811 - 6 * np.pi * 5.5**2
    assert measure_area(random.permutation(points[~is_masked])[:6000]) == pytest.approx(expected, rel=0.05)


def test_a_sparser_part_of_a_survey_is_no_hole():
    points = Rotation.random(400_000, rng=0).apply([0, 0, 1])
    is_kept = within(points, 0, 0, 20) | (within(points, 0, 0, 30) & (np.arange(len(points)) % 4 == 0))
    assert measure_area(points[is_kept]) == pytest.approx(41_253 * within(points, 0, 0, 30).mean(), rel=0.04)


def test_a_walk_between_triangles_that_send_it_back_soon_ends(monkeypatch):
    monkeypatch.setattr(outline, "_volume", outline._volume.py_func)  # helpers cannot be called from Python

    class Counted(dict):
        def __missing__(self, key):
            steps.append(key)
            return 1 - key[0]

    steps, away, corners = [], -np.ones((1, 3)), np.array([[0, 1, 2]] * 2)
    found = outline._radii_at.py_func(away, [0], np.eye(3), corners, Counted(), np.ones(1000))
    assert found[0] == np.inf and len(steps) < 10
