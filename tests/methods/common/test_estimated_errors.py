"""Standard errors that are themselves estimates, and certainty that the data do not give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import simstudy
from simstudy import AreaSample, UnitSample
from simstudy.core.data.rate_errors import rate_errors
from simstudy.core.errors import SimstudyWarning
from tests.helpers import estimate_with

pytestmark = pytest.mark.filterwarnings("ignore:The standard errors rise")


def rates(areas=30, mean=0.05, spread=40, sizes=(10, 70), replicates=400):
    rng = np.random.default_rng(0)
    n = rng.integers(sizes[0], sizes[1] + 1, (replicates, areas))
    true = rng.beta(mean * spread, (1 - mean) * spread, n.shape)
    p = rng.binomial(n, true) / n
    return p, np.sqrt(p * (1 - p) / (n - 1)), n, true


@pytest.mark.parametrize(("areas", "spread"), [(24, 40), (50, 20), (50, 100), (100, 400)])
def test_rare_rates_keep_their_mean_and_are_covered(areas, spread):
    p, se, n, true = rates(areas, spread=spread)
    result = estimate_with("fay_herriot", AreaSample(p, se=se, n=n))
    lower, upper = result.interval(0.95)
    assert result.values.mean() == pytest.approx(true.mean(), rel=0.06)
    assert ((lower <= true) & (true <= upper)).mean() > 0.85
    given = estimate_with("fay_herriot", AreaSample(p, se=se, n=n), sampling_variance="given")
    assert given.values.mean() < 0.6 * true.mean()


@pytest.mark.parametrize("unit", [100, 1000, 0.037])
@pytest.mark.parametrize("with_n", [True, False])
@pytest.mark.parametrize(("mean", "sizes"), [(0.05, (10, 70)), (0.8, (5, 30)), (0.2, (50, 900))])
def test_smoothing_is_the_same_in_any_unit(mean, sizes, with_n, unit):
    p, se, n, _ = rates(mean=mean, spread=15, sizes=sizes, replicates=20)
    if not with_n:
        p[:, :2], se[:, :2], n = mean > 0.5, 0, None
    shares, other = (
        estimate_with("fay_herriot", AreaSample(c * p, se=c * se, n=n)) for c in (1, unit)
    )
    assert shares.flag("smoothed_variance").any()
    assert (other.flag("smoothed_variance") == shares.flag("smoothed_variance")).all()
    assert_allclose([other.values, other.se], [unit * shares.values, unit * shares.se], rtol=1e-6)


def test_the_default_says_when_it_smooths_and_then_equals_smoothed():
    p, se, n, _ = rates(replicates=1)
    with pytest.warns(SimstudyWarning, match="smoothed.*sampling_variance=given"):
        default = estimate_with("fay_herriot", AreaSample(p, se=se, n=n))
    asked = estimate_with("fay_herriot", AreaSample(p, se=se, n=n), sampling_variance="smoothed")
    assert_allclose(default.values, asked.values)


def test_with_many_cases_each_area_keeps_an_error_that_fits_its_own_rate():
    p, se, n, true = rates(mean=0.2, spread=6, sizes=(300, 2000))
    highest = true > np.quantile(true, 0.9)

    def covered(source):
        sample = AreaSample(p, se=se, n=n)
        lower, upper = estimate_with("fay_herriot", sample, sampling_variance=source).interval(0.95)
        return ((lower <= true) & (true <= upper))[highest].mean()

    assert covered("auto") == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / highest.sum()))
    assert covered("pooled") < 0.9


def test_a_smoothed_variance_has_the_finite_correction():
    p, se, n, _ = rates(replicates=1)
    fraction = np.resize([0.1, 0.5, 0.9, 1], n.shape)
    sample = AreaSample(p, se=se * np.sqrt(1 - fraction), n=n, size=n / fraction, fraction=fraction)
    part = fraction < 1
    variance = np.average((n * se**2)[part], weights=(n - 1)[part]) * (1 - fraction) / n
    expected = estimate_with("fay_herriot", AreaSample(p, variance), sampling_variance="given")
    assert_allclose(estimate_with("fay_herriot", sample).values, expected.values)


@pytest.mark.parametrize("areas", [6, 15, 200])
@pytest.mark.parametrize("sizes", [(5, 15), (20, 200)])
@pytest.mark.parametrize("shape", ["normal", "lognormal", "exponential"])
def test_means_of_amounts_are_seldom_taken_for_rates(shape, sizes, areas):
    rng = np.random.default_rng(1)
    area = np.repeat(np.arange(areas), rng.integers(*sizes, areas))
    means = rng.lognormal(3, 0.25, (100, areas))[:, area]
    value = {
        "normal": lambda: means + rng.normal(30, 8, means.shape),
        "lognormal": lambda: means * rng.lognormal(0, 0.8, means.shape),
        "exponential": lambda: means * rng.exponential(1, means.shape),
    }[shape]()
    sample = UnitSample(value=value, area=area, areas=areas).by_area()
    assert rate_errors(sample).follow.mean() <= 0.02


def test_the_milk_data_keep_their_errors_though_those_grow_with_the_estimates(data):
    milk = pd.read_csv(data / "milk.csv")
    assert np.corrcoef(milk["direct"], milk["n"] * milk["se"] ** 2)[0, 1] > 0.5
    default, given = (
        simstudy.estimate(milk, method)["estimate"]
        for method in ("fay_herriot", "fay_herriot:sampling_variance=given")
    )
    assert (default == given).all()


def test_a_studys_known_errors_are_never_smoothed():
    sample = AreaSample([[0, 0.1, 0.2, 0.3]], se=[0, 0.1, 0.1, 0.1], n=5, known_errors=True)
    assert estimate_with("fay_herriot", sample).values[0, 0] == 0


def test_a_few_units_that_agree_are_not_exact():
    value = np.array([3.0, 3, -1, 4, 2, 7, 5, 0, 1, 9, 6, 4])
    sample = UnitSample(value=value, area=np.repeat(np.arange(6), 2), areas=6)
    result = estimate_with("fay_herriot", sample)
    assert result.flag("pooled_variance")[0].tolist() == [True] + [False] * 5
    assert result.se[0, 0] > 1
    assert estimate_with("direct", sample).flag("zero_sampling_variance")[0, 0]


def test_direct_on_units_has_students_interval():
    rng, area = np.random.default_rng(2), np.repeat(np.arange(3), [2, 5, 40])
    value = rng.normal(size=len(area))
    ends = estimate_with("direct", UnitSample(value=value, area=area, areas=3)).interval(0.9)
    expected = [stats.ttest_1samp(value[area == a], 0).confidence_interval(0.9) for a in range(3)]
    assert_allclose(np.array(ends)[:, 0].T, expected)


@pytest.mark.parametrize("unit", [1, 100])
def test_direct_on_a_share_of_0_or_1_has_wilsons_interval(unit):
    y, n = np.array([0, 6, 3, 5, 11, 14, 2]), np.array([8, 6, 20, 20, 20, 20, 30])
    p = y / n
    sample = AreaSample(unit * p, se=unit * np.sqrt(p * (1 - p) / (n - 1)), n=n)
    ends = np.array(estimate_with("direct", sample).interval(0.95))[:, 0]
    assert_allclose(
        ends[:, :2] / unit, proportion_confint(y[:2], n[:2], method="wilson"), atol=1e-9
    )
    assert_allclose(ends[1, 2:], (sample.direct + stats.norm.ppf(0.975) * sample.se)[0, 2:])


@pytest.mark.parametrize("method", ["eb", "ceb", "st", "beta_binomial", "logit_normal"])
def test_no_error_is_below_that_of_the_mean_however_near_the_boundary(method):
    y = np.random.default_rng(3).binomial(20, 0.3, (500, 10))
    result = estimate_with(method, AreaSample(y=y, n=20))
    of_mean = np.sqrt(y.mean(axis=1) / 20 * (1 - y.mean(axis=1) / 20) / 200)
    assert 100 < result.boundary.sum() < 400
    assert_allclose(result.se[result.boundary].T / of_mean[result.boundary], 1, atol=0.03)
    assert (0.85 * of_mean < result.se.T).all()


@pytest.mark.parametrize(
    "method", ["eb", "beta_binomial", "logit_normal", "fay_herriot", "triple_goal"]
)
@pytest.mark.parametrize("fraction", [None, 0.01])
def test_a_survey_without_a_case_is_not_certain_of_that(method, fraction):
    result = estimate_with(method, AreaSample(y=np.zeros(6, int), n=20, fraction=fraction))
    assert (result.values == 0).all()
    assert (result.se > 0.5 / 120).all()
    assert (result.interval(0.95)[1] > 1 / 120).all()


def test_at_zero_variance_the_logit_normal_has_the_errors_of_the_logistic_regression():
    import statsmodels.api as sm

    x, n = np.linspace(-1, 1, 8), np.full(8, 50)
    y = np.round(n / (1 + np.exp(1 - x)))
    result = estimate_with("logit_normal", AreaSample(y=y, n=n, x=x))
    glm = sm.GLM(np.c_[y, n - y], sm.add_constant(x), family=sm.families.Binomial()).fit()
    assert result.boundary[0]
    assert_allclose(result.se[0], glm.get_prediction().se_mean, rtol=1e-3)


def test_zeros_that_are_published_with_a_margin_do_not_pull_the_mean_down():
    p, se, n, true = rates(50)
    sample = AreaSample(p, se=np.where(p == 0, 2 / n / 1.645, se))
    assert estimate_with("fay_herriot", sample).values.mean() == pytest.approx(
        true.mean(), rel=0.06
    )
    assert estimate_with("fay_herriot", sample, sampling_variance="given").values.mean() < 0.04


@pytest.mark.parametrize("n", [None, 200])
@pytest.mark.parametrize("cv", [0.05, 0.3])
def test_one_area_that_has_nothing_does_not_make_totals_rates(cv, n):
    totals = np.r_[0, np.random.default_rng(4).lognormal(5, 0.7, 39)]
    assert not rate_errors(AreaSample(totals, se=cv * totals, n=n)).follow.any()
