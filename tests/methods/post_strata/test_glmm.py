import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import simstudy
from simstudy import AreaSample, CategorySample, InputError, UnitSample
from simstudy.core.errors import SimstudyWarning
from tests.helpers import estimate_with
from tests.reference.post_strata import penalised_fit, schall_fit

NAMES = ["man|old", "man|young", "woman|old", "woman|young"]
LEVELS = np.array([[1, 0, 0], [1, 0, 1], [1, 1, 0], [1, 1, 1]])


def cells(areas=20, seed=4, **keywords):
    rng = np.random.default_rng(seed)
    size = rng.integers(100, 900, (areas, 4))
    n = rng.integers(1, 60, (areas, 4))
    n[0] = 0
    effects = rng.normal([-0.3, 0.5, -0.8], [0.6, 1.5, 1.5], (areas, 3))
    y = rng.binomial(n, expit(effects @ LEVELS.T))
    return CategorySample(y=y, n=n, size=size, categories=NAMES, **keywords)


def means(counts):
    return counts @ LEVELS / counts.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("fit", ["schall", "printed"])
@pytest.mark.parametrize("form", ["area", "slopes"])
def test_area_forms_match_the_dense_solution(form, fit):
    sample = cells()
    y, n = sample.y[0, 1:].sum(axis=1), sample.n[0, 1:].sum(axis=1)
    b, population = means(sample.n[0, 1:]), means(sample.size[0])
    terms = slice(None if form == "slopes" else 1)
    if fit == "schall":
        xi, e, s = schall_fit(y, n, b, b[:, terms])
    else:
        s = np.ones(b[:, terms].shape[1])
        xi, e, _ = penalised_fit(y, n, b, b[:, terms], s)
    e = np.vstack([0 * s, e])
    estimate = estimate_with("glmm", sample, form=form, fit=fit)
    expected = expit(population @ xi + (population[:, terms] * e).sum(axis=1))
    assert_allclose(estimate.values[0], expected, atol=1e-6)
    assert_allclose(np.ravel(list(estimate.parameters.values())), [*xi, *s], atol=1e-5)
    assert list(estimate.parameters)[:3] == ["intercept", "slope[woman]", "slope[young]"]


def test_the_cell_form_fits_each_post_stratum_apart():
    sample, ones = cells(), np.ones((19, 1))
    fits = [schall_fit(sample.y[0, 1:, h], sample.n[0, 1:, h], ones, ones) for h in range(4)]
    rates = np.column_stack([expit(xi + np.append(0, e)) for xi, e, _ in fits])
    assert_allclose(estimate_with("glmm", cells(by_cell=True)).values[0], rates, atol=1e-7)
    combined = np.average(rates, axis=1, weights=sample.size[0])
    assert_allclose(estimate_with("glmm", sample).values[0], combined, atol=1e-7)


def test_the_glm_fit_matches_statsmodels_at_the_units_own_covariate_means():
    rng = np.random.default_rng(0)
    area, x, frame_x = rng.integers(0, 12, 400), rng.normal(size=400), rng.normal(size=12)
    value = 1.0 * (rng.random(400) < expit(x))
    sample = UnitSample(value=value, area=area, areas=12, unit_x=x[:, None], x=frame_x)
    n, y, total = (np.bincount(area, weights) for weights in (None, value, x))
    peer = sm.GLM(np.c_[y, n - y], sm.add_constant(total / n), sm.families.Binomial()).fit()
    expected = peer.predict(sm.add_constant(frame_x))
    assert_allclose(estimate_with("glmm", sample, fit="glm").values[0], expected, rtol=1e-7)


def test_schall_is_near_the_maximum_likelihood_of_lme4_on_toxoplasmosis(data):
    fitted = simstudy.estimate(data / "toxoplasmosis.csv", "glmm").attrs["glmm"]
    assert fitted["variance"] == pytest.approx(0.5209**2, rel=0.1)


@pytest.mark.parametrize("variance", [0.05, 0.25, 1.0])
def test_schall_finds_the_variance_where_areas_have_fifty_units(variance):
    rng = np.random.default_rng(5)
    y = rng.binomial(50, expit(rng.normal(0, np.sqrt(variance), (100, 200))))
    estimate = estimate_with("glmm", AreaSample(y=y, n=50))
    assert estimate.converged.all()
    # Penalised quasi-likelihood runs a few per cent low.
    assert 0.9 < estimate.parameters["variance"].mean() / variance < 1.05


