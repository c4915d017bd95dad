import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from simstudy.core.data.population import Population
from simstudy.core.errors import InputError
from simstudy.designs.area_fractions import area_fractions

COUNTS = np.array([[[10, 30, 60], [100, 100, 200]]])
TOTALS = COUNTS.sum(axis=2, keepdims=True)
SHARES = Population(COUNTS / TOTALS, size=TOTALS, composition=True)
RATES = Population(np.full((1, 2, 3), 0.3), size=COUNTS)
SAMPLES = 20_000


def drawn(population, samples=SAMPLES, **options):
    return area_fractions(population, np.random.default_rng(4), samples, **options)


def assert_hypergeometric(counts, shares, n, size):
    variance = n * shares * (1 - shares) * (size - n) / (size - 1)
    assert (np.abs(counts.mean(axis=0) - n * shares) <= 4 * np.sqrt(variance / SAMPLES)).all()
    assert_allclose(counts.var(axis=0), variance, rtol=5 * np.sqrt(2 / SAMPLES))


def test_a_composition_is_sampled_without_replacement():
    sample = drawn(SHARES, fraction=0.5)
    assert_array_equal(sample.y.sum(axis=2), sample.n[..., 0])
    assert_hypergeometric(sample.y, SHARES.values[0], TOTALS[0] / 2, TOTALS[0])


def test_rates_have_random_denominators_unless_stratified():
    sample = drawn(RATES, fraction=0.5)
    assert_hypergeometric(sample.n, SHARES.values[0], TOTALS[0] / 2, TOTALS[0])
    assert_hypergeometric(sample.y, 0.3 * SHARES.values[0], TOTALS[0] / 2, TOTALS[0])
    stratified = drawn(RATES, fraction=0.5, stratified=True)
    assert (stratified.n == COUNTS / 2).all()
    assert_hypergeometric(stratified.y, 0.3, COUNTS[0] / 2, COUNTS[0])


@pytest.mark.parametrize(
    ("options", "n"),
    [
        ({"fraction": (0.0, 0.25)}, [0, 100]),
        ({"fraction": (1.0, 0.5, 0.1), "limits": (101, 400)}, [100, 40]),
        ({"fraction": 0.1, "enumerated": (2,)}, [10, 400]),
        ({"fraction": 0.1, "enumerated": (2,), "census_fraction": 0.25}, [10, 100]),
    ],
)
def test_each_area_gets_its_fraction(options, n):
    assert_array_equal(drawn(SHARES, 1, **options).y.sum(axis=2), [n])


def test_a_full_count_returns_each_populations_own_values():
    population = Population(np.stack([RATES.values[0], RATES.values[0] + 0.2]), size=COUNTS)
    assert_allclose(drawn(population, 2, fraction=1.0).direct, population.values[[0, 0, 1, 1]])


def test_post_stratification_removes_its_share_of_the_variance():
    plain, reduced = (drawn(SHARES, fraction=0.2, variance_reduction=k) for k in (0, 0.75))
    assert_allclose(reduced.direct.var(axis=0), 0.25 * plain.direct.var(axis=0))
    assert_allclose(reduced.direct.sum(axis=2), 1)


@pytest.mark.parametrize(
    ("population", "options", "message"),
    [
        (Population([[0.1, 0.2]]), {"fraction": 0.5}, "by area and category"),
        (RATES, {"fraction": (0.1, 0.2, 0.3)}, "3 fractions for 2 areas"),
        (RATES, {"fraction": (0.1, 0.2), "limits": (5, 6)}, "2 fractions for 2 limits"),
        (RATES, {"fraction": 0.1, "enumerated": (3,)}, "names area 3"),
    ],
)
def test_bad_options_are_refused(population, options, message):
    with pytest.raises(InputError, match=message):
        drawn(population, 1, **options)
