import json
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest

from simstudy.core.data.sample_by_unit import UnitSample
from simstudy.core.errors import InputError
from tests.helpers import estimate_with
from tests.reference.linear_models import least_deviance, nested_deviance, unit_example

nested = partial(estimate_with, "nested_error")
METHODS = [
    ("nested_error", {}),
    ("nested_error", {"fit": "moment", "intercept": False}),
    ("survey_regression", {}),
    ("ratio", {"covariate": "x1"}),
    ("linare", {"r": 2, "intercept": True}),
]


def variances(result):
    return result.parameters["between_variance"][0], result.parameters["unit_variance"][0]


def test_iowa_crops_agree_with_sae(data):
    expected = json.loads((data / "expected.json").read_text())["crops, corn on both pixel counts"]
    units, frame = (pd.read_csv(data / f"crop_{name}.csv") for name in ("segments", "counties"))
    columns = ["corn_pixels", "soybean_pixels"]
    sample = UnitSample(
        value=units.corn,
        area=units.area - 1,
        areas=12,
        unit_x=units[columns],
        x=frame[columns],
        size=frame["size"],
    )
    result, reml = nested(sample), expected["reml"]
    assert result.values[0] == pytest.approx(reml["estimate"], rel=1e-6)
    fitted = [reml["area_variance"], reml["unit_variance"], *reml["beta"]]
    assert [value[0] for value in result.parameters.values()] == pytest.approx(fitted, rel=1e-6)


def likelihood_shortfall(rng):
    """Our deviance less scipy's least, on a very unbalanced sample with outliers."""
    n = np.r_[3, 3, 1, 1, rng.choice([1, 1, 2, 15], rng.integers(6))]
    area = np.repeat(np.arange(len(n)), n)
    x = rng.normal(size=(len(area), 1)) + rng.choice([0, 3]) * rng.normal(size=(len(n), 1))[area]
    effects = rng.choice([0, 0.3, 1, 10]) * rng.standard_t(2, len(n))
    y = effects[area] + rng.standard_t(3, len(area))
    result = nested(UnitSample(value=y, area=area, areas=len(n), unit_x=x, x=np.zeros(len(n))))
    assert result.converged[0]
    deviance = partial(nested_deviance, y=y, x=np.c_[np.ones(len(y)), x], area=area)
    return deviance(np.divide(*variances(result))) - least_deviance(deviance, 10.0)


def test_no_fit_has_a_lower_likelihood_than_scipy_finds():
    rng = np.random.default_rng(1)
    assert max(likelihood_shortfall(rng) for _ in range(80)) < 1e-6


def test_the_moment_fit_and_its_mse_follow_the_formulas_with_an_area_level_covariate():
    given, _ = unit_example()
    y, area = given["value"], given["area"]
    given["unit_x"][:, 1] = given["x"][area, 1]
    x, population = np.c_[np.ones(len(y)), given["unit_x"]], np.c_[np.ones(10), given["x"]]
    z = np.eye(10)[area]
    n, both = z.sum(axis=0), np.c_[x, z]
    nu, df = len(y) - np.linalg.matrix_rank(both), len(y) - 3
    se = np.sum((y - both @ np.linalg.lstsq(both, y)[0]) ** 2) / nu
    m = z.T @ (np.eye(len(y)) - x @ np.linalg.pinv(x)) @ z
    ns = np.trace(m)
    sv = (np.linalg.lstsq(x, y)[1][0] - df * se) / ns
    precision = np.linalg.inv(se * np.eye(len(y)) + sv * z @ z.T)
    covariance = np.linalg.inv(x.T @ precision @ x)
    beta, eta = covariance @ x.T @ precision @ y, n * sv / (n * sv + se)
    average = z.T / np.maximum(n, 1)[:, None]
    d = population - eta[:, None] * (average @ x)
    ee = 2 * se**2 / nu
    ve = -(df - nu) * ee / ns
    vv = 2 * ((df - nu) * df * se**2 / nu + 2 * ns * se * sv + np.trace(m @ m) * sv**2) / ns**2
    g3 = n * (se**2 * vv + sv**2 * ee - 2 * se * sv * ve) / (n * sv + se) ** 3

    result = nested(UnitSample(**given | {"size": None}), fit="moment")
    assert variances(result) == pytest.approx((sv, se))
    assert result.values[0] == pytest.approx(d @ beta + eta * (average @ y))
    assert result.se[0] ** 2 == pytest.approx(
        (1 - eta) * sv + np.diag(d @ covariance @ d.T) + 2 * g3
    )


