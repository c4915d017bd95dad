import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from simstudy.core.data.sample_by_category import CategorySample
from simstudy.core.errors import InputError, SimstudyWarning
from simstudy.designs.area_fractions import area_fractions
from simstudy.methods.multivariate.category_moments import CellSizes, fit_moments
from simstudy.superpopulations.correlated_categories import correlated_categories
from tests.helpers import estimate_with
from tests.reference import registers as plain

KINDS = pytest.mark.parametrize("kind", ["rates", "composition"])
seeds, kinds = st.integers(0, 10**6), st.sampled_from(["rates", "composition"])


def survey(kind, seed=0, areas=30, categories=4, empty=False):
    """y, n and size by cell. The first area is enumerated."""
    rng = np.random.default_rng(seed)
    shape = (areas, categories if kind == "rates" else 1)
    size = rng.integers(100, 900, shape)
    n = rng.integers(8, 60, shape)
    n[0] = size[0]
    if empty:
        n[1], n[2, 0] = 0, 0
    if kind == "rates":
        logit = rng.normal(0, 0.5, (areas, 1)) + rng.normal(-0.5, 0.3, shape)
        y = rng.binomial(n, 1 / (1 + np.exp(-logit)))
    else:
        y = rng.multinomial(n[:, 0], rng.dirichlet(np.arange(3, 3 + categories), areas))
    return y, np.broadcast_to(n, y.shape).copy(), np.broadcast_to(size, y.shape).copy()


def as_sample(kind, y, n, size, by_cell=True, **more):
    fraction = n / np.maximum(size, 1)
    composition = kind == "composition"
    return CategorySample(
        y=y, n=n, size=size, fraction=fraction, composition=composition, by_cell=by_cell, **more
    )


def shrunk(kind, y, n, size, **options):
    return estimate_with("multivariate_shrinkage", as_sample(kind, y, n, size), **options)


def expected(kind, y, n, size, kept=1.0, **options):
    g = kept * (1 - n / size)
    if kind == "rates":
        return plain.rates(y, n, size, g, **options)
    return plain.composition(y, n[:, 0], size[:, 0], g[:, 0], **options)


def assert_matches(estimate, reference, tolerance=1e-10):
    values, emse = reference[:2]
    assert_allclose(estimate.values[0], values, atol=tolerance)
    assert_allclose(estimate.se[0] ** 2, emse.diagonal(axis1=1, axis2=2), atol=tolerance)


@KINDS
@pytest.mark.parametrize("order", ["corrected", "printed"])
@pytest.mark.parametrize(("areas", "empty"), [(60, False), (6, False), (40, True)])
def test_it_matches_the_formulas(kind, order, areas, empty):
    data = survey(kind, areas=areas, empty=empty)
    estimate = shrunk(kind, *data, order=order)
    reference = expected(kind, *data, printed=order == "printed")
    assert_matches(estimate, reference, 1e-6 if empty else 1e-10)
    p, sigma, var_p = reference[2:]
    assert_allclose(estimate.parameters["national"][0], p)
    assert_allclose(estimate.parameters["between_sd"][0] ** 2, np.diag(sigma))
    assert_allclose(estimate.parameters["national_se"][0] ** 2, np.diag(var_p))


@KINDS
def test_post_stratification_scales_the_sampling_variance(kind):
    data = survey(kind)
    assert_matches(shrunk(kind, *data, variance_reduction=0.6), expected(kind, *data, kept=0.4))
    each = np.linspace(0, 0.9, 30)
    reference = expected(kind, *data, kept=1 - each[:, None])
    assert_matches(shrunk(kind, *data, variance_reduction=each), reference)


def test_univariate_and_inflated_shrinkage_match_the_formulas():
    data = survey("rates")
    for options in {"univariate": True}, {"inflation": 2.0}:
        assert_matches(shrunk("rates", *data, **options), expected("rates", *data, **options))


def test_a_univariate_composition_is_each_share_shrunk_alone_and_rescaled():
    data = survey("composition")
    alone = expected("rates", *data, univariate=True)[0]
    values = shrunk("composition", *data, univariate=True).values[0]
    assert_allclose(values, alone / alone.sum(axis=1, keepdims=True))


@KINDS
def test_strata_are_fitted_apart(kind):
    data = survey(kind)
    labels = np.array(["south", "north", "north"] * 10)
    together = shrunk(kind, *data, strata=labels.tolist())
    for label in "south", "north":
        alone = shrunk(kind, *(array[labels == label] for array in data))
        assert_allclose(together.values[0, labels == label], alone.values[0])
        assert_allclose(together.se[0, labels == label], alone.se[0])
        assert_allclose(together.parameters[f"national in {label}"], alone.parameters["national"])


