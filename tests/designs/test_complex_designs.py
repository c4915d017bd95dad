import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy import InputError, Population, Units
from simstudy.core.errors import SimstudyWarning
from simstudy.designs.pps import pps
from simstudy.designs.two_stage import two_stage
from simstudy.engine.replay import replays
from simstudy.superpopulations.file import file
from simstudy.superpopulations.nested import nested_error
from tests.helpers import ROOT, assert_same_bits, scenario
from tests.reference import complex_designs as slow

SCHOOLS = {
    "use": "file",
    "path": str(ROOT / "scenarios" / "data" / "california_schools.csv"),
    "area": "county",
    "value": "score_2000",
    "cluster": "district",
    "size_measure": "pupils",
}


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Two strata whose clusters share their labels, differ in size and cut across the areas."""
    rng = np.random.default_rng(5)
    sizes = [1, 2, 3, 4, 5, 7, 9, 40, 2, 3, 3, 6, 8, 11]
    cluster = np.repeat(np.arange(14), sizes)
    table = pd.DataFrame(
        {
            "area": rng.choice(list("abcd"), len(cluster), p=[0.5, 0.3, 0.15, 0.05]),
            "value": rng.normal(10, 2, 14)[cluster] + rng.normal(0, 1, len(cluster)),
            "zone": np.where(cluster < 8, "north", "south"),
            "block": cluster % 8,
            "staff": np.exp(rng.normal(0, 1.3, len(cluster))),
        }
    ).sample(frac=1, random_state=1, ignore_index=True)
    table.to_csv(path := tmp_path_factory.mktemp("town") / "town.csv", index=False)
    return table, path, file(path, cluster="block", size_measure="staff")


def assert_included_as_often_as(sample, probability):
    counts = np.bincount(sample.unit[sample.unit >= 0], minlength=len(probability))
    sure = probability >= 1 - 1e-12
    assert (counts[sure] == len(sample)).all()
    p = probability[~sure]
    z = (counts[~sure] - len(sample) * p) / np.sqrt(len(sample) * p * (1 - p))
    assert abs(z).max() < 4.5
    real = sample.unit >= 0
    assert sample.weight[real] == pytest.approx(1 / probability[sample.unit[real]])
    ordered = np.sort(sample.unit, axis=1)
    assert not ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] >= 0)).any()


@pytest.mark.parametrize("by_size", [False, "units", "size_measure"])
def test_two_stage_includes_each_unit_with_its_probability(town, by_size):
    table, _, population = town
    wanted, probability = {"north": 3, "south": 2}, np.zeros(len(table))
    for zone, rows in table.groupby("zone"):
        sizes = rows.groupby("block").size()
        staff = rows.groupby("block")["staff"].sum()
        measure = {False: np.ones(len(sizes)), "units": sizes, "size_measure": staff}[by_size]
        first = slow.probabilities(measure, wanted[zone])
        probability[rows.index] = rows["block"].map(first * np.minimum(4 / sizes, 1))
    sample = two_stage(population, np.random.default_rng(1), 20_000, wanted, 4, "zone", by_size)
    assert_included_as_often_as(sample, probability)
    for row in range(50):
        taken = table.iloc[sample.unit[row][sample.area[row] >= 0]]
        assert taken.groupby("zone")["block"].nunique().to_dict() == wanted
        assert taken.groupby(["zone", "block"]).size().max() <= 4


@pytest.mark.parametrize("total", [1, 12, 60, 104])
def test_pps_includes_each_unit_with_its_probability(town, total):
    table, _, population = town
    sample = pps(population, np.random.default_rng(2), 20_000, total)
    assert sample.unit.shape == (20_000, total)
    expected = slow.probabilities(table["staff"], total) if total < 104 else np.ones(104)
    if total < 104:
        assert_included_as_often_as(sample, expected)
    else:
        assert sample.by_area().direct[7] == pytest.approx(population.values[0])


def test_pps_draws_each_stratum_apart(town):
    table, _, population = town
    wanted, probability = {"north": 20, "south": 5}, np.zeros(len(table))
    for zone, rows in table.groupby("zone"):
        probability[rows.index] = slow.probabilities(rows["staff"], wanted[zone])
    sample = pps(population, np.random.default_rng(3), 10_000, wanted, "zone")
    assert_included_as_often_as(sample, probability)
    assert (sample.stratum == (table["zone"] == "south").to_numpy()[sample.unit]).all()


def test_every_pair_of_a_clusters_units_is_equally_likely_and_replicates_are_independent():
    units = Units(np.zeros(12, int), np.arange(12.0), cluster=np.arange(12) // 6)
    population = Population([5.5], units=units)
    chosen = two_stage(population, np.random.default_rng(4), 30_000, 2, 2).unit[:, :2]
    pair = np.unique(chosen.min(axis=1) * 6 + chosen.max(axis=1), return_inverse=True)[1]
    table = np.bincount(pair[::2] * 15 + pair[1::2], minlength=225)
    assert stats.chisquare(table).pvalue > 1e-3


@pytest.mark.parametrize(
    "design",
    [
        {"use": "two_stage", "clusters": 3, "units": 4, "strata": "zone"},
        {"use": "two_stage", "clusters": 3, "units": 4, "strata": "zone", "pps": True},
        {"use": "pps", "total": 30},
    ],
)
def test_a_study_agrees_with_a_slow_version(town, design):
    table, path, _ = town
    rng, errors = np.random.default_rng(6), []
    value, zone, block = (table[name].to_numpy() for name in ("value", "zone", "block"))
    area, truth = table["area"].to_numpy(), table.groupby("area")["value"].mean()
    for _ in range(2500):
        if design["use"] == "pps":
            chosen, p = slow.by_size(rng, table["staff"].to_numpy(), 30)
            weight = 1 / p
        else:
            chosen, weight = slow.two_stage(rng, zone, block, 3, 4, design.get("pps"))
        if (inside := area[chosen] == "b").any():
            errors.append(np.average(value[chosen][inside], weights=weight[inside]) - truth["b"])
    cube = simstudy.run(
        scenario(
            populations=1,
            samples=10_000,
            estimators=["direct"],
            measures=[{"use": use, "per_area": True} for use in ("bias", "rmse")],
            groups=["sampled"],
            superpopulation={
                "use": "file",
                "path": str(path),
                "cluster": "block",
                "size_measure": "staff",
            },
            design=design,
        ),
        jobs=1,
    ).sel(area="b")
    errors = np.array(errors)
    rmse = np.sqrt(np.mean(errors**2))
    theirs = {"bias": (errors.mean(), errors.std()), "rmse": (rmse, np.std(errors**2) / (2 * rmse))}
    for name, (expected, sd) in theirs.items():
        error = np.hypot(cube[f"{name}_mcse"].item(), sd / np.sqrt(len(errors)))
        assert abs(cube[name].item() - expected) < 4 * error


def test_a_studys_variances_are_those_of_the_formula_and_of_estimate(town):
    table, _, population = town
    sample = two_stage(population, np.random.default_rng(7), 30, 3, 4, "zone", True)
    areas, lone = sample.by_area(), 0
    for row in range(len(sample)):
        real = sample.area[row] >= 0
        taken = table.iloc[sample.unit[row][real]].assign(weight=sample.weight[row][real])
        own = simstudy.estimate(taken, "direct", stratum="zone", cluster="block").set_index("area")
        columns = [taken[name].to_numpy() for name in ("value", "weight", "zone", "block")]
        for label in own.index:
            inside, a = (taken["area"] == label).to_numpy(), population.labels.index(label)
            if inside.sum() == population.size[0, a]:
                continue
            mean, variance = slow.mean_and_variance(*columns[:2], inside, *columns[2:])
            if len(taken[inside].groupby(["zone", "block"])) == 1:
                variance, lone = np.nan, lone + 1
            found = areas.direct[row, a], areas.variance[row, a], own["se"][label] ** 2
            assert found == pytest.approx((mean, variance, variance), rel=1e-9, nan_ok=True)
    assert lone


def test_mse_bias_scores_the_design_variance_which_sees_the_clusters():
    # Each area meets all 30 clusters, which are a small share of their 1,000.
    population = {"areas": 2, "size": 5000, "cluster_areas": 2, "cluster_sd": 2.0}
    cube = simstudy.run(
        scenario(
            populations=40,
            samples=50,
            estimators=["direct"],
            measures=["mse_bias", "coverage"],
            superpopulation={"use": "nested_error", **population},
            design={"use": "two_stage", "clusters": 30},
        ),
        jobs=1,
    )
    assert abs(cube["mse_bias"] - (1 / 0.97 - 1)) < 4 * cube["mse_bias_mcse"]
    assert abs(cube["coverage"] - 0.953) < 4 * cube["coverage_mcse"]


def test_generated_clusters_have_their_size_their_areas_and_their_effect():
    rng = np.random.default_rng(8)
    options = {"area_sd": 0, "slope": 0, "unit_sd": 0, "cluster_sd": 3.0}
    units = nested_error(rng, 200, 7, 20, cluster_size=6, cluster_areas=3, **options).units
    table = pd.DataFrame({"area": units.area[0], "cluster": units.cluster[0], "y": units.value[0]})
    clusters = table.groupby("cluster")
    assert clusters.size().tolist() == [6] * 23 + [2]
    assert clusters["area"].nunique().tolist() == [3] * 20 + [1] * 4
    assert (clusters["y"].nunique() == 1).all()
    assert abs(units.value.var() - 9) < 4 * 9 * np.sqrt(2 / (200 * 23))


@pytest.mark.parametrize(
    "design", [{"use": "two_stage", "clusters": 9, "units": 3}, {"use": "pps", "total": 25}]
)
def test_each_generated_population_is_sampled_with_its_own_units(design):
    population = {"use": "nested_error", "areas": 6, "size": 25}
    study = scenario(populations=6, samples=3, superpopulation=population, design=design)
    batch = next(replays(study | {"estimators": ["direct"]}))
    sample, units = batch.sample, batch.population.units
    real = sample.area >= 0
    assert (np.take_along_axis(units.value, sample.unit, axis=1) == sample.value)[real].all()
    if design["use"] == "pps":
        for row in 0, 17:
            p = slow.probabilities(units.size_measure[row], 25)
            assert sample.weight[row] == pytest.approx(1 / p[sample.unit[row]])


def test_populations_whose_clusters_differ_give_samples_of_different_lengths():
    cluster = [[0, 0, 0, 1, 1, 1], [0, 1, 2, 3, 4, 4]]
    units = Units(np.zeros(6, int), np.arange(6.0), cluster=cluster)
    sample = two_stage(Population([[2.5], [2.5]], units=units), np.random.default_rng(9), 200, 2)
    n = sample.by_area().n[:, 0]
    assert set(n[:200]) == {6} and set(n[200:]) == {2, 3}
    assert set(sample.weight[200:][sample.area[200:] >= 0]) == {2.5}


def schools(design, **changes):
    keys = {"populations": 1, "samples": 60, "superpopulation": SCHOOLS, "groups": ["sampled"]}
    return scenario(design=design, **(keys | changes))


@pytest.mark.parametrize("value", ["score_2000", "met_target"])
def test_every_method_on_areas_has_finite_errors_though_areas_lie_in_one_cluster(value):
    names = ["eb", "ceb", "st", "fay_herriot", "synthetic", "composite", "nested_error"]
    names += ["triple_goal", "simultaneous", "constrained_bayes"]
    names += ["beta_binomial", "logit_normal", "shrinkage", "glmm"] * (value == "met_target")
    study = schools(
        {"use": "two_stage", "clusters": 60, "units": 5},
        superpopulation=SCHOOLS | {"value": value, "category": "type"},
        estimators=["direct", *names],
        samples=4,
    )
    batch = next(replays(study))
    areas = batch.sample.by_area()
    lone = (areas.clusters == 1) & (areas.fraction < 1)
    assert lone.any(axis=1).all() and np.isnan(batch.estimates["direct"].se[lone]).all()
    assert (batch.estimates["direct"].flag("one_cluster") == lone).all()
    for name in names:
        if name not in ("shrinkage", "glmm"):  # They have no errors.
            se = batch.estimates[name].se[lone]
            assert np.isfinite(se).all() and se.min() > 0, name


def test_estimates_by_cell_have_the_designs_variances():
    study = schools(
        {"use": "two_stage", "clusters": 60, "units": 5},
        superpopulation=SCHOOLS | {"category": "type", "by": "cell"},
        estimators=["direct", "fay_herriot"],
        samples=3,
    )
    batch = next(replays(study))
    lone = (batch.sample.clusters == 1) & (batch.sample.fraction < 1)
    assert (batch.sample.n[lone] > 1).any() and np.isnan(batch.estimates["direct"].se[lone]).all()
    assert batch.estimates["fay_herriot"].se[lone].min() > 0


def test_results_do_not_depend_on_the_workers():
    designs = [{"use": "two_stage", "clusters": 30, "units": 3}, {"use": "pps", "total": 90}]
    study = schools({}, samples=300, grid={"design": dict(zip("ab", designs, strict=True))})
    assert_same_bits(simstudy.run(study, jobs=1), simstudy.run(study, jobs=2))


def test_one_cluster_a_stratum_gives_no_variance_unless_a_rule_is_chosen(town):
    population, rng = town[2], np.random.default_rng(10)
    with pytest.warns(SimstudyWarning, match="One cluster from zone 'south'"):
        sample = two_stage(population, rng, 20, (3, 1), strata="zone")
    meets = ((sample.stratum == 1) & (sample.area == 0)).any(axis=1)
    assert meets.any() and np.isnan(sample.by_area().variance[meets, 0]).all()
    areas = two_stage(population, rng, 20, (3, 1), strata="zone", lonely="adjust").by_area()
    assert (areas.variance[(areas.clusters > 1) & (areas.fraction < 1)] > 0).all()
    with pytest.raises(InputError, match="One cluster from zone 'south'"):
        two_stage(population, rng, 20, (3, 1), strata="zone", lonely="fail")


@pytest.mark.parametrize(
    ("edit", "design", "message"),
    [
        (None, {"clusters": 7, "strata": "zone"}, "7 clusters, but zone 'south' has only 6"),
        (None, {"clusters": 9}, "9 clusters, but the population has only 8"),
        (None, {"clusters": {"north": 2}, "strata": "zone"}, "nothing for zone 'south'"),
        (None, {"clusters": 0}, "no unit at all. Raise clusters"),
        (None, {"use": "pps", "total": 105}, "105 units, but the population has only 104"),
        (("block", ""), {"clusters": 2}, r"row 7 .*'block' is blank"),
        (("block", "NA"), {"clusters": 2}, r"row 7 .*'block' is missing"),
        (("staff", "0"), {"use": "pps", "total": 5}, r"row 7 .*'staff' must be positive"),
        (("staff", "-2"), {"use": "pps", "total": 5}, r"row 7 .*'staff' must be positive"),
        (("staff", ""), {"use": "pps", "total": 5}, r"row 7 .*'staff'"),
    ],
)
def test_a_design_that_cannot_be_drawn_is_refused(town, tmp_path, edit, design, message):
    table = town[0].astype(str)
    if edit:
        table.loc[5, edit[0]] = edit[1]
    table.to_csv(path := tmp_path / "town.csv", index=False)
    population = {"use": "file", "path": str(path), "cluster": "block", "size_measure": "staff"}
    with pytest.raises(InputError, match=message):
        simstudy.run(schools({"use": "two_stage", **design}, superpopulation=population))


def test_a_population_without_clusters_sizes_or_units_is_refused(town):
    plain, rng = file(town[1]), np.random.default_rng(0)
    with pytest.raises(InputError, match=re.escape('cluster = "COLUMN"')):
        two_stage(plain, rng, 1, 2)
    with pytest.raises(InputError, match=re.escape('size_measure = "COLUMN"')):
        pps(plain, rng, 1, 2)
    with pytest.raises(InputError, match="this population has none"):
        pps(Population([0.5, 0.2]), rng, 1, 2)
    units = Units([0, 0, 0], [1, 2, 3], cluster=[1, np.nan, 2], size_measure=[1, 2, 0])
    with pytest.raises(InputError, match="Unit 2 has a blank cluster"):
        two_stage(Population([2.0], units=units), rng, 1, 2)
    with pytest.raises(InputError, match="Unit 3 has the size measure 0"):
        pps(Population([2.0], units=units), rng, 1, 2)


def test_pps_by_units_says_that_it_leaves_a_size_measure_unused(town, recwarn):
    rng = np.random.default_rng(1)
    two_stage(nested_error(rng, 1), rng, 2, 3, pps=True)
    two_stage(town[2], rng, 2, 3, pps="units")
    assert not recwarn
    with pytest.warns(SimstudyWarning, match="not by the size measure"):
        two_stage(town[2], rng, 2, 3, pps=True)


def test_areas_of_few_clusters_are_counted_for_direct_and_warned_of_for_a_model():
    study = scenario(
        populations=1,
        samples=60,
        superpopulation=SCHOOLS | {"area": "type"},
        design={"use": "two_stage", "clusters": 4, "units": 2},
        estimators=["direct"],
        measures=["coverage"],
        groups=["sampled"],
    )
    samples = [batch.sample for batch in replays(study)]
    rows = [row for each in samples for row in zip(each.area, each.cluster, strict=True)]
    lone = sum(any(len(set(c[a == k])) == 1 for k in range(3)) for a, c in rows)
    assert 0 < lone < 60 and simstudy.run(study, jobs=1)["undefined_intervals"].item() == lone
    study |= {"superpopulation": SCHOOLS, "estimators": ["fay_herriot"]}
    with pytest.warns(SimstudyWarning, match="under 10 clusters.*sampling_variance=pooled"):
        simstudy.run(study, overrides={"design.clusters": 150}, jobs=1)