def test_several_blocks_of_units_give_the_least_squares_fit_within_areas():
    given, _ = unit_example(sizes=[1, 700, 3, 1500, 0, 900, 40])
    y, area = given["value"], given["area"]
    given["unit_x"][:, 0] = given["x"][area, 0]
    both = np.c_[given["unit_x"], np.eye(7)[area]]
    squares = np.sum((y - both @ np.linalg.lstsq(both, y)[0]) ** 2)
    se = variances(nested(UnitSample(**given), fit="moment"))[1]
    assert se == pytest.approx(squares / (len(y) - np.linalg.matrix_rank(both)), rel=1e-10)


def test_the_reml_mse_uses_the_inverse_information_and_allows_for_the_sampled_units():
    given, _ = unit_example()
    result = nested(UnitSample(**given))
    sv, se = variances(result)
    x, z = np.c_[np.ones(32), given["unit_x"]], np.eye(10)[given["area"]]
    n, size = z.sum(axis=0), given["size"]
    precision = np.linalg.inv(se * np.eye(32) + sv * z @ z.T)
    slopes = precision @ z @ z.T, precision
    (vv, ve), (_, ee) = np.linalg.inv([[np.trace(a @ b) / 2 for a in slopes] for b in slopes])
    g3 = n * (se**2 * vv + sv**2 * ee - 2 * se * sv * ve) / (n * sv + se) ** 3
    eta, rest = n * sv / (n * sv + se), size - n
    d = size[:, None] * np.c_[np.ones(10), given["x"]] - z.T @ x
    d -= (rest * eta / n.clip(1))[:, None] * (z.T @ x)
    g2 = np.diag(d @ np.linalg.inv(x.T @ precision @ x) @ d.T)
    of_total = rest**2 * ((1 - eta) * sv + 2 * g3) + g2 + rest * se
    assert result.se[0] ** 2 == pytest.approx(of_total / size**2)


def test_survey_regression_has_the_exact_mse_of_its_linear_weights():
    given, (area, x, taken) = unit_example()
    result = estimate_with("survey_regression", UnitSample(**given))
    sv, se = variances(result)
    x, z = np.c_[np.ones(len(x)), x], np.eye(10)[area]
    v = se * np.eye(len(x)) + sv * z @ z.T
    weighted = np.linalg.solve(v[taken][:, taken], x[taken]).T
    to_beta = np.linalg.solve(weighted @ x[taken], weighted)
    truth, average = (
        z.T / z.sum(axis=0)[:, None],
        z[taken].T / z[taken].sum(axis=0).clip(1)[:, None],
    )
    weights = average + (truth @ x - average @ x[taken]) @ to_beta
    error = weights @ np.eye(len(x))[taken] - truth
    assert result.values[0] == pytest.approx(weights @ given["value"])
    assert result.se[0] ** 2 == pytest.approx(np.diag(error @ v @ error.T))


@pytest.mark.parametrize(("use", "options"), METHODS)
def test_results_ignore_order_padding_and_the_covariates_scale(use, options):
    given, _ = unit_example()
    given["auxiliary"] = {"classes": np.eye(3)[None, np.arange(10) % 3]}
    order = np.random.default_rng(0).permutation(len(given["area"]))
    changed = {
        "value": np.r_[np.nan, given["value"][order]],
        "area": np.r_[-1, given["area"][order]],
        "unit_x": np.r_[[[np.nan, np.inf]], given["unit_x"][order] * 1000],
        "x": given["x"] * 1000,
    }
    base, other = (estimate_with(use, UnitSample(**given | c), **options) for c in ({}, changed))
    assert other.values == pytest.approx(base.values, rel=1e-9)
    assert other.se == pytest.approx(base.se, rel=1e-9, nan_ok=True)
    assert (base.values[0, 0], base.se[0, 0]) == (given["value"][0], 0)


