import numpy as np
import pytest
from scipy import stats

from simstudy.numerics import ranks
from tests.reference.ensemble_rules import replaced_by_targets


def bootstrap(draws, targets, **options):
    """The bootstrap of one replicate on given draws, (draw, area)."""
    left = iter(draws[:, None])
    return ranks.RankBootstrap(
        lambda count: np.array([next(left) for _ in range(count)]),
        targets[None],
        len(draws),
        np.random.default_rng(0),
        **options,
    )


def test_distinct_values_get_their_ordinary_ranks():
    values = np.random.default_rng(1).normal(size=(5, 40))
    found, tied = ranks.random_ranks(values, np.random.default_rng(2))
    assert np.array_equal(found + 1, stats.rankdata(values, axis=1))
    assert not tied.any()


def test_every_order_of_tied_values_is_equally_likely():
    values = np.tile([5.0, 1.0, 5.0, 9.0, 5.0], (6000, 1))
    found, tied = ranks.random_ranks(values, np.random.default_rng(3))
    orders, counts = np.unique(found, axis=0, return_counts=True)
    assert len(orders) == 6
    assert (np.sort(orders) == np.arange(5)).all()
    assert (orders[:, [1, 3]] == [0, 4]).all()
    assert stats.chisquare(counts).pvalue > 0.001
    assert (tied == [True, False, True, False, True]).all()


def test_ties_in_one_row_do_not_move_the_ranks_of_another():
    def second_row(first):
        return ranks.random_ranks(np.array([first, np.ones(9)]), np.random.default_rng(4))[0][1]

    assert np.array_equal(second_row(np.zeros(9)), second_row(np.arange(9.0)))


def test_normal_scores_are_near_the_expected_order_statistics():
    # The expected largest of 5 standard normal values is 1.16296, and the second 0.49502.
    assert ranks.normal_scores(5) == pytest.approx([-1.163, -0.495, 0, 0.495, 1.163], abs=0.02)


@pytest.mark.parametrize("scale", [1.0, 1e-12, 1e200])
def test_the_bootstrap_equals_storing_every_draw(scale):
    rng = np.random.default_rng(5)
    draws = scale * rng.normal(np.linspace(-2, 2, 300), size=(400, 300))
    targets = np.sort(rng.gamma(2, size=300)) + 1e6
    stored, counted = replaced_by_targets(draws, targets), bootstrap(draws, targets)
    assert counted.mean[0] == pytest.approx(stored.mean(axis=0), abs=1e-7)
    assert counted.sd[0] == pytest.approx(stored.std(axis=0), rel=1e-7)
    for p in 0.001, 0.025, 0.5, 0.95, 1.0:
        expected = np.quantile(stored, p, axis=0, method="inverted_cdf")
        assert np.array_equal(counted.quantile(p)[0], expected)


def test_draws_that_differ_in_their_last_digits_keep_their_order():
    rng = np.random.default_rng(6)
    draws = 1 + 2.0**-52 * np.array([rng.permutation(50) for _ in range(20)])
    draws[:, 0] = -1e9
    targets = np.arange(50.0)
    expected = replaced_by_targets(draws, targets).mean(axis=0)
    assert bootstrap(draws, targets).mean[0] == pytest.approx(expected)


def test_binned_ranks_err_by_less_than_a_five_hundredth_of_the_range():
    targets = ranks.normal_scores(6000)
    draws = np.random.default_rng(7).normal(targets, 0.5, size=(100, 6000))
    stored, counted = replaced_by_targets(draws, targets), bootstrap(draws, targets)
    assert len(ranks.bin_edges(6000)) - 1 <= 1024
    assert counted.sd[0] == pytest.approx(stored.std(axis=0))
    for p in 0.025, 0.975:
        expected = np.quantile(stored, p, axis=0, method="inverted_cdf")
        assert np.abs(counted.quantile(p)[0] - expected).max() < np.ptp(targets) / 500


def test_tied_draws_share_their_targets_evenly():
    counted = bootstrap(np.zeros((4000, 4)), np.arange(4.0))
    assert counted.mean[0] == pytest.approx(1.5, abs=4 * np.sqrt(1.25 / 4000))


def test_moments_need_no_counts():
    draws = np.random.default_rng(8).normal(size=(30, 10))
    counted = bootstrap(draws, np.arange(10.0), quantiles=False)
    assert counted.mean[0] == pytest.approx(replaced_by_targets(draws, np.arange(10.0)).mean(0))
    with pytest.raises(ValueError, match="not counted"):
        counted.quantile(0.5)
