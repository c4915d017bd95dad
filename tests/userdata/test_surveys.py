"""Small surveys on which an ordinary method is easily wrong, each with its right result."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy.core.errors import SimstudyWarning

COUNT_MODELS = ["beta_binomial", "logit_normal", "hierarchical_bayes"]
RULES = ["simultaneous", "constrained_bayes", "triple_goal"]
QUICK = {"replicates": 10, "jobs": 1}

pytestmark = pytest.mark.filterwarnings("ignore:The standard errors rise")


@pytest.fixture
def surveys(data):
    return data / "surveys"


@pytest.fixture
def estimate(cli, surveys):
    def run(name, method, *flags):
        done = cli("estimate", surveys / f"{name}.csv", "-m", method, *flags)
        assert done.code == 0, done.err
        table = pd.read_csv(io.StringIO(done.out), index_col="area").fillna({"flags": ""})
        return table, done.err

    return run


@pytest.mark.parametrize("unit", [1, 100, 1000])
@pytest.mark.parametrize(
    ("name", "variance", "metafor"),
    [
        ("zero_se_collapse", 0.001488, [0.06928, 0.0383, 0.1311]),
        ("floored_se_collapse", None, [0.06357, 0.0564, 0.0750]),
    ],
)
def test_rare_rates_get_metafors_fit_on_pooled_variances(surveys, name, variance, metafor, unit):
    rates = pd.read_csv(surveys / f"{name}.csv")
    rates[["direct", "se"]] *= unit
    with pytest.warns(SimstudyWarning, match="smoothed"):
        table = simstudy.estimate(rates, "fay_herriot")
    fitted, values = table.attrs["fay_herriot"], table["estimate"] / unit
    assert_allclose([fitted["intercept"] / unit, values.min(), values.max()], metafor, atol=5e-5)
    assert variance is None or fitted["between_variance"] / unit**2 == pytest.approx(variance, 5e-4)


def test_given_keeps_the_errors_as_they_are(estimate):
    table, err = estimate("zero_se_collapse", "fay_herriot:sampling_variance=given")
    assert table["estimate"].max() < 1e-12
    assert "smoothed" not in err


def test_advice_on_rare_rates_needs_their_sample_sizes(cli, surveys, tmp_path):
    done = cli("advise", surveys / "zero_se_collapse_no_n.csv", "-o", tmp_path / "advice.html")
    assert done.code == 2
    assert "add them as a column n" in done.err
    advice = simstudy.advise(surveys / "zero_se_collapse.csv", **QUICK)
    assert advice.true_range.estimate == pytest.approx(0.12, rel=0.15)


def test_without_sample_sizes_rare_rates_still_do_not_collapse(estimate):
    table, err = estimate("zero_se_collapse_no_n", "fay_herriot")
    assert table["estimate"].mean() == pytest.approx(0.068, abs=0.005)
    assert "for want of the sample sizes" in err


@pytest.mark.parametrize(("name", "area"), [("zero_se", "A"), ("near_zero_se_unflagged", "A02")])
def test_a_sample_of_five_is_not_exact(estimate, name, area):
    table, err = estimate(name, "fay_herriot")
    assert 0.1 < table["estimate"][area] < 0.9
    assert table["se"][area] > 0.01
    assert "smoothed_variance" in table["flags"][area]
    assert "smoothed" in err
    given, _ = estimate(name, "fay_herriot:sampling_variance=given")
    assert "zero_sampling_variance" in given["flags"][area]


@pytest.mark.parametrize("method", [*COUNT_MODELS, *RULES, "shrinkage", "glmm"])
def test_the_count_models_work_from_the_weighted_rate(estimate, method):
    table, err = estimate("weights_ignored", method)
    # R's svymean. The uniform prior of hierarchical Bayes draws a mean of 14 cases towards a half.
    assert table["estimate"].mean() == pytest.approx(0.1667, abs=0.01)
    assert "takes no design weights" not in err


@pytest.mark.parametrize("unit", [1, 100])
def test_the_advice_works_from_the_weighted_rate(surveys, unit):
    units = pd.read_csv(surveys / "weights_ignored.csv")
    advice = simstudy.advise(units.assign(value=unit * units["value"]), **QUICK)
    assert advice.observed_range == pytest.approx(0.33 * unit)
    assert advice.variation.mean == pytest.approx(0.1667 * unit, rel=0.1)
    population = advice.scenario["superpopulation"]
    assert np.mean(np.divide(population["y"], population["n"])) == pytest.approx(0.1667, rel=0.1)
    assert max(advice.scenario["design"]["n"]) < 20


@pytest.mark.parametrize("unit", [1, 100])
def test_ceb_on_weighted_answers_has_one_range_in_either_coding(surveys, unit):
    units = pd.read_csv(surveys / "ceb_weighted_binary.csv")
    table = simstudy.estimate(units.assign(value=unit * units["value"]), "ceb")
    assert np.ptp(table["estimate"]) / unit == pytest.approx(0.440, abs=5e-4)


@pytest.mark.parametrize("weight", ["weight", "expansion"])
def test_the_composite_takes_normalised_weights(estimate, surveys, weight):
    flags = "--frame", surveys / "normalised_weights_frame.csv", "--weight", weight
    table, _ = estimate("normalised_weights", "composite", *flags)
    assert table["estimate"].agg(["min", "max"]).round(1).tolist() == [34.9, 64.7]
    _, err = estimate("normalised_weights", "composite:expansion=true", *flags)
    assert ("must add up to the population" in err) == (weight == "weight")


@pytest.mark.parametrize(
    "method", ["glmm", "logit_normal", "fay_herriot", "triple_goal:model=logit_normal"]
)
def test_a_level_that_no_sampled_area_has_is_named_and_not_predicted(estimate, method):
    tables = []
    for column, level in ("region", "'north'"), ("renamed", "'capital'"):
        table, err = estimate("unseen_level", method, "--x", column)
        assert level in err
        assert "'A10' cannot be predicted" in err
        assert table.loc["A10", ["estimate", "se", "lower", "upper"]].isna().all()
        assert "unseen_level" in table["flags"]["A10"]
        tables.append(table["estimate"].drop("A10"))
    assert_allclose(*tables, rtol=1e-6)
    assert_allclose(tables[0], np.repeat([19, 91, 149], 3) / 180, atol=0.05)


def test_the_other_areas_are_estimated_as_if_that_level_were_not_there(surveys):
    areas = pd.read_csv(surveys / "unseen_level.csv")
    with pytest.warns(SimstudyWarning, match="capital"):
        table = simstudy.estimate(areas, "fay_herriot", x="renamed")
    without = simstudy.estimate(areas[:9], "fay_herriot", x="renamed")
    assert_allclose(table[["estimate", "se"]][:9], without[["estimate", "se"]])


@pytest.mark.parametrize("columns", [["kind=shop", "kind=farm"], ["kind=shop", "kind=office"]])
def test_a_level_that_no_sampled_unit_has_is_named_too(columns):
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"area": np.repeat(list("abcd"), 6), "kind": ["shop", "office"] * 12})
    shares = {"kind=shop": 0.5, "kind=farm": [0, 0, 0, 0.2], "kind=office": [0.5, 0.5, 0.5, 0.3]}
    frame = pd.DataFrame({"area": list("abcd"), **{name: shares[name] for name in columns}})
    with pytest.warns(SimstudyWarning, match=r"No sampled unit has 'kind' = '(farm|\(other\))'"):
        table = simstudy.estimate(
            units.assign(value=rng.normal(size=24)), "nested_error", x="kind", frame=frame
        )
    assert table["estimate"].isna().tolist() == [False, False, False, True]


@pytest.mark.parametrize("method", [*COUNT_MODELS, "eb", "ceb", "st", "fay_herriot", *RULES])
def test_an_area_counted_in_full_keeps_its_value(estimate, method):
    table, _ = estimate("census_area", method)
    assert_allclose(
        table.loc["A", ["estimate", "se", "lower", "upper"]].astype(float), [0.6, 0, 0.6, 0.6]
    )
    assert "enumerated" in table["flags"]["A"]


@pytest.mark.parametrize(("method", "parameter"), [("beta_binomial", 0.316), ("eb", 0.396)])
def test_finite_false_gives_the_models_own_parameter(estimate, method, parameter):
    table, _ = estimate("census_area", f"{method}:finite=false")
    assert table["estimate"]["A"] == pytest.approx(parameter, abs=5e-4)


@pytest.mark.parametrize("method", ["beta_binomial", "logit_normal", "eb", "simultaneous"])
def test_at_zero_variance_the_mean_still_has_its_error(estimate, method):
    table, _ = estimate("boundary", method, "--suppress", "0.1")
    assert_allclose(table["se"], 0.035, atol=5e-4)
    assert table["flags"].str.contains("boundary.*suppressed").all()


def test_a_share_of_one_from_two_units_does_not_pass_as_precise():
    counts = pd.DataFrame({"area": list("ab"), "n": [2, 2000], "y": [2, 2000]})
    assert simstudy.estimate(counts, "direct", suppress=0.1)["flags"].tolist() == ["suppressed", ""]


@pytest.mark.parametrize("name", ["outside", "negative_rate_unflagged"])
def test_a_negative_rate_is_flagged(estimate, surveys, name):
    table, _ = estimate(name, "ceb")
    negative = (table["estimate"] < 0).tolist()
    assert any(negative)
    assert [("outside" in flags.split()) for flags in table["flags"]] == negative
    counts = pd.read_csv(surveys / f"{name}.csv")
    p = counts.pop("y") / counts["n"]
    percent = counts.assign(direct=100 * p, se=100 * np.sqrt(p * (1 - p) / (counts["n"] - 1)))
    flags = simstudy.estimate(percent, "ceb")["flags"]
    assert [("outside" in each.split()) for each in flags] == negative


def test_a_users_estimator_gets_the_flag_too(surveys):
    @simstudy.estimator
    def lowered(sample):
        return sample.direct - 0.22

    flags = simstudy.estimate(surveys / "boundary.csv", lowered)["flags"]
    assert flags.tolist() == ["outside", "", "", "", "", "outside", "", ""]


@pytest.mark.parametrize(
    ("name", "rates"), [("income_thousands", False), ("zero_se_collapse", True)]
)
def test_the_advice_is_the_same_in_any_unit(surveys, name, rates):
    table = pd.read_csv(surveys / f"{name}.csv")
    one, other = (
        simstudy.advise(table.assign(direct=c * table["direct"], se=c * table["se"]), **QUICK)
        for c in (1, 1000)
    )
    assert ("look like proportions" in " ".join(one.warnings)) == rates
    assert (one.warnings, one.best) == (other.warnings, other.best)
    assert_allclose(other.true_range, 1000 * np.array(one.true_range), rtol=1e-6)


def test_validation_keeps_the_weights_of_the_sampled_areas():
    seen = []

    @simstudy.estimator
    def watcher(sample: simstudy.CategorySample):
        seen.append(sample.direct[0, 1:])
        return np.nan_to_num(sample.direct)

    rows = [("a", v, 1) for v in [0, 1] * 6] + [
        (a, v, 9 - 8 * v) for a in "bcd" for v in [0, 1] * 3
    ]
    units = pd.DataFrame(rows, columns=["area", "value", "weight"]).assign(category="all")
    units = pd.concat([units, units.assign(category="other")])
    frame = units[["area", "category"]].drop_duplicates()
    frame["size"] = np.where(frame["area"] == "a", 12, 100)
    simstudy.validate(units, watcher, frame=frame, kind="rates", repeats=2)
    assert_allclose(seen[0], 0.1)


@pytest.mark.parametrize("drop_incomplete", [False, True])
def test_a_blank_error_beside_a_rate_of_zero_does_not_lose_the_area(surveys, drop_incomplete):
    rates = pd.read_csv(surveys / "zero_se_collapse.csv")
    blank = rates.assign(se=rates["se"].replace(0, np.nan))
    with pytest.warns(SimstudyWarning, match="a rate of 0 has no error, in 7 rows"):
        table = simstudy.estimate(blank, "fay_herriot", drop_incomplete=drop_incomplete)
    assert table.attrs["fay_herriot"]["intercept"] == pytest.approx(0.06928, abs=5e-5)


def test_an_error_beside_a_full_count_is_believed_by_every_method(surveys):
    table = pd.read_csv(surveys / "income_thousands.csv")
    methods = ["eb", "fay_herriot:sampling_variance=pooled", "triple_goal"]
    with pytest.warns(SimstudyWarning, match="yet its estimate has an error, in 60"):
        sized = simstudy.estimate(table.assign(size=table["n"]), methods)
    pd.testing.assert_frame_equal(sized, simstudy.estimate(table, methods))


def test_answers_in_words_are_not_offered_as_missing():
    units = pd.DataFrame({"area": list("aabb"), "value": ["Yes", "No", "No", "Yes"]})
    with pytest.raises(simstudy.InputError, match=r"recode answers as 1 and 0"):
        simstudy.estimate(units, "direct")


def test_estimates_by_category_without_n_are_offered_one_category():
    cells = pd.DataFrame({"area": list("abcabc"), "sex": list("FFFMMM"), "direct": range(1, 7)})
    with pytest.raises(simstudy.InputError, match="with --where sex=F in place of --category"):
        simstudy.estimate(cells.assign(se=1), "direct", category="sex")
    assert len(simstudy.estimate(cells.assign(se=1), "direct", where="sex=F")) == 3
