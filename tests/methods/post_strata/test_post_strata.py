import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy import AreaSample, CategorySample, InputError, Population, estimate
from simstudy.core.errors import SimstudyWarning
from simstudy.designs.srs import srs
from simstudy.papers.output import scenario_path
from tests.helpers import ROOT, estimate_with

EXAMPLES = ROOT / "examples" / "data"
METHODS = ["synthetic", "composite", "composite:weight=mse", "shrinkage", "glmm:form=slopes"]


@pytest.fixture(scope="module")
def california(data):
    schools = pd.read_csv(scenario_path("california").parent / "data" / "california_schools.csv")
    schools = schools.rename(columns={"county": "area", "type": "category", "met_target": "value"})
    frame = schools.groupby(["area", "category"]).size().rename("size").reset_index()
    return schools.merge(pd.read_csv(data / "california_sample.csv")), frame


def test_the_california_sample_matches_survey_and_sae(california, data):
    expected = json.loads((data / "expected.json").read_text())["california sample, met_target"]
    table = estimate(california[0], ["direct", "synthetic", "composite"], frame=california[1])
    ours = table.pivot(index="area", columns="method", values="estimate").loc[expected["county"]]
    direct = np.array(expected["weighted_direct"]["estimate"], dtype=float)
    synthetic = np.array(expected["synthetic_by_type"]["estimate"])
    weight = np.array(expected["composite_weight_delta_1"]["weight"])
    assert_allclose(ours["direct"], direct, rtol=1e-9)
    assert_allclose(ours["synthetic"], synthetic, rtol=1e-9)
    assert_allclose(ours["composite"], weight * np.nan_to_num(direct) + (1 - weight) * synthetic)
    assert_allclose([table.attrs["composite"]["weight"][c] for c in ours.index], weight, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*takes no design weights")
def test_shuffled_rows_change_nothing(california):
    units, frame = california
    tables = [
        estimate(
            units.sample(frac=1, random_state=k),
            METHODS,
            frame=frame.sample(frac=1, random_state=k),
        )
        .set_index(["method", "area"])
        .sort_index()
        for k in (1, 2)
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_the_size_dependent_weights_follow_their_formulas():
    sample = AreaSample(y=[1, 8, 0], n=[2, 18, 0], size=[400, 500, 100])  # Nhat / N: 0.25, 1.8, 0

    def weights(**options):
        return estimate_with("composite", sample, **options).parameters["weight"][0]

    assert_allclose(weights(), [0.25, 1, 0])
    assert_allclose(weights(weight="sarndal"), [0.25, 1, 0])
    assert_allclose(weights(delta=2), [0.125, 0.9, 0])
    assert_allclose(weights(weight="sarndal", gamma=3), [0.0625, 1, 0])
    assert_allclose(weights(weight="sarndal", gamma=1), [1, 1, 0])


def test_the_reports_mse_weight_is_m_over_m_plus_v():
    direct, variance = np.array([1.0, 4, 9, 2]), np.array([1.0, 2, 3, 2])
    pooled = np.mean((direct - 4) ** 2 - variance)
    result = estimate_with(
        "composite", AreaSample(direct, variance, 5), weight="mse", covariance=False
    )
    assert_allclose(result.parameters["weight"][0], pooled / (pooled + variance))


def test_the_mse_weight_allows_for_the_areas_own_part_of_the_synthetic_estimate():
    direct, variance = np.array([1.0, 4, 9, 2]), 2.0
    product = variance / 4  # Each of four equal areas is a quarter of the overall mean.
    pooled = np.mean((direct - 4) ** 2) - variance + 2 * product
    result = estimate_with("composite", AreaSample(direct, variance, 5), weight="mse")
    assert_allclose(
        result.parameters["weight"], (pooled - product) / (pooled + variance - 2 * product)
    )


def test_without_sizes_the_default_weight_is_that_of_least_mse():
    sample = AreaSample(y=[1, 8, 4], n=10)
    chosen, default = (estimate_with("composite", sample, weight=w) for w in ("mse", None))
    assert_allclose(default.values, chosen.values)
    with pytest.raises(InputError, match="population sizes"):
        estimate_with("composite", sample, weight="drew")


def test_the_mse_weight_and_the_errors_are_right_where_areas_are_alike():
    rng = np.random.default_rng(8)
    size = np.broadcast_to([120, 80], (400, 40, 2))
    count = rng.binomial(size, np.array([0.3, 0.4]) + rng.uniform(-0.25, 0.25, (400, 40, 1)))
    population = Population(count.sum(axis=2) / 200, cell_size=size, cell_count=count)
    sample = srs(population, rng, 1, n=20).informed(population)
    fits = [
        estimate_with(use, sample, **options)
        for use, options in [("synthetic", {}), ("composite", {"weight": "mse"}), ("direct", {})]
    ]
    s, c, d = (fit.values - population.values for fit in fits)
    best = np.mean(s * (s - d)) / np.mean((s - d) ** 2)
    assert fits[1].parameters["weight"].mean() == pytest.approx(best, abs=0.03)
    assert np.mean(fits[0].se ** 2) / np.mean(s**2) == pytest.approx(1, abs=0.05)
    # The composite's MSE takes its weight as known, and so runs a little low.
    assert 0.9 < np.mean(fits[1].se ** 2) / np.mean(c**2) < 1.02


def test_without_calibration_a_post_stratum_is_divided_by_its_known_size():
    sample = CategorySample(y=[[2], [1]], n=4, weight=[[30], [50]], size=[[40], [60]])
    assert_allclose(estimate_with("synthetic", sample).values, (15 + 12.5) / 80)
    assert_allclose(estimate_with("synthetic", sample, calibrate=False).values, (15 + 12.5) / 100)


@pytest.mark.parametrize("method", ["synthetic", "composite", "shrinkage", "glmm"])
def test_an_unsampled_post_stratum_takes_after_its_neighbours_and_is_not_zero(method):
    cells = {"area": list("aaab"), "category": ["f|old", "f|young", "m|young", "m|old"]}
    cells |= {"n": [10, 10, 10, 0], "y": [8, 1, 6, 0], "size": 50}
    with pytest.warns(SimstudyWarning, match=r"'m\|old' has no sample"):
        table = estimate(pd.DataFrame(cells), method)
    assert table["estimate"][1] == pytest.approx(0.7)
    assert ["collapsed" in flags for flags in table["flags"]] == [False, True]


def test_areas_of_one_unit_are_ordinary_but_give_no_error():
    units = pd.DataFrame({"area": list("abc"), "value": [1.0, 2, 6]})
    frame = pd.DataFrame({"area": list("abcd"), "size": 10})
    table = estimate(units, "synthetic", frame=frame)
    assert_allclose(table["estimate"], 3)
    assert table["se"].isna().all() and table["flags"].str.contains("undefined_interval").all()


def test_shrinkage_follows_its_formula():
    y, n = np.array([1, 9, 4, 0, 0]), np.array([10, 12, 5, 1, 0])
    p, rate = 14 / 28, y[:4] / n[:4]
    s = (n[:4] @ (rate - p) ** 2 - 3 * p * (1 - p)) / (28 - n @ n / 28 - 3)
    w = n[:4] * s / ((n[:4] - 1) * s + p * (1 - p))
    for gamma in 0, 0.5, 1:
        values = estimate_with("shrinkage", AreaSample(y=y, n=n), gamma=gamma).values[0]
        assert_allclose(values, [*(w**gamma * rate + (1 - w**gamma) * p), p])


@pytest.mark.parametrize(
    ("y", "n", "rate"), [([1, 0, 0], 1, 1 / 3), ([0, 0, 0], 4, 0), ([4, 4], 4, 1)]
)
def test_shrinkage_gives_the_pooled_rate_where_no_variance_can_be_seen(y, n, rate):
    result = estimate_with("shrinkage", AreaSample(y=y, n=n), gamma=0.5)
    assert_allclose(result.values, rate)
    assert result.boundary[0]


def test_with_a_known_variance_the_spread_is_w_to_the_power_two_gamma_less_one():
    scenario = {"seed": 1, "populations": 200, "samples": 1, "measures": ["dispersion_bias"]}
    scenario["superpopulation"] = {"use": "beta", "mean": 0.3, "rho": 0.05, "areas": 500}
    scenario |= {"design": {"use": "binomial", "n": 10}, "grid": {"shrinkage.gamma": [0.5, 1]}}
    cube = simstudy.run(scenario | {"estimators": [{"use": "shrinkage", "known": True}]}, jobs=1)
    miss = cube["dispersion_bias"].squeeze() - np.array([0, 0.5 / 1.45 - 1])
    assert (abs(miss) < 4 * cube["dispersion_bias_mcse"].squeeze()).all()


def test_shrinkage_takes_each_post_stratums_variance_by_name():
    sample = CategorySample(y=[[1, 1], [3, 3]], n=4, by_cell=True, categories=["u", "v"])
    values = estimate_with("shrinkage", sample, variance={"v": 0.25, "u": 0}).values
    assert_allclose(values, [[[0.5, 0.25], [0.5, 0.75]]])
    with pytest.raises(InputError, match="differ in the post-stratum 'v', 'w'"):
        estimate_with("shrinkage", sample, variance={"u": 0.1, "w": 0.1})


@pytest.mark.parametrize("method", METHODS)
def test_the_example_of_cells_runs(cli, method):
    result = cli("estimate", EXAMPLES / "cells.csv", "--method", method)
    areas = pd.read_csv(EXAMPLES / "cells.csv")["area"].nunique()
    assert result.code == 0 and len(result.out.splitlines()) == 1 + areas


def test_an_area_without_a_sample_gets_its_synthetic_estimate():
    units = pd.read_csv(EXAMPLES / "post_strata_units.csv")
    means = units.groupby("category")["value"].mean()
    table = estimate(units, "composite", frame=EXAMPLES / "post_strata_frame.csv").set_index("area")
    assert table["estimate"]["Hamar"] == pytest.approx((20 * means.shop + 4 * means.factory) / 24)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda u, f: (u, f[f.area != "Bodø"]), "has no area 'Bodø'"),
        (lambda u, f: (u, f.assign(size=3)), "'Bergen'.*sample, (4|7), is larger"),
        (lambda u, f: (u.drop(columns="category"), f), "no column 'category'"),
        (lambda u, f: (u, f.groupby("area")[["size"]].sum()), "population sizes are missing"),
        (lambda u, f: (u, None), "population sizes are missing"),
        (lambda u, f: (u, f.drop(columns="size")), "population size of each area's post-strata"),
    ],
)
def test_a_frame_that_does_not_fit_is_refused(change, message):
    tables = (pd.read_csv(EXAMPLES / f"post_strata_{name}.csv") for name in ("units", "frame"))
    units, frame = change(*tables)
    with pytest.raises(InputError, match=message):
        estimate(units, "synthetic", frame=frame)
