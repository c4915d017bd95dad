import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy import AreaSample, InputError, UnitSample
from tests.helpers import ROOT, assert_same_bits, scenario, write_scenario
from tests.reference.linear_models import fay_herriot_reml

NORMAL = {
    "superpopulation": {"use": "normal", "mean": 2, "sd": 1, "areas": 20, "explained": 0.4},
    "design": {"use": "normal", "variance": [0.3, 1.5] * 10},
}


def test_a_fit_of_a_batch_is_each_samples_own_fit():
    rng = np.random.default_rng(0)
    y, known, x = rng.normal(0, 2, (3, 15)), rng.uniform(0.5, 2, 15), rng.normal(size=15)
    sample = AreaSample(np.zeros((3, 15)), known, x=x[:, None]).replace(direct=y)
    fit = simstudy.fit("fay_herriot", sample)
    for row in range(3):
        mean, mse = fay_herriot_reml(y[row], known, np.column_stack([np.ones(15), x]))
        assert fit.values[row] == pytest.approx(mean, abs=1e-5)
        assert fit.se[row] ** 2 == pytest.approx(mse, abs=1e-5)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(
    "entry",
    [
        {"use": "ceb"},
        {"use": "beta_binomial"},
        {"use": "fay_herriot", "fit": "ml"},
        {"use": "constrained_bayes", "model": "logit_normal"},
    ],
)
def test_a_part_that_only_refits_a_built_in_scores_as_it_does(tmp_path, entry, single):
    plugin = f"""
    @simstudy.estimator(single={single})
    def again(sample):
        return simstudy.fit({entry!r}, sample)
    """
    keys = {"estimators": [entry, "again"], "measures": ["rmse", "coverage"], "populations": 4}
    cube = simstudy.run(write_scenario(tmp_path, plugin, **keys), jobs=1)
    for name in keys["measures"]:
        assert cube[name][1] == pytest.approx(cube[name][0].item(), rel=1e-6)


def test_options_are_given_in_the_text_or_as_keywords_and_are_checked():
    sample = AreaSample(np.random.default_rng(1).normal(0, 2, (4, 9)), np.linspace(0.5, 2, 9))
    ml = simstudy.fit("fay_herriot:fit=ml", sample).values
    assert (ml == simstudy.fit("fay_herriot", sample, fit="ml").values).all()
    assert (ml != simstudy.fit("fay_herriot", sample).values).any()
    with pytest.raises(InputError, match="Did you mean 'fay_herriot'"):
        simstudy.fit("fay_heriot", sample)
    with pytest.raises(InputError, match="fit"):
        simstudy.fit("fay_herriot", sample, fit="best")
    with pytest.raises(InputError, match="not a sample"):
        simstudy.fit("direct", sample.direct)


def test_new_counts_or_units_settle_all_that_follows_from_them():
    counts = AreaSample(y=[[1, 2]], n=[10, 20])
    assert counts.direct.tolist() == [[0.1, 0.1]]
    assert simstudy.fit("direct", counts.replace(y=[[5, 5]])).values.tolist() == [[0.5, 0.25]]
    units = UnitSample(value=[1.0, 2, 3, 4], area=[0, 0, 1, 1], areas=2, weight=[1, 3, 1, 1])
    assert units.by_area().direct.tolist() == [[1.75, 3.5]]
    assert simstudy.fit("direct", units.replace(value=[4.0, 0, 1, 5])).values.tolist() == [[1, 3]]
    with pytest.raises(InputError, match="no `valeu`"):
        units.replace(valeu=[1, 2, 3, 4])


def test_a_users_own_part_is_refitted_by_its_function_on_workers(tmp_path):
    plugin = """
    @simstudy.model
    def half(sample, weight: float = 0.5):
        return simstudy.Fit(weight * sample.direct, sample.variance)

    @simstudy.estimator
    def again(sample):
        return simstudy.fit("constrained_bayes", sample, model=half)
    """
    path = write_scenario(
        tmp_path, plugin, estimators=["again", {"use": "constrained_bayes", "model": "half"}]
    )
    cube = simstudy.run(path, jobs=2)
    assert cube["rmse"][0] == pytest.approx(cube["rmse"][1].item())


def test_a_refit_leaves_the_other_estimators_draws_alone(tmp_path):
    plugin = """
    @simstudy.estimator(pace="brisk")
    def again(sample, rng):
        return simstudy.fit("fay_herriot:mse=laird_louis,draws=9", sample, rng).estimate()
    """
    entry = {"use": "fay_herriot", "mse": "laird_louis", "draws": 9}
    keys = {"measures": ["interval_length"], **NORMAL}
    both = simstudy.run(write_scenario(tmp_path, plugin, estimators=["again", entry], **keys))
    assert_same_bits(both.isel(estimator=[1]), simstudy.run(scenario(estimators=[entry], **keys)))


def test_the_bootstrap_example_is_short_and_covers():
    example = ROOT / "examples" / "bootstrap.py"
    assert len(example.read_text().splitlines()) < 25
    keys = {"populations": 300, "samples": 1, "measures": ["coverage"], "level": 0.9}
    population = NORMAL["superpopulation"] | {"areas": 60}
    keys |= {
        "superpopulation": population,
        "design": {"use": "normal", "variance": [0.2, 0.5] * 30},
    }
    cube = simstudy.run(scenario(plugins=[str(example)], estimators=["bootstrap"], **keys), jobs=1)
    # Between 200 draws, NumPy's 5% and 95% quantiles hold 0.9 * 199 / 201 of a further one.
    assert abs(cube["coverage"] - 0.9 * 199 / 201) < 4 * cube["coverage_mcse"]


def test_the_bootstrap_example_tends_to_the_normal_interval_with_many_areas():
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"area": range(500), "direct": rng.normal(0, 2, 500), "se": 1.0})
    plugin = ROOT / "examples" / "bootstrap.py"
    found = simstudy.estimate(table, "bootstrap:draws=400", plugins=plugin, level=0.5)
    half = (found["upper"] - found["lower"]) / (2 * found["se"])
    assert abs(half.mean() - stats.norm.ppf(0.75)) < 4 * half.sem()


@pytest.mark.parametrize(("kind", "name"), [("measure", "mse"), ("estimator", "r")])
def test_a_users_part_keeps_a_name_that_a_later_built_in_took(tmp_path, kind, name):
    plugin = {
        "measure": "@simstudy.measure\ndef mse(estimate, truth): return np.full(len(truth), 7.0)",
        "estimator": "@simstudy.estimator\ndef r(sample): return sample.direct + 7",
    }[kind]
    keys = {"measures": ["bias"], "estimators": ["direct"], f"{kind}s": [name]}
    cube = simstudy.run(write_scenario(tmp_path, f"\n{plugin}\n", **keys), jobs=2)
    assert cube[keys["measures"][0]].item() == pytest.approx(7, abs=0.05)
    after = simstudy.run(scenario(measures=["mse"], estimators=["direct"]), jobs=1)
    assert after["mse"] < 0.1
