import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from simstudy.core.data.sample import AreaSample
from simstudy.core.data.sample_by_category import CategorySample
from simstudy.core.errors import InputError
from tests.helpers import estimate_with
from tests.reference import registers as plain

ASSUMED = {"dispersion": 0.00235, "r": 0.905}
ALL = pytest.mark.parametrize("use", ["synthetic", "area", "components", "finite"])
SCORES = stats.norm.ppf((np.arange(448) + 0.5) / 448)
SIZE = np.rint(3570 * np.exp(1.1 * SCORES))
Q = np.random.default_rng(0).permutation(0.6247 + np.sqrt(0.0027) * SCORES / SCORES.std())
N, RATES = np.array([12915, 7760]), np.array([0.941, 0.227])


def census(q=Q, size=SIZE, n=N, counted=(), x=None, **auxiliary):
    """The paper's inputs. Areas that are `counted` are enumerated, with a rate of a half."""
    local = np.zeros(len(q))
    local[list(counted)] = size[list(counted)] if counted else 0
    auxiliary |= {"register": q[None], "register_n": n[None], "register_y": (n * RATES)[None]}
    fraction = None if size is None else local / np.maximum(size, 1)
    return AreaSample(y=local / 2, n=local, size=size, fraction=fraction, x=x, auxiliary=auxiliary)


def dispree(use, sample=None, **options):
    assumed = {"dispersion": 0.00235} if use == "synthetic" else ASSUMED
    return estimate_with(f"dispree_{use}", sample or census(), **(assumed | options))


def test_the_synthetic_figures_are_the_papers():
    estimate = dispree("synthetic")
    assert_allclose(estimate.values[0], 0.941 * Q + 0.227 * (1 - Q))
    assert round(100 * estimate.values.var(), 3) == 0.138
    assert_allclose(estimate.se, 0.031, atol=5e-4)
    assert_allclose(dispree("synthetic", mean=0.6).values.mean(), 0.6)


def test_sampling_errors_are_those_of_the_two_national_rates():
    draws = np.random.default_rng(1).binomial(N, RATES, (40_000, 2)) / N
    simulated = (draws @ [Q[:5], 1 - Q[:5]]).std(axis=0)
    se = estimate_with("dispree_synthetic", census(), interval="sampling").se[0, :5]
    assert_allclose(se, simulated, rtol=4 / np.sqrt(2 * 40_000))


def test_the_area_model_is_the_regression_on_the_register():
    estimate = dispree("area")
    assert round(100 * estimate.values.var(), 3) == 0.192
    assert_allclose(estimate.se, 0.021, atol=5e-4)
    assert_allclose(np.polyfit(Q, estimate.values[0], 1)[0], 0.905 * np.sqrt(0.00235 / 0.0027))
    assert_allclose(estimate.values.mean(), dispree("synthetic").values.mean())


def test_the_components_match_the_formulas_and_the_papers_figures():
    estimate = dispree("components", mean=0.673, unit_r=0.736)
    values, se, *latent = plain.dispree_components(Q, SIZE, 0.673, 0.00235, 0.905, 0.736)
    assert_allclose(estimate.values[0], values)
    assert_allclose(estimate.se[0], se)
    names = "latent_register_variance", "latent_variance", "latent_r"
    assert_allclose([estimate.parameters[name][0] for name in names], latent)
    assert (np.abs(np.array(latent) - [0.00259, 0.00223, 0.913]) < [1e-5, 1.1e-5, 5e-4]).all()


def test_the_correlation_over_persons_defaults_to_the_surveys():
    y = np.rint(N * RATES).astype(int)
    cells = [y[0], N[0] - y[0], y[1], N[1] - y[1]]
    persons = np.corrcoef(np.repeat([1, 1, 0, 0], cells), np.repeat([1, 0, 1, 0], cells))[0, 1]
    assert dispree("components").parameters["unit_r"][0] == pytest.approx(persons, abs=1e-4)


def test_post_strata_by_area_are_summed_to_the_national_counts():
    n = np.array([[10, 5], [0, 0], [30, 15]])
    y, q = np.array([[9, 1], [0, 0], [27, 4]]), np.array([0.5, 0.6, 0.7])
    sample = CategorySample(y=y, n=n, auxiliary={"register": q[None]})
    assert_allclose(dispree("synthetic", sample, dispersion=0.01).values[0], 0.25 + 0.65 * q)


@given(
    st.integers(0, 10**6),
    st.integers(2, 40),
    st.sampled_from(["normal", "register", "covariate", "oracle"]),
    st.sampled_from([-0.7, 0.0, 0.9]),
)
def test_finite_returns_exactly_its_targets_in_the_order_of_the_register(seed, areas, source, r):
    rng = np.random.default_rng(seed)
    q = np.r_[0.1, 0.9, rng.integers(2, 9, areas - 2) / 10]
    x, truth = rng.exponential(size=areas), np.sort(rng.random(areas))
    sample = census(q, None, x=x[:, None], truth=truth[None])
    values = dispree("finite", sample, targets=source, r=r, mean=0.5).values[0]
    sign = -1 if r < 0 else 1
    blom = stats.norm.ppf((np.arange(1, areas + 1) - 3 / 8) / (areas + 1 / 4))
    shape = {"normal": blom, "register": sign * q, "covariate": x}.get(source)
    if shape is None:
        assert_array_equal(np.sort(values), truth)
    else:
        assert_allclose(np.sort(values), 0.5 + np.sqrt(0.00235) * np.sort(stats.zscore(shape)))
    assert (sign * np.subtract.outer(q, q) * np.subtract.outer(values, values) >= 0).all()


