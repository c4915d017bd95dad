import numpy as np
import pytest
from scipy import optimize, stats

from simstudy.numerics.normal_mixture import average_quantiles

PROBABILITIES = (np.arange(1, 41) - 0.375) / 40.25


@pytest.mark.parametrize("sd", [1e-9, 1e-3, 0.1, 1, 100])
def test_quantiles_of_an_average_are_within_a_thousandth_of_a_deviation(sd):
    mean = np.random.default_rng(0).normal(size=40)

    def excess(x, p):
        return stats.norm.cdf(x, mean, sd).mean() - p

    exact = [optimize.brentq(excess, -999, 999, (p,), 1e-15) for p in PROBABILITIES[::3]]
    found = average_quantiles(mean[None], np.full((1, 40), sd, float), PROBABILITIES[::3])
    assert found[0] == pytest.approx(exact, abs=1e-3 * sd)


def test_without_variance_the_quantiles_are_the_sorted_means():
    mean = np.random.default_rng(0).normal(size=(2, 40))
    assert np.array_equal(average_quantiles(mean, 0 * mean, PROBABILITIES), np.sort(mean))
