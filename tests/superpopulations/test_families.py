from unittest import mock

import numpy as np
import pytest
from scipy import special, stats

import simstudy
from simstudy import InputError
from simstudy.numerics.unit_interval import truncated_normal_parameters
from simstudy.superpopulations import scores as covariate
from simstudy.superpopulations.continuous import (
    contaminated_normal,
    exponential,
    gamma,
    laplace,
    lognormal,
    normal,
    student_t,
)
from simstudy.superpopulations.proportions import beta, logit_normal, truncated_normal
from tests.helpers import scenario

FAMILIES = [truncated_normal, beta, logit_normal]
ANY_MEAN = [normal, student_t, laplace, exponential, contaminated_normal]
CONTINUOUS = [*ANY_MEAN, gamma, lognormal]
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


@pytest.mark.parametrize("family", ANY_MEAN)
def test_continuous_values_have_the_mean_and_sd_asked_for(family):
    assert moments(family, mean=-3.0, sd=2.0) == pytest.approx((-3, 4), rel=1e-6)


def test_a_covariate_explains_its_share_and_leaves_the_distribution_alone():
    population = beta(np.random.default_rng(0), 200, 0.3, 0.1, 100, explained=0.6)
    values, law = population.values.ravel(), stats.beta(2.7, 6.3)
    assert stats.kstest(values, law.cdf).pvalue > 1e-3
    correlation = np.corrcoef(stats.norm.ppf(law.cdf(values)), population.x.ravel())[0, 1]
    assert abs(correlation - np.sqrt(0.6)) < 4 * 0.4 / np.sqrt(len(values))


# As far as the normal draws reach, in steps that share no factor with the tables' pieces.
FAR = np.linspace(-8.5, 8.5, 6007)


def quantiles(law):
    return np.where(FAR < 0, law.ppf(stats.norm.cdf(FAR)), law.isf(stats.norm.sf(FAR)))


@pytest.mark.parametrize("mean", [1e-4, 0.01, 0.3, 0.5, 0.97])
@pytest.mark.parametrize("rho", [1e-6, 0.001, 0.05, 0.4, 0.9, 0.995])
def test_beta_values_are_scipys_quantiles_to_1e_9_of_their_distance_from_the_ends(mean, rho):
    """With rho above 1/3 some are U-shaped, and with a small mean they are very skewed."""
    law = stats.beta(mean * (1 / rho - 1), (1 - mean) * (1 / rho - 1))
    values = at_scores(beta, FAR, mean=mean, rho=rho)
    slack = 1e-9 * np.minimum(values, 1 - values) * np.maximum(1, -np.log(values) / 10)
    slack += 4e-16 * values + 1e-307
    # The distribution function is the oracle, since scipy's inverse is what fills the table.
    low, high, left = values - slack, values + slack, FAR < 0
    below, above = stats.norm.cdf(FAR), stats.norm.sf(FAR)
    assert ((law.cdf(low) <= below) & (below <= law.cdf(high)))[left].all()
    assert ((law.sf(high) <= above) & (above <= law.sf(low)))[~left].all()


@pytest.mark.parametrize(
    ("mean", "rho"), [(0.5, 1e-4), (0.5, 0.05), (0.5, 0.33), (0.2, 0.2), (0.1, 0.11), (0.01, 0.005)]
)
def test_truncated_normal_values_are_scipys_quantiles(mean, rho):
    location, scale = truncated_normal_parameters(mean, rho * mean * (1 - mean))
    law = stats.truncnorm(-location / scale, (1 - location) / scale, location, scale)
    values = at_scores(truncated_normal, FAR, mean=mean, rho=rho)
    # scipy's upper quantiles lose their digits beyond this, and its survival function keeps them.
    near = FAR < 4
    assert values[near] == pytest.approx(quantiles(law)[near], rel=1e-9, abs=1e-12)
    above = stats.norm.sf(FAR[~near])
    assert ((law.sf(values[~near] + 1e-9) <= above) & (above <= law.sf(values[~near] - 1e-9))).all()