def test_the_papers_normal_scores_lose_a_little_dispersion():
    assert dispree("finite", standardise=False).values.var() / 0.00235 == pytest.approx(0.991, 1e-3)


def test_ties_are_flagged_and_broken_at_random():
    sample = census(np.array([0.5, 0.5, 0.7]), None)
    results = [estimate_with("dispree_finite", sample, seed, **ASSUMED) for seed in range(12)]
    assert {result.values[0].argmin() for result in results} == {0, 1}
    assert_array_equal(results[0].flag("tied")[0], [True, True, False])


def test_finite_intervals_match_a_plain_bootstrap():
    q, draws = Q[:60], 4000
    values, ranked = plain.dispree_finite(q, 0.6, 0.00235, 0.905, draws, np.random.default_rng(3))
    options = {"sample": census(q, None), "mean": 0.6, "draws": draws}
    normal, percentile = (
        dispree("finite", interval=i, **options) for i in ("normal", "percentile")
    )
    assert_allclose(normal.values[0], values)
    error = np.sqrt(2 / draws) * ranked.std(axis=0)
    assert (
        np.abs(np.mean(normal.interval(0.95), axis=0)[0] - ranked.mean(axis=0)) < 4 * error
    ).all()
    assert (np.abs(normal.se[0] - ranked.std(axis=0)) < 5 * error).all()
    lower = percentile.quantile(0.1)[0]
    slack = 4 * np.sqrt(2 * 0.09 / draws)
    assert ((ranked < lower - 1e-12).mean(axis=0) < 0.1 + slack).all()
    assert ((ranked <= lower + 1e-12).mean(axis=0) > 0.1 - slack).all()


def test_under_the_components_small_areas_get_wider_finite_intervals():
    se = dispree("finite", errors="components").se[0]
    assert se[:20].mean() > 1.3 * se[-20:].mean()


@pytest.mark.parametrize("use", ["synthetic", "area", "components", "finite"])
def test_reordering_areas_only_reorders_the_estimates(use):
    order = np.random.default_rng(2).permutation(448)
    assert_allclose(
        dispree(use, census(Q[order], SIZE[order])).values, dispree(use).values[:, order]
    )


@ALL
def test_an_enumerated_area_keeps_its_rate(use):
    estimate = dispree(use, census(counted=[7]))
    assert (estimate.values[0, 7], estimate.se[0, 7]) == (0.5, 0)
    assert [end[0, 7] for end in estimate.interval(0.95)] == [0.5, 0.5]
    assert_array_equal(np.flatnonzero(estimate.flag("enumerated")), [7])
    assert_array_equal(np.delete(estimate.values, 7), np.delete(dispree(use).values, 7))


@pytest.mark.parametrize("clip", [False, True])
def test_a_negative_error_variance_leaves_the_interval_missing_and_counted(clip):
    estimate = dispree("synthetic", dispersion=0.0013, clip=clip)
    assert np.isfinite(estimate.values).all() and np.isnan(estimate.interval(0.95)).all()
    assert_array_equal(estimate.undefined_intervals(), [True])
    assert dispree("synthetic", clip=clip).undefined_intervals() is None


@ALL
def test_an_empty_post_stratum_gives_no_estimate_and_a_flag(use):
    estimate = dispree(use, census(n=np.array([100, 0])))
    assert np.isnan(estimate.values).all() and np.isnan(estimate.se).all()
    assert estimate.flag("empty_post_stratum").all()


@pytest.mark.parametrize("use", ["area", "components", "finite"])
def test_a_constant_register_gives_the_mean_with_all_the_dispersion(use):
    estimate = dispree(use, census(np.full(448, 0.1)), mean=0.6)
    assert_allclose(estimate.values, 0.6)
    assert_allclose(estimate.se**2, 0.00235)
    assert estimate.flag("constant_register").all()


@pytest.mark.parametrize(("size", "options"), [(np.full(448, 20), {}), (SIZE, {"r": 0.999})])
def test_components_without_a_solution_fall_back_on_the_area_model(size, options):
    estimate, simple = (dispree(u, census(size=size), **options) for u in ("components", "area"))
    assert_array_equal([estimate.values, estimate.se], [simple.values, simple.se])
    assert estimate.flag("area_model_used").all()
    assert not dispree("components").flag("area_model_used").any()


def test_estimates_are_clipped_only_on_request():
    raw, clipped = (dispree("area", mean=0.95, clip=clip) for clip in (False, True))
    assert raw.values.max() > 1 == clipped.values.max() == clipped.interval(0.95)[1].max()
    assert_array_equal(clipped.flag("clipped"), raw.values > 1)


@pytest.mark.parametrize(
    ("use", "sample", "options", "message"),
    [
        ("area", census(), {"dispersion": None}, "needs `dispersion`"),
        ("synthetic", census(), {"dispersion": None}, "needs `dispersion`"),
        ("finite", census(), {"r": None}, "needs `r`"),
        ("area", census(), {"r": 1.2}, "r = 1.2"),
        ("components", census(), {"unit_r": -2}, "unit_r = -2"),
        ("area", census(), {"mean": 67}, "mean = 67"),
        ("area", census(np.array([0.5, 1.5]), None), {}, r"register of area '2' is not allowed"),
        ("components", census(size=None), {}, "sizes"),
        ("components", census(size=np.r_[0, SIZE[1:]]), {}, "below 1 in area '1'"),
        ("finite", census(), {"targets": "oracle"}, "true values"),
        ("finite", census(), {"targets": "covariate"}, "--x"),
        ("area", AreaSample(y=[1, 2], n=[3, 3]), {}, "register rate"),
    ],
)
def test_bad_input_is_refused(use, sample, options, message):
    with pytest.raises(InputError, match=message):
        dispree(use, sample, **options)
