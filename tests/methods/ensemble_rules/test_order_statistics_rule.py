"""The rule `order_statistics`, against closed forms and plain sorting."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from simstudy import AreaSample, Fit
from simstudy.methods.ensemble_rules import order_statistics


def rule(mean, sd, draws=40_000):
    fit = Fit([mean], np.square([sd]))
    return order_statistics(AreaSample([mean], 1.0), fit, np.random.default_rng(0), draws)


def test_alike_areas_get_the_expected_normal_order_statistics_in_a_random_order():
    found = rule([0.0] * 5, [1.0] * 5)
    expected = [-1.16296, -0.49502, 0, 0.49502, 1.16296]  # Harter (1961), Biometrika 48.
    assert_allclose(np.sort(found.values[0]), expected, atol=4 * 0.67 / 200)
    assert found.flag("tied").all()


def test_two_areas_get_clarks_expected_maximum_and_minimum():
    gap, sd = 0.7, np.hypot(0.5, 2)
    highest = gap * stats.norm.cdf(gap / sd) + sd * stats.norm.pdf(gap / sd)
    assert_allclose(
        rule([gap, 0], [0.5, 2]).values[0], [highest, gap - highest], atol=4 * 1.3 / 200
    )


def test_values_go_by_expected_rank_and_not_by_the_mean():
    mean, sd = np.array([0, 0.1, 0.2, 1, 1.5]), np.array([0.01, 0.01, 0.01, 0.01, 30])
    gaps = (mean[:, None] - mean) / np.hypot(sd[:, None], sd)
    expected_order = np.argsort(stats.norm.cdf(gaps).sum(axis=1))
    assert expected_order[-1] == 3
    found = rule(mean, sd, 50).values[0]
    assert (np.argsort(found) == expected_order).all()
    assert_allclose(found.mean(), mean.mean())
