import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy import InputError
from simstudy.core.errors import SimstudyWarning
from simstudy.engine.replay import replays
from tests.helpers import assert_same_bits, scenario, write_scenario
from tests.reference import complex_designs as slow

LINE = 12
TARGETS = {
    "mean": ({}, lambda y: y.mean()),
    "head_count": ({"line": LINE}, lambda y: (y < LINE).mean()),
    "poverty_gap": ({"line": LINE}, lambda y: ((LINE - y[y < LINE]) / LINE).sum() / len(y)),
    "quantile": ({"probability": 0.3}, lambda y: np.quantile(y, 0.3)),
    "gini": ({}, lambda y: slow.gini(y, np.ones(len(y)))),
}
OWN = '''
@simstudy.target
def spread(value, weight):
    """The standard deviation."""
    return np.sqrt(np.cov(value, aweights=weight, ddof=0))

@simstudy.target(mean_of=True)
def rich(value, above: float = 20):
    return value > above
'''


@pytest.fixture(scope="module")
def incomes(tmp_path_factory):
    """Whole incomes, so that some are tied and some lie on the line."""
    rng = np.random.default_rng(3)
    area = rng.choice(list("abcdefgh"), 24_000)
    level = pd.Series(rng.normal(2.7, 0.2, 8), list("abcdefgh"))[area].to_numpy()
    value = np.exp(rng.normal(level, 0.5))
    table = pd.DataFrame({"area": area, "value": value, "whole": np.ceil(value)})
    table["block"], table["staff"] = np.arange(len(table)) // 12, rng.uniform(1, 3, len(table))
    table.to_csv(path := tmp_path_factory.mktemp("incomes") / "incomes.csv", index=False)
    return table, {"use": "file", "path": str(path), "cluster": "block", "size_measure": "staff"}


def study(population, use, **changes):
    keys = {"populations": 1, "samples": 3, "estimators": ["direct"], "measures": ["rmse"]}
    keys |= {"design": {"use": "srs", "n": 40}, "target": {"use": use, **TARGETS[use][0]}}
    return scenario(superpopulation=population, **(keys | changes))


@pytest.mark.parametrize("column", ["value", "whole"])
@pytest.mark.parametrize("use", TARGETS)
def test_the_truth_and_direct_both_follow_the_target(incomes, use, column):
    table, population = incomes
    batch, of = next(replays(study(population | {"value": column}, use))), TARGETS[use][1]
    values = table[column].to_numpy()
    for a, label in enumerate(batch.population.labels):
        assert batch.population.values[0, a] == pytest.approx(of(values[table["area"] == label]))
        own = values[batch.sample.unit[1][batch.sample.area[1] == a]]
        assert batch.estimates["direct"].values[1, a] == pytest.approx(of(own))


@pytest.mark.parametrize("use", ["head_count", "poverty_gap", "gini"])
def test_on_a_survey_a_weight_counts_as_that_many_units(incomes, use):
    survey = incomes[0][["area", "value"]][:200].assign(weight=np.arange(200) % 4 + 1)
    options, of = TARGETS[use]
    found = simstudy.estimate(survey, "direct", target={"use": use, **options}).set_index("area")
    for label, rows in survey.groupby("area"):
        expected = of(np.repeat(rows["value"].to_numpy(), rows["weight"]))
        assert found["estimate"][label] == pytest.approx(expected)


@pytest.mark.parametrize("use", ["head_count", "poverty_gap", "quantile", "gini"])
@pytest.mark.parametrize(
    "design", [{"use": "pps", "total": 1200}, {"use": "two_stage", "clusters": 100}]
)
def test_the_variance_of_a_target_is_near_its_real_one(incomes, use, design):
    keys = {"samples": 300, "design": design, "measures": ["mse_bias", "relative_bias"]}
    cube = simstudy.run(study(incomes[1], use, **keys), jobs=1)
    # Two stages take 5% of the clusters without a correction, and a density is only estimated.
    allowed = 0.06 + 0.1 * (use == "quantile")
    assert abs(cube["mse_bias"]) < allowed + 4 * cube["mse_bias_mcse"]
    assert abs(cube["relative_bias"]) < 1 / 100 + 4 * cube["relative_bias_mcse"]


def test_the_standard_error_of_a_median_is_that_of_its_density():
    value = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    found = simstudy.estimate(
        pd.DataFrame({"area": "a", "value": value}), "direct", target="quantile"
    )
    assert found["se"].item() == pytest.approx(np.sqrt(np.pi / 2 / 4000), rel=0.01)


def test_a_target_is_an_axis_and_changes_no_draw(incomes):
    names = {use: {"use": use, **options} for use, (options, _) in TARGETS.items()}
    keys = {"estimators": ["direct", "fay_herriot"], "samples": 20}
    both = study(incomes[1], "mean", **keys, grid={"target": names})
    del both["target"]
    cube = simstudy.run(both, jobs=1)
    for use in TARGETS:
        alone = simstudy.run(study(incomes[1], use, **keys), jobs=1)
        assert_same_bits(cube.sel(target=use, drop=True), alone)
    lines = simstudy.run(study(incomes[1], "head_count", **keys, grid={"line": [9, LINE]}), jobs=1)
    assert_same_bits(lines.sel(line=LINE, drop=True), cube.sel(target="head_count", drop=True))