def test_post_strata_are_pooled_by_size_with_their_covariances():
    y, n, size = survey("rates", empty=True)
    values, emse = expected("rates", y, n, size)[:2]
    mix = size / size.sum(axis=1, keepdims=True)
    pooled = estimate_with("multivariate_shrinkage", as_sample("rates", y, n, size, by_cell=False))
    assert_allclose(pooled.values[0], (mix * values).sum(axis=1), atol=1e-6)
    assert_allclose(pooled.se[0] ** 2, np.einsum("ih,ihk,ik->i", mix, emse, mix), atol=1e-6)


@given(seeds, st.integers(3, 25), st.booleans(), st.booleans(), st.booleans())
def test_compositions_sum_to_one(seed, areas, univariate, printed, clip):
    data = survey("composition", seed, areas + 2, empty=True)
    order = "printed" if printed else "corrected"
    values = shrunk("composition", *data, univariate=univariate, order=order, clip=clip).values
    assert_allclose(values.sum(axis=2), 1, atol=1e-12)


@given(kinds, seeds, st.integers(5, 25), st.integers(2, 6))
def test_reordering_areas_or_categories_only_reorders_the_result(kind, seed, areas, categories):
    data = survey(kind, seed, areas, categories, empty=True)
    rng = np.random.default_rng(seed)
    order = np.ix_(rng.permutation(areas), rng.permutation(categories))
    first, second = shrunk(kind, *data), shrunk(kind, *(array[order] for array in data))
    assert_allclose(second.values[0], first.values[0][order], atol=1e-10)
    assert_allclose(second.se[0], first.se[0][order], atol=1e-10)


@given(kinds, seeds, st.booleans())
def test_an_enumerated_area_keeps_its_values(kind, seed, univariate):
    y, n, size = survey(kind, seed, areas=7, empty=True)
    estimate = shrunk(kind, y, n, size, univariate=univariate)
    assert_array_equal(estimate.values[0, 0], y[0] / n[0])
    assert_array_equal(estimate.se[0, 0], 0)
    assert_array_equal(np.flatnonzero(estimate.flag("enumerated")[0, :, 0]), [0])


@given(kinds, seeds, st.integers(2, 5), st.sampled_from([1, 10**3, 10**6]))
def test_tiny_and_lopsided_surveys_give_bounded_estimates_and_positive_errors(
    kind, seed, areas, giant
):
    y, n, size = survey(kind, seed, areas, categories=3)
    size[-1] *= giant
    estimate = shrunk(kind, y, n, size)
    assert (np.abs(estimate.values - 0.5) < 1).all()
    direct_se = np.sqrt(0.25 / n[1:])
    assert ((estimate.se[0, 1:] > 0) & (estimate.se[0, 1:] <= direct_se)).all()
    if giant == 10**6 and areas > 2 and not estimate.boundary:
        assert (estimate.se[0, -1] > 0.05 * direct_se[-1]).all()


@KINDS
def test_a_replicate_does_not_depend_on_its_batch(kind):
    surveys = [survey(kind, seed, areas=8, empty=seed == 1) for seed in range(3)]
    batch = shrunk(kind, *map(np.stack, zip(*surveys, strict=True)))
    for row, data in enumerate(surveys):
        assert_array_equal(batch.values[row], shrunk(kind, *data).values[0])


def test_an_enumerated_area_may_have_a_cell_with_nobody_in_it():
    y, n, size = survey("rates", areas=4, categories=6)
    y[0, 2] = n[0, 2] = size[0, 2] = 0
    estimate = shrunk("rates", y, n, size)
    assert estimate.flag("repaired_covariance")[0, 1:].all()
    assert_array_equal(np.delete(estimate.values[0, 0], 2), np.delete(y[0], 2) / np.delete(n[0], 2))
    assert estimate.flag("empty_cell")[0, 0, 2] and np.isfinite(estimate.values).all()


@KINDS
def test_a_category_that_nobody_has_is_dropped(kind):
    y, n, size = survey(kind)
    padded = [np.insert(y, 1, 0, axis=1), *(np.insert(a, 1, a[:, 0], axis=1) for a in (n, size))]
    estimate = shrunk(kind, *padded)
    assert_allclose(np.delete(estimate.values, 1, axis=2), shrunk(kind, y, n, size).values)
    assert not estimate.values[..., 1].any() and not estimate.se[..., 1].any()
    assert_array_equal(estimate.flag("constant_category")[0, 5], [0, 1, 0, 0, 0])