@pytest.mark.parametrize("form", ["cell", "area", "slopes"])
def test_small_and_sparse_samples_converge(form):
    rng = np.random.default_rng(6)
    n = rng.poisson(4, (300, 15, 2))
    y = rng.binomial(n, expit(rng.normal(-0.5, 1.5, (300, 15, 1))))
    estimate = estimate_with("glmm", CategorySample(y=y, n=n, size=50), form=form)
    assert estimate.converged.all() and np.isfinite(estimate.values).all()


@pytest.mark.parametrize("fit", ["schall", "printed", "glm"])
@pytest.mark.parametrize("form", ["area", "slopes"])
def test_a_covariates_unit_changes_nothing(form, fit):
    x = np.random.default_rng(7).lognormal(size=20)
    plain, scaled = (estimate_with("glmm", cells(x=k * x), form=form, fit=fit) for k in (1, 1000))
    assert_allclose(scaled.values, plain.values, rtol=1e-8)
    assert_allclose(1000 * scaled.parameters["slope[x1]"], plain.parameters["slope[x1]"], rtol=1e-6)


def test_collinear_and_constant_covariates_are_dropped():
    x = np.random.default_rng(7).lognormal(size=(20, 1))
    more = cells(x=np.hstack([x, 3 * x + 1, np.full((20, 1), 0.1)]))
    assert_allclose(estimate_with("glmm", more).values, estimate_with("glmm", cells(x=x)).values)


def test_a_post_stratum_without_variation_keeps_its_rate():
    y, n = np.array([[0, 5, 1], [0, 4, 3], [0, 7, 2]]), np.array([[5], [4], [7]])
    estimate = estimate_with("glmm", CategorySample(y=y, n=n, by_cell=True))
    assert_allclose(estimate.values[0, :, :2], [[0, 1]] * 3)
    nothing = estimate_with("glmm", AreaSample(y=[0] * 4, n=5, x=[1, 2, 4, 3]))
    assert (nothing.values == 0).all() and nothing.converged.all()


def test_separated_data_are_reported_as_not_converged():
    estimate = estimate_with("glmm", AreaSample(y=[0, 0, 5, 5], n=5, x=[1, 2, 3, 4]), fit="glm")
    assert not estimate.converged[0]
    assert_allclose(estimate.values, [[0, 0, 1, 1]], atol=1e-6)


def test_the_dispersion_repair_divides_the_counts_by_the_variance_left():
    sample = cells()
    y, n = sample.y[0, 1:], sample.n[0, 1:]
    rates, total = y.sum(axis=0) / n.sum(axis=0), n.sum(axis=1)
    mean = n @ rates / total
    share = n @ (rates * (1 - rates)) / (total * mean * (1 - mean))
    *_, s = schall_fit(y.sum(axis=1) / share, total / share, means(n), np.ones((19, 1)))
    fitted = estimate_with("glmm", sample, form="area", dispersion=True).parameters
    assert_allclose(fitted["variance"], s, rtol=1e-6)


@pytest.mark.parametrize("form", ["cell", "area"])
def test_an_unsampled_post_stratum_is_collapsed(form):
    frame = pd.DataFrame({"area": list("abcde") * 2, "category": list("xxxxxyyyyy"), "size": 40})
    frame["n"], frame["y"] = [10] * 5 + [0] * 5, [7] * 5 + [0] * 5
    with pytest.warns(SimstudyWarning, match="post-stratum 'y' has no sample"):
        table = simstudy.estimate(frame, f"glmm:form={form}")
    assert_allclose(table["estimate"], 0.7)


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (cells(4), {"form": "area"}, "3 sampled areas for 3 coefficients .*'woman', 'young'"),
        (cells(by_cell=True), {"form": "slopes"}, "areas, not cells"),
        (AreaSample([1.5, 2.5], 1, 4), {}, "needs counts"),
    ],
)
def test_unfit_data_are_refused(sample, options, message):
    with pytest.raises(InputError, match=message):
        estimate_with("glmm", sample, **options)
