import numpy as np
import pytest
from scipy import stats

from simstudy.core.errors import InputError
from simstudy.superpopulations.nested import nested_error
from simstudy.superpopulations.stand_ins.boats import boats


def close(values, expected):
    return abs(np.mean(values) - expected) < 4 * stats.sem(np.ravel(values))


@pytest.mark.parametrize("draw", [boats, nested_error])
def test_true_values_and_the_frame_are_the_units_means(draw):
    population = draw(np.random.default_rng(0), 2)
    area, units = population.units.area[0], population.units
    assert population.size[1].tolist() == np.bincount(area).tolist()
    for means, values in (population.values, units.value), (population.x, units.x):
        sums = np.bincount(area, values[1].ravel())
        assert means[1].ravel() == pytest.approx(sums / population.size[1])


def test_the_boats_have_the_reports_counts_and_classes_of_rank_33():
    population = boats(np.random.default_rng(0), 5)
    classes = population.auxiliary["classes"]
    assert (population.areas, population.size[0].sum(), population.size.min()) == (166, 1283, 1)
    assert all(len(np.unique(one, axis=0)) == 166 for one in classes)
    assert (classes.shape[2], np.linalg.matrix_rank(classes).max()) == (35, 33)


@pytest.mark.parametrize("rho", [0, 0.5, 1])
def test_rho_is_the_share_of_the_log_slopes_variance_that_classes_explain(rho):
    population = boats(np.random.default_rng(1), 100, rho=rho, dispersion=1e-6)
    slopes = np.log(population.values / population.x[:, :, 0])
    classes = population.auxiliary["classes"]
    residuals = slopes - (classes @ np.linalg.pinv(classes) @ slopes[..., None])[..., 0]
    left = (residuals**2).sum(axis=1) / (166 - np.linalg.matrix_rank(classes))
    assert abs(left.mean() - (1 - rho) * 0.65**2) < 4 * stats.sem(left) + 1e-9
    assert abs(slopes.mean() - np.log(0.29) + 0.65**2 / 2) < 4 * 0.65 / np.sqrt(slopes.size)


def test_a_catch_has_a_variance_in_proportion_to_income():
    units = boats(np.random.default_rng(2), 20, slope_sd=0).units
    x = units.x[:, :, 0]
    assert close((units.value - 0.29 * x) ** 2 / x, 35_000)


def test_the_counter_scenario_has_the_reports_variances():
    population = boats(np.random.default_rng(3), 50, effects="intercepts")
    residuals = population.values - 0.26 * population.x[:, :, 0]
    assert close(residuals**2 / (6.316e12 + 6.456e11 / population.size), 1)


def test_the_regression_has_the_variances_that_were_asked_for():
    options = {"intercept": 3, "slope": 2, "area_sd": 0.5, "unit_sd": 1.5, "r": 1, "size": 2}
    units = nested_error(np.random.default_rng(4), 500, **options).units
    x = units.x.reshape(-1, 2)
    residuals = units.value.reshape(-1, 2) - 3 - 2 * x
    assert close(residuals.prod(axis=1), 0.5**2)
    assert close(np.diff(residuals)[:, 0] ** 2 / x.sum(axis=1), 1.5**2)


@pytest.mark.parametrize(
    ("draw", "options", "message"),
    [(boats, {"units": 100}, "Raise `units`"), (nested_error, {"size": 10**9}, "Use fewer")],
)
def test_impossible_sizes_are_refused(draw, options, message):
    with pytest.raises(InputError, match=message):
        draw(np.random.default_rng(0), 1, **options)
