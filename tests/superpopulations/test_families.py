from unittest import mock

import numpy as np
import pytest
from scipy import stats

from simstudy import InputError
from simstudy.superpopulations import covariate
from simstudy.superpopulations.continuous import normal, student_t
from simstudy.superpopulations.proportions import beta, logit_normal, truncated_normal

FAMILIES = [truncated_normal, beta, logit_normal]
SCORES = np.linspace(-8, 8, 16001)


def at_scores(family, scores, **options):
    """The family's values at given normal scores instead of drawn ones."""
    with mock.patch.object(covariate, "draw_normal", lambda rng, shape: scores[:, None].copy()):
        return family(None, 1, areas=len(scores), **options).values[0]


def moments(family, **options):
    values = at_scores(family, SCORES, **options)
    mean = np.average(values, weights=stats.norm.pdf(SCORES))
    return mean, np.average((values - mean) ** 2, weights=stats.norm.pdf(SCORES))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("mean", "rho"),
    [
        (0.5, 0.0),
        (0.5, 1e-9),
        (0.5, 0.00025),
        (0.5, 0.125),
        (0.5, 0.333),
        (0.2, 0.218),
        (0.1, 0.11),
        (0.9, 0.05),
        (0.01, 0.01),
        (1e-5, 5e-6),
    ],
)
def test_proportions_have_exactly_the_mean_and_rho_asked_for(family, mean, rho):
    ours = moments(family, mean=mean, rho=rho)
    assert ours == pytest.approx((mean, rho * mean * (1 - mean)), rel=1e-6, abs=1e-25)


@pytest.mark.parametrize("family", [beta, logit_normal])
def test_two_families_reach_a_high_rho(family):
    assert moments(family, mean=0.05, rho=0.8) == pytest.approx((0.05, 0.038), rel=1e-6)


@pytest.mark.parametrize(("mean", "limit"), [(0.5, "0.3333"), (0.8, "0.218|0.219"), (0.1, "0.110")])
def test_the_truncated_normal_names_its_limit(mean, limit):
    with pytest.raises(InputError, match=f"below ({limit})"):
        truncated_normal(np.random.default_rng(0), 1, mean, 0.34, 10)


@pytest.mark.parametrize("family", [normal, student_t])
def test_continuous_values_have_the_mean_and_sd_asked_for(family):
    assert moments(family, mean=-3.0, sd=2.0) == pytest.approx((-3, 4), rel=1e-6)


def test_a_covariate_explains_its_share_and_leaves_the_distribution_alone():
    population = beta(np.random.default_rng(0), 200, 0.3, 0.1, 100, explained=0.6)
    values, law = population.values.ravel(), stats.beta(2.7, 6.3)
    assert stats.kstest(values, law.cdf).pvalue > 1e-3
    correlation = np.corrcoef(stats.norm.ppf(law.cdf(values)), population.x.ravel())[0, 1]
    assert abs(correlation - np.sqrt(0.6)) < 4 * 0.4 / np.sqrt(len(values))