@pytest.mark.parametrize(("use", "options"), METHODS)
def test_a_replicate_does_not_depend_on_its_batch(use, options):
    sizes = np.array([1, 1, 2, 3, 5, 0, 8, 4, 6, 2])
    rows = [unit_example(seed, np.roll(sizes, seed))[0] for seed in range(3)]
    arrays = {key: np.stack([row[key] for row in rows]) for key in rows[0].keys() - {"areas"}}
    sample = UnitSample(**arrays, areas=10, auxiliary={"classes": np.eye(3)[None, sizes % 3]})
    whole = estimate_with(use, sample, **options)
    for r in range(3):
        alone = estimate_with(use, sample.take(slice(r, r + 1)), **options)
        assert np.array_equal(alone.values[0], whole.values[r])
        assert np.array_equal(alone.se[0], whole.se[r], equal_nan=True)


@pytest.mark.parametrize("fit", ["reml", "moment"])
@pytest.mark.parametrize(
    ("value", "expected", "boundary"),
    [
        ([0, 0, 0, 0, 0, 0], [0, 0, 0, 0], True),
        ([1, 1, 2, 2, 6, 6], [1, 2, 6, 3], False),
        ([1, 3, 0, 4, 2, 2], [2, 2, 2, 2], True),
    ],
)
def test_a_variance_of_zero_gives_its_limit(fit, value, expected, boundary):
    result = nested(UnitSample(value=value, area=[0, 0, 1, 1, 2, 2], areas=4), fit=fit)
    assert result.values[0] == pytest.approx(expected)
    assert np.isfinite(result.se).all()
    assert (result.boundary[0], result.converged[0]) == (boundary, True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"area": [0, 1, 2, 3]}, "4 units in 4 areas leave nothing to estimate the units' var"),
        ({"area": [1, 1, 1, 1]}, "nothing to estimate the areas' variance"),
        ({"size": [5, 1, 5, 5]}, "Area 'b' has more sampled units than its size"),
        ({"value": [1, 2, np.nan, 4]}, "unit in area 'b' has a missing"),
        ({"unit_x": np.ones((4, 1))}, "population mean for every area"),
        ({"unit_x": np.ones((4, 1)), "x": np.ones(4)}, "'x1' is the same in all sampled units"),
        ({"unit_x": [[1], [np.nan], [2], [3]], "x": np.ones(4)}, "area 'a' has no finite 'x1'"),
    ],
)
def test_unusable_data_are_refused_with_their_cause(change, message):
    given = {"value": [1.0, 2, 3, 5], "area": [0, 0, 1, 1], "areas": 4, "labels": "abcd"}
    with pytest.raises(InputError, match=message):
        nested(UnitSample(**given | change))


@pytest.mark.filterwarnings("ignore:LINARE has no classes")
@pytest.mark.parametrize("use", ["nested_error", "survey_regression", "ratio", "linare"])
def test_a_million_units_need_memory_only_in_proportion(use):
    rng, area = np.random.default_rng(0), np.arange(1_000_000) % 10_000
    x, effect = rng.lognormal(0, 0.3, (len(area), 1)), rng.normal(size=10_000)
    y = 2 * x[:, 0] + effect[area] + rng.normal(size=len(area))
    sample = UnitSample(
        value=y, area=area, areas=10_000, unit_x=x, x=np.full(10_000, np.exp(0.045))
    )
    estimate_with(use, UnitSample(value=y[:9], area=area[:9] % 3, areas=3, unit_x=x[:9], x=x[:3]))
    tracemalloc.start()
    result = estimate_with(use, sample)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * len(area)
    assert np.std(result.values[0] - effect) == pytest.approx(0.1, rel=0.1)
