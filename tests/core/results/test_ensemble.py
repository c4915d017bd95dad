"""Every short way to a summary gives what NumPy gives from the values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from simstudy import AreaSample, Estimate
from simstudy.core.results.ensemble import Ensemble, Repeated
from simstudy.core.results.intervals import Intervals, PatchedIntervals, PosteriorIntervals
from tests.helpers import estimate_with


@pytest.mark.parametrize("replicates", [15, 16, 37])
def test_sorting_is_numpys_for_any_number_of_areas_and_with_ties(replicates):
    rng = np.random.default_rng(0)
    for areas in [*range(1, 135), 255, 257, 400, 513, 1025, 3000, 4096, 4097]:
        values = rng.normal(size=(replicates, areas)).round(2)
        assert_array_equal(Ensemble(values).sorted, np.sort(values))


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_spoils_only_its_own_replicate(bad, order):
    values = np.random.default_rng(1).random((450, 7))
    values[np.arange(7) * 70, np.arange(7)] = bad
    ensemble, finite = Ensemble(values.copy(order)), np.isfinite(values).all(axis=1)
    assert_array_equal(ensemble.range, np.where(finite, np.ptp(values, axis=1), np.nan))
    assert_array_equal(ensemble.sorted, np.sort(values))


@pytest.mark.parametrize("areas", [1, 2, 9, 70])
@pytest.mark.parametrize(
    ("populations", "samples"), [(3, 1), (901, 1), (150, 3), (47, 9), (2, 450)]
)
@pytest.mark.parametrize(("level", "noise"), [(0, 1), (1e6, 1), (0.3, 1e-6)])
def test_mean_squared_errors_keep_their_digits(areas, populations, samples, level, noise):
    rng = np.random.default_rng(2)
    true = level + rng.normal(size=(populations, areas))
    truth, plain = Repeated(Ensemble(true), samples), np.repeat(true, samples, axis=0)
    values = Ensemble(plain + noise * rng.normal(size=plain.shape))
    factor, centre = 1 - noise * rng.random(len(plain)), values.mean(axis=1)
    pulled = values.scaled(factor, centre)
    assert_allclose(pulled, centre[:, None] + factor[:, None] * (values - centre[:, None]))
    stretched = pulled.scaled(1 / factor, centre)
    assert_allclose(stretched, values, atol=1e-12)
    for each in values, pulled, stretched:
        # The values themselves are rounded to this.
        close = {"rtol": 1e-12, "atol": 2e-14 * (1 + level) * noise}
        expected = ((each.values - plain) ** 2).mean(axis=1)
        assert_allclose(each.squared_errors(truth).average, expected, **close)
        expected = ((np.sort(each.values) - np.sort(plain)) ** 2).mean(axis=1)
        assert_allclose(each.ordered.squared_errors(truth.ordered).average, expected, **close)


def assert_covers_as_its_ends_do(estimate, truth):
    by_ends = Intervals(estimate.quantile, estimate.shape)
    for level in 0.5, 0.95:
        pairs = estimate.intervals.coverage(truth, level), by_ends.coverage(truth, level)
        for ours, expected in zip(*pairs, strict=True):
            average = ours.average if isinstance(ours, Ensemble) else ours.mean(axis=1)
            assert_allclose(average, expected.mean(axis=1), rtol=1e-14)
        assert_array_equal(estimate.intervals.below(truth, level), by_ends.below(truth, level))


def test_normal_intervals_that_are_missing_points_or_endless_count_as_their_ends_do():
    true = np.array([[0.1 + 0.2, 1e-200, 1, 1, 1, 1, 1, 0]])
    values, se = [[0.3, 0, 2, 2, 2, 1, np.nan, 0]], [0, 0, 1, np.inf, np.nan, np.nan, 1, 0]
    estimate = Estimate(values, se)
    covered, defined = estimate.intervals.coverage(Ensemble(true), 0.95)
    assert (8 * covered.average, 8 * defined.average) == (4, 5)
    assert_covers_as_its_ends_do(estimate, Ensemble(true))
    lower, upper = Estimate(values, -1).interval(0.95)
    assert lower[0, 0] > upper[0, 0]


@pytest.mark.parametrize(("samples", "least"), [(1, 1e-9), (10, 1e-9), (10, 0)])
@pytest.mark.parametrize("n", [[12] * 8, [0, 1, 2, 5, 9, 30, 80, 400]])
@pytest.mark.parametrize(
    "method", ["direct", "eb", "ceb", "st", "beta_binomial", "logit_normal", "hierarchical_bayes"]
)
def test_each_methods_coverage_is_that_of_its_ends(method, n, samples, least):
    rng = np.random.default_rng(3)
    true = rng.beta(2, 20, (450 // samples, 8))
    true[:2] = least  # No successes: the fits are at their boundary.
    y = rng.binomial(n, np.repeat(true, samples, axis=0))
    estimate = estimate_with(method, AreaSample(y=y, n=n))
    assert isinstance(estimate.intervals, PosteriorIntervals | PatchedIntervals) == ("_" in method)
    assert_covers_as_its_ends_do(estimate, Repeated(Ensemble(true), samples))


def test_wilsons_interval_without_replacement_counts_as_its_ends_do():
    rng, n = np.random.default_rng(4), np.array([1, 5, 10, 20])
    count = rng.integers(0, 21, (500, 4))
    y = stats.hypergeom.rvs(20, count, n, random_state=rng)
    estimate = estimate_with("direct", AreaSample(y=y, n=n, fraction=n / 20))
    assert_covers_as_its_ends_do(estimate, Ensemble(count / 20))
