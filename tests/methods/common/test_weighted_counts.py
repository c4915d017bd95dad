"""Weighted units of 0 and 1 count by their weighted rate and an effective sample size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from simstudy import AreaSample, CategorySample, UnitSample
from tests.helpers import estimate_with

AREAS, REPLICATES = 40, 200


def weighted(oversampling, seed=0, shapes=(5, 20), scatter=0.5):
    """Cases are drawn `oversampling` times as often as the others, and weights vary besides."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(AREAS), rng.integers(15, 60, AREAS))
    true = rng.beta(*shapes, (REPLICATES, AREAS))
    odds = (oversampling * true / (1 - true))[:, area]
    value = rng.random(odds.shape) < odds / (1 + odds)
    weight = np.where(value, 1 / oversampling, 1) * rng.lognormal(0, scatter, value.shape)
    return UnitSample(value=1.0 * value, area=area, areas=AREAS, weight=weight), true


def test_the_effective_size_is_kishs_where_weights_say_nothing_of_the_outcome():
    sample, _ = weighted(1)
    w, area = sample.weight, sample.area[0]
    kish = np.array(
        [w[:, area == a].sum(1) ** 2 / (w[:, area == a] ** 2).sum(1) for a in range(40)]
    )
    ratio = (sample.by_area().effective_n / kish.T).mean(axis=1)
    assert abs(ratio.mean() - 1) < 0.01
    assert ratio.std() < 0.05


@pytest.mark.parametrize("oversampling", [1, 4, 1 / 3])
def test_the_effective_size_gives_the_direct_estimates_real_variance(oversampling):
    sample, true = weighted(oversampling)
    areas = sample.by_area()
    claimed, real = true * (1 - true) / areas.effective_n, (areas.direct - true) ** 2
    assert claimed.mean() / real.mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("oversampling", [4, 1 / 3])
@pytest.mark.parametrize("method", ["beta_binomial", "logit_normal", "shrinkage", "glmm"])
def test_a_models_mean_is_that_of_the_weighted_rates(method, oversampling):
    sample, _ = weighted(oversampling)
    areas = sample.by_area()
    assert estimate_with(method, sample).values.mean() == pytest.approx(
        areas.direct.mean(), rel=0.02
    )
    assert abs(areas.y.sum() / areas.n.sum() / areas.direct.mean() - 1) > 0.5


def test_an_area_that_one_unit_dominates_counts_as_about_one_unit():
    area, rng = np.repeat(np.arange(6), 20), np.random.default_rng(1)
    value, weight = 1.0 * (rng.random(120) < 0.3), np.ones(120)
    value[0], weight[0] = 1, 2000
    size = UnitSample(value=value, area=area, areas=6, weight=weight).by_area().effective_n[0]
    assert size[0] < 2
    assert (size[1:] > 14).all()


def test_cells_with_weights_give_what_their_units_do():
    rng, area = np.random.default_rng(2), np.repeat(np.arange(9), 12)
    category, value = rng.integers(0, 3, 108), 1.0 * (rng.random(108) < 0.4)
    weight = np.array([1.0, 4, 9])[category]
    units = UnitSample(value=value, area=area, areas=9, weight=weight, category=category)
    cells = units.by_category()
    assert cells.effective_n is None
    pooled = CategorySample(y=cells.y, n=cells.n, weight=cells.weight).by_area()
    assert_allclose(pooled.effective_n, units.by_area().effective_n)


@pytest.mark.parametrize("seed", range(6))
def test_the_beta_binomial_finds_the_maximum_for_counts_that_are_not_whole(seed):
    rng = np.random.default_rng(seed)
    n = rng.uniform(1, [6, 40, 3000][seed % 3], 25)
    rate = rng.binomial(20, rng.beta(1.5, 5, 25)) / 20
    y = rate * n
    result = estimate_with("beta_binomial", AreaSample(rate, y=0 * n, n=n.round(), effective_n=n))

    def loss(logs):
        a, b = np.exp(logs)
        choose = -np.log1p(n) - special.betaln(y + 1, n - y + 1)
        return -(choose + special.betaln(a + y, b + n - y) - special.betaln(a, b)).sum()

    best = optimize.minimize(loss, [0.0, 1.0], bounds=[(-5, 12)] * 2)
    assert result.parameters["loglik"][0] > -best.fun - 1e-7
    if not result.boundary[0]:
        assert result.parameters["loglik"][0] == pytest.approx(-best.fun, abs=1e-4)
        a, b = np.exp(best.x)
        assert_allclose(result.values[0], (a + y) / (a + b + n), rtol=1e-3)


def test_weighted_intervals_cover():
    sample, true = weighted(1 / 3)
    for method in "direct", "hierarchical_bayes":
        lower, upper = estimate_with(method, sample).interval(0.95)
        covered = ((lower <= true) & (true <= upper)).mean(axis=1)
        assert covered.mean() > 0.93 - 3 * stats.sem(covered), method


@pytest.mark.parametrize("oversampling", [4, 10])
def test_oversampled_rare_cases_say_more_than_as_many_units_drawn_at_random(oversampling):
    sample, true = weighted(oversampling, shapes=(3, 57), scatter=0)
    areas = sample.by_area()
    assert (areas.effective_n / areas.n).mean() > 2
    lower, upper = estimate_with("hierarchical_bayes", sample).interval(0.95)
    covered = ((lower <= true) & (true <= upper)).mean(axis=1)
    assert covered.mean() > 0.93 - 3 * stats.sem(covered)
