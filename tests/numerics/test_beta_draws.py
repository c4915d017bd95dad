import itertools

import numpy as np
from scipy import special, stats

from simstudy.core.data.arrays import dense
from simstudy.numerics import beta_draws


def polynomials(a, b):
    return beta_draws.logit_polynomials(stats.beta.ppf(beta_draws.PROBABILITIES, a, b))


def test_the_polynomials_miss_no_probability_by_1e_5():
    scores = np.linspace(-6.8, 6.8, 500)  # As far as 32 bits reach.
    for a, b in itertools.product([beta_draws.LEAST_SHAPE, 2.5, 4, 10, 300, 1e7], repeat=2):
        values = special.expit(np.polyval(polynomials(a, b), scores))
        assert np.abs(stats.beta.cdf(values, a, b) - special.ndtr(scores)).max() < 1e-5


def test_each_area_follows_its_own_beta_independently_of_all_other_draws():
    a, b = np.array([[[70, 4.5, 2, 2], [3e8, 5, 40, 9]], [[27, 208, 2, 1e9], [7e8, 5, 2, 30]]])
    coefficients = dense(polynomials(a[..., None], b[..., None]).transpose(0, 2, 1))
    draws = beta_draws.draw_from_polynomials(np.random.default_rng(1), coefficients, 40_001)
    uniforms = stats.beta.cdf(draws, a, b).reshape(len(draws), -1)
    assert stats.kstest(uniforms, "uniform").pvalue.min() > 0.001
    scores = special.ndtri(uniforms.ravel())
    for values, lag in itertools.product([scores, scores**2], [1, 8, 256, 512]):
        assert abs(np.corrcoef(values[lag:], values[:-lag])[0, 1]) < 4 / np.sqrt(len(scores))
