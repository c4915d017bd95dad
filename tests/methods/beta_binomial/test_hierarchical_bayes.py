import numpy as np
import pytest
from scipy import stats

from simstudy import AreaSample
from simstudy.methods.beta_binomial import hierarchical_bayes
from tests.reference import counts as plain

SMALL = {
    "ordinary": ([2, 9, 4, 0, 13, 0], [10, 15, 20, 3, 30, 0]),
    "likelihood highest at zero variance": ([3, 3, 4, 3, 2], [10, 10, 10, 10, 10]),
    "no successes": ([0, 0, 0, 0], [5, 8, 2, 20]),
}


def within_four_errors(ours, draws):
    return (np.abs(ours - draws.mean(axis=0)) < 4 * stats.sem(draws, axis=0)).all()


@pytest.fixture(scope="module", params=SMALL)
def brute_force(request):
    """The fit; exact joint draws of the areas' rates; and draws of a new area's."""
    y, n = np.array(SMALL[request.param])
    fit = hierarchical_bayes(AreaSample(y=[y], n=n))
    return fit, *plain.hierarchical_draws(y, n, 400_000, np.random.default_rng(1))


def test_moments_and_spread_match_brute_force_draws(brute_force):
    fit, draws, _ = brute_force
    errors = draws - fit.mean
    assert within_four_errors(fit.mean[0], draws)
    assert within_four_errors(fit.variance[0], errors**2)
    assert within_four_errors(fit.spread[0], errors.shape[1] * errors.var(axis=1))


def test_quantiles_match_brute_force_draws(brute_force):
    fit, draws, new = brute_force
    for p in 0.25, 0.5, 0.975:
        assert within_four_errors(p, draws <= fit.quantile(p))
        assert within_four_errors(p, new <= fit.prior_quantile([p])[0])


def test_its_own_draws_keep_the_dependence_between_areas(brute_force):
    fit, draws, _ = brute_force
    own = fit.draws(np.random.default_rng(2), len(draws))[:, 0]
    # The prior is drawn from a grid, so their average has the right moments but is a little lumpy.
    for statistic in np.mean, np.ptp:
        ours, exact = statistic(own, axis=1), statistic(draws, axis=1)
        assert within_four_errors(0, ours - exact)
        assert within_four_errors(0, (ours - exact.mean()) ** 2 - (exact - exact.mean()) ** 2)


def test_expected_ranks_match_brute_force_draws(brute_force):
    fit, draws, _ = brute_force
    grid = np.unique([*np.geomspace(1e-300, 1e-8, 100), *np.geomspace(1e-8, 1, 500)])
    cells = np.searchsorted(grid, draws)
    assert within_four_errors(fit.pooled(grid)[1][0], stats.rankdata(cells, axis=1))


def test_many_prior_quantiles_at_once_are_within_3e_4_of_their_probabilities():
    levels = (np.arange(300) + 0.5) / 300
    for y, n in [*SMALL.values(), *plain.random_samples(30, seed=6)]:
        fit = hierarchical_bayes(AreaSample(y=[[*y, 0]], n=[*n, 0]))
        quantiles = fit.prior_quantile(levels)[0]
        assert (np.diff(quantiles) >= 0).all()
        for p, quantile in zip(levels[::13], quantiles[::13], strict=True):
            if 1e-300 < quantile < 1 - 1e-12:
                assert fit.cdf(quantile)[0, -1] == pytest.approx(p, abs=3e-4)


def test_the_adaptive_grid_is_within_its_stated_errors_of_a_very_fine_one():
    sizes, rng = plain.zhang_sizes(), np.random.default_rng(3)
    two_peaks = [5000] * 3 + [1, 9, 1, 9, 2, 8], [10_000] * 3 + [10] * 6
    large = rng.binomial(sizes, rng.beta(4.5, 208, len(sizes))), sizes
    for y, n in [two_peaks, large, *plain.random_samples(12, seed=5)]:
        y, n = np.append(y, 0), np.append(n, 0)
        fit, fine = hierarchical_bayes(AreaSample(y=[y], n=n)), plain.Hierarchy.of(y, n, 80)
        mean, variance = fine.moments(y, n)
        assert fit.converged[0]
        assert (np.abs(fit.mean - mean) < 1e-3 * np.sqrt(variance)).all()
        np.testing.assert_allclose(np.sqrt(fit.variance[0]), np.sqrt(variance), rtol=2e-3)
        rho = 1 / (1 + fine.a + fine.b)
        assert fit.parameters["rho"][0] == pytest.approx(fine.weight @ rho, rel=2e-3)
        for p, error in (0.025, 3e-4), (0.5, 2e-3), (0.975, 3e-4):
            quantiles = fit.quantile(p)[0]
            some = [i for i in (0, -2, -1) if 1e-300 < quantiles[i] < 1 - 1e-12]
            np.testing.assert_allclose(fine.cdf(y[some], n[some], quantiles[some]), p, atol=error)
