"""The populations behind one survey, and the designs that sample them again."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simstudy import InputError, Population
from simstudy.designs.binomial import binomial
from simstudy.designs.normal import normal
from simstudy.superpopulations.posterior import posterior
from tests.reference import location_scale as plain

Y, N, SIZE = (1, 9, 4, 30, 2, 17), (8, 20, 25, 60, 5, 90), (8, 90, 300, 400, 12, 5000)


def test_the_five_spreads_together_are_the_posterior_of_whole_counts():
    rng = np.random.default_rng(0)
    fifths = [posterior(rng, 2000, y=Y, n=N, size=SIZE, spread=k).values for k in range(1, 6)]
    drawn, expected = np.vstack(fifths), plain.rates(rng, *map(np.array, (Y, N, SIZE)), True)
    # The populations rest on 250 values of the parameters.
    error = 4 * expected.std(axis=0) / 250**0.5 + 1e-12
    assert (abs(drawn.mean(axis=0) - expected.mean(axis=0)) < error).all()
    assert_allclose(drawn * SIZE, np.round(drawn * SIZE))
    assert fifths[0].std(axis=1).mean() < fifths[4].std(axis=1).mean()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"y": Y}, "either"),
        ({"y": Y, "n": (3, 4)}, "lists 2 values"),
        ({"y": Y, "n": 9}, "between 0 and its n"),
        ({"y": Y, "n": N, "size": 10}, "above its"),
        ({"y": Y, "n": N, "se": 1.0}, "no `se`"),
        ({"direct": Y, "se": -1.0}, "se = -1"),
    ],
)
def test_a_survey_that_cannot_be_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        posterior(np.random.default_rng(0), 1, **options)


def test_estimated_variances_are_chi_square_about_the_true_ones():
    population, df = Population([[1.0, 2, 3, 4]], size=[10, 20, 40, 4]), np.array([0, 2, 30, 3])
    design = {"se": [1, 2, 3, 0], "n": [1, 3, 31, 4], "df": list(df)}
    sample = normal(population, np.random.default_rng(1), 20_000, **design)
    ratio = sample.variance[:, 1:3] / [4, 9]
    assert (abs(ratio.mean(axis=0) - 1) < 4 * np.sqrt(2 / df[1:3] / 20_000)).all()
    assert_allclose(ratio.var(axis=0), 2 / df[1:3], rtol=4 * np.sqrt(8 / 20_000))
    assert np.isnan(sample.variance[:, 0]).all() and (sample.variance[:, 3] == 0).all()
    assert not sample.known_errors and sample.fraction[0].tolist() == [0.1, 0.15, 0.775, 1]


def test_rates_out_of_a_whole_come_with_their_own_errors_and_no_counts():
    sample = binomial(Population([[20.0, 50]]), np.random.default_rng(2), 20_000, 10, whole=100)
    assert sample.y is None
    assert_allclose(sample.variance, sample.direct * (100 - sample.direct) / 9)
    assert_allclose(sample.direct.mean(axis=0), [20, 50], atol=4 * 16 / 20_000**0.5)
