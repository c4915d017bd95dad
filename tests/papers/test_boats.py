import numpy as np
import pytest

import simstudy
from simstudy.engine.replay import replays
from simstudy.papers.output import scenario
from simstudy.papers.zhang_smarest.boats import _statistics

# RMSE in millions of (nested error, LINARE) in sampled and in unsampled domains, from separate
# NumPy code with 40 populations of 25 samples.
SEPARATE = {
    1.0: [[0.47, 0.45], [2.82, 1.23]],
    0.9: [[0.48, 0.67], [3.12, 1.87]],
    0.5: [[0.47, 1.11], [2.89, 2.99]],
    0.0: [[0.53, 1.52], [3.33, 4.31]],
    "counter": [[0.45, 1.83], [2.63, 5.49]],
}
POPULATIONS = 120
# The relative standard error of such a figure, from 3,000 populations at rho = 0. The slopes have a
# long tail, so a small study's own Monte Carlo error is usually below it.
RELATIVE_ERROR = 0.05


@pytest.fixture(scope="module")
def cubes():
    size = {"populations": POPULATIONS, "samples": 2}
    grid = {"grid": {"rho": [0.0, 0.5, 0.9, 1.0]}}
    sweep = simstudy.run(scenario("zhang_smarest_boats") | size | grid, jobs=1)
    counter = simstudy.run(scenario("zhang_smarest_boats_counter") | size, jobs=1)
    return {rho: sweep.sel(rho=rho) for rho in sweep.rho.values} | {"counter": counter}


@pytest.mark.parametrize("case", SEPARATE)
def test_the_errors_agree_with_separate_code(cubes, case):
    cube = cubes[case].sel(estimator=["nested_error", "linare"]).transpose("group", ...)
    both_errors = RELATIVE_ERROR * np.sqrt(1 + 40 / POPULATIONS)
    assert cube.rmse.values / 1e6 == pytest.approx(np.array(SEPARATE[case]), rel=3 * both_errors)
    assert not cube.failures.any()


@pytest.mark.parametrize(
    ("case", "group", "best_first"),
    [
        (0.9, "sampled", ["ratio", "nested_error", "survey_regression", "linare", "linare_r2"]),
        (0.9, "unsampled", ["linare", "linare_r0", "nested_error"]),
        (1.0, "sampled", ["ratio", "linare", "nested_error"]),
        (0.0, "unsampled", ["nested_error", "linare"]),
        ("counter", "sampled", ["nested_error", "ratio", "linare_r0", "linare", "linare_r2"]),
        ("counter", "unsampled", ["nested_error", "linare"]),
    ],
)
def test_the_methods_rank_as_in_separate_code(cubes, case, group, best_first):
    assert (np.diff(cubes[case].rmse.sel(group=group, estimator=best_first)) > 0).all()


def test_the_reported_slope_and_ratio_are_those_of_the_transformed_units():
    batch = next(replays(scenario("zhang_smarest_boats") | {"populations": 2}, {"rho": 0.9}))
    ours = {name: values[1] for name, values in _statistics(batch).items()}
    area = batch.sample.area[1]
    same = area[:, None] == area
    n, se = same.sum(axis=1), ours["unit variance"]
    alpha = 1 - np.sqrt(se / (n * ours["domain variance"] + se))
    units = batch.sample.value[1], batch.sample.unit_x[1, :, 0]
    y, x = (values - alpha * (same @ values) / n for values in units)
    assert ours["slope under nested error"] == pytest.approx(x @ y / (x @ x))
    assert ours["ratio under nested error"] == pytest.approx(y.sum() / x.sum())
    assert ours["sampled domains"] == len(set(area))


def test_fay_herriots_second_order_mses_are_unbiased_and_the_plug_in_is_not():
    study = scenario("zhang_smarest_area_errors") | {"grid": {"se": [1.0]}}
    study["estimators"] = study["estimators"][:5]
    bias = simstudy.run(study, jobs=1).mse_bias.squeeze().to_series()
    assert bias[["fay_herriot", "ml", "moment", "prasad_rao"]].abs().max() < 0.05
    assert bias["plug_in"] < -0.05


def test_the_unit_models_mses_are_unbiased_under_their_own_models():
    bias = simstudy.run(scenario("zhang_smarest_unit_errors"), jobs=1).mse_bias.to_pandas().abs()
    nested = ["nested_error", "nested_error_moment", "survey_regression"]
    assert bias.loc["area_effects", nested].max() < 0.05
    assert bias.loc["class_slopes", ["ratio", "linare"]].max() < 0.05