def test_a_head_count_is_counts_for_the_models_of_counts(incomes):
    batch = next(replays(study(incomes[1], "head_count", estimators=["beta_binomial"])))
    areas = batch.sample.by_area()
    table = pd.DataFrame({k: getattr(areas, k)[0] for k in ("n", "y", "size")}).reset_index()
    expected = simstudy.estimate(table, "beta_binomial", area="index")["estimate"]
    assert batch.estimates["beta_binomial"].values[0] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["nested_error", "survey_regression", "linare"])
def test_a_method_for_the_mean_is_refused_for_another_target(incomes, method):
    with pytest.raises(InputError, match="can only estimate a mean, and not target 'gini'"):
        simstudy.run(study(incomes[1] | {"x": "staff"}, "gini", estimators=[method]))
    rule = {"use": "constrained_bayes", "model": "nested_error"}
    with pytest.raises(InputError, match="can only estimate a mean"):
        simstudy.run(study(incomes[1], "head_count", estimators=[rule]))


def test_a_target_needs_units(incomes):
    with pytest.raises(InputError, match="this population has none"):
        simstudy.run(scenario(target="gini"))
    with pytest.raises(InputError, match="unit"):
        simstudy.estimate(pd.DataFrame({"area": [1, 2], "n": 9, "y": 3}), "direct", target="gini")
    with pytest.raises(InputError, match="line"):
        simstudy.run(study(incomes[1], "mean", target="head_count"))


def test_a_users_targets_run_on_workers_and_on_a_survey(incomes, tmp_path, cli):
    table, population = incomes
    keys = {
        "populations": 1,
        "samples": 200,
        "estimators": ["direct"],
        "design": {"use": "srs", "n": 60},
    }
    keys |= {
        "measures": [{"use": "bias", "per_area": True}, "mse_bias"],
        "superpopulation": population,
    }
    path = write_scenario(tmp_path, OWN, **keys, grid={"target": ["spread", "rich"]})
    cube = simstudy.run(path, jobs=2)
    assert_same_bits(cube, simstudy.run(path, jobs=1))
    assert (abs(cube["bias"]) < 4 * cube["bias_mcse"]).sel(target="rich").all()
    assert (abs(cube["mse_bias"]) < 0.1 + 4 * cube["mse_bias_mcse"]).all()
    table[:300].to_csv(survey := tmp_path / "survey.csv")
    flags = ["--plugin", tmp_path / "plugin.py", "-m", "direct", "-o", tmp_path / "out.csv"]
    assert cli("estimate", survey, "--target", "spread", *flags).code == 0
    found = pd.read_csv(tmp_path / "out.csv").set_index("area")["estimate"].sort_index()
    assert found.tolist() == pytest.approx(
        table[:300].groupby("area")["value"].std(ddof=0).tolist()
    )


def test_a_users_method_on_units_is_told_to_declare_that_it_follows_the_target(incomes, tmp_path):
    plugin = """
    def of_all(sample):
        return np.broadcast_to(sample.target.of(sample.value)[:, None], sample.shape)

    @simstudy.estimator(targets=True)
    def declared(sample: simstudy.UnitSample):
        return of_all(sample)

    @simstudy.estimator
    def silent(sample: simstudy.UnitSample):
        return of_all(sample)
    """
    keys = study(incomes[1], "gini", estimators=["declared", "silent"])
    with pytest.warns(SimstudyWarning, match="'silent' gets the units' own values") as caught:
        cube = simstudy.run(write_scenario(tmp_path, plugin, **keys), jobs=1)
    assert len(caught) == 1 and (cube["rmse"] < 0.03).all()


def test_tables_and_reports_name_the_target(incomes, cli, tmp_path):
    simstudy.run(study(incomes[1], "head_count"), out=tmp_path / "cube.nc", jobs=1)
    assert "The target is head_count (line = 12" in cli("show", tmp_path / "cube.nc").out


TOTAL = """
@simstudy.target
def total(value, weight):
    return (value * weight).sum()
"""


@pytest.mark.parametrize("clustered", [True, False])
def test_a_total_has_the_variance_of_its_clusters_totals(incomes, tmp_path, clustered):
    table = incomes[0].loc[:239, ["area", "value"]].assign(weight=np.arange(240) % 7 + 3.0)
    cluster = np.arange(240) // 8 if clustered else np.arange(240)
    (plugin := tmp_path / "plugin.py").write_text("import simstudy\n" + TOTAL)
    survey = table.assign(cluster=cluster) if clustered else table
    found = simstudy.estimate(survey, "direct", target="total", plugins=[plugin]).set_index("area")
    totals = pd.crosstab(cluster, table["area"], table.eval("value * weight"), aggfunc="sum")
    totals = totals.fillna(0)[found.index]
    assert found["estimate"].tolist() == pytest.approx(totals.sum().tolist())
    assert found["se"].tolist() == pytest.approx(np.sqrt(len(totals) * totals.var()).tolist())


@pytest.mark.parametrize("size", [{"n": 25}, {"total": 200}])
def test_the_variance_of_a_total_allows_for_a_random_sample_size(incomes, tmp_path, size):
    keys = {"populations": 1, "samples": 300, "estimators": ["direct"], "measures": ["mse_bias"]}
    keys |= {"superpopulation": incomes[1], "design": {"use": "srs", **size}, "target": "total"}
    cube = simstudy.run(write_scenario(tmp_path, TOTAL, **keys), jobs=1)
    assert abs(cube["mse_bias"]) < 4 * cube["mse_bias_mcse"]
