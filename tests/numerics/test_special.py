import itertools

import numpy as np
import pytest
from scipy import special, stats

from simstudy.numerics import elementary
from simstudy.numerics.beta_mixture import guess_logit, logit_quantile
from simstudy.numerics.special import beta_cdf, log_beta, normal_cdf, rough_beta_cdfs

TINY = np.geomspace(1e-300, 0.9, 300)
SHAPES = list(itertools.product([0.02, 0.5, 1.0, 3.0, 6.5, 40.0, 900.0, 2e4, 1e7], repeat=2))
TAILS = np.array([1e-6, 1e-3, 0.025, 0.2, 0.5, 0.8, 0.975, 0.999])


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exp", np.linspace(-700, 700, 999)),
        ("expm1", [*TINY, *-TINY, *np.linspace(-40, 40, 500)]),
        ("log", [*np.geomspace(1e-300, 1e300, 500), *np.linspace(0.5, 2, 500)]),
        ("log1p", [*TINY, *-TINY, *np.linspace(-0.99, 9, 500)]),
    ],
)
def test_elementary_functions_agree_with_numpy_to_the_last_digits(name, points):
    ours = [getattr(elementary, name)(x) for x in points]
    np.testing.assert_allclose(ours, getattr(np, name)(points), rtol=2e-15)


def test_exp_and_log_pass_nan_on():
    assert np.isnan([elementary.exp(np.nan), elementary.log(np.nan)]).all()


def test_the_normal_distribution_function_is_within_1e_15():
    scores = np.linspace(-40, 40, 999)
    assert np.abs([normal_cdf(z) for z in scores] - special.ndtr(scores)).max() < 1e-15


def test_log_beta_agrees_with_scipy():
    a, b = np.transpose([shapes for shapes in SHAPES if max(shapes) < 1e3])
    np.testing.assert_allclose(list(map(log_beta, a, b)), special.betaln(a, b), atol=1e-11)


def test_beta_distribution_functions_are_within_their_stated_errors():
    out = np.empty((3, 1))
    for a, b in SHAPES:
        points = stats.beta.ppf(TAILS, a, b)
        for x in points[(points > 1e-200) & (points < 1 - 1e-9)]:
            exact, density = stats.beta.cdf(x, a, b), stats.beta.pdf(x, a, b) * x * (1 - x)
            assert beta_cdf(x, 1 - x, a, b, density) == pytest.approx(exact, abs=1e-9)
            rough_beta_cdfs(x, 1 - x, *np.array([[a], [b], [log_beta(a, b)]]), out)
            assert out[0, 0] == pytest.approx(exact, abs=1e-4)


def test_a_beta_quantile_misses_its_tail_by_less_than_a_millionth_of_it():
    for (a, b), p in itertools.product(SHAPES, TAILS):
        mixture = np.array([[1.0], [a], [b], [log_beta(a, b)]])
        logit = logit_quantile(mixture, 1, p, guess_logit(p, a, b), np.empty((3, 1)))
        if logit < 0:
            below = stats.beta.cdf(special.expit(logit), a, b)
        else:
            below = stats.beta.sf(special.expit(-logit), b, a)
        if np.isfinite(logit):
            assert below == pytest.approx(p, abs=1e-6 * min(p, 1 - p))
        else:
            assert stats.beta.cdf(np.exp(-700), a, b) > p
