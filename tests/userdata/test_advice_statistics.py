"""The numbers behind the advice, against closed forms and known populations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import simstudy
from benchmarks.advice import regrets, scores
from simstudy import AreaSample
from simstudy.methods.location_scale.observations import observations
from simstudy.userdata.advice import no_variation
from simstudy.userdata.advice.ranking import AIMS, rank
from tests.reference import location_scale as plain


def p_value(sample, rng, count):
    return no_variation.p_value(next(observations(sample, "none")), rng, count)


def test_the_range_the_ranks_and_the_pairs_are_those_of_a_long_plain_run():
    rng, n = np.random.default_rng(1), np.geomspace(5, 900, 12).astype(int)
    y = rng.binomial(n, rng.beta(3, 6, 12))
    labels = list("abcdefghijkl")
    advice = simstudy.advise(pd.DataFrame({"area": labels, "n": n, "y": y}), study=False, level=0.8)
    drawn, error = plain.rates(rng, y, n, n), 4 * np.sqrt(0.25 / 1000)
    for interval, values in (
        (advice.true_range, np.ptp(drawn, 1)),
        (advice.true_sd, drawn.std(1, ddof=1)),
    ):
        assert [np.mean(values < end) for end in interval] == pytest.approx(
            [0.5, 0.1, 0.9], abs=error
        )
    standing, ranks = advice.variation.standing, advice.ranks
    drawn = drawn[:, [labels.index(label) for label in ranks["area"]]]
    above = (drawn[:, :, None] > drawn[:, None]).mean(axis=0)
    assert (above[standing.above] > 0.9 - error).all() and (
        above[~standing.above] < 0.9 + error
    ).all()
    assert 0.2 < standing.share_apart < 0.9
    places = stats.rankdata(-drawn, axis=1)
    assert (np.diff(places.mean(axis=0)) > -0.3).all()
    assert (
        abs(np.quantile(places, [0.1, 0.9], axis=0).T - ranks[["low", "high"]]).max(axis=None) <= 1
    )


def test_the_test_of_no_variation_is_cochrans_where_errors_are_equal():
    direct = np.array([0.3, -1.9, 1.1, 2.2, -0.4, 0.8, -1.3, 0.1])
    exact = stats.chi2.sf(((direct - direct.mean()) ** 2).sum(), 7)
    found = p_value(AreaSample(direct, 1.0), np.random.default_rng(2), 20_000)
    assert found == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 20_000))


def test_the_test_of_no_variation_keeps_its_level_for_rare_events():
    rng, n = np.random.default_rng(3), np.geomspace(5, 2000, 20).astype(np.int64)
    p = [p_value(AreaSample(y=rng.binomial(n, 0.002), n=n), rng, 199) for _ in range(300)]
    assert np.mean(np.array(p) <= 0.05) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 300)


def test_the_true_range_follows_the_datas_units_and_origin():
    direct, noise = np.array([1.0, 4, -2, 0, 7, 3]), np.array([1.0, 4, 2, 1, 9, 1])
    usual, moved = (
        simstudy.advise(
            pd.DataFrame({"area": range(6), "direct": a + b * direct, "se": b * noise**0.5}),
            study=False,
        )
        for a, b in [(0, 1), (1e6, 1e-3)]
    )
    np.testing.assert_allclose(moved.true_range, 1e-3 * np.array(usual.true_range), rtol=1e-4)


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
    covers = scores(case, surveys=50, level=0.5)["range_covered"].mean()
    assert covers > 0.5 - 3 * np.sqrt(0.25 / 50)
    # The prior expects longer tails than the normal's, and covers their range more often.
    assert covers < 0.5 + 3 * np.sqrt(0.25 / 50) or case == "estimates, normal"


def test_on_a_real_population_whose_values_follow_size_the_intervals_hold():
    found = scores("batting proportional weak", surveys=10)
    assert found["covered"].mean() > 0.95 - 3 * found["covered"].sem()
    assert found["areas"].mean() ** 0.5 < 0.87 * 0.0672  # Version 0.1.0's, on the same surveys.


@pytest.mark.parametrize("case", ["estimates, normal", "illinois_college proportional weak"])
def test_the_advised_estimators_are_close_to_the_best_for_a_known_population(case):
    found = regrets(case, surveys=1, populations=100, replicates=10).set_index("aim")["regret"]
    assert (found.drop("range") < 0.1).all()
    # On one fixed population, the best for the range is whichever errs the lucky way.
    assert found["range"] < 0.25 or case != "estimates, normal"
