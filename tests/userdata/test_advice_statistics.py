"""The numbers behind the advice, against closed forms and known populations."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from benchmarks.advice import range_checks, regrets
from simstudy.userdata.advice.ranking import AIMS, rank
from simstudy.userdata.advice.surveys import Counts, DirectEstimates
from simstudy.userdata.advice.variation import _FAMILIES, _Posterior, fit_variation, p_value


@pytest.mark.parametrize("family", _FAMILIES)
def test_each_family_has_mean_zero_and_variance_one(family):
    moments = [np.ones_like(family.offsets), family.offsets, family.offsets**2 + family.factors**2]
    np.testing.assert_allclose(np.array(moments) @ family.weights, [1, 0, 1], atol=1e-12)


def test_the_normal_familys_posterior_of_the_scale_matches_its_closed_form():
    rng = np.random.default_rng(1)
    noise = np.geomspace(0.2, 5, 15)
    survey = DirectEstimates(rng.normal(50, np.sqrt(1 + noise)), noise)
    scales = np.linspace(0, 15, 6001)[1:]
    weights = 1 / (noise + scales[:, None] ** 2)
    means = weights @ survey.direct / weights.sum(axis=1)
    squares = (weights * (survey.direct - means[:, None]) ** 2).sum(axis=1)
    density = np.sqrt(weights.prod(axis=1) / weights.sum(axis=1)) * np.exp(-squares / 2)
    below = np.cumsum(density * stats.halfcauchy.pdf(scales, scale=survey.prior_scale))
    drawn = _Posterior(survey, _FAMILIES[0]).draw(4000, rng)[1]
    assert stats.kstest(drawn, lambda s: np.interp(s, scales, below / below[-1])).statistic < 0.02


def test_the_test_of_no_variation_is_cochrans_where_errors_are_equal():
    direct = np.array([0.3, -1.9, 1.1, 2.2, -0.4, 0.8, -1.3, 0.1])
    exact = stats.chi2.sf(((direct - direct.mean()) ** 2).sum(), 7)
    found = p_value(DirectEstimates(direct, np.ones(8)), np.random.default_rng(2), 20_000)
    assert found == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 20_000))


def test_the_test_of_no_variation_keeps_its_level_for_rare_events():
    rng, n = np.random.default_rng(3), np.geomspace(5, 2000, 20).astype(np.int64)
    p = [p_value(Counts(rng.binomial(n, 0.002), n), rng, 199) for _ in range(300)]
    assert np.mean(np.array(p) <= 0.05) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 300)


def test_the_true_range_follows_the_datas_units_and_origin():
    direct, noise = np.array([1.0, 4, -2, 0, 7, 3]), np.array([1.0, 4, 2, 1, 9, 1])
    plain, moved = (
        fit_variation(DirectEstimates(a + b * direct, b * b * noise), 0.9, np.random.default_rng(4))
        for a, b in [(0, 1), (1e6, 1e-3)]
    )
    np.testing.assert_allclose(moved.true_range, 1e-3 * np.array(plain.true_range), rtol=1e-4)


def test_a_tie_is_judged_by_the_paired_error():
    rng = np.random.default_rng(5)
    first = rng.exponential(1, 400) + 1
    # Both differences are far smaller than the spread of the losses themselves.
    steady, erratic = first + rng.normal(0.01, 0.01, 400), first + np.tile([0.51, -0.49], 200)
    draws = np.array([first, steady, erratic, first / 2])[..., None]
    cube = xr.Dataset({"interval_score_draws": (("estimator", "population", "sample"), draws)})
    table = rank(cube, AIMS["intervals"], np.array([True, True, True, False]))
    assert table["verdict"].tolist() == ["best", "worse", "tied", "not eligible"]
    for row, other in (1, steady), (2, erratic):
        assert table["excess"][row] == pytest.approx(other.mean() / first.mean() - 1)
        assert table["mcse"][row] == pytest.approx(stats.sem(other - first) / first.mean())


@pytest.mark.parametrize("case", ["counts, 10 areas", "estimates, normal"])
def test_the_interval_for_the_true_range_covers_at_about_its_level(case):
    # At a level of one half, an interval that is too wide shows as well as one that is too narrow.
    covers = range_checks(case, surveys=50, level=0.5)["covers"]
    assert covers == pytest.approx(0.5, abs=3 * np.sqrt(0.25 / 50))


def test_the_advised_estimators_are_close_to_the_best_for_a_known_population():
    found = regrets("estimates, normal", surveys=1, populations=100, replicates=10)
    assert (found.drop(columns="range") < 0.1).all(axis=None)
    assert (found["range"] < 0.25).all()