def test_a_category_without_any_sample_has_no_estimate():
    y, n, size = survey("rates")
    y[:, 3] = n[:, 3] = 0
    estimate = shrunk("rates", y, n, size)
    assert np.isnan(estimate.values[..., 3]).all() and estimate.flag("no_estimate")[..., 3].all()
    assert_allclose(estimate.values[..., :3], shrunk("rates", y[:, :3], n[:, :3], size[:, :3]))


def test_clipping_keeps_estimates_and_intervals_in_range_and_flags_them():
    data = survey("composition", 1, areas=6, categories=6)
    raw, clipped = (shrunk("composition", *data, order="printed", clip=c) for c in (False, True))
    assert raw.values.min() < 0
    assert_array_equal(raw.flag("outside"), raw.values < 0)
    assert_array_equal(clipped.flag("clipped")[..., 0], raw.flag("outside").any(axis=2))
    assert clipped.values.min() == clipped.interval(0.95)[0].min() == 0


@KINDS
def test_the_covariance_estimator_is_unbiased_with_unequal_areas(kind):
    """Six areas, one of them large: here the paper's printed constants are 30 % off."""
    rng, count = np.random.default_rng(5), 40_000
    size, n = np.array([1, 1, 2, 3, 5, 20.0]), np.array([5, 40, 10, 25, 8, 30])
    p = rng.dirichlet([0.5, 0.7, 0.8], (count, 6))
    y = rng.multinomial(n, p) if kind == "composition" else rng.binomial(n[:, None], p)
    cells = np.ones((1, 6, 3))
    layout = CellSizes.of(cells * n[:, None], cells * size[:, None], 1.0)
    fitted = fit_moments(y / n[:, None], layout, kind == "composition", univariate=True)
    # E[p (1 - p)] of the estimated p is short by var(p), and A / B times that is added.
    mean = np.array([0.25, 0.35, 0.4])
    variance, w = mean * (1 - mean) / 3, size / size.sum()
    a = w**2 @ (1 / n)
    big_a = (1 - 2 * w).sum() + n.sum() * a
    big_b = (1 - 2 * w) @ (n - 1) + n.sum() * (w @ w - a)
    bias = big_a / big_b * ((w @ w - a) * variance + a * mean * (1 - mean))
    error = fitted.variance.std(axis=0) / np.sqrt(count)
    assert (np.abs(fitted.variance.mean(axis=0) - variance - bias) < 4 * error).all()
    assert (bias < 0.03 * variance).all()


@KINDS
def test_expected_mean_squared_errors_are_met_over_many_areas(kind):
    rng = np.random.default_rng(2)
    population = correlated_categories(
        rng, 60, (0.2, 0.3, 0.5), 0.04, 3000, 0.5 if kind == "rates" else -0.4, kind, areas=400
    )
    sample = area_fractions(population, rng, 1, 0.05).informed(population)
    estimate = estimate_with("multivariate_shrinkage", sample)
    actual = ((estimate.values - population.values) ** 2).mean(axis=(1, 2))
    excess = actual / (estimate.se**2).mean() - 1
    # Fitting Sigma adds a little: the paper allows 2 % on the standard errors.
    assert abs(excess.mean()) < 0.04 + 3 * excess.std() / np.sqrt(60)
    assert actual.mean() < 0.6 * ((sample.direct - population.values) ** 2).mean()


def test_shares_that_are_taken_for_rates_draw_a_warning():
    with pytest.warns(SimstudyWarning, match="kind"):
        shrunk("rates", *survey("composition"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda y, n: y.__setitem__((3, 1), 999), {}, r"area '4'.*outside \[0, 1\]"),
        (lambda y, n: None, {"kind": "composition"}, "do not add up"),
        (lambda y, n: (n.fill(1), np.mod(y, 2, out=y)), {}, "cannot be estimated for category '1'"),
        (lambda y, n: None, {"strata": ["a"] * 29 + ["b"]}, "in stratum 'b'"),
        (lambda y, n: None, {"strata": ["a", "b"]}, "2 values for 30 areas"),
        (lambda y, n: None, {"strata": "region"}, "no variable of the areas"),
        (lambda y, n: None, {"variance_reduction": 1.0}, "variance_reduction"),
        (lambda y, n: (n[:15, 0].fill(0), n[15:, 1].fill(0)), {}, "both of the categories"),
    ],
)
def test_unusable_data_are_refused(change, options, message):
    y, n, _ = survey("rates")
    change(y, n)
    sample = CategorySample(y=np.where(n > 0, y, 0), n=n, by_cell=True)
    with pytest.raises(InputError, match=message):
        estimate_with("multivariate_shrinkage", sample, **options)
