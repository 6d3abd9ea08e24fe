"""n(z) in a flux-limited field that a supercluster crosses."""

import numpy as np
import pytest

from dmcl.cosmology.distances import Cosmology
from dmcl.sample import density_fit
from dmcl.sample.number_density import FULL_SKY, NumberDensity, redshift_histogram

COSMOLOGY, AREA = Cosmology(0.272), 150.0


def true_density(distance):
    return 0.1 * np.exp(-distance / 60)


def redshifts(seed):
    """With a near wall, a void, and a supercluster of ten times the mean density."""
    random, distance = np.random.default_rng(seed), np.arange(3.0, 600)
    contrast = (
        1 - 0.9 * (abs(distance - 85) < 30) + 5 * (abs(distance - 42) < 5) + 10 * (abs(distance - 145) < 15)
    )
    counts = random.poisson(true_density(distance) * contrast * 4 * np.pi * distance**2 * AREA / FULL_SKY)
    return COSMOLOGY.redshift(np.repeat(distance, counts) + random.random(counts.sum()))


def worst_miss(redshift, area=AREA):
    """In dex, over the nearer 95% of the galaxies."""
    density = NumberDensity.from_histogram(redshift_histogram(redshift, None), area, COSMOLOGY)
    distance = COSMOLOGY.distance(redshift[redshift < np.quantile(redshift, 0.95)])
    return abs(np.log10(density.at(distance) / true_density(distance))).max()


@pytest.mark.parametrize("seed", range(4))
def test_no_cut_in_velocity_throws_the_fit(seed, monkeypatch):
    samples = [
        each[each > nearest] for each in [redshifts(seed)] for nearest in (0, 0.004, 0.007, 0.01, 0.012)
    ]
    assert max(map(worst_miss, samples)) < 1.5
    monkeypatch.setattr(density_fit, "_is_sound", lambda *_: True)
    with np.errstate(all="ignore"):
        assert max(map(worst_miss, samples)) > 10


def test_the_gap_between_two_samples_of_a_large_survey_is_followed():
    random = np.random.default_rng(0)
    distance = 1500 * random.random(400_000) ** (1 / 3)
    distance = distance[random.random(len(distance)) > 0.85 * np.exp(-(((distance - 800) / 250) ** 2))]
    histogram = redshift_histogram(COSMOLOGY.redshift(distance), None)
    near, gap, far = NumberDensity.from_histogram(histogram, 5000, COSMOLOGY).at(np.array([300.0, 800, 1300]))
    assert gap < min(near, far) / density_fit._DEEPEST_DIP


def test_a_fit_that_misses_only_a_far_tail_stands(monkeypatch):
    random = np.random.default_rng(0)
    distance = np.append(500 * random.weibull(3, 40_000), np.linspace(1100, 1500, 60))
    histogram = redshift_histogram(COSMOLOGY.redshift(distance), None)
    fitted = NumberDensity.from_histogram(histogram, 60, COSMOLOGY)
    monkeypatch.setattr(density_fit, "_is_sound", lambda *_: True)
    assert np.array_equal(
        fitted.log_density, NumberDensity.from_histogram(histogram, 60, COSMOLOGY).log_density
    )
