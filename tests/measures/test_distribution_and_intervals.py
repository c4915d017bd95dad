import numpy as np
import pytest
from scipy import stats

from simstudy import Estimate
from simstudy.core.results.ensemble import Ensemble
from simstudy.measures.distribution import degenerate_share, true_beta_quantiles, true_quantiles
from simstudy.measures.interval_ends import interval_score, lower_error, upper_error

TRUTH = np.random.default_rng(0).beta(2, 5, (3, 50))
PROBABILITIES = (0.025, 0.4, 0.9)


def test_true_quantiles_are_numpys():
    expected = np.quantile(TRUTH, PROBABILITIES, axis=1).T
    assert true_quantiles(Ensemble(TRUTH), PROBABILITIES) == pytest.approx(expected)


def test_the_fitted_beta_has_the_moments_of_the_true_values():
    fitted = true_beta_quantiles(Ensemble(TRUTH), tuple((np.arange(5000) + 0.5) / 5000))
    assert fitted.mean(axis=1) == pytest.approx(TRUTH.mean(axis=1), rel=1e-4)
    assert fitted.var(axis=1) == pytest.approx(TRUTH.var(axis=1), rel=1e-3)


def test_a_beta_fitted_to_equal_values_is_that_value():
    with np.errstate(all="ignore"):
        assert (true_beta_quantiles(Ensemble(np.full((1, 4), 0.25)), PROBABILITIES) == 0.25).all()


def test_only_exact_zeros_and_ones_are_degenerate():
    assert degenerate_share(Estimate([[0, 1e-9, 0.5, 1]])).tolist() == [[True, False, False, True]]


def test_the_interval_score_is_the_length_and_a_penalty_for_missing():
    estimate = Estimate(np.zeros((1, 4)), [[1, 1, 1, np.nan]])
    truth, z = Ensemble([[0.5, 3, -2, 0]]), stats.norm.ppf(0.9)
    scores, defined = interval_score(estimate, truth, 0.8)
    assert scores[0] == pytest.approx([2 * z, 2 * z + 10 * (3 - z), 2 * z + 10 * (2 - z), 0])
    assert defined[0].tolist() == [True, True, True, False]
    assert lower_error(estimate, truth, 0.8)[0][0] == pytest.approx([-z - 0.5, -z - 3, 2 - z, 0])
    assert upper_error(estimate, truth, 0.8)[0][0] == pytest.approx([z - 0.5, z - 3, z + 2, 0])


@pytest.mark.parametrize("measure", [interval_score, lower_error, upper_error])
def test_interval_measures_do_not_apply_without_intervals(measure):
    assert measure(Estimate(TRUTH), Ensemble(TRUTH), 0.9) is None