@pytest.mark.parametrize("df", [2.1, 5, 300])
def test_student_values_are_scipys_quantiles(df):
    values = at_scores(student_t, FAR, mean=0, sd=np.sqrt(df / (df - 2)), df=df)
    assert values == pytest.approx(quantiles(stats.t(df)), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("mean", [0.02, 0.7])
def test_logit_normal_values_have_logits_linear_in_their_scores(mean):
    logits = special.logit(at_scores(logit_normal, FAR, mean=mean, rho=0.1))
    assert logits == pytest.approx(np.polyval(np.polyfit(FAR, logits, 1), FAR), abs=1e-10)


@pytest.mark.parametrize("family", [gamma, lognormal])
@pytest.mark.parametrize("sd", [1e-7, 0.005, 0.007, 1, 2, 6])
def test_positive_values_have_the_mean_and_sd_asked_for(family, sd):
    assert moments(family, mean=2.0, sd=sd) == pytest.approx((2, sd**2), rel=1e-6, abs=0)


def lognormal_law(mean, sd):
    return stats.lognorm(np.sqrt(np.log(1 + (sd / mean) ** 2)), scale=mean**2 / np.hypot(mean, sd))


LAWS = {
    laplace: stats.laplace(3, np.sqrt(2)),
    exponential: stats.expon(1, 2),
    gamma: stats.gamma(9 / 4, scale=4 / 3),
    lognormal: lognormal_law(3, 2),
}


@pytest.mark.parametrize("family", LAWS)
def test_values_are_scipys_quantiles_far_into_both_tails(family):
    assert LAWS[family].stats() == pytest.approx((3, 4))
    values = at_scores(family, FAR, mean=3, sd=2)
    assert values == pytest.approx(quantiles(LAWS[family]), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("populations", [1, 100])
def test_drawn_values_follow_their_law_with_a_covariate_too(family, populations):
    """One population is too few for a table."""
    population = family(np.random.default_rng(0), populations, 3, 2, 150, explained=0.6)
    values = population.values.ravel()
    assert stats.kstest(values, LAWS[family].cdf).pvalue > 1e-3
    correlation = np.corrcoef(stats.norm.ppf(LAWS[family].cdf(values)), population.x.ravel())[0, 1]
    assert abs(correlation - np.sqrt(0.6)) < 4 * 0.4 / np.sqrt(len(values))


def assert_brackets(cdf, sf, values, slack):
    """Each value is within its slack of the quantile at its score."""
    low, high, left = values - slack, values + slack, FAR < 0
    below, above = stats.norm.cdf(FAR), stats.norm.sf(FAR)
    assert ((cdf(low) <= below) & (below <= cdf(high)))[left].all()
    assert ((sf(high) <= above) & (above <= sf(low)))[~left].all()


@pytest.mark.parametrize("shape", [1e-8, 1e-4, 0.01, 0.3, 1, 50, 1e5, 1.2e5])
def test_gamma_values_are_right_to_1e_9_of_their_size_and_spread_at_any_shape(shape):
    law = stats.gamma(shape)
    values = at_scores(gamma, FAR, mean=shape, sd=np.sqrt(shape))
    assert (values > 0).all()
    slack = 1e-9 * values * np.maximum(1, abs(np.log(values / shape)) / 10) / max(1, shape**0.5)
    assert_brackets(law.cdf, law.sf, values, slack + 1e-303)


@pytest.mark.parametrize("shape", [1e10, 1e14])
def test_a_gamma_of_huge_shape_has_a_normal_cube_root(shape):
    """Wilson and Hilferty's approximation, whose error is about z^3 / (100 shape) deviations."""
    expected = (1 - 1 / (9 * shape) + FAR / np.sqrt(9 * shape)) ** 3
    assert at_scores(gamma, FAR, mean=1, sd=shape**-0.5) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    ("share", "ratio"), [(0.1, 3), (0.01, 10), (0.3, 1000), (1e-6, 100), (0, 3), (1, 3), (0.5, 1)]
)
def test_contaminated_values_are_the_quantiles_of_a_mixture_of_two_normals(share, ratio):
    def cdf(x):
        return (1 - share) * stats.norm.cdf(x) + share * stats.norm.cdf(x, scale=ratio)

    sd = np.sqrt(np.average([1, ratio**2], weights=[1 - share, share]))
    values = at_scores(contaminated_normal, FAR, mean=0, sd=sd, share=share, ratio=ratio)
    assert_brackets(cdf, lambda x: cdf(-x), values, 1e-9 * np.maximum(1, abs(values)))


@pytest.mark.parametrize("family", CONTINUOUS)
@pytest.mark.parametrize("populations", [1, 100])
def test_without_spread_every_value_is_the_mean(family, populations):
    assert (family(np.random.default_rng(0), populations, 0.3, 0, 10).values == 0.3).all()


@pytest.mark.parametrize("use", ["gamma", "lognormal"])
@pytest.mark.parametrize(
    ("mean", "words"), [(0, "Give a mean above 0"), (-1, "values are positive"), (1e-9, "Lower it")]
)
def test_a_positive_family_refuses_a_mean_that_it_cannot_have(use, mean, words):
    population = {"use": use, "mean": mean, "sd": 1, "areas": 5}
    with pytest.raises(InputError, match=f"'{use}'.*{words}"):
        simstudy.run(scenario(superpopulation=population), jobs=1)


def test_the_families_are_an_axis_of_a_grid_and_share_their_scores():
    names = [family.__name__ for family in CONTINUOUS]
    study = scenario(
        superpopulation={"mean": 3, "sd": 2, "areas": 20},
        design={"use": "normal", "se": 1, "n": 10},
        grid={"superpopulation": names},
        estimators=[{"use": "eb", "known": True}],
        measures=["rmse"],
        streams="shared",
    )
    cube = simstudy.run(study, jobs=1)
    assert list(cube["superpopulation"]) == names
    assert (cube["replicates"] == 100).all()
    drawn = [simstudy.replay(study, {"superpopulation": name}) for name in names]
    assert all((one.sample.known["mean"], one.sample.known["variance"]) == (3, 4) for one in drawn)
    assert len({tuple(one.truth) for one in drawn}) == len(names)
    assert len({tuple(np.argsort(one.truth)) for one in drawn}) == 1
