import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from simstudy import AreaSample, InputError
from tests.helpers import estimate_with
from tests.reference.linear_bayes import linear_bayes

METHODS = ["eb", "ceb", "st"]
KNOWN = {"mean": 0.3, "variance": 0.004}


def counts(sizes):
    rng = np.random.default_rng(0)
    n = {
        "equal": np.full(15, 25),
        "unequal": rng.integers(1, 80, 15),
        "random": rng.integers(1, 80, (60, 15)),
        "huge": np.full(15, 10**9),
    }[sizes]
    y = rng.binomial(n, rng.beta(15, 35, (60, 15)))
    return AreaSample(y=y, n=n, known=KNOWN)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("sizes", ["equal", "unequal", "random", "huge"])
@pytest.mark.parametrize("method", METHODS)
def test_estimates_errors_and_intervals_follow_the_formulas(method, sizes, known):
    sample = counts(sizes)
    ours = estimate_with(method, sample, known=known)
    for r, (p, n) in enumerate(zip(sample.direct, sample.n.astype(float), strict=True)):
        plain = linear_bayes(p, n, known=(0.3, 0.004) if known else None)
        assert_allclose(ours[r], plain[method], rtol=1e-10)
        assert ours.range[r] == pytest.approx(np.ptp(plain[method]), abs=1e-12)
        assert ours.dispersion[r] == pytest.approx(plain[method].var(), abs=1e-12)
        assert_allclose(ours.sorted[r], np.sort(plain[method]), rtol=1e-10)
        mse = plain["variance"] + (plain[method] - plain["eb"]) ** 2
        assert_allclose(ours.se[r], np.sqrt(mse), atol=1e-10)
        upper = plain["eb"] + stats.norm.ppf(0.95) * np.sqrt(plain["variance"])
        assert_allclose(ours.interval(0.9)[1][r], upper, atol=1e-10)
        assert ours.boundary[r] == plain["boundary"]


@pytest.mark.parametrize("sizes", ["equal", "unequal"])
@pytest.mark.parametrize("variance", ["copas", "weighted"])
def test_st_with_its_other_variances(variance, sizes):
    sample = counts(sizes)
    plain = [linear_bayes(p, sample.n[0], variance=variance)["st"] for p in sample.direct]
    assert_allclose(estimate_with("st", sample, variance=variance), plain, rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_direct_estimates_need_not_be_proportions(method):
    rng = np.random.default_rng(2)
    n, direct = rng.integers(2, 50, 20), rng.normal(500, 30, 20)
    se = 60 / np.sqrt(n)
    ours = estimate_with(method, AreaSample(direct, n=n, se=se))
    assert_allclose(ours[0], linear_bayes(direct, n, se)[method], rtol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_an_unsampled_area_takes_no_part_and_gets_the_fitted_mean(method):
    y, n = np.array([1, 9, 14, 2, 30, 0]), np.array([20, 25, 20, 40, 45, 0])
    ours, plain = estimate_with(method, AreaSample(y=y, n=n)), linear_bayes(y[:5] / n[:5], n[:5])
    assert_allclose(ours[0, :5], plain[method])
    assert ours[0, 5] == pytest.approx(y.sum() / n.sum() if method == "st" else plain["eb"].mean())
    if method == "eb":
        assert ours.se[0, 5] ** 2 == pytest.approx(ours.parameters["between_variance"][0])


@pytest.mark.parametrize("n", [[9] * 5, [9, 4, 30, 2, 7]])
@pytest.mark.parametrize("rate", [0, 1])
@pytest.mark.parametrize("method", METHODS)
def test_all_failures_or_all_successes_stay_so(method, rate, n):
    ours = estimate_with(method, AreaSample(y=rate * np.array(n), n=n))
    assert (ours.values == rate).all() and ours.boundary.all()


def test_ceb_leaves_the_unit_interval_unless_clipped():
    sample = AreaSample(y=[0, 0, 0, 0, 1, 2, 2, 0], n=[400, 300, 200, 2, 2, 2, 2, 2])
    plain = linear_bayes(sample.direct[0], sample.n[0])["ceb"]
    assert plain.min() < 0
    assert_allclose(estimate_with("ceb", sample, clip=True)[0], plain.clip(0, 1))


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (AreaSample(y=[1, 2, 3, 0], n=[5, 5, 5, 0]), "at least 4 sampled areas"),
        (AreaSample(y=[1, 0, 1, 0, 1], n=1), "No area has n above 1"),
        (AreaSample([0.1, 0.2, 0.3, 0.4], se=0.1), "fay_herriot"),
    ],
)
def test_variances_that_cannot_be_estimated_are_refused(sample, words):
    with pytest.raises(InputError, match=words):
        estimate_with("eb", sample)


def test_the_direct_interval_on_counts_is_wilsons():
    y, n = np.array([0, 1, 7, 30]), np.array([10, 1, 20, 30])
    lower, upper = estimate_with("direct", AreaSample(y=y, n=n)).interval(0.9)
    assert_allclose([lower[0], upper[0]], proportion_confint(y, n, 0.1, "wilson"), atol=1e-12)
